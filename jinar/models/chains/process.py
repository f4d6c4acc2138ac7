"""What a chain must say: the factors of its survivors' law, and of its arrivals' law."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jinar.core.derivatives import Jet
from jinar.core.numerics import Real, log_factorial, log_sum
from jinar.core.pytree import over_batch
from jinar.kernels import convolution, draws, terms
from jinar.kernels.draws import Effort, Noise
from jinar.kernels.terms import Bound, Counts
from jinar.process.base import Process
from jinar.process.rollout import steps_to_forget

Factor = tuple[Callable[[Array], Array], Callable[[Array, Array], Array]]


class Part(NamedTuple):
    """The law of a number k that is at most `most(i)`, where i is the last count.

    Each of `factors` is a pair of functions (log, place), and log P(k given i) is the sum of
    `log(place(i, k))` over them. Only `log` may read the parameters. So a fit tabulates it once,
    and a term is a few look-ups.
    """

    factors: Sequence[Factor]
    most: Callable[[Array], Any] = lambda i: 2**30

    def log_pmf(self, i: Array, k: Array) -> Array:
        possible = (k >= 0) & (k <= self.most(i))
        logs = sum(log(place(i, k * possible)) for log, place in self.factors)
        return jnp.where(possible, logs, -jnp.inf)


def binomial_factors(
    chance: Real, units: Callable[[Array], Array], log_power: Callable[[Real, Array], Array]
) -> list[Factor]:
    """The factors of choose(n, k) chance^k (1 - chance)^(n - k) / 1^n, where n is `units(i)`.

    `log_power(base, k)` says what a power is. Ordinary powers give the binomial law, rising ones
    the beta-binomial, and Abel's the quasi-binomial.
    """

    def factor(base: Real, sign: float) -> Callable[[Array], Array]:
        return lambda k: sign * (log_power(base, k) - log_factorial(k))

    return [
        (factor(chance, 1), lambda i, k: k),
        (factor(1 - chance, 1), lambda i, k: units(i) - k),
        (factor(1.0, -1), lambda i, k: units(i)),
    ]


class Chain(Process):
    """The next count is the sum of two independent `_parts`, given the last count."""

    _inner_slopes = True
    _uniforms = 2

    @over_batch
    def log_pmf_table(self, state: Int[Array, " 1"], size: int) -> Float[Array, " size"]:
        """log P(next count = k) for k < `size`, given the last count `state`."""
        used = size if self._ceiling is None else min(size, self._ceiling + 1)
        logs = convolution.log_convolve(*self._tables(state, used))
        return jnp.pad(logs, (0, size - used), constant_values=-jnp.inf)

    @property
    def _ceiling(self) -> int | None:
        """The largest possible count, if there is one."""
        return None

    @property
    def _memory(self) -> Real:
        """The share of a start's effect that a step leaves."""
        raise NotImplementedError

    def _parts(self, size: int) -> tuple[Part, Part]:
        """The laws of the survivors and of the arrivals, for numbers below `size`."""
        raise NotImplementedError

    def _tables(self, state: Array, size: int) -> list[Array]:
        return [part.log_pmf(jnp.ravel(state)[-1], jnp.arange(size)) for part in self._parts(size)]

    def _pmf(self, state: Array, size: int) -> Float[Array, " size"]:
        return convolution.of_probabilities(*map(jnp.exp, self._tables(state, size)))

    def _log_pmf_below(self, state: Array, count: Array, size: int) -> Float[Array, ""]:
        (survivors, arrivals), last, k = self._parts(size), jnp.ravel(state)[-1], jnp.arange(size)
        return log_sum(survivors.log_pmf(last, k) + arrivals.log_pmf(last, count - k))

    def _draw(self, state: Array, noise: Noise, effort: Effort) -> tuple[Array, None]:
        def part(k: int) -> Array:
            def table(chain: Chain, state: Array, size: int) -> Array:
                return chain._tables(state, size)[k]

            return draws.from_table(table, (self, state), noise.uniforms[k], sizes)

        sizes = effort.sizes if self._ceiling is None else (self._ceiling * 8 // 7 + 3,)
        return draws.total(part(0), part(1)), None

    def _settled(self) -> tuple[None, Real]:
        return None, steps_to_forget(self._memory)

    def _transition_jets(self, previous: Counts, current: Counts, size: int, bound: Bound) -> Jet:
        """Each factor is tabulated with its derivatives, and summed over the survivors that can be."""
        (values, structure), parts = jax.tree.flatten(self), self._parts(size)
        places = jnp.arange(2 * size if self._ceiling is None else self._ceiling + 1)

        def factors(values: Array) -> list[Array]:
            moved = jax.tree.unflatten(structure, list(values))._parts(size)
            return [log(places) for part in moved for log, _ in part.factors]

        tables = [terms.shared(terms.tamed(jet)) for jet in Jet.each_of(factors, jnp.stack(values))]

        def term(kept: Counts) -> Jet:
            numbers = zip(parts, (kept, current - kept), strict=True)
            at = [place(previous, k) for part, k in numbers for _, place in part.factors]
            return functools.reduce(Jet.plus, map(terms.at, tables, at))

        window = terms.Window(current - parts[1].most(previous), parts[0].most(previous))
        return terms.summed(term, window.within(0, current), bound)
