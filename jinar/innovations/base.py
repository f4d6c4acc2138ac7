"""What every law of arrivals provides."""

import functools
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PRNGKeyArray

from jinar.core.numerics import Real, is_traced, support
from jinar.core.parameters import Parametric
from jinar.core.pytree import over_batch
from jinar.innovations import edges

_MOMENT_SUPPORT = 4096


class Innovation(Parametric):
    """Base class of the laws of arrivals. A subclass becomes a frozen dataclass and a pytree.

    To write a law, declare each parameter with `jinar.parameter`, and write `log_pmf_table` in
    `jax.numpy`, free of NaN on the edges of the ranges. An instance then goes wherever the name
    of a law does, as in `jinar.fit(y, law)`, and is where the search starts.

    Covariates act on a parameter named `mu`. Other fields are constants, and must be hashable.
    The rest is optional: `start` for a better start, and the closed forms `mean`, `variance`,
    `third_central_moment`, `pgf`, `thinned` and `m_step` for speed. A subclass that replaces
    another law's `log_pmf_table` does not inherit that law's closed forms.

    Example:
        >>> import jax.numpy as jnp
        >>> class AtLeastOne(jinar.Innovation):
        ...     rate: float = jinar.parameter(0.0)
        ...
        ...     def log_pmf_table(self, size):
        ...         return jnp.append(-jnp.inf, jinar.Poisson(self.rate).log_pmf_table(size - 1))
        >>> round(float(AtLeastOne(rate=2.0).mean), 2)
        3.0
    """

    _scales_with_mu: ClassVar[bool] = True
    """False if the mean is known not to be proportional to `mu`, as exposure and feedback need."""

    _has_sampler: ClassVar[bool] = False
    """Whether it has `_sample`."""

    def __getattribute__(self, name: str) -> Any:
        """A closed form is not inherited past a subclass that has replaced the table."""
        if name in _CLOSED_FORMS and _is_for_another_table(type(self).__mro__, name):
            general = vars(Innovation)[name]
            return general.__get__(self) if hasattr(general, "__get__") else general
        return super().__getattribute__(name)

    def log_pmf_table(self, size: int) -> Array:
        """log P(arrivals = k) for k = 0, ..., size - 1; shape (size,).

        It is normalised over all counts, not over the table.
        """
        raise NotImplementedError(f"{type(self).__name__} must define log_pmf_table(size)")

    @over_batch
    def pmf(self, size: int) -> Array:
        """P(arrivals = k) for k = 0, ..., size - 1; shape (size,)."""
        if not is_traced(self):
            return jnp.exp(self.log_pmf_table(size))
        factor, log_scale = edges.table(self, size)
        return factor * jnp.exp(log_scale)

    @property
    @over_batch
    def mean(self) -> float | Array:
        """The mean. Without a closed form it sums 4,096 terms, and is NaN if they miss mass."""
        return self._moment(1, 0.0)

    @property
    @over_batch
    def variance(self) -> float | Array:
        """The variance."""
        return self._moment(2, self.mean)

    @property
    @over_batch
    def third_central_moment(self) -> float | Array:
        """E[(arrivals - mean)³]."""
        return self._moment(3, self.mean)

    def start(self, mean: float | Array, variance: float | Array) -> Self:
        """A law of this family to start a fit from, given a rough `mean` and `variance`.

        Those are the arrivals'. The default keeps this instance's values, but for setting `mu`,
        if there is one.
        """
        return self._replace(mu=mean) if "mu" in self._domains() else self

    def m_step(self, counts: Array) -> dict[str, Array]:
        """Closed-form EM updates, by parameter name.

        `counts[k]` is the expected number of steps with k arrivals. Each update must hold whatever
        the other parameters are. The rest are updated numerically.
        """
        return {}

    def thinned(self, alpha: float | Array) -> "Innovation | None":
        """The law of the arrivals left if each is kept with the probability `alpha`.

        It is None if there is no closed form.
        """
        return None

    def pgf(self, z: complex | np.ndarray | Array) -> complex | np.ndarray | Array | None:
        """E[z ** arrivals] for complex `z` in the unit disc, or None without a closed form.

        It has the shape of `z`. Forecasts call it with parameters that are arrays, which must
        broadcast against `z`.
        """
        return None

    def _power_series(self, log_mu: Array) -> tuple[Real, ...] | None:
        """(a, b), if log P(k) = a + b k + c(k) with a c that depends on neither `mu` nor `rho`.

        A third entry is the log probability of extra zeros. Under covariates one table of c
        serves all times.
        """
        return None

    def _series_table(self, size: int) -> Array:
        """The c(k) of `_power_series`, for k < size. It depends on one parameter at most."""
        raise NotImplementedError

    def _log_pmf(self, count: Array) -> Array | None:
        """log P(arrivals = count) without a table."""
        return None

    def _sample(self, key: PRNGKeyArray) -> Float[Array, ""]:
        """An exact draw without a table, of a count of any size."""
        raise NotImplementedError

    def _by_mean(self) -> "Innovation":
        """This family with a parameter `mu`, on which covariates can act."""
        return self

    def _moment(self, power: int, centre: Real) -> Array:
        """E[(arrivals - centre) ** power]."""
        pmf = self.pmf(_MOMENT_SUPPORT)
        complete = jnp.abs(pmf.sum() - 1) < jnp.finfo(pmf.dtype).eps ** 0.6
        return jnp.where(complete, pmf @ (support(_MOMENT_SUPPORT) - centre) ** power, jnp.nan)


_CLOSED_FORMS = frozenset(
    [
        *("mean", "variance", "third_central_moment", "m_step", "thinned", "pgf"),
        *("_power_series", "_log_pmf", "_has_sampler", "_by_mean", "_moment"),
    ]
)


@functools.lru_cache(1024)
def _is_for_another_table(lineage: tuple[type, ...], name: str) -> bool:
    """Whether a class inherits `name` from or through a law whose `log_pmf_table` it has replaced."""
    heirs = lineage[: 1 + [name in vars(heir) for heir in lineage].index(True)]
    return sum("log_pmf_table" in vars(heir) for heir in heirs if heir is not Innovation) > 1


def average_count(counts: Array) -> Array:
    """The mean of a sample in which the value k occurs `counts[k]` times."""
    return jnp.sum(counts * support(len(counts))) / jnp.sum(counts)
