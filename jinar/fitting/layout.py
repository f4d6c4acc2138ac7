"""How a model's parameters lie in the vector that a solver moves."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jinar.core.numerics import Real, entry, namespace
from jinar.core.parameters import Domain
from jinar.process import states
from jinar.process.states import EXOG, TIME, At


class Slot(NamedTuple):
    """One parameter. With regressors its place holds their coefficients instead."""

    name: str
    domain: Domain
    shape: tuple[int, ...]
    regressors: int
    first: int

    @property
    def size(self) -> int:
        return math.prod(self.shape) * max(self.regressors, 1)

    @property
    def span(self) -> slice:
        return slice(self.first, self.first + self.size)

    @property
    def scalable(self) -> bool:
        """Whether it is a `mu` that a solver can move in any unit."""
        return self.name == "mu" and not (
            self.regressors or self.domain.lower or self.domain.reciprocal
        )

    def link(self, value: Real) -> Real:
        """log for `mu`; the multinomial logit, which for one value is the logit, otherwise."""
        if self.name == "mu":
            return jnp.log(jnp.maximum(value, 1e-30))
        value = jnp.maximum(value, 0.01)
        return jnp.log(value / jnp.maximum(1 - jnp.sum(value), 0.01))

    def predictor(self, coefficients: Real, x: Real) -> Real:
        """The linear predictor at regressors `x` (..., k), with a last axis for alpha's lags."""
        rows = coefficients.reshape(*coefficients.shape[:-1], -1, self.regressors)
        return namespace((coefficients, x)).sum(x[..., None, :] * rows, axis=-1)

    def from_predictor(self, predictor: Real) -> Real:
        """The parameter at a linear predictor: the inverse of `link`."""
        xp = namespace(predictor)
        odds = xp.exp(bounded(predictor))
        value = odds if self.name == "mu" else odds / (1 + odds.sum(axis=-1, keepdims=True))
        return value if self.shape else value[..., 0]

    def natural(self, part: Real, fixed: Real) -> Real:
        """Its part of the vector as users know it. Coefficients pass through."""
        if self.regressors:
            return part
        if self.domain.survival and self.size > 1:
            part = _break_stick(part, fixed, namespace(part))
        return self.domain.from_search(part)


