"""The series of a chunk, packed into the arguments of the program that fits them."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jinar.core.devices import on_accelerator
from jinar.core.numerics import AnyArray, entry
from jinar.data.panel import Panel, ranges
from jinar.data.transitions import gaps
from jinar.engine import buckets, counting, placement
from jinar.engine.model import Model
from jinar.fitting.layout import Layout
from jinar.fitting.rows import Form, Series, Table
from jinar.fitting.transitions import kernel_for
from jinar.kernels import products
from jinar.kernels.convolution import thinning_width
from jinar.process.states import MISSING

_FEW, _MANY = (64, 2**12), (2048, 2**17)  # the series and the rows of one call on a CPU
_SHORT_TILE, _TILE = 8, 40  # LLVM unrolls loops of up to 32 into scalar code
# A wider turn saves launches, and wastes more on the last hard series.
_NARROWEST, _TURNS_PER_ROUND = 2**12, 16
_TILE_CELLS, _DENSE_CELLS = 2**24, 2**30  # the numbers in hand at once


class Shape(NamedTuple):
    """What decides a chunk's program, besides the model and whether counts are missing."""

    size: int  # of tables; it exceeds every count
    length: int  # bounds that of a series, if the program needs its counts in order
    bulk: bool  # whether there is so much work that vector code repays its longer compilation
    accelerated: bool = False  # whether it goes to an accelerator, if jinar may choose


class Packed(NamedTuple):
    """For a CPU: the rows of many series, end to end."""

    direct: counting.RowTable
    bridged: counting.RowTable | None
    x: Mapping[str, Float[AnyArray, "rows k"]]
    first_x: Int[AnyArray, " series"]
    counts: Int[AnyArray, " values"] | None
    modelled: Bool[AnyArray, " values"] | None
    offsets: Int[AnyArray, " series+1"]

    def series(self, layout: Layout, form: Form, number: Int[AnyArray, ""]) -> Series:
        def span(offsets: Any) -> tuple[Array, Array]:
            return entry(offsets, number), entry(offsets, number + 1)

        (first, stop), bridged = span(self.offsets), self.bridged
        counts, modelled = jax.tree.map(
            lambda values: lax.dynamic_slice_in_dim(values, first, form.length),
            (self.counts, self.modelled),
        )
        return Series(
            Table(self.direct.columns, *span(self.direct.offsets)),
            None if bridged is None else Table(bridged.columns, *span(bridged.offsets)),
            self.x,
            entry(self.first_x, number),
            counts,
            modelled,
            stop - first,
        )


class Dense(NamedTuple):
    """For an accelerator: the counts side by side, from which the program makes the rows."""

    counts: Int[AnyArray, "series length"]
    scored: Bool[AnyArray, "series length"] | None
    x: Mapping[str, Float[AnyArray, "rows k"]]
    first_x: Int[AnyArray, " series"]

    def series(self, layout: Layout, form: Form, number: Int[AnyArray, ""]) -> Series:
        scored = jnp.array(True) if self.scored is None else entry(self.scored, number)
        counts, first_x = entry(self.counts, number).astype(jnp.int32), entry(self.first_x, number)
        return Series.of(layout.example, form, counts, scored, self.x, first_x)


class Call(NamedTuple):
    """The first so many `series` of `data`, which has room for `len(costs)`."""

    series: int
    data: Packed | Dense
    costs: Float[np.ndarray, " room"]  # a guess of the seconds that one evaluation of each takes


