"""The law of a statistic over the orders in which the same counts could have come."""

import functools
import math

import numpy as np
from scipy import special

from jinar.data.arguments import substream
from jinar.engine import scheduling
from jinar.inference.hypothesis import null_laws
from jinar.inference.hypothesis.sample import Sample

_VALUES = 2**17


class _Reordered(Sample):
    """One series of `sample`, read at each row of `times`. Its mean and gaps stay as they are."""

    def __init__(self, sample: Sample, row: int, times: np.ndarray) -> None:
        self._sample, self._row, self._times = sample, row, times
        self.gapless, self.mean = sample.gapless, np.full(len(times), sample.mean[row])

    def __len__(self) -> int:
        return len(self._times)

    @property
    def length(self) -> int:
        return self._times.shape[1]

    @functools.cached_property
    def counts(self) -> np.ndarray:  # type: ignore[override]
        return self._sample.counts[self._row].take(self._times)

    @functools.cached_property
    def centred(self) -> np.ndarray:
        return self._sample.centred[self._row].take(self._times)


def shuffled(simulation: null_laws.Simulation, sample: Sample, observed: np.ndarray) -> np.ndarray:
    """Upper-tail p-values from random permutations, which leave the gaps in place."""
    count, lanes = simulation.count(sample), max(1, _VALUES // sample.length)
    pvalues = np.empty(len(sample))

    def exceedances(rows: np.ndarray, n: int, first: int) -> np.ndarray:
        rng = np.random.default_rng(substream(substream(simulation.seed, n), first))
        orders = rng.permuted(np.tile(np.arange(n), (min(lanes, count - first), 1)), axis=1)
        found = np.zeros(len(rows))
        for k, row in enumerate(rows):
            times = orders
            if not sample.gapless:
                seen = np.flatnonzero(sample.seen[row])
                times = np.tile(np.arange(sample.length), (len(orders), 1))
                times[:, seen] = seen[orders]
            with np.errstate(divide="ignore", invalid="ignore"):
                null = simulation.statistic(_Reordered(sample, row, times))
            found[k] = np.sum(null >= observed[row] - 1e-9 * max(abs(observed[row]), 1))
        return found

    for n in np.unique(sample.n).astype(int).tolist():
        rows = np.flatnonzero(sample.n == n)
        jobs = [(rows, n, first) for first in range(0, count, lanes)]
        pvalues[rows] = (1 + sum(scheduling.run(exceedances, jobs))) / (1 + count)
    return pvalues


def serial_sum_law(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Upper-tail p-values of the serial sum, and the skewness of its permutation law.

    The law is the shifted gamma with its exact first three moments. Each moment is a sum over
    the ways in which pairs of adjacent times can overlap (Mielke, 1979). Needs 6 values.
    """
    scaled = sample.centred / np.sqrt(sample.variance)[:, None]
    sums, power = [sample.n], np.ones_like(scaled)
    for _ in range(6):
        sums.append((power := power * scaled).sum(axis=1))

    @functools.cache
    def distinct(*powers: int) -> np.ndarray:
        """The sum, over distinct values, of the product of these powers."""
        *rest, last = powers
        if not rest:
            return sums[last]
        merged = (sorted([*rest[:k], rest[k] + last, *rest[k + 1 :]]) for k in range(len(rest)))
        return sums[last] * distinct(*rest) - sum(distinct(*other) for other in merged)

    def mean(*powers: int) -> np.ndarray:
        return distinct(*powers) / math.prod(sample.n - k for k in range(len(powers)))

    pairs, triples, fours = sample.runs(2), sample.runs(3), sample.runs(4)
    apart = pairs * (pairs - 1) - 2 * triples
    triple_and_pair = triples * (pairs - 2) - 2 * fours
    all_apart = pairs * (pairs - 1) * (pairs - 2) / 6 - fours - triple_and_pair
    first = pairs * mean(1, 1)
    second = pairs * mean(2, 2) + 2 * triples * mean(1, 1, 2) + apart * mean(1, 1, 1, 1)
    third = (
        pairs * mean(3, 3)
        + 6 * triples * mean(1, 2, 3)
        + (3 * apart + 6 * fours) * mean(1, 1, 2, 2)
        + 6 * triple_and_pair * mean(1, 1, 1, 1, 2)
        + 6 * all_apart * mean(1, 1, 1, 1, 1, 1)
    )
    deviation = np.sqrt(second - first**2)
    skew = (third - 3 * first * second + 2 * first**3) / deviation**3
    z = (sample.serial_sum / sample.variance - first) / deviation
    # A gamma law cannot lean left; there, and where it is all but normal, one term of the
    # Cornish-Fisher series serves.
    shape = 4 / np.maximum(skew, 0.02) ** 2
    gamma = special.gammaincc(shape, np.maximum(shape + z * np.sqrt(shape), 0))
    bounded = np.clip(z, -4, 4)
    return np.where(skew > 0.02, gamma, special.ndtr(skew * (bounded**2 - 1) / 6 - z)), skew
