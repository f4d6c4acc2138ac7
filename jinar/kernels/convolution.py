"""The plain transition probability, against which every tuned one is tested.

A count is a sum of independent parts: the arrivals, and the survivors of each lag. So its law
is their convolution, here safe from underflow and differentiable at the edges.
"""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jinar.core.numerics import LOG_ZERO, Real, Scaled, log_factorial, log_power, log_sum


def survivors(kept: Array, count: Array, alpha: Real, size: int | None = None) -> Scaled:
    """P(alpha ∘ count = kept), for integers that broadcast. The `size` of the tables saves time."""
    possible = (kept >= 0) & (kept <= count)
    kept = jnp.clip(kept, 0, count)
    lost = count - kept
    whole, first, second = (
        lax.lgamma(k + 1.0) if size is None or size > 2**15 else log_factorial(k)
        for k in (count, kept, lost)
    )
    log_choose = whole - first - second
    # Two powers of each probability stay polynomial, for the first two derivatives at 0 and 1.
    rest = log_power(alpha, jnp.maximum(kept - 2, 0)) + log_power(
        1 - alpha, jnp.maximum(lost - 2, 0)
    )
    factor, log_scale = Scaled.from_log(jnp.where(possible, log_choose + rest, LOG_ZERO))
    return Scaled(factor * _low_power(alpha, kept) * _low_power(1 - alpha, lost), log_scale)


def convolve(a: Scaled, b: Scaled) -> Scaled:
    """The law of the sum of two independent counts, on the same support."""
    shifted = Scaled(_shifts(b.factor, 0.0), _shifts(b.log_scale, LOG_ZERO))
    return _inner(Scaled(a.factor[:, None], a.log_scale[:, None]), shifted)


def log_convolve(a: Array, b: Array) -> Array:
    """As `convolve`, for tables of logarithms, which lose the slope of a probability that is 0."""
    return log_sum(a[:, None] + _shifts(b, -jnp.inf))


def add_survivors_at(others: Scaled, previous: Array, current: Array, alpha: Real) -> Scaled:
    """P(others + alpha ∘ previous = current), a scalar."""
    size = len(others.factor)
    return _inner(others, survivors(current - jnp.arange(size), previous, alpha, size))


def log_transition(arriving: Scaled, previous: Array, current: Array, alpha: Array) -> Array:
    """log P(y[t] = current), given the counts `previous` at the lags of `alpha`, both (p,)."""
    size = len(arriving.factor)
    for lag in range(1, len(previous)):
        arriving = convolve(arriving, survivors(jnp.arange(size), previous[lag], alpha[lag], size))
    return add_survivors_at(arriving, previous[0], current, alpha[0]).log()


def thinning_width(size: int) -> int:
    """How many of a law's probabilities are thinned, if there is no closed form."""
    return max(512, 4 * size)


def thin(table: Scaled, alpha: Real, size: int) -> Scaled:
    """P(alpha ∘ count = k) for k < size, from the table of the count."""
    counts = jnp.arange(len(table.factor))[:, None]
    kept = survivors(jnp.arange(size), counts, alpha, len(counts))
    return _inner(Scaled(table.factor[:, None], table.log_scale[:, None]), kept)


def _low_power(base: Real, exponent: Array) -> Array:
    """base ** min(exponent, 2)."""
    return jnp.where(exponent == 0, 1.0, jnp.where(exponent == 1, base, base * base))


def _inner(a: Scaled, b: Scaled) -> Scaled:
    """The sum of a · b over the first axis."""
    logs = a.log_scale + b.log_scale
    log_scale = logs.max(axis=0)
    factor = jnp.sum(jnp.exp(logs - log_scale) * a.factor * b.factor, axis=0)
    # Moving the factor's size into the scale keeps long chains of convolutions in range.
    size = lax.stop_gradient(jnp.where(factor > jnp.finfo(factor.dtype).tiny ** 0.25, factor, 1.0))
    return Scaled(factor / size, jnp.maximum(log_scale + jnp.log(size), LOG_ZERO))


def _shifts(values: Array, fill: float) -> Array:
    """The matrix [k, v] -> values[v - k]. Reshaping, unlike a gather, has a cheap transpose."""
    size = len(values)
    padded = jnp.pad(values, (0, size + 1), constant_values=fill)
    return jnp.tile(padded, size)[: 2 * size * size].reshape(size, 2 * size)[:, :size]


def of_probabilities(a: Float[Array, " size"], b: Float[Array, " size"]) -> Float[Array, " size"]:
    """As `convolve`, for plain probabilities, which come out right to 1e-15 in absolute terms."""
    size = len(a)
    total = jnp.fft.irfft(jnp.fft.rfft(a, 2 * size) * jnp.fft.rfft(b, 2 * size))[:size]
    return jnp.where(total < 5e-16, 0.0, total)


def completed(logs: Float[Array, " size"]) -> Float[Array, " size"]:
    """The probabilities, scaled to a sum of 1 if only rounding keeps them from it.

    Some of JAX's special functions are right to seven digits only.
    """
    pmf = jnp.exp(logs)
    total = pmf.sum()
    whole = (jnp.abs(total - 1) < 1e-5) & (pmf[-len(pmf) // 8 :].sum() < 1e-12)
    return pmf * jnp.where(whole, 1 / total, 1.0)
