"""Fits to many resamples, batch by batch, through the path that fits any panel."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from jinar.data.arguments import whole_number
from jinar.data.panel import Panel
from jinar.engine import scheduling
from jinar.engine.model import Model
from jinar.engine.panels import fit_panel, resamples_at_once, sized_for
from jinar.inference.bootstrap.parametric import ParametricScheme

MOST_RESAMPLES = 1_000_000
_BATCH = 256


class Scheme(Protocol):
    """A way to draw resamples of one series."""

    @property
    def batch_size(self) -> int:
        """How many resamples are best drawn at once."""

    def draw(self, seed: np.random.SeedSequence, first: int, count: int) -> Panel:
        """The resamples numbered from `first` on."""


class RefitCandidate(NamedTuple):
    """A model to refit. Given `like`, resamples take that series' covariates and scored times.

    A resample fails if more than `left_out` of its covariates are constant.
    """

    model: Model
    penalty: float
    like: Panel | None = None
    left_out: float = np.inf


class Refits(NamedTuple):
    """What is kept of the fits, with a row for each resample."""

    params: np.ndarray
    boundary: np.ndarray
    llf: np.ndarray
    status: np.ndarray
    reason: np.ndarray
    measured: np.ndarray  # a statistic of the resample itself, if one was asked for


def checked_count(n_resamples: Any) -> int:
    return whole_number("n_resamples", n_resamples, 2, MOST_RESAMPLES)


def refit(
    scheme: Scheme,
    candidates: Sequence[RefitCandidate],
    count: int,
    seed: np.random.SeedSequence,
    executor: Any = None,
    progress: bool = False,
    measure: Callable[[Panel], np.ndarray] | None = None,
) -> list[Refits]:
    """Each candidate's fits to the same `count` resamples."""
    size = min(scheme.batch_size, _BATCH)
    if isinstance(scheme, ParametricScheme) and not scheduling.is_remote(executor):
        size = min(resamples_at_once(own.model, scheme.data, count) for own in candidates) or size
    jobs = [
        (scheme, candidates, measure, seed, first, min(size, count - first))
        for first in range(0, count, size)
    ]
    batches = []
    with scheduling.progress_bar(count, "resamples", progress) as advance:
        for batch in scheduling.run(_batch, jobs, executor):
            batches.append(batch)
            advance(len(batch[0].llf))
    return [Refits(*_joined(parts)) for parts in zip(*batches, strict=True)]


def _batch(
    scheme: Scheme,
    candidates: Sequence[RefitCandidate],
    measure: Callable[[Panel], np.ndarray] | None,
    seed: np.random.SeedSequence,
    first: int,
    count: int,
) -> list[Refits]:
    drawn, results = scheme.draw(seed, first, count), []
    measured = np.full(count, np.nan) if measure is None else measure(drawn)
    for model, penalty, like, left_out in candidates:
        panel = drawn
        if like is not None:
            panel = dataclasses.replace(
                drawn,
                columns=like.columns,
                rows=None if like.rows is None else np.repeat(like.rows, count),
                scored=None if like.scored is None else np.tile(like.scored, count),
            )
        estimates = fit_panel(sized_for(model, panel), panel, penalty=np.full(count, penalty))
        lacking = np.flatnonzero(estimates.left_out.sum(axis=1) > left_out)
        estimates.refuse(lacking, "a covariate is constant in the resample")
        kept = [getattr(estimates, name) for name in Refits._fields[:-1]]
        results.append(Refits._make([*kept, measured]))
    return results


def _joined(parts: Sequence[Refits]) -> Iterator[np.ndarray]:
    """Each field of the batches, end to end.

    Nonparametric laws differ in support; beyond it a probability is 0, and on its boundary.
    """
    size = max(part.params.shape[1] for part in parts)
    for name, fill in ("params", 0), ("boundary", True):
        tables = (getattr(part, name) for part in parts)
        yield np.concatenate(
            [np.pad(t, ((0, 0), (0, size - t.shape[1])), constant_values=fill) for t in tables]
        )
    for name in Refits._fields[2:]:
        yield np.concatenate([getattr(part, name) for part in parts])
