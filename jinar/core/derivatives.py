"""A value with its first two derivatives, by forward mode."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree


class Jet(NamedTuple):
    """A value, with its gradient and Hessian in d coordinates."""

    value: Float[Array, "..."]
    gradient: Float[Array, "d ..."]
    hessian: Float[Array, "d d ..."]

    @classmethod
    def of(cls, function: Callable[[Array], PyTree], x: Float[Array, " d"]) -> "Jet":
        """The jet of `function` at `x`. If that returns a pytree, each field is such a pytree."""
        (value, gradient), (_, hessian) = with_gradient(with_gradient(function))(x)
        return cls(value, gradient, hessian)

    @classmethod
    def each_of(cls, function: Callable[[Array], list], x: Float[Array, " d"]) -> list["Jet"]:
        """A jet for each of the arrays that `function` returns."""
        return [cls(*parts) for parts in zip(*cls.of(function, x), strict=True)]

    def map(self, function: Callable[[Array], Array]) -> "Jet":
        """A linear `function` of the value's axes, applied to all three."""
        return Jet(*map(function, self))

    def plus(self, other: "Jet") -> "Jet":
        return Jet(*map(operator.add, self, other))

    def scaled(self, factor: Any) -> "Jet":
        return self.map(lambda part: part * factor)

    def through(self, value: Any, slope: Any, curvature: Any) -> "Jet":
        """g(f) for this f, from g, g' and g'' at f: the Hessian is g' ∇²f + g'' ∇f ∇fᵀ."""
        square = (curvature * self.gradient)[:, None] * self.gradient
        return Jet(value, slope * self.gradient, slope * self.hessian + square)

    def log(self) -> "Jet":
        """log f, whose gradient is s = ∇f / f and whose Hessian is ∇²f / f - s sᵀ."""
        _, gradient, second = self.scaled(1 / self.value)
        return Jet(jnp.log(self.value), gradient, second - gradient[:, None] * gradient)

    def exp(self, value: Any) -> "Jet":
        """exp f, whose Hessian is exp f · (∇²f + ∇f ∇fᵀ). `value` is exp f, on any scale."""
        second = self.hessian + self.gradient[:, None] * self.gradient
        return Jet(value, value * self.gradient, value * second)

    def padded(self, before: int, after: int) -> "Jet":
        """As a function of more coordinates, on which it does not depend."""
        ends, rest = (before, after), [(0, 0)] * self.value.ndim
        return Jet(
            self.value,
            jnp.pad(self.gradient, [ends, *rest]),
            jnp.pad(self.hessian, [ends, ends, *rest]),
        )

    def near(self, step: Float[Array, " d"]) -> Float[Array, "..."]:
        """The Taylor polynomial at a `step` away. At 0 it has this jet's derivatives."""
        step = step.reshape(step.shape + (1,) * self.value.ndim)
        return self.value + jnp.sum(step * (self.gradient + jnp.sum(step * self.hessian, 1) / 2), 0)


def crossed(a: Float[Array, "d ..."], b: Float[Array, "d ..."]) -> Float[Array, "d d ..."]:
    """a bᵀ + b aᵀ, for two gradients."""
    return a[:, None] * b + b[:, None] * a


def chain(outer: Jet, inner: Jet) -> Jet:
    """The jet of f(g(x)), from that of f at g(x) and that of the vector g at x.

    With J the Jacobian of g, the gradient is Jᵀ f' and the Hessian Jᵀ f'' J + Σ f'[k] g''[k].
    Any further axes of g are those of f.
    """
    extra = (1,) * (1 + outer.value.ndim - inner.value.ndim)
    _, jacobian, second = inner.map(lambda part: part.reshape(part.shape + extra))
    half = jnp.sum(jacobian[:, :, None] * outer.hessian, axis=1)
    hessian = jnp.sum(half[:, None] * jacobian + second * outer.gradient, axis=2)
    return Jet(outer.value, jnp.sum(jacobian * outer.gradient, axis=1), hessian)


def with_gradient(function: Callable[[Array], PyTree]) -> Callable[[Array], PyTree]:
    """x -> (value, derivatives along the first axis). `jacfwd` would put them on the last,
    which stops the work on a table from being vectorised.
    """

    def along(x: Array, direction: Array) -> PyTree:
        """An integer has no slope, and stands in for its own."""
        value, slope = jax.jvp(function, (x,), (direction,))
        return value, jax.tree.map(
            lambda a, b: a if b.dtype == jax.dtypes.float0 else b, value, slope
        )

    def both(x: Array) -> PyTree:
        # Under `shard_map` a tangent must vary over the mesh as x does.
        directions = jnp.zeros_like(x) + np.eye(len(x), dtype=x.dtype)
        return jax.vmap(along, (None, 0), (None, 0))(x, directions)

    return both
