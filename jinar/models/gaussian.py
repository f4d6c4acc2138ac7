"""Stationary Gaussian paths with long memory, by circulant embedding (Davies and Harte, 1987)."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jinar.core import pytree
from jinar.core.numerics import Numbers, Real, is_traced, namespace
from jinar.core.parameters import REAL_LINE
from jinar.core.pytree import over_batch

KINDS = "farima", "fgn"
_ALIASES = 64  # the terms summed on each side of fractional Gaussian noise's spectrum
_NEAR_LAGS = 4096  # beyond, two terms of the correlation's expansion in 1 / lag are exact


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LongMemoryGaussian:
    """A Gaussian process with mean 0, variance 1 and correlations that fall like k^(2d - 1).

    Args:
        d: The memory parameter, in [0, 0.5). At 0 the values are independent.
        kind: "farima" for FARIMA(0, d, 0), or "fgn" for fractional Gaussian noise with
            Hurst index d + 1/2.

    Example:
        >>> import numpy as np
        >>> gaussian = jinar.LongMemoryGaussian(0.3)
        >>> gaussian.acf([1, 10, 100]).round(2).tolist()
        [0.43, 0.17, 0.07]
        >>> noise = np.random.default_rng(0).standard_normal(gaussian.noise_size(100))
        >>> gaussian.path(noise, 100).shape
        (100,)
    """

    d: float | Array
    kind: str = "farima"

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ValueError(f"kind is 'farima' or 'fgn', not {self.kind!r}")
        vars(self)["d"] = checked_memory(self.d)

    def __repr__(self) -> str:
        return pytree.describe(self)

    @over_batch
    def acf(self, lags: Numbers) -> np.ndarray | Array:
        """The autocorrelation at `lags`, whole numbers that are not traced; shaped as `lags`."""
        lags, xp, d = whole_lags(lags), namespace(self), self.d
        near, far = np.minimum(lags, _NEAR_LAGS), np.maximum(lags, float(_NEAR_LAGS))
        if self.kind == "farima":
            k = np.arange(1.0, near.max(initial=0) + 1)
            head = xp.concatenate([xp.ones(1), xp.cumprod((k - 1 + d) / (k - d))])[near]
            correction = d * (d - 0.5) * (1 - d) / 3
        else:
            # The second difference of k^(2d + 1), written so that it hardly cancels.
            k, power = np.maximum(near, 2.0), 2 * d + 1
            both = xp.expm1(power * np.log1p(1 / k)) + xp.expm1(power * np.log1p(-1 / k))
            head = xp.where(near == 0, 1.0, xp.where(near == 1, 4.0**d - 1, k**power * both / 2))
            correction = (2 * d - 1) * (d - 1) / 6
        decay = (far / _NEAR_LAGS) ** (2 * d - 1) * xp.exp(correction * (far**-2 - _NEAR_LAGS**-2))
        return (head * decay)[()]

    @over_batch
    def spectral_density(self, frequencies: Numbers) -> np.ndarray | Array:
        """The spectral density f at `frequencies`, in radians; shaped as `frequencies`.

        acf(k) is the integral of f(w) cos(k w) over (-pi, pi).
        """
        xp, d = namespace((self, frequencies)), self.d
        w = xp.abs((xp.asarray(frequencies) + math.pi) % (2 * math.pi) - math.pi)
        with np.errstate(divide="ignore"):
            if self.kind == "farima":
                return self._pole * (2 * xp.sin(w / 2)) ** (-2 * d)
            power, far = 2 * d + 2, 2 * math.pi * np.arange(1, _ALIASES + 1)
            aliases = sum(
                xp.sum((far + side[..., None]) ** -power, axis=-1)
                + _midpoint_tail(far[-1] + math.pi + side, power)
                for side in (w, -w)
            )
            return self._pole * xp.sinc(w / (2 * math.pi)) ** 2 * (w ** (-2 * d) + w**2 * aliases)

    @staticmethod
    def noise_size(n: int) -> int:
        """How many independent standard normal numbers make a path of length n."""
        least = max(n - 1, 1)
        return 2 * min(
            odd << max(math.ceil(least / odd) - 1, 0).bit_length() for odd in (1, 3, 5, 9, 15, 25)
        )

    @over_batch
    def path(self, noise: Numbers, n: int) -> Array:
        """Exact paths (..., n) from standard normal `noise` (..., noise_size(n)).

        The cost is O(n log n), and the result is differentiable in d and in the noise.
        """
        noise, half = jnp.asarray(noise), self.noise_size(n) // 2
        if noise.shape[-1:] != (2 * half,):
            raise ValueError(
                f"a path of length {n} takes {2 * half} normal numbers on the last axis, not the shape {noise.shape}"
            )
        edge = jnp.zeros_like(noise[..., :1])
        imaginary = jnp.concatenate([edge, noise[..., half + 1 :], edge], axis=-1)
        coefficients = self._amplitudes(n) * (noise[..., : half + 1] + 1j * imaginary)
        return jnp.fft.irfft(coefficients)[..., :n]

    @property
    def _batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.d)

    def _draw(self, key: Array, n: int) -> Array:
        return self.path(jax.random.normal(key, (self.noise_size(n),)), n)

    def _amplitudes(self, n: int) -> Real:
        """The standard deviation of each part of each Fourier coefficient of the embedding."""
        half, xp = self.noise_size(n) // 2, namespace(self)
        acf = self.acf(np.arange(half + 1))
        eigenvalues = xp.fft.rfft(xp.concatenate([acf, acf[-2:0:-1]])).real
        # They are positive for these processes; rounding can spoil that as d nears 1/2.
        return xp.sqrt(
            xp.maximum(eigenvalues, 1e-30) * half * (1 + (np.arange(half + 1) % half == 0))
        )

    @property
    def _pole(self) -> Real:
        """The spectral density is this times w^(-2d) near 0."""
        d, xp = self.d, namespace(self)
        if self.kind == "farima":
            return xp.exp(2 * log_gamma(1 - d) - log_gamma(1 - 2 * d)) / (2 * math.pi)
        return xp.cos(math.pi * d) * xp.exp(log_gamma(2 * d + 2)) / (2 * math.pi)

    @property
    def _tail(self) -> Real:
        """The autocorrelation is this times k^(2d - 1) at long lags."""
        d, xp = self.d, namespace(self)
        return 2 * self._pole * xp.exp(log_gamma(1 - 2 * d)) * xp.sin(math.pi * d)


pytree.register(LongMemoryGaussian, lambda field, _: field.name == "d")


def checked_memory(d: Any) -> Real:
    d = REAL_LINE.checked("d", d)
    if np.ndim(d) or not (is_traced(d) or 0 <= d < 0.5):
        raise ValueError(f"d must be one number in [0, 0.5), but is {d}")
    return d


def whole_lags(lags: Any) -> np.ndarray:
    given = np.asarray(lags)
    if given.dtype.kind not in "iuf" or np.any(given % 1 != 0):
        raise ValueError("lags must be whole numbers")
    return np.abs(given.astype(np.int64))


def log_gamma(x: Real) -> Real:
    return jax.lax.lgamma(x) if isinstance(x, Array) else math.lgamma(x)


def _midpoint_tail(start: Real, power: Real) -> Real:
    """The sum of x^-power over x = start + pi, start + 3 pi, ..., by Euler-Maclaurin."""
    return start ** (1 - power) / (2 * math.pi * (power - 1)) - math.pi / 12 * power * start ** (
        -power - 1
    )
