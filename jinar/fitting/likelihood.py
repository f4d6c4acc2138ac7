"""The log likelihood of one series under any process, with its gradient and Hessian.

It takes three steps. One pass over the counts gives each state with its derivatives. For a tile of
rows at a time, a kernel then gives the derivatives of each log probability in that row's inputs.
The chain rule carries those to the solver's vector `theta`: for inputs that vary, row by row, and
for the others once at the end.

With feedback and NB arrivals, say, the inputs are alpha, the arrivals' mean and 1 / phi. Only the
mean varies, and it reads the parameters mu, gain and decay.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int, PyTree

from jinar.core import loops, tracing
from jinar.core.compilation import unfused
from jinar.core.derivatives import Jet, chain
from jinar.core.numerics import put
from jinar.fitting import transitions
from jinar.fitting.layout import Layout, Slot, with_covariates
from jinar.fitting.rows import Form, Rows, Series, Table
from jinar.fitting.structure import Structure
from jinar.fitting.task import Task
from jinar.process import states

Theta = Float[Array, " d"]


@dataclasses.dataclass(frozen=True, eq=False)
class Likelihood:
    layout: Layout
    form: Form
    series: Series
    task: Task

    def derivatives(self, theta: Theta) -> Jet:
        """The log likelihood at `theta`."""
        example, series = self.layout.example, self.series
        if example._defines("_series_jet"):
            return example._series_jet(self._at, theta, series, self.form.size, self.form.bound)
        state_jets = self._state_jets(theta)
        total = self._direct(theta, state_jets)
        if series.bridged is None:
            return total

        def across(rows: Rows) -> Jet:
            terms = _weighted(self._across(theta, state_jets, rows), rows)
            return terms.map(lambda part: part.sum(axis=-1))

        # An accelerator takes all gaps side by side.
        tile = self.form.gaps if self.form.longest else 1
        return total.plus(series.bridged.total(across, total, tile))

    def row_values(self, theta: Theta) -> list[Float[Array, " rows"]]:
        """The log probability at each place of the direct table, and of the bridged one."""
        state_jets, series = self._state_jets(theta), self.series
        tables = [
            (series.direct, self.form.tile, lambda rows: self._tile(theta, state_jets, rows)[0])
        ]
        if series.bridged is not None:
            tables.append((series.bridged, 1, functools.partial(self._across, theta, state_jets)))

        def values(table: Any, tile: int, jet_of: Callable[[Rows], Jet]) -> Array:
            value_of, _ = tracing.hoisted(lambda rows: jet_of(rows).value, _like(table, tile))
            return table.fold(
                lambda values, rows, first: lax.dynamic_update_slice(
                    values, value_of(rows), (first,)
                ),
                jnp.zeros(table.columns.shape[1]),
                tile,
            )

        return [values(*given) for given in tables]

    def total(self, features: Callable[[Array, Array], Array]) -> Array:
        """The sum over transitions of `features(mean of the counts at the lags, count)`."""

        def summed(rows: Rows) -> Array:
            pair = rows.lagged.mean(axis=0, dtype=float), rows.count.astype(float)
            return jnp.sum(jax.vmap(features, out_axes=1)(*pair) * rows.weight, axis=1)

        shape, dense = jax.eval_shape(features, 0.0, 0.0), self.form.dense
        total = self.series.direct.total(summed, shape, self.form.tile if dense else 1)
        bridged = self.series.bridged
        return total if bridged is None else total + bridged.total(summed, shape, 1)

    @functools.cached_property
    def _structure(self) -> Structure:
        return Structure.of(self.layout, self.form.survivors)

    # The states.

    def _at(self, theta: Theta, t: Int[Array, ""]) -> Any:
        natural = self.task.natural(self.layout, theta)
        return self.layout.in_force(self.layout.values(natural, self.series.covariates(t)))

    def _state_jets(self, theta: Theta) -> PyTree:
        """The state before each time, on a last axis. Its real numbers are jets in the coordinates
        of the parameters that it reads. None if the state is the counts at the lags.
        """
        if self.layout.example._markov:
            return None
        series, form, slots = self.series, self.form, self._slots(self._structure.in_state)
        counts, sizes = jnp.asarray(series.counts), {slot.name: slot.size for slot in slots}
        origin = jnp.zeros_like(theta, shape=sum(sizes.values()))

        def moved(step: Array) -> states.At:
            parts = self._parts(theta, _split(step, sizes))
            return lambda t: self.layout.in_force(self._values(parts, series.covariates(t), {}))

        def first(step: Array) -> PyTree:
            return states.first_state(
                moved(step)(1), jnp.maximum(counts[0], 0).astype(int), form.size
            )

        def advance(jets: PyTree, t: Array) -> tuple[PyTree, PyTree]:
            def following(step: Array) -> PyTree:
                return states.after(
                    moved(step), _near(jets, step), counts, t, form.size, form.missing
                )

            return _jets_of(following, origin), jets

        def store(t: Array, both: tuple[PyTree, PyTree]) -> tuple[PyTree, PyTree]:
            later, jets = advance(both[0], t)
            return later, jax.tree.map(lambda times, part: put(times, t, part, -1), both[1], jets)

        start = _jets_of(first, origin)
        if form.dense:
            every = loops.scan(advance, start, jnp.arange(1, len(counts)), fused=True)[1]
            return jax.tree.map(
                lambda rows: jnp.moveaxis(jnp.concatenate([rows[:1], rows]), 0, -1), every
            )
        blank = jax.tree.map(
            lambda part: jnp.zeros_like(part, shape=(*part.shape, len(counts))), start
        )
        return loops.fori_loop(1, series.n, store, (start, blank))[1]

    def _state_at(self, state_jets: PyTree, rows: Rows) -> PyTree:
        """As `_state_jets`, before some rows."""
        if state_jets is None:
            return rows.windows(self.layout.example)
        return jax.tree.map(lambda part: jnp.take(part, rows.time, -1, mode="clip"), state_jets)

    # The rows.

    def _direct(self, theta: Theta, state_jets: PyTree) -> Jet:
        """The sum over the direct rows."""
        structure, table = self._structure, self.series.direct
        slots = self._slots(structure.in_rows)
        widths = [slot.regressors if self._by_predictor(slot) else 1 for slot in slots]
        repeats = np.repeat(widths, [self._local_size(slot) for slot in slots]).astype(int)

        def sums(rows: Rows) -> list[Array]:
            """The jet in the constant inputs. Then, in the entries of theta in `slots`: the
            gradient, the Hessian's block between the two, and its block among those entries.
            """
            terms, local, varying = self._tile(theta, state_jets, rows)
            value, gradient, hessian = unfused(_weighted(terms, rows), rows.count[0])
            constant = ~varying
            parts = [value, _pick(gradient, constant), _pick(_pick(hessian, constant), constant, 1)]
            if local is not None:
                local = local.map(lambda part: jnp.where(rows.weight > 0, part, 0.0))
                columns = _pick(hessian, varying, 1)
                moved = chain(Jet(value, _pick(gradient, varying), _pick(columns, varying)), local)
                mixed = jnp.sum(_pick(columns, constant)[:, None] * local.gradient, axis=2)
                # A linear predictor has the slopes z in its coefficients.
                z = self._design(slots, rows)
                parts += [
                    _repeat(moved.gradient, repeats) * z,
                    _repeat(mixed, repeats, 1) * z,
                    _repeat(_repeat(moved.hessian, repeats), repeats, 1) * z[:, None] * z,
                ]
            return [part.sum(axis=-1) for part in parts]

        summed, shapes = tracing.hoisted(sums, _like(table, self.form.tile))
        value, gradient, hessian, *in_slots = table.total(summed, shapes, self.form.tile)
        if in_slots:
            slopes, between, among = in_slots
            gradient = jnp.concatenate([gradient, slopes])
            hessian = jnp.block([[hessian, between], [between.T, among]])

        def coordinates(theta: Theta) -> Array:
            inputs = self._constant_inputs(theta)
            chosen = [part for part in inputs if part is not None] + [theta[s.span] for s in slots]
            return jnp.concatenate(chosen)

        return chain(Jet(value, gradient, hessian), Jet.of(coordinates, theta))

    def _tile(
        self, theta: Theta, state_jets: PyTree, rows: Rows
    ) -> tuple[Jet, Jet | None, np.ndarray]:
        """The rows' log probabilities as jets in their inputs; the inputs that vary, as jets in
        *local* coordinates, or None if they read no parameter; and which entries of the inputs vary.

        A parameter's local coordinates are its linear predictor, or else those of `theta`.
        """
        structure, slots = self._structure, self._slots(self._structure.in_rows)
        x = unfused(self.series.covariates(rows.time), rows.count[0])
        given = x, unfused(self._state_at(state_jets, rows), rows.count[0]), rows.count

        def varying_inputs(step: Array) -> tuple[list[Array], Array]:
            shifts = _split(step, {slot.name: self._local_size(slot) for slot in slots})

            def row(*given: Any) -> tuple[list[Array], Array]:
                inputs, units = self._inputs(theta, shifts, *given)
                return list(itertools.compress(inputs, structure.varying)), units

            return jax.vmap(row, -1, -1)(*given)

        origin = jnp.zeros_like(theta, shape=sum(map(self._local_size, slots)))
        jets, units = _jets_of(varying_inputs, origin)
        jets = unfused(jets, rows.count[0])
        values = (jet.value for jet in jets)
        inputs = [next(values) if part is None else part for part in self._constant_inputs(theta)]
        terms = transitions.direct(structure, self.form, inputs, units, rows.count, self.series.n)
        local = jax.tree.map(lambda *parts: jnp.concatenate(parts, -2), *jets) if slots else None
        return terms, local, np.repeat(structure.varying, list(map(len, inputs)))

    def _across(self, theta: Theta, state_jets: PyTree, rows: Rows) -> Jet:
        """The log probabilities of some rows across gaps, as jets in `theta`."""

        def row(rows: Rows) -> Jet:
            def inputs_at(back: Array) -> Jet:
                then = rows._replace(time=rows.time - back)
                given = self.series.covariates(then.time), self._state_at(state_jets, then)

                def inputs(step: Theta) -> Array:
                    shifts = {slot.name: step[slot.span] for slot in self.layout.slots}
                    return jnp.concatenate(
                        self._inputs(theta, shifts, *given, rows.count, False)[0]
                    )

                return Jet.of(inputs, jnp.zeros_like(theta))

            layout, counts = self._structure.arrivals, (rows.lagged[0], rows.count)
            return transitions.bridged(layout, self.form, inputs_at, rows.steps, *counts)

        if len(rows.count) == 1:
            return row(jax.tree.map(lambda column: column[..., 0], rows))
        return jax.vmap(row, -1, -1)(rows).map(lambda part: part[..., 0, :])

    def _constant_inputs(self, theta: Theta) -> list[Array | None]:
        """Each input that is the same for all rows, and None for the others."""
        layout, zero = self.layout, jnp.zeros((), int)
        values = self._values(self._parts(theta, {}), self.series.covariates(zero), {})
        state = states.first_state(layout.in_force(values), zero, self.form.size)
        inputs, _ = self._structure.inputs(values, state, zero, self.form.size)
        return [
            None if varies else part
            for part, varies in zip(inputs, self._structure.varying, strict=True)
        ]

    def _inputs(
        self,
        theta: Theta,
        shifts: Mapping[str, Array],
        x: Mapping[str, Array],
        state: PyTree,
        count: Int[Array, ""],
        local: bool = True,
    ) -> tuple[list[Array], Array]:
        """One row's inputs and units, once some parameters have moved from `theta` by `shifts`."""
        by_predictor = {s.name for s in self.layout.slots if local and self._by_predictor(s)}
        predictors = {name: shift for name, shift in shifts.items() if name in by_predictor}
        parts = self._parts(theta, {k: v for k, v in shifts.items() if k not in by_predictor})
        moved = [
            shifts.get(s.name, jnp.zeros(s.size)) for s in self._slots(self._structure.in_state)
        ]
        step = jnp.concatenate([jnp.zeros(0), *moved])
        values = self._values(parts, x, predictors)
        return self._structure.inputs(values, _near(state, step), count.astype(int), self.form.size)

    # The parameters.

    def _parts(self, theta: Theta, shifts: Mapping[str, Array]) -> dict[str, Array]:
        parts = {slot.name: theta[slot.span] for slot in self.layout.slots}
        return parts | {name: parts[name] + shift for name, shift in shifts.items()}

    def _values(
        self, parts: Mapping[str, Array], x: Mapping[str, Array], predictors: Mapping[str, Array]
    ) -> dict[str, Array]:
        """As `Layout.values`, from each slot's part of theta, with some linear predictors shifted."""
        values = {}
        for slot in self.layout.slots:
            part = parts[slot.name]
            if slot.regressors:
                predictor = slot.predictor(part, x[slot.name]) + predictors.get(slot.name, 0.0)
                values[slot.name] = slot.from_predictor(predictor)
                continue
            if slot.name == "mu" and self.task.scale is not None:
                part *= self.task.scale
            values[slot.name] = slot.natural(part, self.task.fixed[slot.span]).reshape(slot.shape)
        return with_covariates(values, x)

    def _slots(self, names: frozenset[str]) -> list[Slot]:
        return [slot for slot in self.layout.slots if slot.name in names]

    def _by_predictor(self, slot: Slot) -> bool:
        """Whether a row feels the slot's coefficients only through its own linear predictor."""
        return bool(slot.regressors) and slot.name not in self._structure.in_state

    def _local_size(self, slot: Slot) -> int:
        return math.prod(slot.shape) if self._by_predictor(slot) else slot.size

    def _design(self, slots: list[Slot], rows: Rows) -> Float[Array, "entries rows"]:
        """The slope of its local coordinate in each of the slots' entries of theta."""
        if not any(map(self._by_predictor, slots)):
            return jnp.ones((1, 1))
        x = self.series.covariates(rows.time)
        parts = [
            jnp.tile(x[slot.name], (math.prod(slot.shape), 1))
            if self._by_predictor(slot)
            else jnp.ones((slot.size, len(rows.time)))
            for slot in slots
        ]
        return unfused(jnp.concatenate(parts), rows.count[0])


