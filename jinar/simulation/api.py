"""`simulate`."""

from typing import Any

import numpy as np

from jinar import scheduling
from jinar.data.arguments import seed_sequence, whole_number
from jinar.data.counts import as_array, fault, to_counts
from jinar.numerics import is_traced
from jinar.processes import INAR
from jinar.simulation.samplers import Sampler, sampler_for

_MOST_VALUES = 2**31 - 1


@scheduling.float64
def simulate(
    process: INAR, n: int, paths: int | None = None, *, start: Any = None, seed: Any = None
) -> np.ndarray:
    """Draw paths of a process, exactly.

    Args:
        process: The process, such as `INAR(0.3, Poisson(2.0))` or `fit.process`.
        n: The length of a path.
        paths: How many paths. Path k is the same however many are asked for.
        start: The first value of every path, or one for each path; for a higher order, the
            first `order` values. By default paths start from the stationary law.
        seed: A whole number or a JAX key; by default, fresh entropy.

    Returns:
        Integers of shape (paths, n), or (n,) without `paths`.
    """
    if not isinstance(process, INAR):
        raise TypeError(
            f"process must be a process such as INAR(0.3, Poisson(2.0)), not {process!r:.80}"
        )
    if is_traced((process, seed, start)):
        raise TypeError(
            "simulate sizes its tables from the parameters, so it cannot run under jit, grad or vmap"
        )
    n = whole_number("n", n, 1, _MOST_VALUES)
    count = 1 if paths is None else whole_number("paths", paths, 1, _MOST_VALUES // n)
    sampler = sampler_for(
        process, n, None if start is None else _checked_start(start, count, process.order)
    )
    result = draw_all(sampler, seed_sequence(seed), count, n)
    return result[0] if paths is None else result


def draw_all(sampler: Sampler, seed: np.random.SeedSequence, paths: int, n: int) -> np.ndarray:
    result = np.empty((paths, n), np.int64)

    def fill(first: int) -> None:
        result[first : first + sampler.lanes] = sampler.draw(
            seed, first, min(sampler.lanes, paths - first)
        )

    list(scheduling.run(fill, [(first,) for first in range(0, paths, sampler.lanes)]))
    return result


def _checked_start(start: Any, paths: int, order: int) -> np.ndarray:
    given = as_array(start)
    counts = to_counts(np.atleast_1d(given))
    if (counts < 0).any():
        raise ValueError(fault(given.flat[np.argmax(counts < 0)], "start"))
    counts = counts[:, None] if order == 1 and counts.ndim == 1 else np.atleast_2d(counts)
    if counts.ndim != 2 or len(counts) not in (1, paths) or counts.shape[1] not in (1, order):
        raise ValueError(
            f"start must have {order} value(s), for all paths or for each; its shape is {given.shape}"
        )
    return np.broadcast_to(counts, (len(counts), order))
