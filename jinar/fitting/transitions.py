"""The log probabilities of some rows, with two derivatives in their inputs: the choice of kernel.

An input is a vector, with a last axis of rows if it varies between them. See `structure`.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jinar.core.compilation import unfused
from jinar.core.derivatives import Jet, chain
from jinar.core.numerics import log_power
from jinar.fitting.layout import Layout
from jinar.fitting.rows import Form
from jinar.fitting.structure import Structure
from jinar.innovations import thinned
from jinar.kernels import gaps, products, survivors, walk
from jinar.kernels.survivors import WHOLE_SIZE, Thinning
from jinar.kernels.terms import Counts, at, shared, tamed

Inputs = Sequence[Float[Array, "entries ..."]]


def kernel_for(structure: Structure, form: Form) -> str:
    """The quickest kernel for a `Thinned` law. With survivors, "survivors" serves every case."""
    if not structure.n_lags:
        by_table = structure.power_series and form.size <= WHOLE_SIZE
        return "pointwise" if structure.pointwise and not by_table else "arrivals"
    if structure.n_lags > 1:
        small = form.size <= products.LARGEST_SIZE
        return "products" if small and not form.dense else "survivors"
    if structure.power_series and jnp.result_type(float) == np.float64:
        return "walk"
    return "survivors"


def direct(
    structure: Structure,
    form: Form,
    inputs: Inputs,
    units: Int[Array, "lags rows"],
    counts: Counts,
    anchor: Int[Array, ""],
) -> Jet:
    """The log probability of each of `counts`. `anchor` is for `unfused`, and the same for all."""
    if structure.layout.example._defines("_transition_jets"):
        return _by_the_process(structure, form, inputs, units[0], counts)
    if structure.law is None:
        return Jet(inputs[0][0], jnp.ones_like(inputs[0]), jnp.zeros_like(inputs[0])[None])

    kernel, layout, lags = kernel_for(structure, form), structure.arrivals, structure.n_lags
    if kernel == "walk":
        return by_walk(layout, form, inputs, units[0], counts, anchor)
    coordinates = inputs[bool(lags) :]
    if kernel == "pointwise":
        return _law_jets(
            layout, coordinates, lambda law, y: [law._log_pmf(y * 1.0)], anchor, counts
        )[0]

    log_pmf: Callable[[Counts], Jet]
    if structure.power_series and any(part.ndim > 1 for part in coordinates):
        log_pmf = _power_series(layout, coordinates, form.size, 0, anchor).log_pmf
    else:
        (table,) = _law_jets(
            layout, coordinates, lambda law, _: [law.log_pmf_table(form.size)], anchor
        )
        log_pmf = functools.partial(at, table)
    if kernel == "arrivals":
        return log_pmf(counts)

    thinnings = _thinnings(inputs[0], 0, anchor)
    if kernel == "products":
        return products.log_transition(log_pmf, thinnings, units, counts, form.size)
    return survivors.log_transition(log_pmf, thinnings, units, counts, form.size, form.bound)


def by_walk(
    layout: Layout, form: Form, inputs: Inputs, units: Counts, counts: Counts, anchor: Array
) -> Jet:
    """`direct`, for one lag and a power series law of this `layout`."""
    law = _power_series(layout, inputs[1:], form.size, 1, anchor)
    (thinning,) = _thinnings(inputs[0], layout.size, anchor)
    return walk.log_transition(law, thinning, units, counts)


def bridged(
    layout: Layout,
    form: Form,
    inputs_at: Callable[[Array], Jet],
    steps: Int[Array, ""],
    previous: Int[Array, ""],
    count: Int[Array, ""],
) -> Jet:
    """The log probability of one count after a gap, under a law of arrivals of this `layout`.

    `inputs_at(back)` is the jet of all inputs, end to end, so many steps before that count. The
    result has the coordinates of those jets.
    """

    def law(coordinates: Array) -> Any:
        return layout.at_search(layout.split(coordinates))

    def arrivals(back: Array, survival: Jet, floor: Any) -> Jet:
        def table(function: Callable[[Array], Array], inner: Jet) -> Jet:
            inner = unfused(inner, back)
            logs = chain(unfused(Jet.of(function, inner.value), back), inner)
            return unfused(tamed(logs), back)

        given = inputs_at(back).map(lambda part: part[..., 1:])
        if law(given.value).thinned(0.5) is None:
            whole = table(lambda x: thinned.capped_log_pmf(law(x), form.size), given)
            return gaps.thinned(whole, survival, count, form.size, floor, form.bound)
        both = jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=-1), shared(survival), given)
        return table(lambda x: law(x[1:]).thinned(x[0]).log_pmf_table(form.size), both)

    def alpha(back: Array) -> Jet:
        return inputs_at(back).map(lambda part: part[..., 0])

    gap = gaps.GapSteps(steps, form.longest or None, alpha, arrivals)
    return gaps.log_transition(gap, previous, count, form.size, form.bound)


def _by_the_process(
    structure: Structure, form: Form, inputs: Inputs, previous: Counts, counts: Counts
) -> Jet:
    """By the process's own kernel, whose inputs are its parameters."""
    shapes, tree = jax.tree.flatten(structure.layout.example)

    def kernel(inputs: Inputs, previous: Counts, counts: Counts) -> Jet:
        process = jax.tree.unflatten(
            tree, [a.reshape(b.shape) for a, b in zip(inputs, shapes, strict=True)]
        )
        return process._transition_jets(previous, counts, form.size, form.bound)

    if not any(structure.varying):
        return kernel(inputs, previous, counts)
    axes = [-1 if varies else None for varies in structure.varying]
    each = jax.vmap(kernel, (axes, 0, 0), -1)(list(inputs), previous[:, None], counts[:, None])
    return each.map(lambda part: part[..., 0, :])


