"""A model's parameters: their priors, their ranges, and the map to them from the real line."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions
from scipy.special import ndtri

from jinar.core.numerics import namespace
from jinar.core.pytree import static, traceable
from jinar.data.arguments import one_of

_REJECTION_ROUNDS = 200


class Parameter(NamedTuple):
    """One scalar, with its default prior. `rivals` and `floor` name earlier parameters."""

    name: str
    lower: float
    upper: float
    prior: Any
    start: float
    rivals: tuple[str, ...] = ()  # with these it sums to less than 1
    floor: tuple[str, ...] = ()  # it exceeds their sum
    # An intercept's default prior is about the predictor at these values of the covariates.
    means: Mapping[str, float] = {}
    excluded: tuple[float, ...] = ()  # ends of the range at which it cannot be fixed


@traceable
class Space:
    """Priors are cut to the ranges. A fixed parameter has no prior and no coordinate."""

    names: tuple[str, ...] = static()
    bounded: tuple[tuple[bool, bool], ...] = static()
    rivals: tuple[tuple[int, ...], ...] = static()
    floors: tuple[tuple[int, ...], ...] = static()
    priors: tuple[Any, ...]
    bounds: Any  # (parameters, 2)
    room: Any  # 1, less the least that later rivals take
    centring: Any  # from the values that the priors are about to those that are reported
    start: Any  # the free coordinates

    @classmethod
    def of(cls, parameters: Sequence[Parameter], priors: Any, fixed: Any) -> "Space":
        names = tuple(parameter.name for parameter in parameters)
        priors, fixed = _by_name("priors", priors, names), _by_name("fixed", fixed, names)
        bounds = np.array([_range(parameter, priors, fixed) for parameter in parameters])
        rivals = tuple(tuple(map(names.index, parameter.rivals)) for parameter in parameters)
        room, centring = np.ones(len(names)), np.eye(len(names))
        starts = np.array([parameter.start for parameter in parameters], float)
        for k, parameter in enumerate(parameters):
            room[list(rivals[k])] -= bounds[k, 0]
            for name in parameter.floor:
                bounds[names.index(name), 1] = min(bounds[[names.index(name), k], 1])
            if parameter.name not in priors and parameter.name not in fixed:
                centring[k, list(map(names.index, parameter.means))] = [
                    -mean for mean in parameter.means.values()
                ]
        for k, own in enumerate(rivals):
            if own and bounds[[k, *own], 0].sum() > 1 + 1e-12:
                listed = " and ".join(names[j] for j in (*own, k))
                raise ValueError(f"{listed} must sum to at most 1, which priors and fixed rule out")
        if (empty := bounds[:, 0] > bounds[:, 1]).any():
            raise ValueError(f"priors and fixed leave no value for {names[np.argmax(empty)]}")
        if len(fixed) == len(names):
            raise ValueError("every parameter is fixed, so there is nothing to sample")
        chosen = [None if p.name in fixed else priors.get(p.name, p.prior) for p in parameters]
        return cls(
            names,
            tuple((bool(a), bool(b)) for a, b in np.isfinite(bounds)),
            rivals,
            tuple(tuple(map(names.index, parameter.floor)) for parameter in parameters),
            jax.tree.map(lambda leaf: np.array(leaf, float), tuple(chosen)),
            bounds,
            room,
            centring,
            np.array([_start(starts[k], *bounds[k]) for k, p in enumerate(chosen) if p]),
        )

    @property
    def free(self) -> list[str]:
        return [name for name, prior in zip(self.names, self.priors, strict=True) if prior]

    def unit(self, name: str) -> np.ndarray:
        """1 at a parameter's coordinate, and 0 at the others."""
        return np.array([own == name for own in self.free], float)

    def constrain(self, u: Array) -> tuple[Array, Array]:
        """The parameters at the free coordinates `u`, and the log prior density of `u`."""
        values: list[Array] = []
        density, coordinates = jnp.zeros(()), iter(u)
        for k, prior in enumerate(self.priors):
            if prior is None:
                values.append(jnp.asarray(self.bounds[k, 0]))
                continue
            value, log_slope = _onto(next(coordinates), *self._limits(k, values), self.bounded[k])
            values.append(value)
            density += prior.log_prob(value) + log_slope
        return self._reported(jnp.stack(values)), density

    def coordinates(self, params: np.ndarray) -> np.ndarray:
        """The inverse of `constrain`, for draws (count, parameters)."""
        values = self._reported(params, 2 * np.eye(len(self.names)) - self.centring).T
        found = [
            _coordinate(values[k], *self._limits(k, values), self.bounded[k])
            for k, prior in enumerate(self.priors)
            if prior is not None
        ]
        return np.column_stack(found)

    def draw(self, count: int, stream: np.random.Generator) -> np.ndarray:
        """From the prior, by rejection; shape (count, parameters)."""
        found = np.empty((0, len(self.names)))
        for _ in range(_REJECTION_ROUNDS):
            values = np.tile(self.bounds[:, 0], (max(count, 4096), 1))
            for k, prior in enumerate(self.priors):
                if prior is not None:
                    key = jax.random.key(stream.integers(2**31))
                    values[:, k] = prior.sample(key, (len(values),))
            inside = (values >= self.bounds[:, 0]) & (values <= self.bounds[:, 1])
            for k, (rivals, floors) in enumerate(zip(self.rivals, self.floors, strict=True)):
                if rivals:
                    inside[:, k] &= values[:, [k, *rivals]].sum(axis=1) <= 1
                if floors:
                    inside[:, k] &= values[:, k] >= values[:, list(floors)].sum(axis=1)
            found = np.concatenate([found, values[inside.all(axis=1)]])
            if len(found) >= count:
                return self._reported(found[:count])
        raise ValueError(
            "the priors put too little mass inside the parameters' ranges to draw from"
        )

    def _limits(self, k: int, values: Any) -> tuple[Any, Any]:
        """The range of a parameter, given the values of those before it."""
        lower, upper = self.bounds[k]
        xp = namespace([upper, *values])
        if self.rivals[k] or any(k in own for own in self.rivals):
            upper = xp.minimum(upper, self.room[k] - sum(values[j] for j in self.rivals[k]))
        if self.floors[k]:
            lower = xp.maximum(lower, sum(values[j] for j in self.floors[k]))
        return lower, upper

    def _reported(self, values: Any, centring: Any = None) -> Any:
        """A product that a fixed `phi = inf` does not turn into NaN."""
        centring, xp = self.centring if centring is None else centring, namespace(values)
        return xp.sum(centring * xp.where(centring == 0, 0.0, values[..., None, :]), axis=-1)


