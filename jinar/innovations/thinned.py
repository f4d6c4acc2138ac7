"""Survivors plus arrivals: the form in which most models give the law of the next count."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jinar.core import loops
from jinar.core.numerics import Numbers, Scaled, log_power, support
from jinar.innovations import edges
from jinar.innovations.base import Innovation
from jinar.innovations.nonparametric import Nonparametric
from jinar.kernels import convolution, draws
from jinar.kernels.draws import Effort, Noise

# Past the first, alpha = 0 spares the sum over survivors. Past the second, another alpha gives NaN.
_USUAL_TABLE, _LARGEST_TABLE = 2**15, 2**22
_LARGEST_PRODUCTS = 512  # a table whose first term cannot underflow
# Below this variance over the mean, and below a mean of 300, 2,048 counts hold a law.
_DISPERSED = 32.0


class Thinned(NamedTuple):
    """The law of `alpha ∘ units + arrivals`, which `Process.next_law` may return.

    Each of the units survives with the chance `alpha`, independently of the others and of the
    arrivals. Fits, draws and forecasts have tuned code for a law of this form.

    Args:
        units: A whole number, such as the last count; or a vector of them, one for each lag.
        alpha: Their chance of survival, shaped as `units`.
        arrivals: A law such as `Poisson(2.0)`.

    Example:
        >>> law = jinar.Thinned(units=4, alpha=0.5, arrivals=jinar.Poisson(1.0))
        >>> float(law.mean), float(law.variance)
        (3.0, 2.0)
    """

    units: Numbers
    alpha: Numbers
    arrivals: Innovation

    @property
    def mean(self) -> Float[Array, ""]:
        """The expected count."""
        return jnp.sum(jnp.multiply(*self._lags)) + self.arrivals.mean

    @property
    def variance(self) -> Float[Array, ""]:
        """The variance of the count."""
        units, alpha = self._lags
        return jnp.sum(units * alpha * (1 - alpha)) + self.arrivals.variance

    def log_pmf_table(self, size: int) -> Float[Array, " size"]:
        """log P(count = k) for k = 0, ..., size - 1."""
        if not len(self._lags[0]):
            return self.arrivals.log_pmf_table(size)
        total, kept = edges.table(self.arrivals, size), jnp.arange(size)
        for units, alpha in zip(*whole(self)._lags, strict=True):
            total = convolution.convolve(total, convolution.survivors(kept, units, alpha))
        return total.log()

    @property
    def _lags(self) -> tuple[Array, Array]:
        return jnp.ravel(jnp.asarray(self.units)), jnp.ravel(jnp.asarray(self.alpha, float))


def of(law: Any, source: str) -> Thinned:
    """What `source` returned, with a vector of units and one of alpha: empty for a plain law.

    A parameter that has left its range is NaN, as the formulas might give finite numbers there.
    """
    if isinstance(law, Innovation):
        law = Thinned(jnp.zeros(0, int), jnp.zeros(0), law)
    if not isinstance(law, Thinned) or not isinstance(law.arrivals, Innovation):
        raise TypeError(
            f"{source} must return a law such as jinar.Poisson(2.0), or a jinar.Thinned of one, not {law!r:.80}"
        )
    units, alpha = law._lags
    if units.shape != alpha.shape:
        raise ValueError(f"{source} gives {len(alpha)} values of alpha for {len(units)} of units")
    domains = law.arrivals._domains()
    values = {name: _within(v, *domains[name][:2]) for name, v in law.arrivals._values().items()}
    return Thinned(units, _within(alpha, 0.0, 1.0), law.arrivals._replace(**values))


def _within(value: Numbers, lower: float, upper: float) -> Array:
    value = jnp.asarray(value, float)
    return value + jnp.where((value >= lower) & (value <= upper), 0.0, jnp.nan)


def whole(law: Thinned) -> Thinned:
    """With integer units. If they are no counts, alpha is NaN, and so is all that follows."""
    units, alpha = law._lags
    if jnp.issubdtype(units.dtype, jnp.integer):
        return Thinned(units, alpha, law.arrivals)
    counted = (units >= 0) & (units == jnp.floor(units))
    return Thinned(
        jnp.where(counted, units, 0).astype(int), jnp.where(counted, alpha, jnp.nan), law.arrivals
    )


def log_pmf(law: Thinned, count: Int[Array, ""], size: int) -> Float[Array, ""]:
    """log P(count), for a count below `size`. Its derivatives hold on the edges of the ranges."""
    (units, alpha), arrivals = whole(law)._lags, law.arrivals
    log: Any = arrivals._log_pmf(count * 1.0) if size > _USUAL_TABLE or not len(units) else None
    if not len(units):
        return jnp.take(arrivals.log_pmf_table(size), count) if log is None else log

    def by_survivors() -> Array:
        if log is not None and size > _LARGEST_TABLE:
            return jnp.full((), jnp.nan)
        return convolution.log_transition(edges.table(arrivals, size), units, count, alpha)

    def without_survivors() -> Array:
        """With q the law of the arrivals, the slope at alpha = 0 is units (q(count - 1) / q - 1)."""
        fewer: Any = arrivals._log_pmf(jnp.maximum(count - 1.0, 0))
        slope = jnp.exp(jnp.minimum(fewer - log, 60.0)) * (count > 0) - 1
        return log + jnp.sum(alpha * units) * jnp.nan_to_num(slope)

    if log is None:
        return by_survivors()
    return loops.cond(loops.most(lax.stop_gradient(alpha) != 0), by_survivors, without_survivors)


def survivors_of(arrivals: Innovation, chance: Float[Array, ""], size: int) -> Scaled:
    """P(chance ∘ arrivals = k) for k < size."""
    if (closed_form := arrivals.thinned(chance)) is not None:
        return edges.table(closed_form, size)
    return convolution.thin(Scaled.from_log(capped_log_pmf(arrivals, size)), chance, size)


def capped_log_pmf(arrivals: Innovation, size: int) -> Float[Array, " width"]:
    """A table wide enough to thin down to `size`, with what lies beyond put on its last count."""
    width = len(arrivals.p) if type(arrivals) is Nonparametric else convolution.thinning_width(size)
    logs = arrivals.log_pmf_table(width)
    beyond = 1 - jnp.exp(logs[:-1]).sum()
    heavy = beyond > 1e-11
    last = jnp.where(heavy, jnp.log(jnp.where(heavy, beyond, 1.0)), logs[-1])
    return jnp.where(jnp.arange(width) == width - 1, last, logs)


def survivors_pmf(law: Thinned, size: int) -> Float[Array, " size"]:
    """The law of the survivors of the first lag. It is 0 throughout where P(0) underflows."""
    (units, *_), (alpha, *_) = whole(law)._lags
    alpha = jnp.minimum(alpha, 1 - 1e-12)

    def step(chance: Array, k: Array) -> tuple[Array, Array]:
        return chance * (units - k) * (alpha / (1 - alpha) / (k + 1)), chance

    return loops.scan(step, jnp.exp(units * jnp.log1p(-alpha)), support(size), fused=True)[1]


def arrivals_pmf(arrivals: Innovation, size: int) -> Float[Array, " size"]:
    """P(arrivals = k) for k < size. Each term of a power series law is a product of the last."""
    values = arrivals._values()
    series = (
        "mu" in values
        and size <= _LARGEST_PRODUCTS
        and arrivals._power_series(log_power(values["mu"], 1))
    )
    if not series:
        return convolution.completed(arrivals.log_pmf_table(size))
    (level, slope, *zeros), ratios = series, jnp.exp(jnp.diff(arrivals._series_table(size + 1)))
    growth, extra = jnp.exp(slope), sum(map(jnp.exp, zeros), 0.0)

    def step(chance: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        return chance * (growth * row[0]), chance + extra * row[1]

    return loops.scan(step, jnp.exp(level), (ratios, support(size) == 0), fused=True)[1]


def draw(law: Thinned, noise: Noise, effort: Effort) -> Int[Array, ""]:
    """One count. `noise` has a uniform number for the arrivals, and one for each lag."""
    units, alpha = whole(law)._lags
    kept = [
        draws.binomial(noise.part(1 + lag), units[lag], alpha[lag], effort)
        for lag in range(len(units))
    ]
    count = draws.total(draw_arrivals(law.arrivals, noise.part(0), effort), *kept)
    return jnp.where(jnp.isnan(alpha).any(), draws.FAILED, count)


def draw_arrivals(law: Innovation, noise: Noise, effort: Effort) -> Int[Array, ""]:
    """From the law's table; or, if it is wide and has one, by its sampler."""

    def from_table(u: Array) -> Array:
        return draws.from_table(lambda law, size: law.log_pmf_table(size), (law,), u, effort.sizes)

    if not law._has_sampler or effort.tabulated == np.inf:
        return from_table(noise.uniforms[0])
    large = jnp.asarray((law.mean >= effort.tabulated) | (law.variance > _DISPERSED * law.mean))
    count = jnp.where(large, draws.FAILED, from_table(jnp.where(large, -1.0, noise.uniforms[0])))
    if not effort.large:
        return count
    return draws.rarely(large, lambda law, noise: law._sample(noise.key()), (law, noise), count)
