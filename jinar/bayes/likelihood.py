"""A panel's counts as the likelihood of a posterior, in the rows that a fit has."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jinar.core.compilation import as_one_kernel
from jinar.core.derivatives import with_gradient
from jinar.core.devices import on_accelerator
from jinar.core.numerics import LOG_ZERO, AnyArray, entry
from jinar.core.pytree import static, traceable
from jinar.data.panel import Panel
from jinar.engine import buckets, counting, scoring
from jinar.engine.batch import Packed, packed, side_by_side
from jinar.engine.model import Model
from jinar.fitting import transitions
from jinar.fitting.layout import Layout
from jinar.fitting.likelihood import Likelihood
from jinar.fitting.rows import TIME, Form, Rows
from jinar.fitting.structure import Structure
from jinar.fitting.task import Task
from jinar.process import likelihood, states

_TILE, _WALKED = 40, 512  # rows in lockstep on a CPU, for a gradient and for `terms`

Params = Float[Array, "#series d"]


class Observations(NamedTuple):
    """The values that a model explains: their slots in the panel, rising, and their rows."""

    slots: Int[np.ndarray, " observations"]
    rows: Int[np.ndarray, " observations"]


@traceable
class Counts:
    """Each series has a row for each of its distinct transitions, and then one for each gap.

    The arrays of `rows`, and the others but `packed`, have a first axis of series.
    """

    layout: Layout = static()
    form: Form = static()
    size: int = static()  # the least that holds the counts
    gap_steps: int = static()
    packed: Packed
    rows: Rows
    gap_ends: Int[AnyArray, "series gaps"]  # 0 for padding
    counts: Int[AnyArray, "series time"] | None
    x: Mapping[str, Float[AnyArray, "series time k"]]

    @classmethod
    def of(
        cls, model: Model, panel: Panel, paths: tuple[str, ...] = ()
    ) -> tuple[Self, Observations]:
        """`paths` names the parameters in whose place `terms` will get a value for each time."""
        modelled, length = model.modelled(panel), buckets.rounded_up(int(panel.lengths.max()))
        form, (direct, *bridged) = scoring.rows_of(model, panel, modelled, length)
        layout = Layout.of(model.template, model.terms.widths | {f"{name}_t": 1 for name in paths})
        owners = np.repeat(np.arange(len(panel)), np.diff(direct.offsets))
        slots = panel.offsets[owners] + direct.columns[TIME]
        merge = Structure.of(layout).mergeable
        direct, places = counting.merged(direct) if merge else counting.by_work(direct)

        def by_series(table: counting.RowTable, least: int) -> np.ndarray:
            """(columns, series, rows)."""
            counts = np.diff(table.offsets)
            whole = np.zeros(
                (len(table.columns), len(panel), buckets.rounded_up(counts.max(), least)), np.int32
            )
            whole[:, np.arange(whole.shape[2]) < counts[:, None]] = table.columns
            return whole

        columns, ends = by_series(direct, 32), np.zeros((len(panel), 0), np.int32)
        ends = by_series(bridged[0], 4)[TIME] if bridged else ends
        width = columns.shape[2] + ends.shape[1]
        rows = owners * width + places - direct.offsets[owners]
        after, gaps = np.nonzero(ends)
        slots = np.append(slots, panel.offsets[after] + ends[after, gaps])
        rows = np.append(rows, after * width + columns.shape[2] + gaps)

        gap_steps = buckets.rounded_up(2 * int(panel.missing.max())) if bridged else 0
        in_order = gap_steps or not model.markov or model.structure.law is None
        size = buckets.rounded_up(int(panel.largest.max()) + 1, 8)
        tile = min(_TILE if direct.offsets[-1] > 2**10 else 8, form.tile * 3)
        form = form._replace(
            size=form.size if model.structure.law else max(size, 32), tile=tile, length=length
        )
        tables = [direct, *(counting.merged(table)[0] if merge else table for table in bridged)]
        capacity = max(table.offsets[-1] for table in tables) if merge else len(panel.values)
        capacity = buckets.rounded_up(int(capacity))
        counts = cls(
            layout,
            form,
            size,
            gap_steps,
            packed(
                panel,
                form._replace(length=length * (not model.markov)),
                tables,
                modelled,
                slice(0, len(panel)),
                len(panel),
                capacity + form.tile,
            ),
            jax.tree.map(lambda rows: np.moveaxis(rows, -2, 0), Rows.of(columns)),
            ends,
            side_by_side(panel, panel.values, length, states.MISSING) if in_order else None,
            {k: side_by_side(panel, v, length, 1.0) for k, v in panel.regressors().items()},
        )
        order = np.argsort(slots)
        return counts, Observations(slots[order], rows[order])

    @property
    def weights(self) -> Float[Array, " rows"]:
        """How often each row occurs."""
        return jnp.hstack([self.rows.weight, self.gap_ends > 0]).ravel().astype(float)

    def terms(
        self, params: Params, paths: Mapping[str, Array] | None = None
    ) -> Float[Array, " rows"]:
        """The log probability of each row. It can be differentiated in either mode."""

        def of_series(params: Array, x: Any, rows: Rows, ends: Array, counts: Any) -> Array:
            at = self.layout.in_time(params, x | dict(paths or {}))
            before = None if counts is None else states.states(at, counts, self.size)
            direct = self._direct(params, x | dict(paths or {}), rows, before)
            return jnp.append(direct, self._across(at, before, counts, ends))

        given = dict(self.x), self.rows, self.gap_ends, self.counts
        if len(self.gap_ends) == 1:
            return of_series(params[0], *jax.tree.map(lambda rows: rows[0], given))
        return jax.vmap(of_series)(self._for_each(params), *given).ravel()

    def gap_terms(
        self, params: Float[Array, " d"], paths: Mapping[str, Array]
    ) -> Float[Array, " gaps"]:
        """The last of a single series' `terms`, which are 0 where there is no gap."""
        if not self.gap_steps:
            return jnp.zeros(0)
        x, counts = jax.tree.map(lambda rows: rows[0], (dict(self.x), self.counts))
        at = self.layout.in_time(params, x | dict(paths))
        return self._across(at, states.states(at, counts), counts, self.gap_ends[0])

    def log_likelihood(self, params: Params) -> Float[Array, ""]:
        """The weighted sum of `terms`. Its gradient is the one that a fit climbs by.

        That is worked out forwards, so a NaN in an unused entry of a table stays there.
        """
        if on_accelerator():
            if Structure.of(self.layout).law is not None:
                return self.weights @ self.terms(params)
            here = lax.stop_gradient(params).ravel()
            value, slopes = with_gradient(
                lambda x: self.weights @ self.terms(x.reshape(params.shape))
            )(here)
            return value + _linear(slopes, params.ravel())

        layout, held = self.layout, np.ones(self.layout.size, bool)  # so alpha is as users know it
        theta = layout.search(self._for_each(params), held)
        inside = Task(None, held, 0.0).box(layout).clip(lax.stop_gradient(theta))

        def each(packed: Packed, thetas: Array) -> tuple[Array, Array]:
            def one(number: Array) -> tuple[Array, Array]:
                series, task = packed.series(layout, self.form, number), Task(None, held, 0.0)
                likelihood = Likelihood(layout, self.form, series, task)
                return likelihood.derivatives(entry(thetas, number))[:2]

            return lax.map(one, jnp.arange(len(thetas), dtype=jnp.int32))

        (values, slopes), read = as_one_kernel(each, self.packed, inside)
        slopes += 0 * jnp.nan_to_num(read)  # whether the value is used, or only the gradient
        # As in `estimators.by_newton`, the gradient prices the move from the margin to an edge.
        changes = slopes * (lax.stop_gradient(theta) - inside)
        impossible = (values < LOG_ZERO / 2) | (changes.min(axis=1) < -0.5)
        total = jnp.where(impossible, -jnp.inf, values + changes.sum(axis=1)).sum()
        return total + _linear(slopes, theta)

    def _for_each(self, params: Params) -> Float[Array, "series d"]:
        return jnp.broadcast_to(params, (len(self.gap_ends), params.shape[1]))

    def _direct(self, params: Array, x: Any, rows: Rows, before: Any) -> Float[Array, " rows"]:
        layout, structure = self.layout, Structure.of(self.layout, self.form.survivors)
        state = jax.tree.map(lambda leaf: leaf[rows.time], before)
        if before is None:
            state = rows.windows(layout.example).T
        if structure.law is None or transitions.kernel_for(structure, self.form) != "walk":
            given = rows.time, rows.count, rows.weight > 0, state
            return likelihood.row_terms(
                layout.in_time(params, x), given, self.size, structure.survivors
            )

        def inputs(t: Array, state: Any) -> tuple[list[Array], Array]:
            values = layout.values(params, {name: entry(columns, t) for name, columns in x.items()})
            return structure.inputs(values, state, t, self.size)

        axes = [-1 if varies else None for varies in structure.varying]
        (alpha, *law), (units,) = jax.vmap(inputs, 0, (axes, -1))(rows.time, state)
        form = self.form._replace(size=max(self.size, 32))
        logs = _walked(
            structure.arrivals, form, [alpha, *law], units * (rows.weight > 0), rows.count
        )
        # The walk moves alpha off its edges, where some transitions cannot occur.
        none = law[[slot.name for slot in structure.arrivals.slots].index("mu")][0] == 0
        out_of_range = jnp.isnan(sum(part[0] for part in (alpha, *law)))  # see `thinned.of`
        lost = (alpha[0] >= 1) & (rows.count < units)
        from_nowhere = (alpha[0] <= 0) & none & (rows.count > 0)
        logs = jnp.where(lost | from_nowhere | (logs < LOG_ZERO / 2), -jnp.inf, logs)
        logs = jnp.where(rows.weight > 0, logs, 0.0)
        return jnp.where(out_of_range, jnp.nan, logs)

    def _across(
        self, at: states.At, before: Any, counts: Any, ends: Array
    ) -> Float[Array, " gaps"]:
        if not self.gap_steps:
            return jnp.zeros(0)
        return likelihood.across_gaps(at, before, counts, counts, self.size, self.gap_steps)[ends]


