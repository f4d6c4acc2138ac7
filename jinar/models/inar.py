"""The integer-valued autoregressive process."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jinar.core import pytree
from jinar.core.numerics import Numbers, Real, each, is_traced, namespace
from jinar.core.parameters import PROBABILITY, SURVIVAL, declared
from jinar.core.pytree import over_batch
from jinar.innovations import Innovation, Nonparametric
from jinar.innovations.thinned import Thinned
from jinar.kernels import convolution, matrix
from jinar.models import moments
from jinar.models.chains.thinnings import THINNINGS
from jinar.models.multinomial import Multinomial
from jinar.process.attempts import Attempt, Moments, Peak, by_nested_models
from jinar.process.base import Process, closed_form
from jinar.process.next_count import Branching

_LARGEST_STATIONARY_SUPPORT = 2**15
SHARES = 0.0, 0.99
"""Of the highest alpha that the data allow: where a doubtful fit starts again."""

_PROFILE = 0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99  # the same, if nonparametric


class INAR(Process):
    """y[t] = alpha[0] ∘ y[t-1] + ... + alpha[p-1] ∘ y[t-p] + arrivals[t].

    `alpha ∘ y` keeps each of y units with probability alpha. As a `Process` it has `sample` and
    `log_prob`, and works under `jit`, `grad` and `vmap`.

    Args:
        alpha: One probability, or one for each lag. Their sum is at most 1, and the process
            is stationary if it is below 1.
        innovation: The law of the arrivals, such as `Poisson(2.0)`.
        lags: The lags of `alpha`, such as `[1, 12]`; by default 1, ..., p.
        thinning: `"independent"` thins a count afresh for each lag (Du and Li, 1991).
            With `"multinomial"` each unit returns at one lag at most (Alzaid and Al-Osh,
            1990); of that process jinar gives draws and the mean. Both are binomial, and
            `"binomial"` stands for the first. At order 1 there are two more:
            `"negative_binomial"`, under which each unit leaves a geometric number of units with
            the mean alpha; and `"quasi_binomial"`, under which `GeneralizedPoisson` arrivals
            give counts of that law too.

    Example:
        >>> process = jinar.INAR(0.5, jinar.Poisson(2.0))
        >>> float(process.mean), process.acf([1, 2]).tolist()
        (4.0, [0.5, 0.25])
        >>> round(float(process.log_prob([3, 5, 4])), 2)
        -3.48
        >>> jinar.INAR([0.4, 0.2], jinar.Poisson(1.0), lags=[1, 12]).order
        12
    """

    alpha: float | Numbers = declared(SURVIVAL, 1)
    innovation: Innovation
    lags: Sequence[int] = ()
    thinning: str = "independent"

    sums_over_gaps = True

    def __post_init__(self) -> None:
        require_law(self.innovation)
        thinning = checked_thinning(self.thinning)
        alpha = PROBABILITY.checked("alpha", self.alpha)
        if np.ndim(alpha) > 1 or np.size(alpha) == 0:
            raise ValueError("alpha is one probability, or a list of one for each lag")
        if not is_traced(alpha) and np.sum(np.asarray(alpha)) > 1 + 1e-9:
            raise ValueError(f"alpha must sum to at most 1, but sums to {np.sum(alpha):g}")
        lags = checked_lags(self.lags if len(self.lags) else np.size(alpha), "lags")
        if len(lags) != np.size(alpha):
            raise ValueError(f"there are {len(lags)} lags for {np.size(alpha)} values of alpha")
        vars(self).update(alpha=alpha, lags=lags, thinning=thinning)
        if thinning in THINNINGS:
            self._require_order_one(f"{thinning} thinning")
            self._other_thinning()  # which checks the law
        super().__post_init__()

    def __repr__(self) -> str:
        text = pytree.describe(self).replace(", thinning='independent'", "")
        return text.replace(f", lags={tuple(range(1, self.order + 1))}", "")

    @property
    def order(self) -> int:  # type: ignore[override]
        """The longest lag."""
        return self.lags[-1]

    def next_law(self, state: Int[Array, " order"]) -> Thinned:
        """The survivors of the counts at the lags, plus the arrivals. `state` is oldest first."""
        self._require_binomial("next_law")
        self._require_independent("next_law")
        units = jnp.stack([jnp.ravel(state)[-lag] for lag in self.lags])
        return Thinned(units, self._alphas, self.innovation)

    @over_batch
    def log_pmf_table(self, state: Int[Array, " order"], size: int) -> Float[Array, " size"]:
        """log P(next count = k) for k < `size`, after the counts in `state`, under any thinning."""
        if (other := self._other_thinning()) is not None:
            return other.log_pmf_table(state, size)
        return super().log_pmf_table(state, size)

    def start(
        self, mean: float | Array, variance: float | Array, correlation: float | Array
    ) -> Self:
        """The process with a series' `mean`, `variance` and lag-1 `correlation`, roughly."""
        alpha = namespace(correlation).clip(correlation, 0.0, 1.0)
        law = self.innovation.start(*moments.rough_arrivals(mean, variance, alpha))
        return self._replace(
            alpha=alpha / len(self.lags) * np.ones(np.shape(self.alpha)), **law._values()
        )

    @closed_form
    def transition_matrix(self, size: int) -> Array:
        """P[i, j] = P(y[t] = j given y[t-1] = i) at order 1; shape (size, size).

        The entries are exact, so each row falls short of 1 by the chance of `size` or more.
        """
        self._require_order_one("transition_matrix")
        if self.thinning in THINNINGS:
            return jnp.exp(each(lambda i: self.log_pmf_table(i, size), jnp.arange(size), size**2))
        return matrix.transition_matrix(self._alphas[0], self.innovation.pmf(size))

    @closed_form
    def stationary_pmf(self, size: int) -> Array:
        """P(y[t] = k) for k < `size` at order 1; shape (size,), and NaN if it is not stationary.

        The work is done on a wider support, grown until it holds all the mass. Under `jit` it
        cannot grow past max(512, 4 · size), and the result is NaN if that is too little.
        """
        self._require_order_one("stationary_pmf")
        self._require_binomial("stationary_pmf")
        width = convolution.thinning_width(size)
        while True:
            pmf, complete = _stationary_pmf(self, width)
            if is_traced(complete) or complete or width >= _LARGEST_STATIONARY_SUPPORT:
                return jnp.where(complete, pmf[:size], jnp.nan)
            if self._alphas[0] == 1:
                return jnp.full(size, jnp.nan)
            width *= 2

    @property
    @closed_form
    def mean(self) -> float | Array:
        """E[y] = E[arrivals] / (1 - sum(alpha))."""
        return moments.mean(self._alphas, self.innovation)

    @property
    @closed_form
    def variance(self) -> float | Array:
        """Var(y) in the stationary state."""
        if self.thinning in THINNINGS:
            return self._other_thinning().variance
        self._require_independent("variance")
        return moments.variance(self._alphas, self.lags, self.innovation)

    @property
    def dispersion_index(self) -> float | Array:
        """The variance over the mean: 1 for order 1 with Poisson arrivals."""
        return moments.ratio(self.variance, self.mean)

    @property
    @closed_form
    def third_central_moment(self) -> float | Array:
        """E[(y - mean)³] in the stationary state, at order 1."""
        self._require_order_one("third_central_moment")
        self._require_binomial("third_central_moment")
        return moments.third_central_moment(self._alphas[0], self.innovation)

    @property
    @closed_form
    def mean_zero_run(self) -> float | Array:
        """The mean length of a run of zeros at order 1: 1 / (1 - P(no arrivals))."""
        self._require_order_one("mean_zero_run")
        return 1 / jnp.abs(jnp.expm1(self.innovation.log_pmf_table(1)[0]))

    @closed_form
    def acf(self, lags: Numbers) -> np.ndarray | Array:
        """The autocorrelation at `lags`, one whole number or an array of them; shaped as `lags`."""
        self._require_independent("acf")
        return moments.acf(self._alphas, self.lags, lags)

    @closed_form
    def generalized_autocovariance(self, lags: Numbers) -> np.ndarray | Array:
        """beta(k) = E[y[t+k]² y[t]] - E[y[t+k] y[t]²] for each k in `lags`, and shaped as `lags`.

        It is for order 1, and equals alpha^k (1 - alpha^k) (variance - third central moment) for
        k >= 0. That is 0 for Poisson arrivals, and negative for bursts that die away (Schweer and
        Weiß, 2015).
        """
        self._require_order_one("generalized_autocovariance")
        self._require_binomial("generalized_autocovariance")
        xp = namespace((self, lags))
        kept, sign = self.acf(lags), xp.sign(xp.asarray(lags))
        return sign * kept * (1 - kept) * (self.variance - self.third_central_moment)

    @property
    def _alphas(self) -> Real:
        return namespace(self).atleast_1d(self.alpha)

    @property
    def _batch_shape(self) -> tuple[int, ...]:
        shape = np.shape(self.alpha)
        shape = shape[:-1] if shape[-1:] == (len(self.lags),) else shape
        return max(shape, self.innovation._batch_shape, key=len)

    @property
    def _lags(self) -> tuple[int, ...]:
        return tuple(self.lags)

    @property
    def _nonparametric(self) -> bool:
        return type(self.innovation) is Nonparametric and self._defines("_nonparametric")

    @property
    def _traced_size(self) -> int:  # type: ignore[override]
        return 512 if len(self.lags) == 1 else 64

    def _other_thinning(self) -> Any:
        """The process that does the work, unless each lag is thinned binomially and by itself."""
        if self.thinning in THINNINGS:
            return THINNINGS[self.thinning](self._alphas[0], self.innovation)
        if self.thinning == "multinomial" and len(self.lags) > 1:
            return Multinomial(self.alpha, self.innovation, self._lags)
        return None

    def _working(self) -> Process:
        return (self._defines("_working") and self._other_thinning()) or self

    def _settled(self) -> tuple[None, Real]:
        return None, moments.burn_in(self._alphas.sum(), self.order)

    def _branching(self, state: Int[Array, " order"]) -> Branching:
        return Branching(self.next_law(state))

    def _attempts(self, survivors: bool) -> list[Attempt]:
        """A guide is a share of the highest alpha; with NaN, alpha is the autocorrelation."""
        first = Attempt((math.nan,))
        if self._nonparametric:  # at a given alpha the problem is concave, so trace the profile
            return [first, *(Attempt((share,), 0, {"alpha": None}) for share in _PROFILE)]
        later = [Attempt((share,), 1) for share in SHARES]
        return [first, *later, *by_nested_models(self, later)]

    def _start_values(self, series: Moments, guide: Array, fixed: Mapping[str, Array]) -> Any:
        lags = len(self.lags)
        alpha = alpha_start(series, guide[0], fixed.get("alpha") if lags == 1 else None)
        law = arrivals_start(self.innovation, series, alpha)
        return self._values() | law._values() | {"alpha": jnp.full(lags, alpha / lags)}

    def _doubt(self, peak: Peak) -> Array:
        return peak.on_edge["alpha"].all() * 1

    def _require_order_one(self, name: str) -> None:
        if self.order != 1:
            raise ValueError(f"{name} is for processes of order 1; this one has order {self.order}")

    def _require_binomial(self, name: str) -> None:
        if self.thinning in THINNINGS:
            raise ValueError(f"{name} needs binomial thinning, not {self.thinning}")

    def _require_independent(self, name: str) -> None:
        if self.thinning != "independent" and len(self.lags) > 1:
            raise ValueError(
                f"{name} needs independent thinning; this process can only be simulated"
            )


