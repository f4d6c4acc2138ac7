"""Where a fit climbs from. A likelihood may have several peaks, so a process lists its attempts."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jinar.core.numerics import Real

LAST_RESORT = 9
"""The doubt about a short series, or about a first climb that did not converge."""

_WIDE = 100  # times a parameter's size: such a range is only a guard, and suggests no start


class Attempt(NamedTuple):
    """One climb, which is made if the doubt about the first peak is at least `doubt`.

    It first holds the parameters in `held`, at the value given there or else at their start. That
    finds the peak of a nested model, from which it goes on if that is promising.
    """

    guide: tuple[float, ...]  # from which the process works out the start
    doubt: int = 0
    held: Mapping[str, float | None] = {}


class Moments(NamedTuple):
    """Averages over a series' transitions, from a count `before` to one `after`.

    With several lags, `before` is their mean.
    """

    before: Float[Array, ""]
    after: Float[Array, ""]
    variance_before: Float[Array, ""]
    variance_after: Float[Array, ""]
    covariance: Float[Array, ""]
    lesser: Float[Array, ""]  # the smaller of the two

    @property
    def slope(self) -> Float[Array, ""]:
        return self.covariance / (self.variance_before + 1e-9)

    @property
    def for_start(self) -> tuple[Array, Array, Array]:
        """The arguments of `Process.start`."""
        return self.after, self.variance_after, jnp.clip(self.slope, -1.0, 1.0)


class Peak(NamedTuple):
    """Where a climb ended, by parameter, in the coordinates in which the solver moves."""

    values: Mapping[str, Float[Array, " entries"]]
    on_edge: Mapping[str, Bool[Array, " entries"]]  # and not fixed there
    variance: Any  # from a name, that of its first entry, with those on an edge held there


def usual(process: Any) -> list[Attempt]:
    """The process's own start; and, if that ends on an edge, three more across the ranges."""
    later = [Attempt((level,), 1) for level in (0.1, 0.5, 0.9)]
    return [Attempt((math.nan,)), *later, *by_nested_models(process, later)]


def usual_values(process: Any, moments: Moments, level: Float[Array, ""]) -> dict[str, Real]:
    """`Process.start`, if `level` is NaN. Otherwise parameters with two bounds take turns at
    `level` of their range and opposite it, and `mu` takes what is left of the mean.
    """
    values = process.start(*moments.for_start)._values()
    shares, domains = itertools.cycle([level, 0.95 - level]), process._domains()
    for name in process._listed():
        lower, upper = domains[name][:2]
        if math.isfinite(upper - lower):
            later = lower + (upper - lower) * next(shares) / jnp.size(values[name])
            guard = upper - lower > _WIDE * (1 + jnp.abs(values[name]))
            later = jnp.where(guard, values[name], later)
        elif name == "mu" and lower >= 0:
            later = (1 - level) * moments.after + lower
        else:
            continue
        values[name] = jnp.where(jnp.isnan(level), values[name], later)
    return values


def by_nested_models(process: Any, attempts: Sequence[Attempt]) -> list[Attempt]:
    """As a last resort, `attempts` again by way of each set of parameters at neutral values."""
    neutral = {name: domain.neutral for name, domain in process._domains().items()}
    names = [name for name in process._listed() if neutral[name] is not None][:3]
    subsets = list(itertools.product((False, True), repeat=len(names)))[1:]
    return [
        Attempt(
            guide,
            LAST_RESORT,
            {**held, **{k: neutral[k] for k in itertools.compress(names, subset)}},
        )
        for subset in subsets
        for guide, _, held in attempts
    ]
