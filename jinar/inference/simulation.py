"""`simulate`."""

from collections.abc import Sequence
from typing import Any, Literal, overload

import numpy as np

from jinar.core import pytree
from jinar.core.numerics import Numbers, is_traced
from jinar.data.aliases import Seed
from jinar.data.arguments import seed_sequence, whole_number
from jinar.data.counts import as_array, fault, to_counts
from jinar.engine import scheduling
from jinar.engine.paths import Sampler
from jinar.models import hidden_paths
from jinar.models.specification import AnyProcess
from jinar.process import states
from jinar.process.base import Process

_MOST_VALUES = 2**31 - 1


@overload
def simulate(
    process: AnyProcess,
    n: int,
    paths: int | None = None,
    *,
    start: int | Sequence[int | Sequence[int]] | np.ndarray | None = None,
    exog: Numbers | None = None,
    seed: Seed | None = None,
    latent: Literal[False] = False,
) -> np.ndarray: ...


@overload
def simulate(
    process: AnyProcess,
    n: int,
    paths: int | None = None,
    *,
    start: int | Sequence[int | Sequence[int]] | np.ndarray | None = None,
    exog: Numbers | None = None,
    seed: Seed | None = None,
    latent: Literal[True],
) -> tuple[np.ndarray, dict[str, np.ndarray]]: ...


@scheduling.own_settings()
def simulate(
    process: AnyProcess,
    n: int,
    paths: int | None = None,
    *,
    start: int | Sequence[int | Sequence[int]] | np.ndarray | None = None,
    exog: Numbers | None = None,
    seed: Seed | None = None,
    latent: bool = False,
) -> np.ndarray | tuple[np.ndarray, dict[str, np.ndarray]]:
    """Draw paths of a process, exactly, as NumPy arrays. Under `jit`, use `process.sample`.

    Args:
        process: A `Process`, such as `INAR(0.3, Poisson(2.0))` or `fit.process`; a `Modulated`;
            or a `RandomCoefficientINAR`.
        n: The length of a path.
        paths: How many paths. Path k is the same however many are asked for.
        start: The first value of every path, or one for each path; for a higher order, the
            first `order` values. By default paths start from the stationary law, or
            for a process of your own after its `burn_in`. For a `Modulated` process it is the
            count behind the switch that starts there.
        exog: For a process with `at`, n rows of covariates, which all paths share. A burn-in is
            at the time 0, with the first row.
        seed: A whole number or a JAX key; by default, fresh entropy.
        latent: Whether to return the hidden paths too. The counts are the same either way.

    Returns:
        Integers of shape (paths, n), or (n,) without `paths`. With `latent`, the pair of the
        counts and a dict of arrays of their shape: "on" and "count" for a `Modulated` process,
        "alpha" for a `RandomCoefficientINAR`, and "z" wherever a Gaussian path drives them.

    Example:
        >>> process = jinar.INAR(0.5, jinar.Poisson(2.0))
        >>> y = jinar.simulate(process, n=200, paths=100, seed=0)
        >>> y.shape
        (100, 200)
        >>> round(float(y.mean())), float(process.mean)
        (4, 4.0)
    """
    if not isinstance(process, AnyProcess):
        raise TypeError(
            f"process must be a process such as INAR(0.3, Poisson(2.0)), not {process!r:.80}"
        )
    if is_traced((process, seed, start, exog)):
        raise TypeError(
            "simulate sizes its tables from the parameters, so it cannot run under jit, grad or vmap; "
            "use process.sample"
        )
    n = whole_number("n", n, 1, _MOST_VALUES)
    count = 1 if paths is None else whole_number("paths", paths, 1, _MOST_VALUES // n)
    pytree.require_one(process, "simulate")
    x, seed = states.checked_exog(process, exog, n), seed_sequence(seed)
    first = (
        None if start is None else _checked_start(start, count, states.example(process, x).order)
    )
    chosen = 0 if paths is None else slice(None)
    if not isinstance(process, Process):
        y, hidden = hidden_paths.simulate(process, n, count, first, seed, latent)
        return (y[chosen], {name: x[chosen] for name, x in hidden.items()}) if latent else y[chosen]
    if latent:
        raise ValueError(
            f"{type(process).__name__} has no latent paths; latent=True is for Modulated and RandomCoefficientINAR"
        )
    return Sampler.of(process, n, first, x).draw(seed, 0, count)[chosen]


def _checked_start(start: Any, paths: int, order: int) -> np.ndarray:
    """The first values, of shape (1, order) or (paths, order)."""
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