def _linear(slopes: Array, x: Array) -> Float[Array, ""]:
    """0, with these `slopes` in `x`. A fixed parameter may be infinite, or have such a slope."""
    here = lax.stop_gradient(x)
    usable = jnp.isfinite(here) & jnp.isfinite(slopes)
    return jnp.sum(jnp.where(usable, slopes, 0.0) * jnp.where(usable, x - here, 0.0))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _walked(layout: Layout, form: Form, inputs: list[Array], units: Array, counts: Array) -> Array:
    """`transitions.by_walk`. JAX cannot reverse its loop, but it gives each row's gradient."""
    return _with_gradients(layout, form, inputs, units, counts)[0]


@_walked.defjvp
def _walked_jvp(layout: Layout, form: Form, primals: Any, tangents: Any) -> tuple[Array, Array]:
    logs, gradients = _with_gradients(layout, form, *primals)
    pairs = zip(gradients, tangents[0], strict=True)
    return logs, functools.reduce(jnp.add, [slope * change[0] for slope, change in pairs])


def _with_gradients(
    layout: Layout, form: Form, inputs: list[Array], units: Array, counts: Array
) -> tuple[Float[Array, " rows"], Float[Array, "inputs rows"]]:
    width = len(counts) if on_accelerator() else math.gcd(len(counts), _WALKED)
    # At 1 / phi = 0 the slopes of phi are infinite.
    inverse = [False, *(slot.domain.reciprocal for slot in layout.slots)]
    inputs = [
        jnp.maximum(part, 1e-30) if its else part for part, its in zip(inputs, inverse, strict=True)
    ]

    def tile(first: Array) -> tuple[Array, Array]:
        def cut(rows: Array) -> Array:
            return lax.dynamic_slice_in_dim(rows, first, width, -1)

        parts = [cut(part) if part.ndim > 1 else part for part in inputs]
        jet = transitions.by_walk(layout, form, parts, cut(units), cut(counts), first)
        return jet.value, jnp.broadcast_to(jet.gradient, (len(parts), width))

    logs, gradients = lax.map(tile, jnp.arange(0, len(counts), width))
    return logs.ravel(), gradients.swapaxes(0, 1).reshape(len(inputs), -1)