def _thinnings(alpha: Float[Array, "lags ..."], others: int, anchor: Array) -> list[Thinning]:
    """One for each lag, with so many `others` after the coordinates of alpha."""
    d = len(alpha) + others
    chances = [
        Jet(jnp.atleast_1d(value), jnp.eye(d)[lag][:, None], jnp.zeros((d, d, 1)))
        for lag, value in enumerate(alpha)
    ]
    thinnings = list(map(Thinning.of, chances))
    return unfused(thinnings, anchor) if alpha.ndim > 1 else thinnings


def _power_series(
    layout: Layout, coordinates: Inputs, size: int, before: int, anchor: Array
) -> walk.PowerSeries:
    """The law, with so many other coordinates `before` its own."""
    shape = next((k for k, slot in enumerate(layout.slots) if slot.name not in ("mu", "rho")), None)

    def table(value: Array) -> Array:
        parts = [value if k == shape else jnp.ones(s.size) for k, s in enumerate(layout.slots)]
        return layout.at_search(parts)._series_table(size)

    place = np.arange(before + layout.size) == (-1 if shape is None else before + shape)
    if shape is None:
        series = walk.SeriesTable.of(table(anchor), (), place)
    else:
        values, slope, curvature = unfused(Jet.of(table, coordinates[shape]), anchor)
        series = walk.SeriesTable.of(values, (slope[0], curvature[0, 0]), place)

    def parts(law: Any, _: None) -> list[Array]:
        return list(law._power_series(log_power(law._values()["mu"], 1)))

    jets = _law_jets(layout, coordinates, parts, anchor)
    return walk.PowerSeries(series, *(jet.padded(before, 0) for jet in jets))


def _law_jets(
    layout: Layout, coordinates: Inputs, function: Callable, anchor: Array, counts: Any = None
) -> list[Jet]:
    """The logarithms `function(law, count)`, each with a last axis of rows or of length 1."""
    axes = [-1 if part.ndim > 1 else None for part in coordinates]
    by_row = counts is not None or any(axes)

    def moved(step: Array) -> list[Array]:
        """The rows go inside the derivatives, so that they stay on the last axis."""

        def row(parts: Inputs, count: Any) -> list[Array]:
            return function(layout.at_search(list(map(jnp.add, parts, layout.split(step)))), count)

        if by_row:
            return jax.vmap(row, (axes, 0), -1)(list(coordinates), counts)
        return [jnp.asarray(value, float)[..., None] for value in row(coordinates, None)]

    origin = jnp.zeros(layout.size) + jnp.zeros_like(anchor)
    return unfused(list(map(tamed, Jet.each_of(moved, origin))), anchor)