@dataclasses.dataclass(frozen=True)
class Layout:
    """The static part of a model: a slot for each parameter of its process, or of a law."""

    treedef: Any
    slots: tuple[Slot, ...]
    leaves: tuple[str, ...]  # the parameter that each leaf of the process holds
    columns: tuple[tuple[str, int], ...]  # the name and the width of each table of covariates

    @classmethod
    def of(cls, process: Any, columns: Mapping[str, int]) -> Self:
        """`columns` has the number of regressors of each parameter that has any, and the widths of
        the "exposure" and of the arguments of `Process.at`.
        """
        values, domains, slots, first = process._values(), process._domains(), [], 0
        for name in process._listed():
            shape = np.shape(values[name])
            slots.append(Slot(name, domains[name], shape, columns.get(name, 0), first))
            first += slots[-1].size
        treedef = jax.tree.structure(process)
        return cls(treedef, tuple(slots), tuple(domains), tuple(sorted(columns.items())))

    @property
    def family(self) -> Any:
        """The class of the process."""
        return self.treedef.node_data()[0]

    @functools.cached_property
    def shapes(self) -> Any:
        """The process, with only the shapes of its parameters."""
        return self.process({s.name: jax.ShapeDtypeStruct(s.shape, np.float32) for s in self.slots})

    @functools.cached_property
    def example(self) -> Any:
        """As `states.example`."""
        x = {name: np.zeros((1, width)) for name, width in self.columns if name in (TIME, EXOG)}
        return jax.eval_shape(lambda process: states.in_time(process, x)(0), self.shapes)

    @functools.cached_property
    def arrivals(self) -> "Layout":
        """That of the law, for a process with the field `innovation`."""
        return Layout.of(self.shapes.innovation, {})

    @functools.cached_property
    def nonparametric(self) -> bool:
        """Whether the second slot holds the weights of a law, of which only the ratios count."""
        return bool(getattr(self.shapes, "_nonparametric", False))

    @functools.cached_property
    def survival(self) -> np.ndarray:
        """Which entries of the vector are chances of survival, and so sum to at most 1."""
        marked = [slot.domain.survival and not slot.regressors for slot in self.slots]
        return np.repeat(marked, [slot.size for slot in self.slots])

    @property
    def persists(self) -> bool:
        """Whether `persistence` is known, and the same at all times."""
        if self.family._defines("_persistence"):
            return not any(slot.regressors for slot in self.slots if slot.name != "mu")
        return bool(self.survival.any())

    def persistence(self, natural: Real, x: Mapping[str, Real] | None = None) -> Real:
        """The share of a steady level that the past brings about again at each step.

        Unless the layout `persists`, it depends on the covariates `x`.
        """
        if not self.family._defines("_persistence"):
            return natural[..., self.survival].sum(axis=-1)
        x = x or {name: np.ones(width) for name, width in self.columns}
        return self.process(self.values(natural, x))._persistence

    @property
    def size(self) -> int:
        return self.slots[-1].span.stop

    @functools.cached_property
    def bounds(self) -> np.ndarray:
        """The lower and the upper bounds of the vector; shape (2, size)."""
        free = -math.inf, math.inf
        pairs = [free if slot.regressors else slot.domain.search_bounds for slot in self.slots]
        return np.repeat(pairs, [slot.size for slot in self.slots], axis=0).T

    def natural(self, theta: Real, fixed: Real) -> Real:
        """The parameters as users know them, along the last axis. Coefficients pass through."""
        parts = [slot.natural(theta[..., slot.span], fixed[..., slot.span]) for slot in self.slots]
        return namespace(theta).concatenate(parts, axis=-1)

    def reported(self, theta: Real, fixed: Real) -> Real:
        """As `natural`, with the weights of a nonparametric law summing to 1."""
        params = self.natural(theta, fixed)
        if not self.nonparametric:
            return params
        others, weights = params[..., : self.slots[1].first], params[..., self.slots[1].span]
        weights = weights / weights.sum(axis=-1, keepdims=True)
        return namespace(theta).concatenate([others, weights], axis=-1)

    def search(self, natural: Real, fixed: Real) -> Real:
        """The inverse of `natural`."""
        xp = namespace(natural)
        parts = []
        for slot in self.slots:
            part = natural[..., slot.span]
            if slot.domain.survival and slot.size > 1 and not slot.regressors:
                part = _stick_shares(part, fixed[..., slot.span], xp)
            parts.append(part if slot.regressors else slot.domain.to_search(part))
        return xp.concatenate(parts, axis=-1)

    def values(self, natural: Real, x: Mapping[str, Real]) -> dict[str, Real]:
        """Each parameter by name, and the arguments of `Process.at`, at the covariates `x`.

        Leading axes of `natural` and of the arrays in `x` broadcast.
        """
        values = {
            slot.name: slot.from_predictor(slot.predictor(natural[..., slot.span], x[slot.name]))
            if slot.regressors
            else natural[..., slot.span].reshape(natural.shape[:-1] + slot.shape)
            for slot in self.slots
        }
        return with_covariates(values, x)

    def process(self, values: Mapping[str, Real]) -> Any:
        return jax.tree.unflatten(self.treedef, [values[name] for name in self.leaves])

    def in_force(self, values: Mapping[str, Real]) -> Any:
        """The process at one time's `values`, through its `at`."""
        arguments = {name: values[name] for name in (TIME, EXOG) if name in values}
        return states.in_force(self.process(values), arguments)

    def in_time(self, natural: Float[Array, " d"], x: Mapping[str, Array]) -> At:
        """The process at each time, where `x` has a row for each; the last serves beyond."""
        return lambda t: self.in_force(
            self.values(natural, {name: entry(rows, t) for name, rows in x.items()})
        )

    def vector(self, process: Any) -> Real:
        """The process's parameters, end to end in the order of the slots."""
        values, xp = process._values(), namespace(process)
        return xp.concatenate([np.zeros(0), *(xp.ravel(values[slot.name]) for slot in self.slots)])

    def at_search(self, parts: Sequence[Array]) -> Any:
        """A law, from the search coordinates of each of its slots."""
        pairs = zip(self.slots, parts, strict=True)
        return self.process({s.name: s.domain.from_search(p.reshape(s.shape)) for s, p in pairs})

    def search_of(self, law: Any) -> list[Array]:
        """The inverse of `at_search`."""
        values = law._values()
        return [slot.domain.to_search(jnp.ravel(values[slot.name])) for slot in self.slots]

    def split(self, theta: Real) -> list[Real]:
        """Each slot's part of a vector."""
        return [theta[slot.span] for slot in self.slots]


def with_covariates(values: dict[str, Real], x: Mapping[str, Real]) -> dict[str, Real]:
    """`values` under the covariates that have no coefficients.

    Those are the exposure, the arguments of `Process.at`, and a hidden path "alpha_t" or the like,
    which stands in for that parameter.
    """
    if "exposure" in x:
        values = values | {"mu": values["mu"] * x["exposure"][..., 0]}
    paths = {name: x[f"{name}_t"] for name in values if f"{name}_t" in x}
    return values | paths | {name: x[name] for name in (TIME, EXOG) if name in x}


def bounded(predictor: Real) -> Real:
    """The predictor, clipped to keep its exponential usable. `clip` has dearer derivatives."""
    where = namespace(predictor).where
    return where(predictor < -60, -60.0, where(predictor > 30, 30.0, predictor))


def _break_stick(shares: Real, fixed: Real, xp: Any) -> Real:
    """Each free alpha takes its share of what is left of 1, so a box keeps the sum below 1."""
    left, alphas = 1 - xp.sum(shares * fixed, axis=-1), []
    for lag in range(shares.shape[-1]):
        alphas.append(xp.where(fixed[..., lag], shares[..., lag], shares[..., lag] * left))
        left = xp.where(fixed[..., lag], left, left * (1 - shares[..., lag]))
    return xp.stack(alphas, axis=-1)


def _stick_shares(alphas: Real, fixed: Real, xp: Any) -> Real:
    """The inverse of `_break_stick`."""
    known = xp.nan_to_num(alphas)
    free = xp.where(fixed, 0.0, known)
    left = 1 - xp.sum(known - free, axis=-1, keepdims=True) - (xp.cumsum(free, axis=-1) - free)
    return xp.where(fixed, alphas, xp.minimum(alphas / xp.maximum(left, 1e-12), 1.0))
