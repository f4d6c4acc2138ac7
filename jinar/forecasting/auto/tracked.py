"""`Level` or `Intermittent` as a candidate."""

import dataclasses
import functools
from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

import jax
import numpy as np

from jinar.engine import scheduling
from jinar.forecasting.auto import steps
from jinar.forecasting.auto.candidates import Candidate, strata
from jinar.forecasting.auto.law import Law
from jinar.forecasting.auto.tabulation import tabulated
from jinar.forecasting.tables import Tables
from jinar.models.levels.memory import Memory
from jinar.models.levels.process import Tracking


@dataclasses.dataclass(frozen=True, eq=False)
class Tracked(Candidate):
    """A process that the panel shares. Its first step is exact.

    A later step averages over where the memory may be by then. The paths for that are not random:
    each step gives them evenly spaced quantiles, in an order unrelated to the other steps'.
    """

    process: Tracking

    def tables(self) -> Tables:
        found = [steps.grouped(law, self.present.effort.paths) for law, _ in self._spread_out()]
        series = len(self.present.panel)
        shares, laws = jax.tree.map(lambda *own: np.stack(own, axis=-1)[:, :series], *found)
        result = tabulated(shares, laws, self.present.effort.bins)
        result.simulated[:] = (self.present.horizon > 1) | (self.present.panel.trail > 0)
        return result

    def points(self) -> np.ndarray:
        counts = np.stack([counts for _, counts in self._spread_out()], axis=1)
        return np.sort(counts[: len(self.present.panel)])

    def paths(self, rows: np.ndarray, count: int, seed: np.random.SeedSequence) -> np.ndarray:
        stream, (lanes, width) = np.random.default_rng(seed), self.present.effort[:2]
        # The paths of a series fill as many lanes as they need.
        owners, parts = np.repeat(rows, -(-count // width)), []
        for first in range(0, len(owners), lanes):
            (memory, factors), drawn = self._start(owners[first : first + lanes]), []
            for factor in factors:
                law = Law(*map(np.asarray, steps.next_law(self.process, memory, factor)))
                drawn.append(law.draws(stream))
                memory = steps.next_memory(memory, drawn[-1], factor)
            parts.append(np.stack(drawn[-self.present.horizon :], axis=-1).astype(np.int64))
            scheduling.stop_if_abandoned()
        paths = np.concatenate(parts)[: len(owners) * width]
        return paths.reshape(len(rows), -1, self.present.horizon)[:, :count]

    def _spread_out(self) -> Iterator[tuple[Law, Any]]:
        """For each step of the horizon, each path's law and its count."""
        memory, factors = self._start(np.arange(len(self.present.panel)))
        owed = np.zeros((self.present.effort.lanes, 1))
        for step, factor in enumerate(
            factors, self.present.horizon - self.present.factors.shape[1]
        ):
            law = steps.next_law(self.process, memory, factor)
            counts, fed, owed = steps.spread_out(
                law, *_levels(self.present.effort.paths, step), owed
            )
            if step >= 0:
                yield law, counts
            if step + 1 < self.present.horizon:
                memory = steps.next_memory(memory, fed, factor)

    def _start(self, rows: np.ndarray) -> tuple[Memory, Iterator[np.ndarray]]:
        """The memory and each step's factors, in the shapes that the programs are compiled for."""
        lanes, paths = self.present.effort[:2]
        rows = rows[np.minimum(np.arange(lanes), len(rows) - 1)]
        memory = Memory(*(leaf[..., rows].repeat(paths, -1) for leaf in self.present.memory))
        return memory, (own.repeat(paths) for own in self.present.factors[rows].T)


@functools.lru_cache(1024)
def _levels(paths: int, step: int) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced levels, and their normal quantiles, stretched to a variance of 1.

    Nearby steps' ranks are uncorrelated, and each path has its mirror image.
    """
    block, column = divmod(step, paths // 2)
    normal = np.random.RandomState(block % 2**32).standard_normal((paths // 2, paths // 2))
    half = np.linalg.qr(normal)[0][:, column]
    ranks = np.append(half, -half).argsort().argsort()
    z = np.array([NormalDist().inv_cdf(level) for level in strata(paths)])
    # The shift differs between steps, so that a rare count comes as often as it should.
    return (ranks + 0.05 + 0.9 * ((0.5 + step * 0.618034) % 1)) / paths, (z / z.std())[ranks]
