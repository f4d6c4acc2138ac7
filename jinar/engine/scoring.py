"""The log probability of each value of a series, at given parameters."""

from typing import Any

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from jinar.core.compilation import OPTIONS, as_one_kernel
from jinar.core.numerics import LOG_ZERO
from jinar.data.panel import Panel
from jinar.engine import buckets, counting
from jinar.engine.batch import Packed, packed
from jinar.engine.model import Model
from jinar.engine.scheduling import own_settings
from jinar.fitting.layout import Layout
from jinar.fitting.likelihood import Likelihood
from jinar.fitting.rows import TIME, Form
from jinar.fitting.task import Task
from jinar.kernels.survivors import WHOLE_SIZE
from jinar.process import likelihood

_TILE, _TILE_CELLS = 16, 2**17


@own_settings()
def log_probabilities(
    model: Model, panel: Panel, series: int, params: Float[np.ndarray, " d"]
) -> Float[np.ndarray, " time"]:
    """log P(y[t] given the past) for each t; NaN where the model explains nothing."""
    panel = panel.take(np.array([series]))
    modelled, n = model.modelled(panel), len(panel.values)
    length, result = buckets.capacity(n, 1024, 16), np.full(n, np.nan)
    if model.structure.law is None:
        size = buckets.capacity(int(panel.largest[0]) + 1, 16, 2)
        length = buckets.capacity(n, 64, 2)  # here the padding costs as much as the counts
        x = {name: buckets.padded(rows, length, 1.0) for name, rows in panel.covariates(0).items()}
        logs = _plain(model.layout, size, params, buckets.padded(panel.values, length, -1), x)
        return np.where(modelled, np.asarray(logs)[:n], result)

    form, tables = rows_of(model, panel, modelled, length)
    data = packed(panel, form, tables, modelled, slice(0, 1), 1, length + form.tile)
    with np.errstate(divide="ignore"):
        theta = model.layout.search(params, np.ones(len(params), bool))
    for table, logs in zip(tables, _by_kernels(model.layout, form, theta, data)[0], strict=True):
        result[table.columns[TIME]] = np.asarray(logs)[: table.offsets[-1]]
    return np.where(result < LOG_ZERO / 2, -np.inf, result)


def rows_of(
    model: Model, panel: Panel, modelled: np.ndarray, length: int
) -> tuple[Form, list[counting.RowTable]]:
    """A row for each modelled value, and a form whose kernels cannot underflow."""
    structure, missing = model.structure, bool(panel.missing.any())
    sizes = np.array([2**31]) if structure.pointwise else buckets.SIZES[buckets.SIZES >= WHOLE_SIZE]
    size = int(buckets.table_size(sizes, panel.largest.max()))
    tile = _TILE if structure.pointwise else int(np.clip(_TILE_CELLS // size, 2, _TILE))
    across = modelled & np.append(False, panel.values[:-1] < 0)
    gaps = int(model.gap_rule == "sum" and bool(structure.n_lags) and across.any())
    form = Form(size, tile, structure.survivors, length * (not model.markov), missing, gaps=gaps)
    chosen = [modelled & ~across, across] if gaps else [modelled]
    return form, [counting.listed(panel, model.lags, np.flatnonzero(rows)) for rows in chosen]


@jax.jit(static_argnames=("layout", "form"), compiler_options=OPTIONS)
def _by_kernels(layout: Layout, form: Form, theta: Array, data: Packed) -> Any:
    def values(theta: Array, data: Packed) -> list[Array]:
        task = Task(theta, np.ones(layout.size, bool), 0.0)  # so that alpha is as users know it
        return Likelihood(layout, form, data.series(layout, form, np.int32(0)), task).row_values(
            theta
        )

    return as_one_kernel(values, theta, data)


@jax.jit(static_argnames=("layout", "size"))
def _plain(layout: Layout, size: int, params: Array, counts: Array, x: Any) -> Array:
    return likelihood.terms(layout.in_time(params, x), counts, size, 0)
