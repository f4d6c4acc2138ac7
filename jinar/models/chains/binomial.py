"""Counts with a ceiling."""

from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jinar.core.numerics import (
    Numbers,
    Real,
    log_power,
    namespace,
    positive_integer,
    sums_before,
    support,
)
from jinar.core.parameters import number
from jinar.models import moments
from jinar.models.chains.process import Chain, Part, binomial_factors
from jinar.process.base import closed_form

LARGEST_TOTAL = 1_000


class BinomialAR(Chain):
    """y[t] = alpha ∘ y[t-1] + beta ∘ (total - y[t-1]) (McKenzie, 1985).

    It counts those of `total` places, such as beds, that are in use. The autocorrelation at lag 1
    is alpha - beta, which may be negative.

    Args:
        alpha: The chance that a place in use stays so.
        beta: The chance that a free place is taken.
        total: The number of places, up to 1,000. It is not estimated.

    Example:
        >>> beds = jinar.BinomialAR(alpha=0.75, beta=0.25, total=12)
        >>> float(beds.mean), float(beds.variance), float(beds.acf(1))
        (6.0, 3.0, 0.5)
    """

    alpha: float | Array = number(0.0, 1.0)
    beta: float | Array = number(0.0, 1.0)
    total: int

    def __post_init__(self) -> None:
        vars(self)["total"] = positive_integer("total", self.total)
        if self.total > LARGEST_TOTAL:
            raise ValueError(f"total is at most {LARGEST_TOTAL:,}, not {self.total:,}")
        super().__post_init__()

    def start(
        self, mean: float | Array, variance: float | Array, correlation: float | Array
    ) -> Self:
        """The process from which a fit starts: it has a series' `mean` and lag-1 `correlation`.

        `variance` is not used.
        """
        beta = mean / self.total * (1 - correlation)
        alpha, beta = (jnp.clip(chance, 1e-3, 1 - 1e-3) for chance in (beta + correlation, beta))
        return self._replace(alpha=alpha, beta=beta)

    @property
    @closed_form
    def mean(self) -> float | Array:
        """E[y] = total · beta / (1 - alpha + beta)."""
        return self.total * moments.ratio(self.beta, 1 - self.alpha + self.beta)

    @property
    @closed_form
    def variance(self) -> float | Array:
        """Var(y) in the stationary state."""
        # Given y, the variance of p ∘ n is n p (1 - p) (1 + (n - 1) · `_correlation`).
        kept, taken = self.alpha * (1 - self.alpha), self.beta * (1 - self.beta)
        pairs = (kept, self.mean), (taken, self.total - self.mean)
        noise = sum(spread * n * (1 + (n - 1) * self._correlation) for spread, n in pairs)
        return moments.ratio(noise, 1 - self._mean_square)

    @closed_form
    def acf(self, lags: Numbers) -> np.ndarray | Array:
        """The autocorrelation at `lags`, which is (alpha - beta)^lag; shaped as `lags`."""
        slope = namespace(self).reshape(self.alpha - self.beta, (1, 1))
        return moments.recurrence(slope, np.ones(1), lags)

    @property
    def _ceiling(self) -> int:
        return self.total

    @property
    def _correlation(self) -> Real:
        """The correlation between the fates of two places that are both in use, or both free."""
        return 0.0

    @property
    def _mean_square(self) -> Real:
        """E[(alpha - beta)²] over the chances of one step."""
        spread = self.alpha * (1 - self.alpha) + self.beta * (1 - self.beta)
        return (self.alpha - self.beta) ** 2 + spread * self._correlation

    @property
    def _memory(self) -> Real:
        return namespace(self).maximum(abs(self.alpha - self.beta), self._mean_square)

    def _parts(self, size: int) -> tuple[Part, Part]:
        kept = self._thinned(self.alpha, lambda i: i)
        return kept, self._thinned(self.beta, lambda i: self.total - i)

    def _thinned(self, chance: Real, places: Callable[[Array], Array]) -> Part:
        """The law of `chance` ∘ `places(i)`. No count can follow one above `total`."""
        factors = binomial_factors(chance, places, self._log_power)
        return Part(factors, lambda i: jnp.where(i > self.total, -1, places(i)))

    def _log_power(self, base: Real, k: Array) -> Array:
        return log_power(base, k)


class BetaBinomialAR(BinomialAR):
    """`BinomialAR` with more variance: each step draws its two chances afresh (Weiß and Kim, 2014).

    They come from beta laws with the means `alpha` and `beta`.

    Args:
        alpha: The mean chance that a place in use stays so.
        beta: The mean chance that a free place is taken.
        total: The number of places, up to 1,000. It is not estimated.
        phi: The sum of each beta law's two shapes. At infinity this is `BinomialAR`.

    Example:
        >>> beds = jinar.BetaBinomialAR(alpha=0.75, beta=0.25, total=12, phi=9.0)
        >>> round(float(beds.variance), 2)
        4.74
    """

    phi: float | Array = number(0.0, neutral=np.inf, reciprocal=True)

    def start(
        self, mean: float | Array, variance: float | Array, correlation: float | Array
    ) -> Self:
        """The process from which a fit starts: it has a series' `mean` and lag-1 `correlation`.

        `phi` comes from how far `variance` exceeds the binomial law's.
        """
        excess = variance / (mean * (1 - mean / self.total) + 1e-9) - 1
        phi = self.total / 2 / jnp.clip(excess, 0.05, self.total)
        return super().start(mean, variance, correlation)._replace(phi=phi)

    @property
    def _correlation(self) -> Real:
        return 1 / (1 + self.phi)

    def _log_power(self, base: Real, k: Array) -> Array:
        """The logarithm of base · (base + 1 / phi) · (base + 2 / phi) ..., with k factors."""
        factors = base + support(self.total + 1) * (1 / self.phi)
        return jnp.take(sums_before(log_power(factors, 1), 0.0), k, mode="clip")