def normal_cdf(x: Array) -> Array:
    return jax.lax.erfc(-x / math.sqrt(2)) / 2


def _by_name(argument: str, given: Any, names: tuple[str, ...]) -> dict[str, Any]:
    if given is not None and not hasattr(given, "items"):
        example = "dist.Beta(2, 2)" if argument == "priors" else "0.3"
        raise TypeError(f"{argument} must map parameter names to values, as {{'alpha': {example}}}")
    items = () if given is None else given.items()
    return {one_of(f"parameter in {argument}:", name, names): value for name, value in items}


def _range(parameter: Parameter, priors: Mapping[str, Any], fixed: Mapping[str, Any]) -> Any:
    name, lower, upper = parameter[:3]
    if name in fixed and name in priors:
        raise ValueError(f"{name} is fixed, so it takes no prior")
    if name in fixed:
        value = np.asarray(fixed[name])
        usable = not value.ndim and value.dtype.kind in "iuf" and lower <= value <= upper
        if not usable or value in parameter.excluded or (np.isinf(value) and name != "phi"):
            but = "".join(f" other than {end:g}" for end in parameter.excluded)
            raise ValueError(
                f"fixed {name} must be one number in [{lower:g}, {upper:g}]{but}, not {fixed[name]!r}"
            )
        return float(value), float(value)
    prior = priors.get(name, parameter.prior)
    if not isinstance(prior, distributions.Distribution):
        raise TypeError(
            f"the prior of {name} must be a NumPyro distribution, not {prior!r}; to hold a value use fixed="
        )
    if prior.shape() or prior.support.is_discrete or isinstance(prior, distributions.Delta):
        raise ValueError(f"the prior of {name} must be a continuous distribution of one number")
    lower = max(lower, float(getattr(prior.support, "lower_bound", -math.inf)))
    upper = min(upper, float(getattr(prior.support, "upper_bound", math.inf)))
    if lower >= upper:
        raise ValueError(
            f"the prior of {name} has no mass in its range [{parameter.lower:g}, {parameter.upper:g}]"
        )
    return lower, upper


def _onto(u: Array, lower: Array, upper: Array, bounded: tuple[bool, bool]) -> tuple[Array, Any]:
    """The value, and the logarithm of its slope in `u` up to a constant."""
    if all(bounded):
        # Under a logit, mass at an edge would become a long tail, which is slow to sample.
        return lower + (upper - lower) * normal_cdf(u), jnp.log(upper - lower) - u * u / 2
    if any(bounded):
        return lower + jnp.exp(u) if bounded[0] else upper - jnp.exp(u), u
    return u, 0.0


def _coordinate(value: Any, lower: Any, upper: Any, bounded: tuple[bool, bool]) -> Any:
    """The inverse of `_onto`."""
    if not any(bounded):
        return value
    if all(bounded):
        return ndtri(np.clip((value - lower) / np.maximum(upper - lower, 1e-300), 0.0, 1.0))
    return np.log(np.maximum(value - lower if bounded[0] else upper - value, 1e-300))


def _start(value: float, lower: float, upper: float) -> float:
    """The coordinate of a value, after moving it well inside its range."""
    bounded = math.isfinite(lower), math.isfinite(upper)
    if all(bounded):
        return float(np.clip(_coordinate(value, lower, upper, bounded), -1.7, 1.7))
    return float(_coordinate(value, lower, upper, bounded)) if lower < value < upper else 0.0
