"""A sample of series under one choice of seasons, fitted without its last steps."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jinar.data.panel import Panel
from jinar.engine import buckets, scheduling
from jinar.engine.estimates import Estimates
from jinar.engine.model import Model
from jinar.forecasting.auto import grid, shared_fit
from jinar.forecasting.auto.candidates import Candidate, Effort, Present
from jinar.forecasting.auto.effects import Effects, past_factors
from jinar.forecasting.auto.own import own_estimates
from jinar.forecasting.auto.seasons import Season
from jinar.models.levels.memory import SMALLEST_FACTOR, Memory
from jinar.models.levels.process import Tracking

DRIFT = 0.3  # the usual one, where there is any
_LONGEST = 2**15  # steps of a series that are learnt from
_RECENCY = 3.0  # the log of the newest count's weight in a fit over the oldest's
_HORIZON, _FEWEST_HELD, _GROUPS = 12, 2, 32
_FEWEST_ORIGINS, _MOST_ORIGINS, _FOLDED_VALUES = 4, 128, 2**23


class Folds(NamedTuple):
    """Rolling origins in the last `window` steps. Arrays have a row for each series and origin."""

    window: int
    series: np.ndarray
    held: np.ndarray  # the steps after the origin
    panel: Panel  # the counts up to the origin
    highest: np.ndarray  # the count up to which a score goes, so that no outlier swamps the rest
    actual: np.ndarray  # (rows, horizon)
    weights: np.ndarray  # of each score: 0 without a count, and less for a series that varies much
    groups: np.ndarray  # stretches of time; the series share shocks, so only these are independent

    @classmethod
    def of(cls, sample: Panel, rows: int) -> "Folds | None":
        """About so many `rows`, in the last third; None if the series are too short for any."""
        window = int(min(np.median(sample.lengths), _LONGEST) // 3)
        if window < _FEWEST_HELD:
            return None
        horizon = min(_HORIZON, window)
        origins = min(rows // len(sample), _FOLDED_VALUES // len(sample.values))
        origins = np.clip(origins, _FEWEST_ORIGINS, _MOST_ORIGINS)
        each = np.unique(np.linspace(horizon // 2, window, origins).round().astype(int))[::-1]
        scored = np.arange(min(len(sample), rows // len(each)))
        series, held = np.repeat(scored, len(each)), np.tile(each, len(scored))
        series, held = (own[held < sample.lengths[series]] for own in (series, held))
        ahead = np.arange(horizon) - held[:, None]
        slots = sample.offsets[series + 1, None] + ahead.clip(max=-1)
        actual = np.where(ahead < 0, sample.values[slots], -1)
        past = sample.before(series, sample.lengths[series] - held)
        weights = (actual >= 0) / (1 + _mean_change(past)[:, None])
        groups = (window + ahead.clip(max=-1)) * min(_GROUPS, window) // window
        highest = 10 * (1.0 + past.largest[:, None])
        return cls(
            window, series, held, past, highest, np.minimum(actual, highest), weights, groups
        )


class Trial:
    """With `folds`, nothing in their window is fitted."""

    def __init__(self, sample: Panel, seasons: Sequence[Season], folds: Folds | None) -> None:
        self.sample, self.folds, effects = sample, folds, Effects.before_fitting(sample, seasons)
        self._chunks = grid.chunks(sample, np.arange(len(sample)), len(effects.mean))
        self._grids = [effects.grid_of(sample.take(rows), _LONGEST) for rows in self._chunks]
        self._training = [own.without_last(folds.window if folds else 0) for own in self._grids]
        self.effects, coefficients = effects.learnt(self._training)
        self._factors = [
            past_factors(*own)[0] for own in zip(self._grids, coefficients, strict=True)
        ]
        self._observed = self._observations()

    def fitted(self, kind: type[Tracking], start: Tracking | None = None) -> Tracking:
        """A `Level` gets a drift only if `start` has one."""
        counts = self._observed.counts
        drift = {"drift": DRIFT} if getattr(start, "drift", 0) else {}
        usual = kind.usual(np.median(counts[counts > 0]) if (counts > 0).any() else 1.0, **drift)
        usual = jax.tree.map(lambda leaf: np.array(leaf, float), usual)
        return shared_fit.fitted(usual, start or usual, self._observed)

    def own_estimates(self, model: Model) -> Estimates:
        """Those of each series of the sample."""
        assert self.folds is not None
        result, window = Estimates.invalid(len(self.sample), model.layout.size), self.folds.window
        for rows, factors in zip(self._chunks, self._factors, strict=True):
            usable = (self.sample.lengths[rows] > window) & (self.sample.lengths[rows] <= _LONGEST)
            if not usable.any():
                continue
            past = self.sample.before(rows[usable], self.sample.lengths[rows[usable]] - window)
            # A series whose last counts are missing ends earlier than the grid.
            steps = np.arange(len(factors) - window)[:, None] - past.trail
            own = factors[steps, np.flatnonzero(usable)]
            result.put(rows[usable], own_estimates(model, past, own))
        return result

    @functools.cached_property
    def presents(self) -> list[tuple[np.ndarray, Present]]:
        """The folds in chunks: their rows, and the series as they were at those origins."""
        folds, effort, found = self.folds, Effort.of(len(self.sample)), []
        assert folds is not None
        horizon = folds.actual.shape[1]
        for rows, own, factors in zip(self._chunks, self._grids, self._factors, strict=True):
            chosen = np.flatnonzero(np.isin(folds.series, rows))
            # In the order in which the memories come.
            chosen = chosen[np.lexsort((folds.series[chosen], -folds.held[chosen]))]
            steps = len(factors) - folds.held[chosen]
            lanes = rows.searchsorted(folds.series[chosen])
            wanted = np.zeros(factors.shape, bool)
            wanted[steps, lanes] = True
            past = folds.panel.take(chosen)
            ahead = np.arange(-past.trail.max(initial=0), horizon)
            coming = factors[(steps[:, None] + ahead).clip(0, len(factors) - 1), lanes[:, None]]
            coming *= ahead >= -past.trail[:, None]
            memory = grid.memories(own.counts, factors, wanted)
            present = Present(past, memory, coming, horizon, effort, np.random.SeedSequence(0))
            parts = np.split(np.arange(len(chosen)), range(effort.lanes, len(chosen), effort.lanes))
            found += [(chosen[part], present.take(part)) for part in parts if len(part)]
        return found

    def points(self, make: Callable[[Present, np.ndarray], Candidate]) -> np.ndarray:
        """`Candidate.points` in each row of the folds, for the candidate `make(present, series)`."""
        assert self.folds is not None
        series = self.folds.series
        result = np.empty((*self.folds.actual.shape, Effort.of(len(self.sample)).paths))
        jobs = [(make(present, series[rows]),) for rows, present in self.presents]
        for (rows, _), found in zip(
            self.presents, scheduling.run(lambda own: own.points(), jobs), strict=True
        ):
            result[rows] = found
        return np.minimum(result, self.folds.highest[..., None])

    def _observations(self) -> shared_fit.Observed:
        """A sample of the counts: the memory before each, the count, its factor and its weight."""
        usable = [
            (own.counts >= 0) & (own.positions > 0) & (factors > SMALLEST_FACTOR)
            for own, factors in zip(self._training, self._factors, strict=True)
        ]
        ends = np.cumsum([own.sum() for own in usable])
        picked, weights = _recent(np.concatenate([len(own) - np.nonzero(own)[0] for own in usable]))
        for wanted, kept in zip(usable, np.split(picked, ends[:-1]), strict=True):
            wanted[wanted.copy()] = kept

        def observed(own: grid.Grid, factors: np.ndarray, wanted: np.ndarray) -> tuple:
            return grid.memories(own.counts, factors, wanted), own.counts[wanted], factors[wanted]

        jobs = list(zip(self._grids, self._factors, usable, strict=True))
        parts = list(scheduling.run(observed, jobs))
        rest = shared_fit.COUNTS - len(weights)
        memory, counts, factors = grid.joined(
            [*parts, (Memory.blank(rest), np.zeros(rest), np.ones(rest))]
        )
        return shared_fit.Observed(
            memory, counts, factors, buckets.padded(weights, shared_fit.COUNTS)
        )


def _mean_change(panel: Panel) -> np.ndarray:
    """Each series' mean absolute change in a step; its largest count, if it shows none."""
    pairs = np.append((panel.values[1:] >= 0) & (panel.values[:-1] >= 0), 0.0)
    pairs[panel.offsets[1:] - 1] = 0
    changes = panel.reduce(np.add, np.abs(np.diff(panel.values, append=0)) * pairs)
    number = panel.reduce(np.add, pairs)
    return np.where(number > 0, changes / number.clip(1), panel.largest)


def _recent(ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which counts to fit, and their weights, by priority sampling (Duffield et al., 2007)."""
    weights = np.exp(-_RECENCY * (ages - ages.min(initial=_LONGEST)) / ages.max(initial=1))
    priorities = weights / np.random.RandomState(0).random(len(ages))
    least = np.sort(priorities)[-shared_fit.COUNTS - 1] if len(ages) > shared_fit.COUNTS else 0.0
    weights = np.maximum(weights, least)[priorities > least]
    return priorities > least, weights * len(weights) / max(weights.sum(), 1e-30)
