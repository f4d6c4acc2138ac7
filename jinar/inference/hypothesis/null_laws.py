"""P-values from the normal law, and from a statistic's simulated null law."""

import collections
import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jinar.data.arguments import seed_sequence, substream
from jinar.data.counts import MISSING
from jinar.engine import scheduling
from jinar.engine.paths import Sampler
from jinar.inference.bootstrap.refits import checked_count
from jinar.inference.hypothesis.sample import Sample
from jinar.innovations import Poisson
from jinar.models.inar import INAR

ALTERNATIVES = "two-sided", "less", "greater"
LONG = 5_000  # values, beyond which simulation is slow and the limit laws are close
_MEAN_STEP, _ALPHA_STEP = 0.1, 0.1  # of the grid, in log mean and in -log(1 - alpha)
_POOLED = 32  # batches of paths that are standardised at once

Statistic = Callable[[Sample], np.ndarray]


def normal(z: np.ndarray, alternative: str) -> np.ndarray:
    """The p-values of standard normal statistics."""
    return _sided(special.ndtr(z), special.ndtr(-z), alternative)


def ranked(observed: Any, ordered: np.ndarray, alternative: str) -> np.ndarray:
    """P-values by rank among the sorted null values, with the observed one counted among them."""
    slack = 1e-9 * np.maximum(np.abs(np.nan_to_num(observed, posinf=0, neginf=0)), 1)
    below = np.searchsorted(ordered, observed + slack, "right")
    above = len(ordered) - np.searchsorted(ordered, observed - slack, "left")
    pvalue = _sided((1 + below) / (1 + len(ordered)), (1 + above) / (1 + len(ordered)), alternative)
    return np.where(np.isnan(observed), np.nan, pvalue)


def bootstrap_method(count: int, failed: int = 0) -> str:
    """`HypothesisTest.method` for a p-value from `count` resamples."""
    lost = f", of which {failed:,} could not be fitted" if failed else ""
    return f"parametric bootstrap, {count:,} resamples{lost}"


class Null(NamedTuple):
    """A null law, as the paths of Poisson INAR(1) to draw. Equal nulls draw the same paths."""

    seed: np.random.SeedSequence
    paths: int
    point: tuple[float, float]  # alpha and the mean, in steps of the grid
    seen: bytes  # a flag for each time

    def samples(self) -> Iterator[Sample]:
        seen, seed = np.frombuffer(self.seen, bool), self.seed
        alpha, mean = -np.expm1(-self.point[0] * _ALPHA_STEP), np.exp(self.point[1] * _MEAN_STEP)
        sampler = Sampler.of(INAR(alpha, Poisson(mean * (1 - alpha))), len(seen), None, {})
        key = np.round(np.array([len(seen), *self.point]) * 1000)
        for part in key.astype(np.int64).view(np.uint64).tolist():
            seed = substream(seed, part)
        for first in range(0, self.paths, sampler.batch_size):
            paths = sampler.draw(seed, first, min(sampler.batch_size, self.paths - first))
            yield Sample(paths if seen.all() else np.where(seen, paths, MISSING))


class Request(NamedTuple):
    """Series whose p-values are to come from one null law."""

    rows: np.ndarray
    observed: np.ndarray
    alternative: str
    simulation: "Simulation"
    null: Null


@dataclasses.dataclass(eq=False)
class Simulation:
    """How one call of a test simulates the null laws of `statistic`.

    A series gets the same p-value alone as in a batch. If the statistic is `pivotal`, its law
    hardly depends on the parameters; these are then rounded to a grid, on which series of one
    length without gaps share a simulation.

    `statistic` may give several rows of sums, which `standardise` turns into one. That takes
    many small steps, so it gets many batches of paths at once.
    """

    statistic: Statistic
    pivotal: bool
    n_resamples: Any
    seed: Any
    standardise: Callable[[np.ndarray], np.ndarray] = np.asarray

    def __post_init__(self) -> None:
        self.seed = seed_sequence(self.seed)
        self.n_resamples = None if self.n_resamples is None else checked_count(self.n_resamples)

    def count(self, sample: Sample) -> int:
        return self.n_resamples or (9_999 if sample.length <= LONG // 4 else 999)

    def requests(
        self,
        sample: Sample,
        wanted: np.ndarray,
        observed: np.ndarray,
        alpha: np.ndarray,
        alternative: str,
    ) -> list[Request]:
        """The `wanted` series, grouped by their null law.

        A series' null is Poisson INAR(1) with its `alpha`, its mean and its gaps.
        """
        points = np.column_stack(
            [-np.log1p(-alpha) / _ALPHA_STEP, np.log(sample.mean) / _MEAN_STEP]
        )
        if self.pivotal and sample.gapless:
            points = np.round(points) + 0.0
        count, groups = self.count(sample), collections.defaultdict(list)
        for row in np.flatnonzero(wanted).tolist():
            point = tuple(points[row].tolist())
            groups[Null(self.seed, count, point, sample.seen[row].tobytes())].append(row)
        return [
            Request(np.array(rows), observed[rows], alternative, self, null)
            for null, rows in groups.items()
        ]


def pvalues(requests: list[Request]) -> list[np.ndarray]:
    """The p-values of each request. A null is drawn once, however many statistics it serves."""
    groups = collections.defaultdict(list)
    for k, request in enumerate(requests):
        groups[request.null].append(k)
    jobs = [(null, [requests[k] for k in group]) for null, group in groups.items()]
    found: dict[int, np.ndarray] = {}
    for group, answers in zip(groups.values(), scheduling.run(_answers, jobs), strict=True):
        found.update(zip(group, answers, strict=True))
    return [found[k] for k in range(len(requests))]


def _answers(null: Null, requests: list[Request]) -> list[np.ndarray]:
    """The p-values of requests that share a null. Only resamples that vary count, as with data."""
    parts: dict[Simulation, list[np.ndarray]] = {request.simulation: [] for request in requests}
    measured = (
        [simulation.statistic(drawn).compress(drawn.variance > 0, -1) for simulation in parts]
        for drawn in null.samples()
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        while pool := list(itertools.islice(measured, _POOLED)):
            for simulation, sums in zip(parts, zip(*pool, strict=True), strict=True):
                values = simulation.standardise(np.concatenate(sums, axis=-1))
                parts[simulation].append(values[~np.isnan(values)])
    laws = {simulation: np.sort(np.concatenate(found)) for simulation, found in parts.items()}
    return [ranked(one.observed, laws[one.simulation], one.alternative) for one in requests]


def _sided(less: np.ndarray, greater: np.ndarray, alternative: str) -> np.ndarray:
    if alternative == "two-sided":
        return np.minimum(2 * np.minimum(less, greater), 1.0)
    return less if alternative == "less" else greater
