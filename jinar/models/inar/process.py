"""The integer-valued autoregressive process."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jinar.core import pytree
from jinar.core.numerics import Real, is_traced, namespace
from jinar.core.parameters import PROBABILITY
from jinar.innovations import Innovation
from jinar.models.inar import moments
from jinar.models.inar.kernels import convolution, matrix

_LARGEST_STATIONARY_SUPPORT = 2**15


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class INAR:
    """y[t] = alpha[0] ∘ y[t-1] + ... + alpha[p-1] ∘ y[t-p] + arrivals[t].

    `alpha ∘ y` keeps each of y units with probability alpha.

    Args:
        alpha: One probability, or one for each lag. Their sum is at most 1, and the process
            is stationary if it is below 1.
        innovation: The law of the arrivals.
        lags: The lags of `alpha`, such as `[1, 12]`; by default 1, ..., p.
        thinning: `"independent"` thins a count afresh for each lag (Du and Li, 1991).
            With `"multinomial"` each unit returns at one lag at most (Alzaid and Al-Osh,
            1990); of that process jinar gives draws and the mean.
    """

    alpha: Real
    innovation: Innovation
    lags: Sequence[int] = ()
    thinning: str = "independent"

    def __post_init__(self) -> None:
        if not isinstance(self.innovation, Innovation):
            raise TypeError(
                f"innovation must be a law such as Poisson(mu=2), not {self.innovation!r}"
            )
        if self.thinning not in ("independent", "multinomial"):
            raise ValueError(f"thinning is 'independent' or 'multinomial', not {self.thinning!r}")
        alpha = PROBABILITY.checked("alpha", self.alpha)
        if np.ndim(alpha) > 1 or np.size(alpha) == 0:
            raise ValueError("alpha is one probability, or a list of one for each lag")
        if not is_traced(alpha) and np.sum(np.asarray(alpha)) > 1 + 1e-9:
            raise ValueError(f"alpha must sum to at most 1, but sums to {np.sum(alpha):g}")
        lags = checked_lags(self.lags if len(self.lags) else np.size(alpha), "lags")
        if len(lags) != np.size(alpha):
            raise ValueError(f"there are {len(lags)} lags for {np.size(alpha)} values of alpha")
        vars(self).update(alpha=alpha, lags=lags)

    def __repr__(self) -> str:
        text = pytree.describe(self).replace(", thinning='independent'", "")
        return text.replace(f", lags={tuple(range(1, self.order + 1))}", "")

    @property
    def order(self) -> int:
        """The longest lag."""
        return self.lags[-1]

    def log_prob(self, y: Any, *, size: int | None = None) -> Array:
        """log P(y[order:] given y[:order]), a scalar; -inf if y holds anything but counts.

        `size` must exceed every count, or the result is NaN. It is read from `y` unless `y`
        is itself traced; then the default is 512 for one lag and 64 for more.
        """
        self._require_independent("log_prob")
        y = jnp.asarray(y) if is_traced(y) else np.asarray(y)
        if y.ndim != 1 or len(y) <= self.order:
            raise ValueError(
                f"y must be one series of over {self.order} values; its shape is {y.shape}"
            )
        if size is None and is_traced(y):
            size = 512 if len(self.lags) == 1 else 64
        elif size is None:
            size = 2 ** int(np.max(y, initial=7, where=np.isfinite(y))).bit_length()
        return _log_prob(self, y, size)

    def transition_matrix(self, size: int) -> Array:
        """P[i, j] = P(y[t] = j given y[t-1] = i) for i, j < size. The entries are exact."""
        self._require_order_one("transition_matrix")
        return matrix.transition_matrix(self._alphas[0], self.innovation.pmf(size))

    def stationary_pmf(self, size: int) -> Array:
        """P(y[t] = k) for k < size; NaN if the process is not stationary.

        The work is done on a wider support, grown until it holds all the mass. Under `jit` it
        cannot grow past max(512, 4 · size), and the result is NaN if that is too little.
        """
        self._require_order_one("stationary_pmf")
        width = convolution.thinning_width(size)
        while True:
            pmf, complete = _stationary_pmf(self, width)
            if is_traced(complete) or complete or width >= _LARGEST_STATIONARY_SUPPORT:
                return jnp.where(complete, pmf[:size], jnp.nan)
            if self._alphas[0] == 1:
                return jnp.full(size, jnp.nan)
            width *= 2

    @property
    def mean(self) -> Real:
        """E[y] = E[arrivals] / (1 - sum(alpha))."""
        return moments.mean(self._alphas, self.innovation)

    @property
    def variance(self) -> Real:
        """Var(y) in the stationary state."""
        self._require_independent("variance")
        return moments.variance(self._alphas, self.lags, self.innovation)

    @property
    def dispersion_index(self) -> Real:
        """The variance over the mean: 1 for order 1 with Poisson arrivals."""
        return moments.ratio(self.variance, self.mean)

    @property
    def third_central_moment(self) -> Real:
        """E[(y - mean)³] in the stationary state."""
        self._require_order_one("third_central_moment")
        return moments.third_central_moment(self._alphas[0], self.innovation)

    @property
    def mean_zero_run(self) -> Real:
        """The mean length of a run of zeros, 1 / (1 - P(no arrivals))."""
        self._require_order_one("mean_zero_run")
        return 1 / jnp.abs(jnp.expm1(self.innovation.log_pmf_table(1)[0]))

    def acf(self, lags: Any) -> Real:
        """The autocorrelation at each of `lags`, a whole number or an array of them."""
        self._require_independent("acf")
        return moments.acf(self._alphas, self.lags, lags)

    def generalized_autocovariance(self, lags: Any) -> Real:
        """beta(k) = E[y[t+k]² y[t]] - E[y[t+k] y[t]²] at each of `lags`.

        It equals alpha^k (1 - alpha^k) (variance - third central moment) for k >= 0, which is
        0 for Poisson arrivals and negative for bursts that die away (Schweer and Weiß, 2015).
        """
        self._require_order_one("generalized_autocovariance")
        xp = namespace((self, lags))
        kept, sign = self.acf(lags), xp.sign(xp.asarray(lags))
        return sign * kept * (1 - kept) * (self.variance - self.third_central_moment)

    @property
    def _alphas(self) -> Real:
        return namespace(self).atleast_1d(self.alpha)

    def _require_order_one(self, name: str) -> None:
        if self.order != 1:
            raise ValueError(f"{name} is for processes of order 1; this one has order {self.order}")

    def _require_independent(self, name: str) -> None:
        if self.thinning != "independent" and len(self.lags) > 1:
            raise ValueError(
                f"{name} needs independent thinning; this process can only be simulated"
            )


pytree.register(INAR, lambda field: field.name in ("alpha", "innovation"))


def checked_lags(order: Any, name: str = "order") -> tuple[int, ...]:
    """The lags meant by an order p, which are 1, ..., p, or by a list of lags."""
    given = np.asarray(order)
    if given.dtype.kind not in "iu" or given.ndim > 1 or given.size == 0 or given.min() < 1:
        raise ValueError(f"{name} must be a positive whole number or a list of them, not {order!r}")
    lags = tuple(given.tolist()) if given.ndim else tuple(range(1, int(given) + 1))
    if list(lags) != sorted(set(lags)):
        raise ValueError(f"{name} must list each lag once, in rising order, not {order!r}")
    return lags


@jax.jit(static_argnames="size")
def _log_prob(process: INAR, y: Array, size: int) -> Array:
    y = y.astype(float)
    counts = jnp.clip(jnp.nan_to_num(y), 0, size - 1).astype(int)
    previous = jnp.stack([counts[process.order - lag : -lag] for lag in process.lags], axis=1)
    arriving = convolution.arrivals(process.innovation, size)
    terms = jax.lax.map(
        lambda row: convolution.log_transition(arriving, row[0], row[1], process._alphas),
        (previous, counts[process.order :]),
        batch_size=max(1, 2**20 // size ** min(len(process.lags), 2)),
    )
    total = jnp.where(jnp.all((y >= 0) & (y == jnp.floor(y))), terms.sum(), -jnp.inf)
    return total * jnp.where(jnp.all(y < size), 1.0, jnp.nan)


@jax.jit(static_argnames="width")
def _stationary_pmf(process: INAR, width: int) -> tuple[Array, Array]:
    pmf = matrix.stationary_pmf(process._alphas[0], process.innovation.pmf(width))
    total, eps = pmf.sum(), jnp.finfo(pmf.dtype).eps
    complete = (jnp.abs(total - 1) < eps**0.4) & (pmf[-width // 8 :].sum() < eps**0.8)
    return pmf / total, complete
