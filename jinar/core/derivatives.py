"""A value with its first two derivatives, by forward mode."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


class Jet(NamedTuple):
    """A value, its gradient (d, ...) and its Hessian (d, d, ...)."""

    value: Array
    gradient: Array
    hessian: Array

    @classmethod
    def of(cls, function: Callable[[Array], Array], x: Array) -> "Jet":
        (value, gradient), (_, hessian) = with_slopes(with_slopes(function))(x)
        return cls(value, gradient, hessian)


def chain(outer: Jet, inner: Jet) -> Jet:
    """The jet of f(g(x)), from that of f at g(x) and that of the vector g at x.

    With J the Jacobian of g, the gradient is Jᵀ f' and the Hessian Jᵀ f'' J + Σ f'[k] g''[k].
    """
    slopes = inner.gradient.reshape(inner.gradient.shape + (1,) * outer.value.ndim)
    bends = inner.hessian.reshape(inner.hessian.shape + (1,) * outer.value.ndim)
    half = jnp.sum(slopes[:, :, None] * outer.hessian, axis=1)
    hessian = jnp.sum(half[:, None] * slopes + bends * outer.gradient, axis=2)
    return Jet(outer.value, jnp.sum(slopes * outer.gradient, axis=1), hessian)


def with_slopes(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """x -> (value, derivatives along the first axis). `jacfwd` would put them on the last,
    which stops the work on a table from being vectorised.
    """

    def both(x: Array) -> Any:
        return jax.vmap(lambda t: jax.jvp(function, (x,), (t,)), out_axes=(None, 0))(np.eye(len(x)))

    return both
