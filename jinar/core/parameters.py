"""Parameters, their ranges, and the base of the classes that declare them."""

import dataclasses
import math
from typing import Any, ClassVar, NamedTuple, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from typing_extensions import TypeAliasType

from jinar.core import pytree
from jinar.core.numerics import Real, is_traced

Parameter = TypeAliasType("Parameter", Any)
"""A dataclass field. Type checkers must take it for a value of the field's own type."""


class Domain(NamedTuple):
    """The closed interval of a parameter; see `parameter`."""

    lower: float
    upper: float
    neutral: float | None = None
    reciprocal: bool = False
    survival: bool = False  # the entries are chances of surviving to each lag, and sum to at most 1
    needs: str | None = None  # a parameter at whose value 0 this one has no effect

    def to_search(self, value: Real) -> Real:
        """The coordinate in which solvers move."""
        return 1.0 / value if self.reciprocal else value

    def from_search(self, coordinate: Real) -> Real:
        return self.to_search(coordinate)  # the map is its own inverse

    @property
    def search_bounds(self) -> tuple[float, float]:
        """The interval in that coordinate."""
        if not self.reciprocal:
            return self.lower, self.upper
        return 1.0 / self.upper, 1.0 / self.lower if self.lower else math.inf

    def checked(self, name: str, value: Any) -> Real:
        """`value` as floating point, after checking its range if it is not being traced."""
        if is_traced(value):
            return jnp.asarray(value) * 1.0
        try:
            numbers = np.array(value, dtype=float)
        except (TypeError, ValueError):
            raise TypeError(f"{name} must be a number, not {value!r}") from None
        if self.reciprocal:
            inside = (numbers > self.lower) & (numbers <= self.upper)
        else:
            inside = np.isfinite(numbers) & (numbers >= self.lower) & (numbers <= self.upper)
        if not inside.all():
            left = "(" if self.reciprocal or self.lower == -math.inf else "["
            right = "]" if self.reciprocal or self.upper < math.inf else ")"
            raise ValueError(
                f"{name} must lie in {left}{self.lower:g}, {self.upper:g}{right}, "
                f"but is {numbers[~inside].flat[0]:g}"
            )
        if isinstance(value, jax.Array):
            return value * 1.0
        numbers.flags.writeable = False
        return numbers if numbers.ndim else float(numbers)


def parameter(
    lower: float = -math.inf,
    upper: float = math.inf,
    *,
    neutral: float | None = None,
    reciprocal: bool = False,
    vector: bool = False,
) -> Parameter:
    """Declare a field of an `Innovation` or a `Process` as a parameter in [lower, upper].

    Args:
        lower: The least value. A fit may end there, and then reports a boundary.
        upper: The greatest value, where a fit may end too.
        neutral: The value at which the model turns into a simpler one. Hard fits also search
            from that simpler model's optimum.
        reciprocal: Search over 1 / value, so that a fit can reach infinity. `lower` itself is then
            left out of the range.
        vector: Whether the parameter must be a 1-D array. Without this it may be an array too,
            of the shape that the instance has. Each entry lies in the range.

    Returns:
        A dataclass field without a default. Fits estimate it, JAX traces it, and the
        constructor refuses a value outside the range.

    Example:
        >>> class ExtraZeros(jinar.Innovation):
        ...     mu: float = jinar.parameter(0.0)
        ...     rho: float = jinar.parameter(0.0, 1.0, neutral=0.0)
        ...
        ...     def log_pmf_table(self, size):
        ...         return jinar.ZeroInflated(jinar.Poisson(self.mu), self.rho).log_pmf_table(size)
        >>> ExtraZeros(mu=2.0, rho=1.5)
        Traceback (most recent call last):
        ValueError: rho must lie in [0, 1], but is 1.5
    """
    return declared(Domain(lower, upper, neutral, reciprocal), 1 if vector else None)


def number(lower: float = -math.inf, upper: float = math.inf, **options: Any) -> Parameter:
    """As `parameter`, for one that cannot be an array. The options are those of `Domain`."""
    return declared(Domain(lower, upper, **options), 0)


def declared(domain: Domain, rank: int | None) -> Parameter:
    """A field with at most `rank` axes; with None, as many as the instance has."""
    return dataclasses.field(metadata={"domain": domain, "rank": rank})


PROBABILITY = Domain(0.0, 1.0)
SURVIVAL = Domain(0.0, 1.0, survival=True)
REAL_LINE = Domain(-math.inf, math.inf)


@dataclass_transform(
    frozen_default=True, field_specifiers=(parameter, number, declared, dataclasses.field)
)
class Parametric:
    """A subclass becomes a frozen dataclass, and a pytree whose leaves are its parameters."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
        pytree.register(
            cls, lambda field, value: "domain" in field.metadata or cls._is_part(field, value)
        )

    def __post_init__(self) -> None:
        ranks = []
        for field in dataclasses.fields(self):
            if domain := field.metadata.get("domain"):
                value = domain.checked(field.name, getattr(self, field.name))
                vars(self)[field.name], allowed = value, field.metadata["rank"]
                if allowed is None and np.ndim(value):
                    ranks.append((field.name, np.ndim(value)))
                elif np.ndim(value) > (allowed or 0):
                    raise ValueError(
                        f"{field.name} has the shape {value.shape}; for a batch use jax.vmap"
                    )
        if ranks:
            vars(self)[pytree.RANKS] = tuple(ranks)

    def __repr__(self) -> str:
        return pytree.describe(self)

    @staticmethod
    def _is_part(field: dataclasses.Field, value: Any) -> bool:
        """Whether a field holds something with parameters, which then count as this one's."""
        return "law" in field.metadata

    @property
    def _batch_shape(self) -> tuple[int, ...]:
        """The leading axes that `jax.vmap` has put on every parameter."""
        shapes: list[tuple[int, ...]] = [()]
        ranks = dict(vars(self).get(pytree.RANKS, ()))
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if "domain" in field.metadata:
                rank = field.metadata["rank"] or ranks.get(field.name)
                shapes.append(np.shape(value)[: -rank if rank else None])
            elif self._is_part(field, value):
                shapes.append(value._batch_shape)
        return max(shapes, key=len)

    def _domains(self) -> dict[str, Domain]:
        """The range of each parameter, in the order of the pytree's leaves."""
        domains: dict[str, Domain] = {}
        for field in dataclasses.fields(self):
            value, added = getattr(self, field.name), {}
            if "domain" in field.metadata:
                added = {field.name: field.metadata["domain"]}
            elif self._is_part(field, value):
                added = value._domains()
            if clash := added.keys() & domains.keys():
                raise ValueError(f"{type(self).__name__} has two parameters named {min(clash)}")
            domains |= added
        return domains

    def _listed(self) -> list[str]:
        """The parameters in the order in which fits report them."""
        return list(self._domains())

    def _values(self) -> dict[str, Real]:
        return dict(zip(self._domains(), jax.tree.leaves(self), strict=True))

    def _replace(self, **values: Real) -> Self:
        return jax.tree.unflatten(jax.tree.structure(self), (self._values() | values).values())


def one_number(name: str, value: Any, domain: Domain) -> Real:
    """`value`, checked to be a scalar in `domain`."""
    value = domain.checked(name, value)
    if np.ndim(value):
        raise ValueError(f"{name} must be one number; for a batch of processes use jax.vmap")
    return value