def alpha_start(series: Moments, share: Real, fixed: Array | None, factor: Real = 1.0) -> Array:
    """The `fixed` alpha, unless that is NaN; else a `share` of the highest that the series allows;
    or, if that is NaN too, `factor` times the autocorrelation.

    At a peak alpha is the expected share of survivors, and the lesser of two counts bounds those.
    Where none can survive all shares are alike, so all but 0 give NaN, which spares their climbs.
    """
    highest = series.lesser / (series.before + 1e-9)
    usual = factor * jnp.clip(series.slope, 0.05 * highest, 0.99 * highest)
    later = jnp.where((highest == 0) & (share > 0), jnp.nan, share * highest)
    alpha = jnp.where(jnp.isnan(share), usual, later)
    return alpha if fixed is None else jnp.where(jnp.isnan(fixed[0]), alpha, fixed[0])


def arrivals_start(law: Innovation, series: Moments, alpha: Array) -> Innovation:
    """The law with the mean and the variance that survivors leave unexplained."""
    before, after = series.before, series.after
    mean = jnp.maximum(after - alpha * before, 0.1 * (1 - alpha) * after + 1e-6)
    residual = (
        series.variance_after - 2 * alpha * series.covariance + alpha**2 * series.variance_before
    )
    return law.start(mean, jnp.maximum(residual - alpha * (1 - alpha) * before, 0.2 * mean))


