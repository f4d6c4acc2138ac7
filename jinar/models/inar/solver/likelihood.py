"""The log likelihood of one series, with two derivatives, from its rows of transitions.

A transition is differentiated in its *local* coordinates: for each parameter those that the solver
moves or, under covariates, the linear predictor. They are linear in the solver's vector, so the
covariates enter by one outer product.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jinar.core.compilation import is_built_in, unfused
from jinar.core.derivatives import Jet, chain
from jinar.core.lanes import Form
from jinar.core.layout import Slot
from jinar.core.numerics import LOG_ZERO, entry, support
from jinar.innovations import Innovation
from jinar.models.inar.kernels import convolution, gaps, pairs, survivors, sweep
from jinar.models.inar.kernels.survivors import Thinning
from jinar.models.inar.kernels.terms import Axes, Term
from jinar.models.inar.solver.layout import InarLayout
from jinar.models.inar.solver.rows import Rows

_REFERENCE = {"mu": 1.0, "rho": 0.0}  # where the table of a power series is taken


class Likelihood(NamedTuple):
    """`size` exceeds every count. `x` has the regressors of each parameter, and the exposure."""

    layout: InarLayout
    size: int
    direct: Rows
    bridged: Rows | None  # the transitions across gaps
    x: dict[str, Array]
    form: Form = Form()

    def derivatives(self, theta: Array, fixed: Array) -> Jet:
        point = Point(self.layout, self.size, self.x, theta, fixed)
        if self._by_pairs:
            small = self.size <= pairs.LINEAR_SIZE and len(theta) - 1 <= sweep.MOST_PARAMETERS
            law = Jet.of(lambda x: self.layout.law_at(x).log_pmf_table(self.size), theta[1:])
            total = (sweep if small else pairs).log_likelihood(self.pairs, theta[0], law)
        else:
            total = point.dense(self._total(self.direct, point.direct(self.direct.last), self.form))
        if self.bridged is None:
            return total
        across = self._total(self.bridged, point.bridged, self.form._replace(rows=1))
        return jax.tree.map(jnp.add, total, _only(across))

    def total(self, features: Callable[[Array, Array], Array]) -> Array:
        """The sum over transitions of `features(mean of the counts at the lags, count)`."""

        def term(row: Array, _: Axes) -> Array:
            counts = row[-2 - len(self.layout.lags) : -1].astype(float)
            return features(counts[:-1].mean(), counts[-1])

        kinds = [self.direct] if self.bridged is None else [self.direct, self.bridged]
        return sum(self._total(rows, term, self.form) for rows in kinds)

    @property
    def pairs(self) -> pairs.Pairs:
        return pairs.Pairs(*self.direct)

    @property
    def _by_pairs(self) -> bool:
        plain = self.layout.lags == (1,) and not self.x
        return plain and not self.form.lanes and self.size <= survivors.WHOLE_SIZE

    def _total(self, rows: Rows, term: Callable[[Array, Axes], Any], form: Form) -> Any:
        def weighted(row: Array, axes: Axes) -> Any:
            return jax.tree.map(lambda leaf: row[-1] * leaf, term(row, axes))

        return rows.total(term if self.x else weighted, form)


class Point(NamedTuple):
    """The log probabilities of transitions at the solver's vector `theta`."""

    layout: InarLayout
    size: int
    x: dict[str, Array]
    theta: Array
    fixed: Array

    def direct(self, count: Array) -> Callable[[Array, Axes], Term]:
        """Of a row, in blocks of `theta`. `count` is any traced number that is not negative."""
        alpha, lags = self.layout.slots[0], len(self.layout.lags)
        arrivals = self._arrivals(count)

        def thinnings(time: Array) -> list[Thinning]:
            chances = self._term([alpha], time, lambda values: values["alpha"])
            return [Thinning.of(jax.tree.map(lambda a, k=k: a[..., k], chances)) for k in range(lags)]

        constant = None if alpha.regressors else unfused(thinnings(count), count)

        def term(row: Array, axes: Axes) -> Term:
            time = row[-1]
            parts = arrivals(time), constant or thinnings(time), row[:lags], row[lags]
            return self._in_blocks(survivors.log_transition(*parts, self.size, axes), time)

        return term

    def bridged(self, row: Array, axes: Axes) -> Term:
        """Of a row across a gap, with all of `theta` as one block."""
        count, previous, current, time = row
        sizes = {"theta": len(self.theta)}
        law_slots, alpha_slot = self.layout.slots[1:], self.layout.slots[:1]

        def in_theta(slots: Any, back: Array, function: Callable[[Array], Array]) -> Jet:
            def local(theta: Array) -> Array:
                return function(self._replace(theta=theta)._local(slots, time - back))

            return Jet.of(local, self.theta)

        def alpha(back: Array) -> Term:
            def chance(local: Array) -> Array:
                return self._values(alpha_slot, time - back, local)["alpha"][0]

            return Term.of(in_theta(alpha_slot, back, chance), sizes)

        def arrivals(back: Array, survival: Term, floor: Any) -> Term:
            def law(local: Array) -> Innovation:
                return self.layout.law(self._values(law_slots, time - back, local))

            def table(function: Callable[[Array], Array], inner: Jet) -> Term:
                inner = unfused(inner, back)
                logs = chain(unfused(Jet.of(function, inner.value), back), inner)
                return unfused(Term.of(logs, sizes).tamed(), back)

            local = in_theta(law_slots, back, lambda same: same)
            if law(local.value).thinned(0.5) is None:
                whole = table(lambda x: convolution.capped_log_pmf(law(x), self.size), local)
                return gaps.thinned(whole, survival, current, self.size, floor, axes)
            both = jax.tree.map(
                lambda a, b: jnp.concatenate([a[..., None], b], axis=-1), _only(survival), local
            )
            return table(lambda x: law(x[1:]).thinned(x[0]).log_pmf_table(self.size), both)

        steps = gaps.Steps(count, alpha, arrivals)
        return gaps.log_transition(steps, previous, current, self.size, axes)

    def dense(self, term: Term) -> Jet:
        """From blocks of `theta` to the whole vector."""
        names = [slot.name for slot in self.layout.slots]
        hessian = [
            [term.hessian[a, b] if a <= b else term.hessian[b, a].T for b in names] for a in names
        ]
        gradient = jnp.concatenate([term.gradient[name] for name in names])
        return Jet(term.value, gradient, jnp.block(hessian))

    def _arrivals(self, count: Array) -> Callable[[Array], Callable[[Array], Term]]:
        """time -> the log pmf of the arrivals."""
        slots, law = self.layout.slots[1:], self.layout.law

        def table(time: Array) -> Callable[[Array], Term]:
            logs = self._term(slots, time, lambda values: law(values).log_pmf_table(self.size))
            return unfused(logs.tamed(), time).at

        if not self.x.keys() - {"alpha"}:
            constant = table(count)
            return lambda _: constant
        reference = {slot.name: jnp.full((), _REFERENCE.get(slot.name, 1.0)) for slot in slots}
        if not is_built_in(self.layout.law_structure) or law(reference)._power_series() is None:
            return table

        def fixed_part(values: dict[str, Array]) -> Array:
            own = law(reference | values)
            level, slope, *_ = own._power_series()
            return own.log_pmf_table(self.size) - level - slope * support(self.size)

        others = [slot for slot in slots if slot.name not in _REFERENCE]
        shared = unfused(self._term(others, count, fixed_part), count)

        def power_series(time: Array) -> Callable[[Array], Term]:
            found = self._term(slots, time, lambda values: law(values)._power_series())
            level, slope, *zero = (part.tamed() for part in found)

            def log_pmf(k: Array) -> Term:
                term = shared.at(k).plus(level).plus(slope.scaled(k))
                return jax.tree.map(lambda a, b: jnp.where(k, a, b), term, *zero) if zero else term

            return log_pmf

        return power_series

    def _term(self, slots: Any, time: Array, function: Callable[[dict[str, Array]], Any]) -> Any:
        """`function` of some parameters' values, with derivatives in their local coordinates."""
        if not slots:
            return Term(function({}), {}, {})
        sizes, local = {slot.name: math.prod(slot.shape) for slot in slots}, self._local(slots, time)
        jet = Jet.of(lambda x: function(self._values(slots, time, x)), local)
        if isinstance(jet.value, tuple):
            return [Term.of(Jet(*own), sizes) for own in zip(*jet, strict=True)]
        return Term.of(unfused(jet, time), sizes)

    def _local(self, slots: Any, time: Array) -> Array:
        def local(slot: Slot) -> Array:
            own = self.theta[slot.span]
            return slot.predictor(own, entry(self.x[slot.name], time)) if slot.regressors else own

        return jnp.concatenate([local(slot) for slot in slots])

    def _values(self, slots: Any, time: Array, local: Array) -> dict[str, Array]:
        values = {}
        for slot in slots:
            own, local = jnp.split(local, [math.prod(slot.shape)])
            if slot.regressors:
                values[slot.name] = slot.from_predictor(own)
            else:
                values[slot.name] = slot.natural(own, self.fixed[slot.span]).reshape(slot.shape)
        if "mu" in values and "exposure" in self.x:
            values["mu"] *= entry(self.x["exposure"], time)[0]
        return values

    def _in_blocks(self, term: Term, time: Array) -> Term:
        """From local coordinates to blocks of `theta`."""
        x = {s.name: entry(self.x[s.name], time) for s in self.layout.slots if s.regressors}

        def spread(block: Array, name: str) -> Array:  # along the last axis
            if name not in x:
                return block
            return (block[..., None] * x[name]).reshape(*block.shape[:-1], -1)

        return Term(
            jnp.maximum(term.value, LOG_ZERO),
            {name: spread(block, name) for name, block in term.gradient.items()},
            {(a, b): spread(spread(block.T, a).T, b) for (a, b), block in term.hessian.items()},
        )


def _only(term: Term) -> Jet:
    """The jet of a term that has one block."""
    return Jet(term.value, *term.gradient.values(), *term.hessian.values())