@dataclasses.dataclass(frozen=True, eq=False)
class Batch:
    """Series whose covariates are those that the solver sees."""

    model: Model
    panel: Panel
    shape: Shape

    def calls(self, alone: bool = False) -> tuple[Form, Iterator[Call]]:
        """The calls, which hold the series in order. With `alone`, each has room for one."""
        structure, missing = self.model.structure, bool(self.panel.missing.any())
        summed = missing and self.model.gap_rule == "sum" and bool(structure.n_lags)
        size, length, *_ = self.shape
        form = Form(size, 1, structure.survivors, length, missing, on_accelerator(), int(summed))
        if not form.dense:
            form = form._replace(tile=self._tile(form))
            return form, self._packed(form, alone)
        # Here padding is work, so there are more sizes of program.
        form = form._replace(length=buckets.rounded_up(int(self.panel.lengths.max()), 32, 4))
        if summed:
            after, before = gaps(self.panel)
            most = np.diff(np.searchsorted(after, self.panel.offsets)).max()
            longest = (after - before).max(initial=0)
            form = form._replace(
                gaps=buckets.capacity(int(most), 4, 2), longest=buckets.capacity(int(longest), 4, 2)
            )
        form = form._replace(
            tile=int(np.clip(_TILE_CELLS // self._row_cells(form), 1, form.length))
        )
        room = 1 if alone else buckets.capacity(len(self.panel), 1, 2)
        held = max(placement.cells_in_a_call(_DENSE_CELLS) // self._series_cells(form), 1)
        form = form._replace(width=min(room, max(room // _TURNS_PER_ROUND, _NARROWEST), held))
        return form, self._dense(form, room)

    def _row_cells(self, form: Form) -> int:
        """The numbers that a kernel holds for one row."""
        structure = self.model.structure
        shared = structure.n_lags < 2 and (structure.power_series or not any(structure.varying))
        tabulated = not (
            shared or structure.pointwise or structure.layout.example._defines("log_pmf")
        )
        return (1 + self.model.layout.size) ** 2 * (form.size if tabulated else 1)

    def _tile(self, form: Form) -> int:
        """How many rows of a series go side by side on a CPU."""
        structure = self.model.structure
        if self.model.layout.example._defines("_transition_jets"):
            return 1
        kernel = structure.law and kernel_for(structure, form)
        if structure.mergeable and structure.n_lags == 1:  # counting leaves few rows
            return _SHORT_TILE if kernel == "walk" else 1
        if not self._is_large:
            return 1
        if kernel == "survivors" and form.size > products.LARGEST_SIZE:
            # Each row of a tile waits for the longest sum.
            return _SHORT_TILE if structure.n_lags > 1 else 1
        return int(np.clip(_TILE_CELLS // self._row_cells(form), 1, _TILE))

    @property
    def _is_large(self) -> bool:
        """Whether it takes the program for much work. Some models have no other."""
        structure = self.model.structure
        return (
            self.shape.bulk
            or not self.model.markov
            or (structure.mergeable and structure.n_lags < 2)
        )

    def _packed(self, form: Form, alone: bool) -> Iterator[Call]:
        model, panel = self.model, self.panel
        modelled, merge = model.modelled(panel), model.structure.mergeable
        after_gap = np.append(False, panel.values[:-1] < 0) if form.missing else np.False_
        chosen = modelled & ~after_gap if form.gaps else modelled
        tables = [
            counting.direct(panel, model.lags, chosen, merge and not (chosen & after_gap).any())
        ]
        tables += [counting.bridged(panel, merge)] if form.gaps else []

        room, most = _MANY if self._is_large else _FEW
        room = 1 if alone else int(np.clip(2**15 // (1 + model.layout.size) ** 2, 1, room))
        ends = np.sum([table.offsets for table in tables], axis=0) if merge else panel.offsets
        first, costs = 0, self._costs(form, np.diff(tables[0].offsets))
        while first < len(panel):
            fitting = np.searchsorted(ends, ends[first] + most, side="right") - 1
            stop = int(np.clip(fitting, first + 1, first + room))
            capacity = buckets.capacity(int(ends[stop] - ends[first]), most, 8) + form.tile
            data = packed(panel, form, tables, modelled, slice(first, stop), room, capacity)
            yield Call(stop - first, data, buckets.padded(costs[first:stop], room))
            first = stop

    def _series_cells(self, form: Form) -> int:
        """The numbers that the dense form holds for one series."""
        channels = (1 + self.model.layout.size) ** 2
        cells = form.tile * self._row_cells(form) + form.length * channels
        if form.gaps:
            closed = self.model.structure.law.arrivals  # type: ignore[union-attr]
            closed = jax.eval_shape(lambda law: law.thinned(0.5), closed) is not None
            cells += form.gaps * channels * (4 * form.size if closed else thinning_width(form.size))
        return cells

    def _dense(self, form: Form, room: int) -> Iterator[Call]:
        costs = np.full(room, 1e-11 * self._series_cells(form))
        for first in range(0, len(self.panel), room):
            part = self.panel.take(np.arange(first, min(first + room, len(self.panel))))
            x, first_x = _covariates(part, slice(0, len(part)), None)
            narrow = part.values.astype(np.min_scalar_type(-form.size))  # as they must be copied
            counts = buckets.padded(side_by_side(part, narrow, form.length, MISSING), room)
            scored = part.scored
            if scored is not None:
                scored = buckets.padded(side_by_side(part, scored, form.length, False), room)
            yield Call(len(part), Dense(counts, scored, x, buckets.padded(first_x, room)), costs)

    def _costs(self, form: Form, rows: Int[np.ndarray, " series"]) -> Float[np.ndarray, " series"]:
        """Rough seconds for one evaluation of each series, from its terms if it had no windows."""
        panel, structure = self.panel, self.model.structure
        if structure.pointwise:
            return 2e-8 * self.model.layout.size * rows
        counts = panel.largest + 1.0 if structure.n_lags else self._row_cells(form)
        per_row = counts * (1 + max(structure.n_lags - 1, 0) * np.minimum(counts, 60))
        terms = form.size + rows * per_row + form.gaps * panel.missing * (form.size + counts**2)
        return 2e-9 * self.model.layout.size * terms


def packed(
    panel: Panel,
    form: Form,
    tables: list[counting.RowTable],
    modelled: np.ndarray,
    series: slice,
    room: int,
    capacity: int,
) -> Packed:
    """Some of a panel's series, in arrays with `room` for so many and a `capacity` of rows."""

    def offsets(whole: np.ndarray) -> tuple[slice, np.ndarray]:
        ends = whole[series.start : series.stop + 1]
        return slice(ends[0], ends[-1]), buckets.padded((ends - ends[0]).astype(np.int32), room + 1)

    parts: list[Any] = [None, None]
    for k, table in enumerate(tables):
        rows, ends = offsets(table.offsets)
        parts[k] = counting.RowTable(buckets.padded(table.columns[:, rows], capacity, axis=1), ends)
    (slots, ends), (x, first_x) = offsets(panel.offsets), _covariates(panel, series, capacity)
    counts, flags = [
        buckets.padded(values[slots], capacity + form.length) if form.length else None
        for values in (panel.values, modelled)
    ]
    return Packed(parts[0], parts[1], x, buckets.padded(first_x, room), counts, flags, ends)


def side_by_side(panel: Panel, values: np.ndarray, length: int, fill: Any) -> np.ndarray:
    """Something for each of the panel's values, with a row for each series, filled to `length`."""
    if panel.is_rectangular:
        return buckets.padded(values.reshape(len(panel), -1, *values.shape[1:]), length, fill, 1)
    result = np.full((len(panel), length, *values.shape[1:]), fill, values.dtype)
    result[np.arange(length) < panel.lengths[:, None]] = values
    return result


def _covariates(panel: Panel, series: slice, capacity: int | None) -> tuple[dict[str, Any], Any]:
    """The rows of covariates that some series read, each once; and where each series' start."""
    if not panel.columns:
        return {}, np.zeros(series.stop - series.start, np.int32)
    assert panel.rows is not None
    starts, design = np.unique(panel.rows[series], return_inverse=True)
    lengths = np.zeros(len(starts), int)
    np.maximum.at(lengths, design, panel.lengths[series])
    used = ranges(starts, lengths)
    capacity = capacity or buckets.capacity(len(used), 256)
    x = {name: buckets.padded(rows[used], capacity) for name, rows in panel.columns.items()}
    return x, (np.cumsum(lengths) - lengths)[design].astype(np.int32)
