"""A few probabilities of a process, by which it is checked and known again."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jinar.data.covariates import Terms
from jinar.engine.scheduling import own_settings
from jinar.process import next_count, states
from jinar.process.base import Process

_COUNTS, _SIZE = (1, 0, 2, 1, 3, 0, 0, 2, 0), 32


@own_settings()
def probabilities(process: Process, terms: Terms) -> Float[np.ndarray, "counts size"]:
    """The first probabilities after each of a few counts, with made-up covariates for its `at`."""
    shape = len(_COUNTS), terms.widths.get(states.EXOG, 0)
    x = {states.EXOG: np.sin(np.arange(np.prod(shape))).reshape(shape)} if shape[1] else {}
    return np.asarray(_probabilities(process, x))


@jax.jit
def _probabilities(process: Process, x: dict[str, Array]) -> Array:
    def table(t: Array, state: Array) -> Array:
        return jnp.exp(next_count.log_pmf_table(at(t), state, _SIZE))

    at = states.in_time(process, x)
    return jax.vmap(table)(jnp.arange(len(_COUNTS)), states.states(at, jnp.array(_COUNTS)))[1:]
