"""What a candidate gives for a chunk of series at one origin; and the simplest, their histograms."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jinar.data.arguments import substream
from jinar.data.panel import Panel
from jinar.forecasting.auto import grid
from jinar.forecasting.tables import Tables
from jinar.models.levels.memory import ALL, MIDDLE, Memory

_DRAWN_AT_ONCE, _CELLS = 2**15, 2**22  # paths, and their counts


class Effort(NamedTuple):
    """How finely forecasts are worked out."""

    lanes: int  # series in a call
    paths: int  # behind the law of a later step
    bins: int  # of a wide distribution
    draws: int  # behind a running total

    @classmethod
    def of(cls, series: int) -> "Effort":
        return FINE if series <= FINE.lanes else COARSE


FINE, COARSE = Effort(16, 256, 2048, 2**15), Effort(256, 32, 256, 2**9)
MEDIUM = COARSE._replace(lanes=64, paths=128)
"""For the large counts of a panel, most of whose spread at later steps is between the paths."""


@dataclasses.dataclass(frozen=True, eq=False)
class Present:
    """Series at an origin. `factors` (series, steps) ends with the horizon.

    Before that it has the steps of a trailing gap, and before those zeros, at which nothing happens.
    """

    panel: Panel
    memory: Memory
    factors: np.ndarray
    horizon: int
    effort: Effort
    seed: np.random.SeedSequence

    def take(self, rows: np.ndarray) -> "Present":
        memory, factors = grid.of_series(self.memory, rows), self.factors[rows]
        return dataclasses.replace(
            self, panel=self.panel.take(rows), memory=memory, factors=factors
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Candidate:
    """The base of the candidates. A series for which one has no forecast has a mean of NaN."""

    present: Present

    def tables(self) -> Tables:
        raise NotImplementedError

    def paths(self, rows: np.ndarray, count: int, seed: np.random.SeedSequence) -> np.ndarray:
        """Shape (rows, count, horizon), for series that have a forecast."""
        raise NotImplementedError

    def totals(self, steps: Tables) -> Tables:
        """Those of the running sums, given `tables()`."""
        present, result = self.present, Tables.empty(*steps.mean.shape)
        rows = np.flatnonzero(np.isfinite(steps.mean[:, 0]))
        count = max(min(present.effort.draws, _CELLS // present.horizon), COARSE.draws)
        width = max(1, min(_DRAWN_AT_ONCE // count, _CELLS // (count * present.horizon)))
        for first in range(0, len(rows), width):
            own, seed = rows[first : first + width], substream(present.seed, first)
            result.put(own, Tables.of_draws(self.paths(own, count, seed).cumsum(axis=2)))
        result.mean = steps.mean.cumsum(axis=1)
        return result

    def points(self) -> np.ndarray:
        """Equally likely counts that stand for each forecast; (series, horizon, paths), rising."""
        return self.tables().quantiles(strata(self.present.effort.paths))


@dataclasses.dataclass(frozen=True, eq=False)
class Frequencies(Candidate):
    """Each series' histogram; if `only_steady`, of those whose early counts still speak for them."""

    only_steady: bool = False

    def tables(self) -> Tables:
        panel, horizon = self.present.panel, self.present.horizon
        result = Tables.empty(len(panel), horizon)
        for rows, draws in self._by_number():
            result.put(rows, Tables.of_counts(draws, horizon))
        return result

    def points(self) -> np.ndarray:
        paths = self.present.effort.paths
        result = np.full((len(self.present.panel), self.present.horizon, paths), np.nan)
        for rows, draws in self._by_number():
            result[rows] = np.sort(draws)[:, None, (strata(paths) * draws.shape[1]).astype(int)]
        return result

    def paths(self, rows: np.ndarray, count: int, seed: np.random.SeedSequence) -> np.ndarray:
        (values, firsts, sizes), shape = self._counts, (len(rows), count, self.present.horizon)
        picks = np.random.default_rng(seed).integers(sizes[rows, None, None], size=shape)
        return values[firsts[rows, None, None] + picks].astype(np.int64)

    @functools.cached_property
    def _counts(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those that were seen, end to end; where each series' start, and how many they are."""
        panel = self.present.panel
        sizes = panel.lengths - panel.missing
        return panel.values[panel.values >= 0], np.cumsum(sizes) - sizes, sizes

    @property
    def _steady(self) -> np.ndarray:
        """Whether the mean of all counts has forecast about as well as a quicker one, the zeros before
        the first positive count are few enough to be chance, and no outlier dwarfs the level.
        """
        (values, firsts, sizes), memory = self._counts, self.present.memory
        positive = np.append(np.flatnonzero(values), len(values))
        zeros = positive[positive.searchsorted(firsts)] - firsts
        steady = (memory.error[ALL] <= 1.3 * memory.error[MIDDLE]) & (
            zeros * memory.often[ALL] <= 4
        )
        return steady & (
            np.add.reduceat(values, firsts, dtype=float) <= 2 * sizes * memory.level[ALL]
        )

    def _by_number(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Series with equally many counts, and those counts."""
        values, firsts, sizes = self._counts
        if self.only_steady:
            sizes = sizes * self._steady
        for size in np.unique(sizes[sizes > 0]).tolist():
            rows = np.flatnonzero(sizes == size)
            yield rows, values[firsts[rows, None] + np.arange(size)]


def strata(count: int) -> np.ndarray:
    """The middles of so many equal parts of [0, 1]."""
    return (np.arange(count) + 0.5) / count
