"""The range of a parameter, declared beside it."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jinar.core.numerics import Real, is_traced


class Domain(NamedTuple):
    """The closed interval of a parameter; see `parameter`."""

    lower: float
    upper: float
    neutral: float | None = None
    reciprocal: bool = False

    def to_search(self, value: Real) -> Real:
        """The coordinate in which solvers move. The map is its own inverse."""
        return 1.0 / value if self.reciprocal else value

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
) -> Any:
    """Declare a field of an `Innovation` as a parameter that lies in [lower, upper].

    Args:
        lower: The least value. A fit may end there, and then reports a boundary.
        upper: The greatest value.
        neutral: The value at which the law turns into a simpler one. Hard fits also search
            from that simpler law's optimum.
        reciprocal: Search over 1 / value, so that a fit can reach infinity.
        vector: Whether the parameter is a 1-D array, each entry of which lies in the range.
    """
    return dataclasses.field(
        metadata={"domain": Domain(lower, upper, neutral, reciprocal), "vector": vector}
    )


def dispersion() -> Any:
    """Declare `phi`, for a variance of mu + mu² / phi: infinity is the Poisson law."""
    return parameter(0.0, neutral=math.inf, reciprocal=True)


def starting_dispersion(mean: Real, variance: Real) -> Real:
    """The `phi` that gives this variance, kept away from the Poisson limit."""
    return mean**2 / jnp.clip(variance - mean, 0.05 * mean, 50.0 * mean**2 + mean)


PROBABILITY = Domain(0.0, 1.0)
REAL_LINE = Domain(-math.inf, math.inf)