def require_law(innovation: Any) -> None:
    if not isinstance(innovation, Innovation):
        raise TypeError(f"innovation must be a law such as Poisson(mu=2), not {innovation!r}")


def checked_thinning(thinning: Any) -> str:
    names = "binomial", "independent", "multinomial", *THINNINGS
    if not isinstance(thinning, str) or thinning not in names:
        raise ValueError(f"thinning is one of {', '.join(map(repr, names))}, not {thinning!r}")
    return "independent" if thinning == "binomial" else thinning


def checked_lags(order: Any, name: str = "order") -> tuple[int, ...]:
    """The lags meant by an order p, which are 1, ..., p, or by a list of lags."""
    given = np.asarray(order)
    if given.dtype.kind not in "iu" or given.ndim > 1 or given.size == 0 or given.min() < 1:
        raise ValueError(f"{name} must be a positive whole number or a list of them, not {order!r}")
    lags = tuple(given.tolist()) if given.ndim else tuple(range(1, int(given) + 1))
    if list(lags) != sorted(set(lags)):
        raise ValueError(f"{name} must list each lag once, in rising order, not {order!r}")
    return lags


@jax.jit(static_argnames="width")
def _stationary_pmf(process: INAR, width: int) -> tuple[Array, Array]:
    pmf = matrix.stationary_pmf(process._alphas[0], process.innovation.pmf(width))
    total, eps = pmf.sum(), jnp.finfo(pmf.dtype).eps
    complete = (jnp.abs(total - 1) < eps**0.4) & (pmf[-width // 8 :].sum() < eps**0.8)
    return pmf / total, complete
