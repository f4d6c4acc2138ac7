"""A batch of series under a process: what `Transitions` and `Paths` share."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jinar.core import pytree
from jinar.core.numerics import is_traced, usual_arithmetic
from jinar.core.pytree import static, traceable
from jinar.data.arguments import one_of
from jinar.kernels.draws import FAILED
from jinar.process import likelihood, rollout, states
from jinar.process.base import Process
from jinar.process.rollout import FREE, UNKNOWN
from jinar.process.states import EXOG, MISSING, TIME


@traceable
class Steps:
    """A process for each series, and the parameters that vary with time.

    Every leaf has a row for each series; in `varying` a second axis has the times, or length 1.
    The series themselves are arguments, with NaN for a missing count. Each starts at its first
    count, so a panel may be ragged. The first `order` counts of each only feed the state.
    """

    order: int = static()
    process: Any
    varying: dict[str, Array]

    @classmethod
    def of(cls, process: Any, varying: Mapping[str, Array], batch: Any, order: int) -> "Steps":
        """For series of the shape `batch`, flattened. `varying` has been through `by_time`."""
        own = process._batch_shape
        lead = own[:-1] if len(own) > len(batch) and own[-1] == 1 else own  # a plate's axis of time
        if not _fits(lead, batch):
            raise ValueError(
                f"the process is a batch of shape {own}, which does not suit series of the batch shape {batch}"
            )

        def flat(leaf: Array, leading: int, shape: Any) -> Array:
            rest = leaf.shape[leading:]
            return jnp.broadcast_to(leaf.reshape(shape + rest), batch + rest).reshape(-1, *rest)

        process = jax.tree.map(lambda leaf: flat(leaf, len(own), lead), pytree.as_floats(process))
        return cls(
            order,
            process,
            {k: flat(v, len(batch), v.shape[: len(batch)]) for k, v in varying.items()},
        )

    @property
    def example(self) -> Any:
        """As `states.example`, for any one of the series."""
        return states.example(
            *jax.eval_shape(
                lambda *rows: jax.tree.map(lambda a: a[0], rows), self.process, self.varying
            )
        )

    def log_probs(self, history: Any, values: Any, size: int, gaps: int) -> Array:
        """log P(values[t] given history[:t]), (draws, series, n), for `values` of that shape.

        `history` has such an axis of draws too, or is (series, n). `gaps` is from `likelihood.gap_steps`.
        """
        return _log_probs(self, jnp.asarray(history, float), jnp.asarray(values, float), size, gaps)

    def sample(self, key: Array, history: Any, steps: int, size: int, draws: int) -> Array:
        """(draws, series, n + steps): one-step draws along `history`, then `steps` free ones."""
        return _sample(self, key, jnp.asarray(history, float), steps, size, draws)


def by_time(name: str, value: Any, shape: tuple[int, ...], own: tuple[int, ...] = ()) -> Array:
    """`value` with an axis for each of the series' `shape`, then the parameter's `own` shape."""
    value = jnp.asarray(value if is_traced(value) else np.asarray(value), float)
    given = value.shape
    if name == "alpha" and math.prod(own) == 1:  # it may come with an axis for its one lag
        value = value[..., 0] if given[len(shape) :] == (1,) else value
        value = value.reshape(value.shape + own)
    lead = value.shape[: value.ndim - len(own)]
    if value.shape[len(lead) :] != own or not _fits(lead, shape):
        each = f"a column for each of the {own[0]} lags" if name == "alpha" else f"the shape {own}"
        raise ValueError(
            f"{name} must have a row for each of the {shape[-1]} values of y"
            f"{f', with {each}' if math.prod(own) > 1 else ''}: the shape {shape + own}, or one that "
            f"broadcasts to it; its shape is {given}"
        )
    return value.reshape((1,) * (len(shape) - len(lead)) + value.shape)


def checked_varying(varying: Any, shapes: Mapping[str, Any], shape: Any) -> dict[str, Array]:
    """`varying` through `by_time`. `shapes` has the own shape of each parameter that may vary."""
    if varying is not None and not hasattr(varying, "items"):
        raise TypeError("varying must map parameter names to arrays, as {'mu': means}")
    shapes = {
        **shapes,
        **{k: np.shape(varying[k])[-1:] for k in (TIME, EXOG) if k in (varying or {})},
    }
    return {
        name: by_time(name, value, shape, shapes[one_of("parameter in varying:", name, shapes)])
        for name, value in ({} if varying is None else varying).items()
    }


def _fits(shape: tuple[int, ...], whole: tuple[int, ...]) -> bool:
    pairs = zip(shape[::-1], whole[::-1], strict=False)
    return len(shape) <= len(whole) and all(own in (1, other) for own, other in pairs)


def _rolled(tree: Any, shift: Array) -> Any:
    return jax.tree.map(lambda leaf: jnp.roll(leaf, shift, axis=0), tree)


@jax.jit(static_argnames=("size", "gaps"))
@usual_arithmetic()
def _log_probs(steps: Steps, history: Array, values: Array, size: int, gaps: int) -> Array:
    def series(steps: Steps, history: Array, values: Array) -> Array:
        given = steps.varying, steps.order, size, gaps
        return likelihood.marked_terms(steps.process, history, values, *given)

    each = functools.partial(jax.vmap(series), steps)
    return jax.vmap(each, (0 if history.ndim == 3 else None, 0))(history, values)


@jax.jit(static_argnames=("free", "size", "draws"))
@usual_arithmetic()
def _sample(steps: Steps, key: Array, history: Array, free: int, size: int, draws: int) -> Array:
    def series(key: Array, own: Steps, history: Array) -> Array:
        gap, process = jnp.isnan(history), own.process
        tabulated = not isinstance(process, Process)  # only a hidden count is read from a table
        limit = size if tabulated else likelihood.NO_TABLE
        spoilt = ((history < 0) | (history != jnp.floor(history)) | (history >= limit)) & ~gap
        seen = jnp.where(gap, MISSING, jnp.nan_to_num(history).astype(int))
        seen = jnp.append(jnp.where(jnp.cumsum(spoilt) > 0, UNKNOWN, seen), jnp.full(free, FREE))
        lead = jnp.argmax(seen != MISSING)
        seen, varying = _rolled((seen, own.varying), -lead)
        if tabulated:
            drawn = process._redrawn(key, seen, varying, size, len(history))
        else:
            times = (
                {TIME: lead + jnp.arange(len(seen))[:, None]} if states.reads_time(process) else {}
            )
            drawn = rollout.redrawn(states.in_time(process, times | varying), key, seen, size)
        n = len(seen)
        drawn = jnp.where(jnp.arange(n) < own.order, jnp.maximum(seen, FAILED), drawn)
        return jnp.roll(jnp.where(jnp.arange(n) < n - lead, drawn, FAILED), lead)

    keys = jax.random.split(key, (draws, len(history)))
    steps = jax.lax.stop_gradient(steps)
    return jax.vmap(jax.vmap(series), (0, None, None))(keys, steps, history)
