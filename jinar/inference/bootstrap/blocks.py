"""Series pieced together from blocks of the data.

Moving blocks are those of Künsch (1989); circular and stationary blocks, those of Politis and
Romano (1992, 1994).
"""

import dataclasses
import functools
import math

import numpy as np
import pandas as pd

from jinar.data.correlation import autocorrelations, with_nan
from jinar.data.panel import Panel, ranges
from jinar.data.transitions import transitions
from jinar.engine import streams

KINDS = "moving", "circular", "stationary"


def indices(
    kind: str, n: int, length: int, seed: np.random.SeedSequence, first: int, count: int
) -> np.ndarray:
    """Positions in range(n) for the resamples numbered from `first` on; shape (count, n)."""
    t = np.arange(n)
    if kind == "stationary":
        u = streams.uniforms(seed, 0, first, count, (count, 2, n))
        opened = np.maximum.accumulate(t * (u[:, 0] < 1 / length), axis=1)
        return ((np.take_along_axis(u[:, 1], opened, 1) * n).astype(int) + t - opened) % n
    u = streams.uniforms(seed, 0, first, count, (count, math.ceil(n / length)))
    starts = (u * (n - length + 1 if kind == "moving" else n)).astype(int)
    return (starts[:, t // length] + t % length) % n


def default_length(y: np.ndarray, keep_joins: bool) -> int:
    """The best length for the mean of an AR(1) with y's autocorrelation, at least n^(1/3).

    False transitions bias alpha by about one part in the length, so with them it is at least
    the square root of n.
    """
    n, r = len(y), min(abs(np.nan_to_num(autocorrelations(with_nan(y), 1)[1])), 0.97)
    best = (2 * r / (1 - r**2)) ** (2 / 3) * (1.5 * n) ** (1 / 3)
    return max(1, min(round(max(best, n ** (1 / 2 if keep_joins else 1 / 3))), n // 4))


@dataclasses.dataclass(frozen=True, eq=False)
class BlockScheme:
    """Resamples made of blocks of one series. Covariates and gaps travel with their counts.

    With `keep_joins` the blocks are of values, laid end to end. Otherwise they are of
    transitions: each block brings the values before it to serve as lags, so a resample has as
    many transitions as the data, and all of them happened.
    """

    data: Panel
    lags: tuple[int, ...]
    kind: str
    length: int
    keep_joins: bool

    @property
    def units(self) -> int:
        """How many values or transitions there are to draw from."""
        return len(self.data.values) if self.keep_joins else len(self._transitions[0])

    @property
    def batch_size(self) -> int:
        return streams.batch_size(len(self.data.values))

    def draw(self, seed: np.random.SeedSequence, first: int, count: int) -> Panel:
        """The resamples numbered from `first` on."""
        chosen, scored = indices(self.kind, self.units, self.length, seed, first, count), None
        if self.keep_joins:
            seen = self.data.values[chosen] >= 0
            inside = (seen.cumsum(axis=1) > 0) & (seen[:, ::-1].cumsum(axis=1)[:, ::-1] > 0)
            slots, lengths = chosen[inside], inside.sum(axis=1)
        else:
            times, earliest = self._transitions
            opens = np.diff(chosen, axis=1, prepend=-2) != 1
            firsts = np.where(opens, earliest[chosen], times[chosen - 1] + 1)
            spans = times[chosen] - firsts + 1
            slots, lengths = ranges(firsts.ravel(), spans.ravel()), spans.sum(axis=1)
            scored = np.zeros(len(slots), bool)
            scored[spans.cumsum() - 1] = True
        offsets, zeros = np.append(0, lengths.cumsum()), np.zeros(count, np.int64)
        columns = {name: rows[slots] for name, rows in self.data.covariates(0).items()}
        return Panel(
            self.data.values[slots],
            offsets,
            pd.RangeIndex(count),
            zeros,
            zeros,
            pd.Index(zeros),
            scored=scored,
            columns=columns,
            rows=offsets[:-1] if columns else None,
        )

    @functools.cached_property
    def _transitions(self) -> tuple[np.ndarray, np.ndarray]:
        """The time of each transition, and the earliest time that it reads."""
        found = transitions(self.data, self.lags)
        times = np.append(found.direct, found.bridged)
        earliest = np.append(found.direct - self.lags[-1], found.last_seen)
        order = np.argsort(times)
        return times[order], earliest[order]
