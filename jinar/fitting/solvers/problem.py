"""What solvers take and return."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jinar.core import loops

Derivatives: TypeAlias = tuple[Float[Array, ""], Float[Array, " d"], Float[Array, "d d"]]
Objective: TypeAlias = Callable[[Array], Derivatives]
"""Maps a point to the value, the gradient and the Hessian there."""


def by_precision(double: float, single: float) -> float:
    """The tolerance that suits the caller's precision."""
    return double if jnp.finfo(jnp.result_type(float)).bits == 64 else single


def margin() -> float:
    """Solvers keep this far inside the box, where every logarithm is finite."""
    return by_precision(1e-10, 1e-5)


class Box(NamedTuple):
    """Bounds on each coordinate, and which coordinates are held where they start."""

    lower: Float[Array, " d"]
    upper: Float[Array, " d"]
    held: Bool[Array, " d"]

    def clip(self, x: Array) -> Array:
        stays = self.held & (x > self.lower) & (x < self.upper)
        return jnp.where(stays, x, jnp.clip(x, self.lower + margin(), self.upper - margin()))

    def on_edge(self, x: Array) -> Array:
        return (x < self.lower + 10 * margin()) | (x > self.upper - 10 * margin())

    def snap(self, x: Array) -> Array:
        """Put the coordinates that stopped at the margin on the bound itself."""
        nearest = jnp.where(x - self.lower < self.upper - x, self.lower, self.upper)
        return jnp.where(self.on_edge(x), nearest, x)


class Solution(NamedTuple):
    """Where a solver stopped, and the objective there."""

    x: Float[Array, " d"]
    value: Float[Array, ""]
    gradient: Float[Array, " d"]
    hessian: Float[Array, "d d"]
    iterations: Int[Array, ""]
    converged: Bool[Array, ""]

    @classmethod
    def blank(cls, x: Array) -> "Solution":
        """At `x`, before any evaluation."""
        zeros = jnp.zeros_like(x)
        return cls(x, jnp.zeros(()), zeros, zeros * zeros[:, None], jnp.int32(-1), jnp.array(False))


class Solver(NamedTuple):
    """An iterative method, cut into steps so that a batch can pause it or run many side by side.

    A step evaluates the objective about once. The first state must be unfinished.
    """

    first: Any
    step: Callable[[Any], Any]
    unfinished: Callable[[Any], Array]
    result: Callable[[Any], Any]

    def solve(self) -> Any:
        return self.result(loops.while_loop(self.unfinished, self.step, self.first))

    def then(self, function: Callable[[Any], Any]) -> "Solver":
        """The solver whose result is `function` of this one's."""
        return self._replace(result=lambda state: function(self.result(state)))
