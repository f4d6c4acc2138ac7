"""The exact density and continuation of a FARIMA(0, d, 0) path of variance 1, by FFT.

Hosking's (1981) prediction coefficients factor. With B[t](x) the product of 1 - x / s over
s = 1, ..., t, the standardised errors of predicting each value from all before it are

    (1 - L)^d (B(d) z) / sqrt(B(2d)),

and their standard deviations were sqrt(B(2d)) / B(d). So whitening is one convolution.
"""

import math
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from numpyro import distributions as dist
from scipy import fft

from jinar.core.numerics import Real, usual_arithmetic
from jinar.models.gaussian import LongMemoryGaussian

_HEAD = 32  # factors of B that are taken one by one; a series in x / s sums the rest
_POWERS = np.arange(1, 9)
_CELLS = 2**19


@jax.jit
def log_density(d: Real, z: Array) -> Array:
    """The log density of the path z, less the constant -n log(2 pi) / 2."""
    n = len(z)
    once, twice = _log_products(d, n), _log_products(2 * d, n)
    weights = jnp.exp(once)
    difference = jnp.append(1.0, -d * weights[:-1] / np.arange(1, n))
    # Under this twist what wraps around the circle lands in the imaginary part, which halves
    # the length of the transforms.
    twist = np.exp(0.5j * np.pi * np.arange(n) / n)
    spectrum = jnp.fft.fft(difference * twist) * jnp.fft.fft(weights * z * twist)
    errors = (jnp.fft.ifft(spectrum) * twist.conj()).real
    return jnp.sum(once - twice / 2 - errors**2 * jnp.exp(-twice) / 2)


def log_innovation_sd(d: Real) -> Array:
    """The log standard deviation of the error in predicting a value from an infinite past."""
    return gammaln(1 - d) - gammaln(1 - 2 * d) / 2


class Waves(dist.Distribution):
    """The law of the coordinates of a path, slowest wave first; their number is even.

    Each wave is scaled to about its posterior standard deviation, were each value measured with
    precision `information`: prior-sized where data say little, and free of d where they say
    much. The mean is measured only if `pinned`. Whatever these are, `path` has the exact law.
    """

    support = dist.constraints.real_vector
    arg_constraints: ClassVar[dict[str, Any]] = {}
    pytree_data_fields = "d", "scales"

    def __init__(self, d: Real, information: Real, n: int, pinned: bool) -> None:
        self.d, self.scales = d, _scales(d, information, n, pinned)
        super().__init__(event_shape=(n,))

    def path(self, noise: Array) -> Array:
        return _from_waves(self.scales, noise)

    @property
    @usual_arithmetic()
    def log_slope(self) -> Array:
        """The log Jacobian of `path`."""
        parts = _parts(*self.event_shape)
        return parts @ jnp.log(self.scales * np.sqrt(parts / self.event_shape[0]))

    def log_prob(self, value: Array) -> Array:
        paths = jnp.vectorize(self.path, signature="(n)->(n)")(value)
        return jnp.vectorize(Path(self).log_prob, signature="(n)->()")(paths) + self.log_slope

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return _drawn_waves(key, self.d, self.scales, sample_shape)


class Path(NamedTuple):
    """The law of a path itself, with the coordinates in which to sample it."""

    waves: Waves

    def log_prob(self, z: Array) -> Array:
        return log_density(self.waves.d, z) - len(z) * math.log(2 * math.pi) / 2

    def sample(self, key: Array) -> Array:
        return self.waves.path(self.waves.sample(key))


# These are jitted because NumPyro first runs a model outside `jit`, one operation at a time.


