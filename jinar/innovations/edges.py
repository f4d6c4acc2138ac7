"""A law's table with derivatives that stay right where a probability is 0 and its slope is not.

At mu = 0 the Poisson law gives one arrival the probability 0 and the slope 1. A table of
logarithms has lost that slope. So at such an edge the values come from the law itself, and the
derivatives from the law a short step inside the range. That needs nothing of the law, and in
float64 leaves about nine correct digits in a gradient and six in a Hessian.

`table` does this for one law, whose zeros the caller goes on to sum with other terms.
`with_inner_slopes` does it for a whole likelihood, whose zeros lie in the process's own tables.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jinar.core import pytree
from jinar.core.numerics import LOG_ZERO, Scaled, usual_arithmetic


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def table(law: Any, size: int) -> Scaled:
    """P(arrivals = k) for k < size. The extra work is done only under differentiation."""
    return Scaled.from_log(law.log_pmf_table(size))


def _off_edges(law: Any) -> Any:
    """A law or a process with each parameter that is on an edge moved a short step inside."""
    moved = {}
    for (name, value), domain in zip(law._values().items(), law._domains().values(), strict=True):
        inwards = (value == domain.lower) * 1.0 - (value == domain.upper) * 1.0
        moved[name] = value + jnp.where(jnp.isfinite(value), _step() * inwards, 0.0)
    return law._replace(**moved)


def _step() -> float:
    """The distance from an edge at which slopes are read."""
    return float(jnp.finfo(jnp.result_type(float)).eps) ** 0.6


@usual_arithmetic()
def _with_slopes(law: Any, size: int) -> Scaled:
    """`table`, written so that JAX's own derivatives of it are right on an edge.

    With q the probability a step inside, `factor` is q / stop_gradient(q). A probability that
    vanishes on the edge is then q · (factor - 1), which is 0 and has the derivatives of q.
    """
    step, law = _step(), pytree.as_floats(law)
    inside = _off_edges(law)

    both = lax.stop_gradient(jax.tree.map(lambda *pair: jnp.stack(pair), law, inside))
    exact, near = jax.vmap(lambda one: one.log_pmf_table(size))(both)
    vanishing = (exact < LOG_ZERO) & (near > LOG_ZERO)
    chosen = jax.tree.map(lambda *pair: jnp.where(vanishing.any(), *pair), inside, law)
    factor = Scaled.from_log(chosen.log_pmf_table(size)).factor  # 1, with the derivatives over p
    return Scaled(
        jnp.where(vanishing, step * (factor - 1), factor),
        jnp.where(vanishing, near - math.log(step), Scaled.from_log(exact).log_scale),
    )


table.defjvp(
    lambda size, law, tangent: jax.jvp(lambda moved: _with_slopes(moved, size), law, tangent)
)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def with_inner_slopes(terms: Callable[..., Array], process: Any, *data: Any) -> Array:
    """`terms(process, *data)`, a series' log probabilities, with slopes read inside."""
    return terms(process, *data)


@with_inner_slopes.defjvp
def _inner_slopes(terms: Callable[..., Array], given: Any, changes: Any) -> Any:
    _, slopes = jax.jvp(lambda process, *data: terms(_off_edges(process), *data), given, changes)
    return with_inner_slopes(terms, *given), slopes
