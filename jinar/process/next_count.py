"""The law of the next count, by whichever of its methods a process has written."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, PyTree

from jinar.innovations import thinned
from jinar.innovations.thinned import Thinned
from jinar.kernels import convolution, draws
from jinar.kernels.draws import Effort, Noise
from jinar.process import states


class Branching(NamedTuple):
    """A step of a process whose units descend independently, so that its forecast is exact.

    The units of `law` are the counts at the process's lags, and its other fields read no count.
    With a moving average each arrival brings one more unit a step later, with the chance `beta`,
    and `hidden` is the law of the last arrivals.
    """

    law: Thinned
    holds: Bool[Array, ""] | bool = True  # at these values of the parameters
    beta: Float[Array, ""] | None = None
    hidden: Float[Array, " size"] | None = None


def source(process: Any) -> str:
    """The method that gives the law, for messages."""
    method = "next_law" if process._defines("next_law") else "log_pmf_table"
    return f"{type(process).__name__}.{method}"


def law(process: Any, state: PyTree) -> Thinned | None:
    """The law as survivors plus arrivals; None for a process that gives tables."""
    if not process._defines("next_law"):
        return None
    return thinned.of(process.next_law(state), source(process))


def log_pmf_table(process: Any, state: PyTree, size: int) -> Float[Array, " size"]:
    if (known := law(process, state)) is not None:
        return known.log_pmf_table(size)
    logs = jnp.asarray(process.log_pmf_table(state, size), float)
    if logs.shape != (size,):
        raise ValueError(f"{source(process)} must return the shape ({size},), not {logs.shape}")
    return logs


def pmf(process: Any, state: PyTree, size: int) -> Float[Array, " size"]:
    """The table in plain probabilities, which are right to about 1e-15 in absolute terms."""
    if process._defines("_pmf"):
        return process._pmf(state, size)
    if (known := law(process, state)) is None:
        return convolution.completed(log_pmf_table(process, state, size))
    total = thinned.arrivals_pmf(known.arrivals, size)
    for units, alpha in zip(*thinned.whole(known)._lags, strict=True):
        factor, log_scale = convolution.survivors(jnp.arange(size), units, alpha)
        total = convolution.of_probabilities(total, factor * jnp.exp(log_scale))
    return total


def log_pmf(
    process: Any, state: PyTree, count: Int[Array, ""], size: int, as_written: bool = True
) -> Float[Array, ""]:
    """log P(count), in a series whose counts lie below `size`.

    `as_written` lets it call the process's own `log_pmf`, unless that is the caller.
    """
    if as_written and process._defines("log_pmf"):
        return process.log_pmf(state, count)
    if process._defines("_log_pmf_below"):
        return process._log_pmf_below(state, count, size)
    if (known := law(process, state)) is not None:
        return thinned.log_pmf(known, count, size)
    return jnp.take(log_pmf_table(process, state, size), count, fill_value=jnp.nan)


def shapes(process: Any) -> Thinned | None:
    """The shapes of `law`."""
    return jax.eval_shape(lambda p: law(p, states.first_state(p, jnp.zeros((), int))), process)


def cells(process: Any, size: int) -> int:
    """The numbers that `log_pmf` holds at once. If that is 1, it takes counts of any size."""
    if not hasattr(process, "at"):  # its hidden count is read from a table
        return size**2
    if process._defines("log_pmf"):
        return 1
    if (known := shapes(process)) is None:  # a table may sum over survivors
        return size**2
    lags = np.size(known.units)
    return size ** min(lags, 2) if lags else 1 if is_pointwise(known.arrivals) else size


def is_pointwise(arrivals: Any) -> bool:
    """Whether a law gives the probability of one count without a table."""
    return jax.eval_shape(lambda law: law._log_pmf(jnp.ones(())), arrivals) is not None


def uniforms_needed(process: Any) -> int:
    """The uniform numbers that `draw` reads."""
    if process._defines("_draw"):
        return process._uniforms
    return 1 + (0 if (known := shapes(process)) is None else np.size(known.units))


def draw(
    process: Any, state: PyTree, noise: Noise, effort: Effort, as_written: bool = True
) -> tuple[Int[Array, ""], PyTree]:
    """A count, or FAILED; and the state that goes on from it, if something hidden was drawn too."""
    if as_written and process._defines("draw"):
        return draws.as_count(process.draw(noise.key(), state)), None
    if process._defines("_draw"):
        return process._draw(state, noise, effort)
    if (known := law(process, state)) is not None:
        return thinned.draw(known, noise, effort), None
    return draws.from_table(log_pmf_table, (process, state), noise.uniforms[0], effort.sizes), None
