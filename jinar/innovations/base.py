"""What every law of arrivals provides."""

import dataclasses
from typing import Any, ClassVar, Self, dataclass_transform

import jax
import jax.numpy as jnp
from jax import Array

from jinar.core import pytree
from jinar.core.numerics import Real, support
from jinar.core.parameters import Domain, dispersion, parameter

_MOMENT_SUPPORT = 4096


@dataclass_transform(
    frozen_default=True, field_specifiers=(parameter, dispersion, dataclasses.field)
)
class Innovation:
    """Base class of the laws of arrivals. A subclass becomes a frozen dataclass and a pytree.

    Declare each parameter with `jinar.parameter` and write `log_pmf_table` in `jax.numpy`.
    Everything else has a default. Other fields are constants, and must be hashable.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        pytree.register(cls, lambda field: "domain" in field.metadata or "law" in field.metadata)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if domain := field.metadata.get("domain"):
                value = vars(self)[field.name] = domain.checked(
                    field.name, getattr(self, field.name)
                )
                if jnp.ndim(value) > field.metadata["vector"]:
                    raise ValueError(
                        f"{field.name} has the shape {value.shape}; for a batch of laws use jax.vmap"
                    )

    def __repr__(self) -> str:
        return pytree.describe(self)

    def log_pmf_table(self, size: int) -> Array:
        """log P(arrivals = k) for k = 0, ..., size - 1; shape (size,)."""
        raise NotImplementedError(f"{type(self).__name__} must define log_pmf_table(size)")

    def pmf(self, size: int) -> Array:
        """P(arrivals = k) for k = 0, ..., size - 1; shape (size,)."""
        return jnp.exp(self.log_pmf_table(size))

    @property
    def mean(self) -> Real:
        """The mean. The default sums 4,096 terms, and is NaN if they leave mass out."""
        return self._moment(1, 0.0)

    @property
    def variance(self) -> Real:
        """The variance."""
        return self._moment(2, self.mean)

    @property
    def third_central_moment(self) -> Real:
        """E[(arrivals - mean)³]."""
        return self._moment(3, self.mean)

    def start(self, mean: Real, variance: Real) -> Self:
        """A law of this family to start a fit from, given rough moments of the arrivals.

        The default keeps this instance's values, but for setting `mu`, if there is one.
        """
        return self._replace(mu=mean) if "mu" in self._domains() else self

    def m_step(self, counts: Array) -> dict[str, Array]:
        """Closed-form EM updates, by parameter name, given the expected count of each value.

        Each must hold whatever the other parameters are. The rest are updated numerically.
        """
        return {}

    def thinned(self, alpha: Real) -> "Innovation | None":
        """The law of `alpha ∘ arrivals`, where it has a closed form."""
        return None

    def pgf(self, z: Real) -> Real | None:
        """E[z ** arrivals] for complex z in the unit disc, where it has a closed form.

        Forecasts call it with parameters that are arrays, which must broadcast against `z`.
        """
        return None

    def _by_mean(self) -> "Innovation":
        """This family with a parameter `mu`, on which covariates can act."""
        return self

    def _domains(self) -> dict[str, Domain]:
        """The range of each parameter, in the order of the pytree's leaves."""
        domains: dict[str, Domain] = {}
        for field in dataclasses.fields(self):
            if "law" in field.metadata:
                domains |= getattr(self, field.name)._domains()
            elif "domain" in field.metadata:
                domains[field.name] = field.metadata["domain"]
        return domains

    def _values(self) -> dict[str, Real]:
        return dict(zip(self._domains(), jax.tree.leaves(self), strict=True))

    def _replace(self, **values: Real) -> Self:
        return jax.tree.unflatten(jax.tree.structure(self), (self._values() | values).values())

    def _moment(self, power: int, centre: Real) -> Array:
        pmf = self.pmf(_MOMENT_SUPPORT)
        complete = jnp.abs(pmf.sum() - 1) < jnp.finfo(pmf.dtype).eps ** 0.6
        return jnp.where(complete, pmf @ (support(_MOMENT_SUPPORT) - centre) ** power, jnp.nan)


def average_count(counts: Array) -> Array:
    """The mean of a sample in which the value k occurs `counts[k]` times."""
    return jnp.sum(counts * support(len(counts))) / jnp.sum(counts)
