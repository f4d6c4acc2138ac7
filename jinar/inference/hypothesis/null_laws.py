"""P-values from the normal law, and from a statistic's simulated null law."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from jinar.data.arguments import seed_sequence, substream
from jinar.data.counts import MISSING
from jinar.engine import scheduling
from jinar.inference.bootstrap.refits import checked_count
from jinar.inference.hypothesis.sample import Sample
from jinar.innovations import Poisson
from jinar.models.inar.host.samplers import sampler_for
from jinar.models.inar.process import INAR

ALTERNATIVES = "two-sided", "less", "greater"
LONG = 5_000  # values, beyond which simulation is slow and the limit laws are close
_MEAN_STEP, _ALPHA_STEP = 0.1, 0.1  # of the grid, in log mean and in -log(1 - alpha)

Statistic = Callable[[Sample], np.ndarray]


def normal(z: np.ndarray, alternative: str) -> np.ndarray:
    return _sided(special.ndtr(z), special.ndtr(-z), alternative)


def ranked(observed: Any, ordered: np.ndarray, alternative: str) -> np.ndarray:
    """Against sorted null values, with the observed one counted among them."""
    slack = 1e-9 * np.maximum(np.abs(np.nan_to_num(observed, posinf=0, neginf=0)), 1)
    below = np.searchsorted(ordered, observed + slack, "right")
    above = len(ordered) - np.searchsorted(ordered, observed - slack, "left")
    pvalue = _sided((1 + below) / (1 + len(ordered)), (1 + above) / (1 + len(ordered)), alternative)
    return np.where(np.isnan(observed), np.nan, pvalue)


@dataclasses.dataclass(eq=False)
class Simulation:
    """The null laws of `statistic` in one call of a test.

    A series gets the same p-value alone as in a batch. If the statistic is `pivotal`, its law
    hardly depends on the parameters; these are then rounded to a grid, on which series of one
    length without gaps share a simulation.
    """

    statistic: Statistic
    pivotal: bool
    n_resamples: Any
    seed: Any
    _laws: dict[Any, np.ndarray] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        self.seed = seed_sequence(self.seed)
        self.n_resamples = None if self.n_resamples is None else checked_count(self.n_resamples)

    def count(self, sample: Sample) -> int:
        return self.n_resamples or (9_999 if sample.length <= LONG // 4 else 999)

    def pvalues(
        self, sample: Sample, observed: np.ndarray, alpha: np.ndarray, alternative: str
    ) -> np.ndarray:
        """Under Poisson INAR(1) with `alpha`, and each series' mean and gaps."""
        shared, count = self.pivotal and sample.gapless, self.count(sample)
        points = np.column_stack(
            [-np.log1p(-alpha) / _ALPHA_STEP, np.log(sample.mean) / _MEAN_STEP]
        )
        cells, first, which = np.unique(
            np.round(points) + 0.0 if shared else np.column_stack([points, np.arange(len(sample))]),
            axis=0,
            return_index=True,
            return_inverse=True,
        )
        keys = [(sample.length, *cell[:2].tolist()) for cell in cells]
        known = [shared and key in self._laws for key in keys]
        jobs = [
            (key, sample.seen[row], count)
            for key, row, found in zip(keys, first, known, strict=True)
            if not found
        ]
        laws, pvalues = scheduling.run(self._law, jobs), np.empty(len(sample))
        for k, key in enumerate(keys):
            law = self._laws[key] if known[k] else next(laws)
            if shared:
                self._laws[key] = law
            rows = which.ravel() == k
            pvalues[rows] = ranked(observed[rows], law, alternative)
        return pvalues

    def _law(self, key: tuple[int, float, float], seen: np.ndarray, count: int) -> np.ndarray:
        """Sorted. Like the data, the resamples that count are those that vary."""
        n, alpha, mean = key[0], -np.expm1(-key[1] * _ALPHA_STEP), np.exp(key[2] * _MEAN_STEP)
        sampler = sampler_for(INAR(alpha, Poisson(mean * (1 - alpha))), n, None)
        seed, parts = self.seed, []
        for part in np.round(np.array(key) * 1000).astype(np.int64).view(np.uint64).tolist():
            seed = substream(seed, part)
        for first in range(0, count, sampler.lanes):
            paths = sampler.draw(seed, first, min(sampler.lanes, count - first))
            drawn = Sample(paths if seen.all() else np.where(seen, paths, MISSING))
            with np.errstate(divide="ignore", invalid="ignore"):
                parts.append(self.statistic(drawn)[drawn.variance > 0])
        values = np.concatenate(parts)
        return np.sort(values[~np.isnan(values)])


def _sided(less: np.ndarray, greater: np.ndarray, alternative: str) -> np.ndarray:
    if alternative == "two-sided":
        return np.minimum(2 * np.minimum(less, greater), 1.0)
    return less if alternative == "less" else greater
