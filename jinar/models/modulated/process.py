"""An INAR process seen through a switch with long memory (Beran and Droullier, 2023)."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jinar.core import pytree
from jinar.core.numerics import (
    Numbers,
    Real,
    is_traced,
    namespace,
    positive_integer,
    usual_arithmetic,
)
from jinar.core.pytree import over_batch
from jinar.kernels.draws import FAILED
from jinar.models import moments
from jinar.models.gaussian import whole_lags
from jinar.models.inar import INAR
from jinar.models.modulated import spectrum, switching
from jinar.models.modulated.switches import RenewalReward, ThresholdGaussian
from jinar.process import likelihood, rollout, states
from jinar.process.rollout import FREE, UNKNOWN, Drawn

_TRACED_LAGS = 2**12
_MOST_LAGS = 2**20
_LEAST_TABLE = 128


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Modulated:
    """y[t] = on[t] · count[t]: the count runs on unseen while the switch is off.

    The result has extra zeros, in long stretches, and inherits the switch's memory. Equations
    and theorems are numbered as in Beran and Droullier (2023).

    Args:
        process: The `INAR` process of the count.
        switch: A `ThresholdGaussian` or a `RenewalReward`, independent of the count.

    Example:
        >>> count = jinar.INAR(0.5, jinar.Poisson(2.0))
        >>> process = jinar.Modulated(count, jinar.ThresholdGaussian(d=0.3, p_on=0.8))
        >>> round(float(process.mean), 2), process.acf([1, 10, 100]).round(2).tolist()
        (3.2, [0.34, 0.04, 0.02])
        >>> round(float(process.naive_bias()["alpha"]), 2)  # of a fit that ignores the switch
        -0.16
    """

    process: INAR
    switch: ThresholdGaussian | RenewalReward

    _gap_rule = "sum"  # under `bayes.Transitions`

    def __post_init__(self) -> None:
        if not isinstance(self.process, INAR):
            raise TypeError(
                f"process must be a process such as INAR(0.3, Poisson(2.0)), not {self.process!r:.80}"
            )
        self.process._require_binomial("a Modulated process")
        if not isinstance(self.switch, ThresholdGaussian | RenewalReward):
            raise TypeError(
                f"switch must be a ThresholdGaussian or a RenewalReward, not {self.switch!r:.80}"
            )

    def __repr__(self) -> str:
        return pytree.describe(self)

    @property
    def order(self) -> int:
        """The longest lag of the count."""
        return self.process.order

    def sample(
        self,
        key: Array,
        n: int,
        *,
        start: Numbers | None = None,
        size: int | None = None,
        latent: bool = False,
    ) -> Array | tuple[Array, dict[str, Array]]:
        """Draw one path. It works under `jit` and `vmap`, also with traced parameters.

        Args:
            key: A JAX key.
            n: The length of the path.
            start: The hidden count's first `order` values. By default it starts stationary.
            size: The length of the table from which arrivals are drawn. By default it grows as a
                draw needs, up to 65,536.
            latent: Whether to return the hidden paths too.

        Returns:
            Integers of shape (n,); a draw that fails is treated as in `Process.sample`. With
            `latent`, the pair of that path and a dict of paths (n,): "on", "count", and "z" if
            a Gaussian path drives the switch.
        """
        y, hidden = rollout.sample(self, key, n, start, size)
        return (y, hidden) if latent else y

    @over_batch
    def log_probs(
        self, y: Numbers, latent: Numbers | Mapping[str, Numbers], *, size: int | None = None
    ) -> Array:
        """log P(y[t] given the counts before it and the switch) for t >= 1, at order 1.

        The count starts from its stationary law, and is summed out wherever it is hidden.

        Args:
            y: One series, without gaps.
            latent: Whether the switch is on at each time, or the chance that it is; or a dict
                with that under "on", as `sample` and `jinar.simulate` give it.
            size: How many values of the count to follow. By default it is at least 128, and
                twice the largest of `y` unless that is traced.

        Returns:
            Shape (len(y) - 1,), with -inf and NaN as in `Process.log_probs`; all NaN if the
            stationary law passes `size`.
        """
        self.process._require_order_one("a modulated likelihood")
        y = likelihood.checked_series(y, 1)
        on = likelihood.checked_latent(latent, "on", y)
        if not is_traced(on) and not np.all((on >= 0) & (on <= 1)):
            raise ValueError('latent must be the path "on", of booleans or probabilities')
        if size is None:
            size = _hidden_size(likelihood.table_size(y, None, 64))
        return _log_probs(pytree.as_floats(self), y, on, positive_integer("size", size))

    def log_prob(
        self, y: Numbers, latent: Numbers | Mapping[str, Numbers], *, size: int | None = None
    ) -> Array:
        """The sum of `log_probs(y, latent, size=size)`: the log likelihood given the switch."""
        return self.log_probs(y, latent, size=size).sum(axis=-1)

    @property
    @over_batch
    def mean(self) -> float | Array:
        """E[y] = p_on · E[count]."""
        return self.switch.p_on * self.process.mean

    @property
    def variance(self) -> float | Array:
        """Var(y) in the stationary state."""
        variance: Real = self.autocovariance(0)
        return variance

    @over_batch
    def autocovariance(self, lags: Numbers) -> np.ndarray | Array:
        """The autocovariance at `lags`, whole numbers that are not traced; shaped as `lags`.

        At lag k it is E[count]² γ_on(k) + (p_on² + γ_on(k)) γ_count(k) (Eq. 6).
        """
        lags = whole_lags(lags)
        return self.process.mean**2 * self.switch.autocovariance(lags) + self._short_part(lags)

    @over_batch
    def acf(self, lags: Numbers) -> np.ndarray | Array:
        """The autocorrelation at `lags`, whole numbers that are not traced; shaped as `lags`."""
        return moments.ratio(self.autocovariance(lags), self.variance)

    @over_batch
    def spectral_density(self, frequencies: Numbers) -> np.ndarray | Array:
        """The spectral density f at `frequencies`, in radians; shaped as `frequencies`.

        autocovariance(k) is the integral of f(w) cos(k w) over (-pi, pi) (Eq. 8). In float64 f has
        about five correct digits; it is NaN if alpha is too close to 1.
        """
        survival, reach = self.process._alphas.sum(), _TRACED_LAGS * self.order
        if not is_traced(survival):
            generations = 30 / -math.log(np.clip(float(survival), 1e-3, 1 - 1e-9))
            reach = min(math.ceil(generations) * self.order, _MOST_LAGS)
        short = spectrum.of_fast_decay(self._short_part(np.arange(reach + 1)), frequencies)
        total = short + self.process.mean**2 * self.switch.spectral_density(frequencies)
        return namespace(total).where(survival ** (reach / self.order) < 1e-7, total, np.nan)[()]

    @over_batch
    def naive_bias(self, lags: Numbers = 1) -> dict[str, float | np.ndarray | Array]:
        """What an analysis that ignores the switch gets wrong in a long series, for order 1.

        Returns:
            A dict with the limit, less the count's true value, of the sample "mean", of the sample
            "autocovariance" at `lags` (Eq. 10), of the lag-1 autocorrelation as an estimate of
            "alpha", and of mean · (1 - alpha) as an estimate of the arrivals' mean "mu".
        """
        count, lags = self.process, whole_lags(lags)
        count._require_order_one("naive_bias")
        return {
            "mean": self.mean - count.mean,
            "autocovariance": self.autocovariance(lags) - count.variance * count.acf(lags),
            "alpha": self.acf(1) - count._alphas[0],
            "mu": self.mean * (1 - self.acf(1)) - count.innovation.mean,
        }

    @over_batch
    def mean_standard_error(self, n: int, *, asymptotic: bool = False) -> float | Array:
        """The standard deviation of the mean of n values, which falls like n^(d - 1/2).

        It is exact, from the autocovariances. With `asymptotic` it is the leading term of
        Theorem 1, which needs d > 0 and is slow to take over when d is near 0 or 1/2.
        """
        if isinstance(n, bool) or not isinstance(n, int | np.integer) or n < 1:
            raise ValueError(f"n must be a whole number from 1 up, not {n!r}")
        d, xp = self.switch.d, namespace(self)
        if not asymptotic:
            weights = np.append(1.0, 2 * (1 - np.arange(1, n) / n))
            return xp.sqrt(weights @ self.autocovariance(np.arange(n)) / n)
        if not is_traced(self) and self.switch._tail == 0:
            raise ValueError(
                "Theorem 1 needs long memory, with d > 0 and 0 < p_on < 1; use asymptotic=False"
            )
        return self.process.mean * xp.sqrt(self.switch._tail / (d * (2 * d + 1))) * n ** (d - 0.5)

    @property
    def _batch_shape(self) -> tuple[int, ...]:
        return self.switch._batch_shape

    def _path(self, key: Array, n: int, start: Array | None, size: int | None, x: Any) -> Drawn:
        first, second = jax.random.split(key)
        count, hidden = (
            self.process._path(first, n, start, size, x)[0],
            self.switch._draw(second, n),
        )
        return jnp.where(hidden["on"] | (count == FAILED), count, 0), hidden | {"count": count}

    # The switch enters the next three by `varying`, as "p_on" and "p_off". The second is given
    # apart because it may be too small for 1 - p_on.

    def _filtered(
        self, history: Array, varying: Mapping[str, Array], size: int
    ) -> tuple[Array, Array]:
        """Given the earlier counts: the hidden count's law before each time, and the pmf at it."""
        rows = {k: varying.get(k, jnp.asarray(v)[None]) for k, v in self.process._values().items()}
        chain = switching.Chain.under(
            rows.pop("alpha"), self.process.innovation._replace(**rows), size
        )
        on, off = (jnp.resize(varying[name], history.shape) for name in ("p_on", "p_off"))
        before, hidden, _ = switching.filtered(chain, off, switching.steps_of(history))
        return before, (on[:, None] * hidden).at[:, 0].add(off)

    def _given(
        self, history: Array, counts: Array, varying: Mapping[str, Array], size: int, gaps: int
    ) -> Array:
        """As `Process._given`, but with a term for the first count too."""
        before, pmf = self._filtered(history, varying, _hidden_size(size))
        chances = jnp.where(counts < 0, 1.0, pmf[jnp.arange(len(counts)), counts])
        return jnp.log(chances) * jnp.where(_escaped(before) & (counts >= 0), jnp.nan, 1.0)

    def _redrawn(
        self, key: Array, seen: Array, varying: Mapping[str, Array], size: int, known: int
    ) -> Array:
        """As `rollout.redrawn`, where all is FREE from `known` on. At 0 it starts stationary."""
        count = {k: v for k, v in varying.items() if k not in ("p_on", "p_off")}
        at, (first, second, third) = states.in_time(self.process, count), jax.random.split(key, 3)
        if known:
            history = jnp.append(seen[:known], states.MISSING)
            before = self._filtered(history, varying, _hidden_size(size))[0][1:]
            drawn = jnp.where(
                _escaped(before), UNKNOWN, jax.random.categorical(first, jnp.log(before))
            )
            hidden = jnp.where(
                (seen[:known] == FREE) | (seen[:known] == UNKNOWN), seen[:known], drawn
            )
        else:
            hidden = at(jnp.array(0))._path(first, 1, None, None, {})[0]
            hidden = jnp.where(hidden == FAILED, UNKNOWN, hidden)
        counts = rollout.redrawn(at, second, seen.at[: len(hidden)].set(hidden), size)
        on = jax.random.uniform(third, seen.shape) < varying["p_on"]
        return jnp.where(on | (counts == FAILED), counts, 0)

    def _short_part(self, lags: np.ndarray) -> Real:
        """The term of `autocovariance` that dies away with the count's own memory."""
        both_on = self.switch.p_on**2 + self.switch.autocovariance(lags)
        return both_on * self.process.variance * self.process.acf(lags)


