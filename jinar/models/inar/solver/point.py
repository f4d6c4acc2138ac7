"""The log probabilities of transitions at one point of a search, with two derivatives.

Those of a direct transition are in *local* coordinates: for each parameter the ones that the
solver moves or, under covariates, its linear predictor.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jinar.core.compilation import unfused
from jinar.core.derivatives import Jet, chain
from jinar.core.layout import Slot
from jinar.core.numerics import entry, support
from jinar.innovations import Innovation
from jinar.models.inar.kernels import convolution, gaps, products, survivors, walk
from jinar.models.inar.kernels.survivors import Thinning
from jinar.models.inar.kernels.terms import Axes, Term
from jinar.models.inar.solver.layout import InarLayout

Named = dict[str, Array]
Kernel = Literal["survivors", "walk", "products"]
_REFERENCE = {"mu": 1.0, "rho": 0.0}  # where the table of a power series is taken


class Point(NamedTuple):
    """`size` exceeds every count. `x` has the regressors of each parameter, and the exposure."""

    layout: InarLayout
    size: int
    x: Named
    theta: Array
    fixed: Array
    axes: Axes

    def covariates(self, times: Array) -> Named:
        """Each of `x` as (columns, times)."""
        found = {name: jnp.take(rows, times, axis=0, mode="clip").T for name, rows in self.x.items()}
        return unfused(found, times[0])

    def direct(self, count: Array, kernel: Kernel) -> Callable[[Array, Named], Term]:
        """A function of the columns of some rows and of their covariates.

        What no covariate changes is done here, once. `count` is any traced number from 0 up.
        """
        alpha, lags = self.layout.slots[0], len(self.layout.lags)
        on_law = bool(self.x.keys() - {"alpha"})
        by_series = kernel == "walk" or (on_law and self.layout.power_series)
        arrivals: Any = self._power_series if by_series else self._tables

        def thinnings(x: Named) -> list[Thinning]:
            chances = self._terms([alpha], x, lambda values: list(values["alpha"]))
            return [Thinning.of(chance) for chance in chances]

        def prepared(function: Callable[[Named], Any], varies: bool) -> Callable[[Named], Any]:
            constant = None if varies else unfused(function({}), count)
            return lambda x: constant or unfused(function(x), count)

        law_at, thinnings_at = prepared(arrivals, on_law), prepared(thinnings, alpha.regressors > 0)
        shape = self._shape(count) if by_series else ()

        def term(columns: Array, x: Named) -> Term:
            law, own, previous, current = law_at(x), thinnings_at(x), columns[:lags], columns[lags]
            law = walk.PowerSeries(*shape, *law) if by_series else law
            if kernel == "walk":
                return walk.log_transition(law, own[0], previous[0], current, self.axes)
            by = products if kernel == "products" else survivors
            log_pmf = law.log_pmf if by_series else law.at
            return by.log_transition(log_pmf, own, previous, current, self.size, self.axes)

        return term

    def bridged(self, row: Array) -> Term:
        """Of one row across a gap, with all of `theta` as one block."""
        count, previous, current, time = row
        sizes = {"theta": len(self.theta)}
        alpha_slot, law_slots = self.layout.slots[:1], self.layout.slots[1:]

        def at(back: Array) -> Named:
            return {name: entry(rows, time - back) for name, rows in self.x.items()}

        def alpha(back: Array) -> Term:
            def chance(theta: Array) -> Array:
                local = _local(alpha_slot, theta, at(back))
                return self._values(alpha_slot, local, {})["alpha"][0]

            return Term.of(Jet.of(chance, self.theta), sizes)

        def arrivals(back: Array, survival: Term, floor: Any) -> Term:
            def law(local: Array) -> Innovation:
                return self.layout.law(self._values(law_slots, local, at(back)))

            def table(function: Callable[[Array], Array], inner: Jet) -> Term:
                inner = unfused(inner, back)
                logs = chain(unfused(Jet.of(function, inner.value), back), inner)
                return unfused(Term.of(logs, sizes).tamed(), back)

            local = Jet.of(lambda theta: _local(law_slots, theta, at(back)), self.theta)
            if law(local.value).thinned(0.5) is None:
                whole = table(lambda x: convolution.capped_log_pmf(law(x), self.size), local)
                return gaps.thinned(whole, survival, current, self.size, floor, self.axes)
            both = jax.tree.map(
                lambda *parts: jnp.concatenate(parts, axis=-1), survival.shared().jet(), local
            )
            return table(lambda x: law(x[1:]).thinned(x[0]).log_pmf_table(self.size), both)

        steps = gaps.Steps(count, alpha, arrivals)
        return gaps.log_transition(steps, previous, current, self.size, self.axes)

    def _tables(self, x: Named) -> Term:
        """The log pmf of the arrivals, for each row or for all."""

        def table(values: Named) -> list[Array]:
            return [self.layout.law(values).log_pmf_table(self.size)]

        return self._terms(self.layout.slots[1:], x, table)[0].tamed()

    def _power_series(self, x: Named) -> list[Term]:
        """What a `walk.PowerSeries` has for each row."""
        found = self._terms(self.layout.slots[1:], x, lambda v: self.layout.law(v)._power_series())
        return [part.tamed() for part in found]

    def _shape(self, count: Array) -> tuple[Term, Array]:
        """What the rows of a `walk.PowerSeries` share."""
        slots = self.layout.slots[1:]

        def table(values: Named) -> list[Array]:
            law = self.layout.law(_REFERENCE | values)
            level, slope, *_ = law._power_series()
            return [law.log_pmf_table(self.size) - level - slope * support(self.size)]

        (shape,) = self._terms([slot for slot in slots if slot.name not in _REFERENCE], {}, table)
        shape = unfused(shape, count)
        return shape, unfused(walk.ratios(shape), count)

    def _terms(self, slots: Sequence[Slot], x: Named, function: Callable[[Named], Any]) -> list[Term]:
        """The arrays `function(values of some parameters)`, at the covariates of each row."""
        if not slots:
            return [Term(own, {}, {}).shared() for own in function({})]

        def jet(local: Array, x: Named) -> Jet:
            return Jet.of(lambda own: function(self._values(slots, own, x)), local)

        local = _local(slots, self.theta, x)
        found = jax.vmap(jet, -1, -1)(local, x) if x else _shared(jet(local, x))
        sizes = {slot.name: math.prod(slot.shape) for slot in slots}
        return [Term.of(Jet(*own), sizes) for own in zip(*found, strict=True)]

    def _values(self, slots: Sequence[Slot], local: Array, x: Named) -> Named:
        values = {}
        for slot in slots:
            own, local = local[: math.prod(slot.shape)], local[math.prod(slot.shape) :]
            if slot.regressors:
                values[slot.name] = slot.from_predictor(own)
            else:
                values[slot.name] = slot.natural(own, self.fixed[slot.span]).reshape(slot.shape)
        if "mu" in values and "exposure" in x:
            values["mu"] *= x["exposure"][0]
        return values


def _local(slots: Sequence[Slot], theta: Array, x: Named) -> Array:
    """The local coordinates, with an axis of rows after them if the covariates have one."""
    parts, rows = [], next((own.shape[1:] for own in x.values()), ())
    for slot in slots:
        own = theta[slot.span].reshape(math.prod(slot.shape), -1, *(1 for _ in rows))
        parts.append(jnp.sum(own * (x[slot.name] if slot.regressors else jnp.ones(rows)), axis=1))
    return jnp.concatenate(parts)


def _shared(jet: Jet) -> Jet:
    return jax.tree.map(lambda leaf: leaf[..., None], jet)
