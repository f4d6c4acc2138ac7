"""The exact means and variances of the coming counts, for a process that is `linear_in_counts`.

The state and the running sum, z, then move linearly: z' = f(z) + b · noise, where the noise is the
count less its mean. So the mean of z follows f, and its covariance P becomes A P Aᵀ + v b bᵀ, with A
the Jacobian of f. Here v is the mean variance of the noise, which P gives if the law's variance is
quadratic in the state. Draws would miss the rare large counts that can make up most of it.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import Bool, Float, PyTree

from jinar.core import loops
from jinar.fitting.layout import Layout
from jinar.process import next_count


@jax.jit(static_argnames="layout")
def moments(
    layout: Layout, counted: Bool[Array, " steps"], cases: Any
) -> Float[Array, "cases 3 steps"]:
    """The mean and the variance of each count, and the variance of the sum of those `counted`.

    `cases` has rows of (parameters, state, covariates of each step). A variance that is not
    quadratic gives NaN.
    """

    def of_case(params: Array, state: PyTree, x: Any) -> Array:
        at = layout.in_time(params, x)
        first, unravel = ravel_pytree((jax.tree.map(lambda leaf: leaf * 1.0, state), 0.0))

        def step(carry: tuple[Array, Array], t: Array) -> tuple[Any, Array]:
            def law(z: Array) -> Any:
                return next_count.law(at(t), unravel(z)[0])

            def moved(z: Array, noise: Array) -> Array:
                (state, total), count = unravel(z), law(z).mean + noise
                return ravel_pytree(
                    (at(t + 1).next_state(state, count), total + counted[t] * count)
                )[0]

            z, covariance = carry
            curvature, further = map(
                jax.jacfwd(jax.jacfwd(lambda z: law(z).variance)), (z, 2 * z + 1)
            )
            noise = law(z).variance + jnp.sum(curvature * covariance) / 2
            noise = jnp.where(jnp.allclose(curvature, further, 1e-7, 1e-12), noise, jnp.nan)
            slope = jax.jacfwd(lambda z: law(z).mean)(z)
            a, b = jax.jacfwd(moved, (0, 1))(z, jnp.zeros(()))
            later = _product(_product(a, covariance), a.T) + noise * b * b[:, None]
            variance = jnp.sum(slope * covariance * slope[:, None]) + noise
            return (moved(z, jnp.zeros(())), later), jnp.stack(
                [law(z).mean, variance, later[-1, -1]]
            )

        return loops.scan(step, (first, jnp.zeros((len(first),) * 2)), jnp.arange(len(counted)))[
            1
        ].T

    return jax.vmap(of_case)(*cases)


def _product(a: Array, b: Array) -> Array:
    """a @ b. For a batch of tiny matrices this is quicker than a library."""
    return jnp.sum(a[:, :, None] * b, axis=1)
