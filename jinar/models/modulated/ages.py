"""The forward algorithm for large counts, over the time since the hidden count was last known.

A zero says that the switch was off, which tells nothing of the hidden count, or that the count
was 0. So within a run of zeros the hidden count has moved freely since it was last known: as the
count before the run, or as a 0 some steps ago. If the parameters are constant, all that matters
is that age. A step then costs the length of the longest run, and not the table's size squared.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jinar.core.numerics import Scaled, log_power
from jinar.engine.buckets import padded, rounded_up
from jinar.innovations import Innovation, Poisson
from jinar.kernels import convolution
from jinar.models.modulated.switching import HIDDEN, Chain

_FORGOTTEN = 1e-14  # alpha to the power of an age, from which the law is the stationary one


class Runs(NamedTuple):
    """Where the steps of `switching` lie in their runs."""

    before: Any  # the count before each step's run, or 0 before the first count
    lags: Any  # the steps since that count; 0 before the first count
    ends: Any  # the steps that see a positive count

    @classmethod
    def of(cls, y: np.ndarray, times: np.ndarray, length: int) -> "Runs":
        """For the steps at those times, padded to `length`. The padding of `ends` lies beyond."""
        latest = np.maximum.accumulate(np.where(y > 0, np.arange(len(y)), -1))
        last, ends = np.append(-1, latest)[times], np.flatnonzero(y[times] > 0)
        before, lags = (padded(values * (last >= 0), length) for values in (y[last], times - last))
        return cls(before, lags, padded(ends, rounded_up(len(ends)), length))


def chances(
    alpha: Array, law: Innovation, steps: Array, runs: Runs, oldest: int, size: int
) -> tuple[Array, Array]:
    """The probability that the hidden count is what each step saw, or 0 if it saw none: coming from
    the count before its run, (steps,), and from a 0 at each age from 1, (steps, oldest).
    """
    laws, seen = _from_zero(alpha, law, oldest, size), jnp.maximum(steps[:, 1], 0)
    kept = jnp.exp(log_power(alpha, runs.lags)) * (runs.lags > 0)

    def ending(step: Array) -> Array:
        arrived = Scaled(laws[runs.lags[step]], jnp.zeros(size))
        total = convolution.add_survivors_at(arrived, runs.before[step], seen[step], kept[step])
        return total.factor * jnp.exp(total.log_scale)

    none = laws[runs.lags, 0] * jnp.exp(log_power(1 - kept, runs.before))
    return none.at[runs.ends].set(jax.vmap(ending)(runs.ends), mode="drop"), laws[1:].T[seen]


def totals(from_before: Array, from_zeros: Array, off: Array, steps: Array) -> Array:
    """As `switching.totals`, from the results of `chances`."""

    def step(state: tuple[Array, Array], inputs: tuple[Array, ...]) -> Any:
        (origin, seen), from_before, from_zeros, off = inputs
        # The weights of having moved freely since the run began, and since a 0 of each age.
        unbroken = jnp.where(origin == HIDDEN, state[0], 1.0)
        aged = jnp.where(origin == HIDDEN, state[1], 0.0)
        off = jnp.where(seen == HIDDEN, 1.0, jnp.where(seen > 0, 0.0, off))
        known = (1 - off) * (unbroken * from_before + aged @ from_zeros)
        total = off + known
        scale = 1 / jnp.where(seen > 0, 1.0, total)
        return (unbroken * off * scale, jnp.append(known, aged[:-1] * off) * scale), total

    start = jnp.ones(()), jnp.zeros(from_zeros.shape[1])
    return lax.scan(step, start, (steps, from_before, from_zeros, off))[1]


def _from_zero(alpha: Array, law: Innovation, oldest: int, size: int) -> Array:
    """The stationary pmf, and then that of the count 1, ..., `oldest` steps after a 0."""
    powers = jnp.exp(log_power(alpha, jnp.arange(oldest)))
    if type(law) is Poisson:
        means = law.mu * jnp.append(1 / (1 - alpha), jnp.cumsum(powers))
        return jnp.exp(jax.vmap(lambda mu: Poisson(mu).log_pmf_table(size))(means))
    chain = Chain.under(alpha, jax.tree.map(lambda leaf: leaf[None], law), size)
    live = (powers > _FORGOTTEN)[:, None]

    # The laws solve laws[m] - laws[m - 1] @ rows = 0. As the solution of a linear system, they
    # have a gradient in the matrix that is one product, and not a sum over the ages.
    def system(laws: Array) -> Array:
        return laws - live * (jnp.pad(laws[:-1], ((1, 0), (0, 0))) @ chain.rows)

    def solve(_: Any, laws: Array) -> Array:
        def add(age: Array, laws: Array) -> Array:
            return laws.at[age].add(laws[age - 1] @ chain.rows)

        return lax.fori_loop(1, live.sum(), add, laws)

    def solve_transposed(_: Any, slopes: Array) -> Array:
        def add(back: Array, slopes: Array) -> Array:
            age = live.sum() - back
            return slopes.at[age - 1].add(chain.rows @ slopes[age])

        return lax.fori_loop(1, live.sum(), add, slopes)

    first = jnp.zeros((oldest, size)).at[0].set(chain.rows[0])
    laws = lax.custom_linear_solve(system, first, solve, solve_transposed)
    return jnp.vstack([chain.start, jnp.where(live, laws, chain.start)])