@jax.jit(static_argnames=("n", "pinned"))
def _scales(d: Real, information: Real, n: int, pinned: bool) -> Array:
    k = np.arange(1, n // 2 + 1)
    log_spectrum = 2 * log_innovation_sd(d) - 2 * d * np.log(2 * np.sin(np.pi * k / n))
    precision = jnp.exp(-jnp.append(2 * d * math.log(n), log_spectrum))
    precision += information * np.append(pinned, np.ones(len(k)))
    return jnp.sqrt(n / _parts(n) / precision)


@jax.jit
def _from_waves(scales: Array, noise: Array) -> Array:
    waves = jnp.concatenate([noise[:1], jnp.zeros(1), noise[1:], jnp.zeros(1)]).reshape(-1, 2)
    return jnp.fft.irfft(jax.lax.complex(*(waves.T * scales)))


@jax.jit(static_argnames="shape")
def _drawn_waves(key: Array, d: Real, scales: Array, shape: tuple[int, ...]) -> Array:
    gaussian, n = LongMemoryGaussian(d), 2 * len(scales) - 2
    z = gaussian.path(jax.random.normal(key, (*shape, gaussian.noise_size(n))), n)
    waves = jnp.fft.rfft(z) / scales
    both = jnp.stack([waves.real, waves.imag], axis=-1).reshape(*shape, -1)
    return jnp.concatenate([both[..., :1], both[..., 2:-1]], axis=-1)


def _parts(n: int) -> np.ndarray:
    """Whether each wave has a real and an imaginary part, 2, or only the first."""
    return np.pad(np.full(n // 2 - 1, 2.0), 1, constant_values=1.0)


class Continuation(NamedTuple):
    """The normal law of the values that follow each of some paths; arrays are (paths, steps)."""

    mean: np.ndarray
    impulse: np.ndarray  # the coefficients of (1 - L)^-d
    error_sd: np.ndarray  # sqrt(B(2d))
    weights: np.ndarray  # B(d)

    @classmethod
    def of(cls, d: np.ndarray, z: np.ndarray, steps: int) -> "Continuation":
        lanes = max(1, _CELLS // (z.shape[1] + steps))
        parts = [
            _following(d[k : k + lanes, None], z[k : k + lanes], steps)
            for k in range(0, len(d), lanes)
        ]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def paths(self, chosen: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """A continuation of each of the `chosen` paths, from standard normal noise."""
        mean, impulse, error_sd, weights = (part[chosen] for part in self)
        return mean + _filtered(impulse, noise * error_sd) / weights


def _following(d: np.ndarray, z: np.ndarray, steps: int) -> tuple[np.ndarray, ...]:
    n = z.shape[1]

    def products(x: np.ndarray) -> np.ndarray:
        return np.cumprod(
            np.column_stack([np.ones(len(x)), 1 - x / np.arange(1, n + steps)]), axis=1
        )

    weights, impulse = products(d), products(1 - d)
    errors = _filtered(products(1 + d), np.pad(weights[:, :n] * z, ((0, 0), (0, steps))))
    errors[:, n:] = 0.0
    mean = _filtered(impulse, errors)[:, n:] / weights[:, n:]
    return mean, impulse[:, :steps].copy(), np.sqrt(products(2 * d)[:, n:]), weights[:, n:].copy()


def _filtered(coefficients: np.ndarray, x: np.ndarray) -> np.ndarray:
    size = fft.next_fast_len(2 * x.shape[1], real=True)
    return fft.irfft(fft.rfft(coefficients, size) * fft.rfft(x, size), size)[:, : x.shape[1]]


@usual_arithmetic()
def _log_products(x: Real, n: int) -> Array:
    """log B[t](x) for t < n. Past the head, log(1 - x / s) = -Σ (x / s)^m / m."""
    s = np.arange(1.0, max(n, _HEAD + 2))
    head = np.tri(_HEAD + 1, _HEAD, -1) @ jnp.log1p(-x / s[:_HEAD])
    sums = np.cumsum(s[_HEAD:] ** -_POWERS[:, None], axis=1) / _POWERS[:, None]
    tail = head[-1] - jnp.stack([x**m for m in _POWERS.tolist()]) @ sums
    return jnp.concatenate([head, tail])[:n]
