"""The law of a family that has given moments."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from jinar.fitting.layout import Layout
from jinar.fitting.solvers.newton import newton
from jinar.fitting.solvers.problem import Box, Derivatives
from jinar.innovations import Innovation

MOMENTS = 3


@jax.jit(static_argnames="layout")
def match_moments(
    layout: Layout, template: Innovation, target: Array, given: Array, fixed: Array
) -> tuple[Float[Array, " d"], Float[Array, "d 3"]]:
    """The search coordinates of a law of this `layout`, and their Jacobian in `target`.

    `target` holds the mean, variance and third central moment; each free parameter matches
    one, lowest first. If no law of the family has them, the parameter that meets its bound
    stays there, and the highest moment is given up.
    """
    lower, upper = jnp.asarray(layout.bounds)
    target = jnp.where(np.arange(MOMENTS) < 2, jnp.maximum(target, 0.0), target)
    scale = (target[1] + target[0] + 1e-6) ** (np.arange(1, MOMENTS + 1) / 2)

    def misfit(law_theta: Array) -> Array:
        law = layout.at_search(layout.split(law_theta))
        return (jnp.stack([law.mean, law.variance, law.third_central_moment]) - target) / scale

    def chosen(x: Array, held: Array) -> Array:
        movable = jnp.any((jnp.abs(jax.jacfwd(misfit)(x)) > 1e-14) & ~held, axis=1)
        return movable & (jnp.cumsum(movable) <= jnp.sum(~held))

    def solve(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        x, held = state
        box = Box(lower, upper, held)
        weight = 1e4 * chosen(box.clip(x), held)

        def objective(x: Array) -> Derivatives:
            error, slope = misfit(x), jax.jacfwd(misfit)(x)
            return -0.5 * weight @ error**2, -(weight * error) @ slope, -(weight * slope.T) @ slope

        x = newton(objective, x, box, 200).x
        return x, held | box.on_edge(x)

    law = template.start(target[0] + 1e-6, target[1] + 0.2 * target[0] + 1e-6)
    start = jnp.concatenate(layout.search_of(law))
    start = jnp.where(jnp.isnan(given), start, given)
    x, held = lax.fori_loop(0, len(start), solve, (start, fixed))
    slope = jax.jacfwd(misfit)(x) * chosen(x, held)[:, None] * ~held
    return jnp.where(fixed, given, Box(lower, upper, held).snap(x)), jnp.linalg.pinv(slope) / scale