def _weighted(terms: Jet, rows: Rows) -> Jet:
    return terms.map(lambda part: jnp.where(rows.weight > 0, part * rows.weight, 0.0))


def _like(table: Table, tile: int) -> Rows:
    return table.tile(jnp.int32(0), tile)


def _near(tree: PyTree, step: Array) -> PyTree:
    """The inverse of `_jets_of`, for a small `step` from where they were taken."""

    def is_jet(node: Any) -> bool:
        return isinstance(node, Jet)

    return jax.tree.map(
        lambda node: node.near(step) if is_jet(node) else node, tree, is_leaf=is_jet
    )


def _jets_of(function: Callable[[Array], PyTree], x: Array) -> PyTree:
    """`function(x)`, with a `Jet` in the place of each array of real numbers."""

    def with_parts(value: Array, gradient: Any, hessian: Any) -> Any:
        return Jet(value, gradient, hessian) if jnp.issubdtype(value.dtype, jnp.floating) else value

    return jax.tree.map(with_parts, *Jet.of(function, x))


def _split(vector: Array, sizes: Mapping[str, int]) -> dict[str, Array]:
    ends = np.cumsum(list(sizes.values()))
    return {
        name: vector[end - size : end]
        for (name, size), end in zip(sizes.items(), ends, strict=True)
    }


def _pick(array: Array, chosen: np.ndarray, axis: int = 0) -> Array:
    """The `chosen` entries along an axis, by slices, which vectorise where a gather does not."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2).tolist()
    parts = [lax.slice_in_dim(array, first, stop, axis=axis) for first, stop in edges or [[0, 0]]]
    return jnp.concatenate(parts, axis)


def _repeat(array: Array, repeats: np.ndarray, axis: int = 0) -> Array:
    """`jnp.repeat`, by slices."""
    if (repeats == 1).all():
        return array
    entries = jnp.split(array, len(repeats), axis)
    return jnp.concatenate(
        [jnp.repeat(a, int(n), axis) for a, n in zip(entries, repeats, strict=True)], axis
    )