pytree.register(Modulated, lambda field, _: True)


def _hidden_size(size: int) -> int:
    """The length of the hidden count's table, if the counts that were seen lie below `size`."""
    return max(_LEAST_TABLE, 2 * size)


def _escaped(laws: Array) -> Array:
    """Whether so much of each hidden law has passed its table as to spoil what follows."""
    return laws[:, -1] > max(1e-6, float(jnp.finfo(laws.dtype).eps) ** 0.6)


@jax.jit(static_argnames="size")
@usual_arithmetic()
def _log_probs(process: Modulated, y: Array, on: Array, size: int) -> Array:
    values = likelihood.Values.of(y, jnp.zeros_like(y), size)
    before, pmf = process._filtered(values.counts, {"p_on": on, "p_off": 1 - on}, size)
    chances = pmf[jnp.arange(len(y)), values.counts]
    faults = values.impossible | (chances == 0), values.unknown | jnp.isnan(y)
    impossible, unknown = (jnp.cumsum(fault)[1:] > 0 for fault in faults)
    held = (before[0, -1] < jnp.finfo(pmf.dtype).eps ** 0.6) & jnp.all((on >= 0) & (on <= 1))
    return jnp.where(impossible, -jnp.inf, jnp.log(chances[1:])) * jnp.where(
        held & ~unknown, 1.0, jnp.nan
    )
