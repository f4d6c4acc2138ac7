"""Long-memory Gaussian paths from standard normal noise, cheap to differentiate in d.

They are those of `LongMemoryGaussian.path`, with two changes that suit a sampler. The noise
comes slowest frequency first, as the data say most about those. And the eigenvalues of the
embedding, which are analytic in d, come from a Chebyshev series that is right to about
eight digits, in place of an FFT at every step.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import chebyshev
from numpyro import distributions as dist

from jinar.bayes import priors
from jinar.bayes.metric import Metric
from jinar.bayes.space import Parameter, Space
from jinar.core.numerics import Real, usual_arithmetic
from jinar.data.panel import Panel
from jinar.engine.model import Model
from jinar.models.gaussian import LongMemoryGaussian

MEMORY = Parameter("d", 0.0, 0.5, dist.Uniform(0.0, 0.5), 0.25, excluded=(0.5,))

SHORT, SMALL = 128, 32
"""Series of up to this length, whose counts lie below this size, share one compiled program."""

_NODES = 20
_FLOOR_SHARE = 0.9  # of the spectrum's least value, which the white part takes


def capacity(n: int) -> int:
    """The longest path that takes as much noise as one of length n."""
    return LongMemoryGaussian.noise_size(n) // 2 + 1


def first_metric(model: Model, panel: Panel, space: Space, noise: int, slow: int) -> Metric:
    """A metric of the free parameters and a path's noise; the first `slow` of that are dense."""
    free, first = len(space.start), len(space.names) - model.layout.size
    root = priors.first_guess(model, panel, space, first, 0.05)
    return Metric.around(space.start, root, free + min(slow, noise // 2), free + noise)


@functools.lru_cache(maxsize=4)
def spectrum_table(n: int, kind: str = "farima") -> np.ndarray:
    """Chebyshev coefficients in 4 d - 1 of the eigenvalues over their trend; (terms, capacity)."""
    nodes, length = chebyshev.chebpts1(_NODES), capacity(n)
    rows = []
    for d in (nodes + 1) / 4:
        acf = LongMemoryGaussian(d, kind).acf(np.arange(length))
        eigenvalues = np.fft.rfft(np.concatenate([acf, acf[-2:0:-1]])).real
        rows.append(eigenvalues / _trend(d, length, np))
    return chebyshev.chebfit(nodes, np.array(rows), _NODES - 1)


@jax.jit
def path(table: Real, d: Real, noise: Array, white: Real = 0.0) -> Array:
    """A path (capacity,) whose covariance is that of the process, less `white` at lag 0."""
    return jnp.fft.irfft(jax.lax.complex(*waves(table, d, noise, white)))[: table.shape[1]]


def waves(table: Real, d: Real, noise: Array, white: Real) -> Array:
    """The real and the imaginary parts of that path's Fourier coefficients; (2, capacity)."""
    half = table.shape[1] - 1
    eigenvalues = jnp.maximum(_eigenvalues(table, d) - white, 1e-30)
    amplitudes = jnp.sqrt(eigenvalues * half * (1 + (np.arange(half + 1) % half == 0)))
    parts = jnp.concatenate([noise[:1], jnp.zeros(1), noise[1:], jnp.zeros(1)]).reshape(-1, 2)
    return amplitudes * parts.T


def window(n: int) -> np.ndarray:
    """The weights on `waves` whose sum is the mean of the path's first n values."""
    half = capacity(n) - 1
    found = (
        np.fft.rfft(np.full(n, 1 / n), 2 * half) / half / (1 + (np.arange(half + 1) % half == 0))
    )
    return np.stack([found.real, found.imag])


def white_variance(table: Real, d: Real) -> Array:
    """The variance of the white noise that is split off: just under the spectrum at pi."""
    return _FLOOR_SHARE * _series(table[:, -1], d) * (1 - 2 * d)


@jax.custom_jvp
def _eigenvalues(table: Real, d: Real) -> Array:
    return _series(table, d) * _trend(d, table.shape[1], jnp)


@_eigenvalues.defjvp
def _eigenvalues_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    """With the slope in d worked out forwards, reverse mode needs only a dot product."""
    table, d = primals
    value, slope = jax.jvp(lambda d: _eigenvalues.fun(table, d), (d,), (jnp.ones_like(d),))
    return value, slope * tangents[1]


@usual_arithmetic()
def _series(table: Real, d: Real) -> Array:
    inside = 1 - 8 * jnp.finfo(jnp.result_type(float)).eps
    angle = jnp.arccos(inside * (4 * d - 1))
    return jnp.cos(np.arange(len(table)) * angle) @ table


def _trend(d: Real, length: int, xp: Any) -> Real:
    k = np.arange(length)
    return xp.exp(-2 * d * np.log(np.maximum(k, 1) / (length - 1))) * xp.where(k > 0, 1 - 2 * d, 1)
