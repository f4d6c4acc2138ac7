"""Predictive pmfs of many series, kept in groups of one size, and what is read from them."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jinar.data import threads
from jinar.engine import scheduling
from jinar.forecasting.histogram import Histogram

MOST_CELLS = 2**27  # in the table of one series
LEFT_OUT = 1e-10  # the mass that may lie beyond a table
_WIDE_CELLS = 2**16  # beyond which histograms stay as they are
DENSE_SIZES = np.array([16, 32, 48, 64, 96, 128, 192, 256, 384, 512, 768])
"""The sizes of a panel's groups of pmfs. A series that reaches further has histograms."""


class Postponed(NamedTuple):
    """Series whose tables would fill the memory, and are made whenever they are read."""

    rows: np.ndarray
    make: Callable[[], "Tables"]
    size: int


@dataclasses.dataclass(eq=False)
class Tables:
    """The predictive distribution of each series at each step.

    `groups` holds (series numbers, pmfs (series, steps, size)); a series may be in none.
    One whose pmfs would be long has a histogram for each step in `wide` instead.
    """

    groups: list[tuple[np.ndarray, np.ndarray]]
    mean: np.ndarray  # (series, steps)
    simulated: np.ndarray  # (series,)
    refused: dict[int, str] = dataclasses.field(default_factory=dict)  # why a series has no table
    wide: dict[int, Sequence[Histogram]] = dataclasses.field(default_factory=dict)
    variance: dict[int, np.ndarray] = dataclasses.field(default_factory=dict)  # if known exactly
    later: list[Postponed] = dataclasses.field(default_factory=list)

    @classmethod
    def empty(cls, series: int, steps: int) -> "Tables":
        return cls([], np.full((series, steps), np.nan), np.zeros(series, bool))

    @classmethod
    def of(cls, pmf: np.ndarray, simulated: bool) -> "Tables":
        """One series' pmfs (steps, size)."""
        return cls(
            [(np.zeros(1, int), pmf[None])],
            (pmf @ np.arange(pmf.shape[1]))[None],
            np.array([simulated]),
        )

    @classmethod
    def of_histograms(
        cls, steps: Sequence[Histogram], mean: np.ndarray, simulated: bool
    ) -> "Tables":
        """One series' distributions, and their means."""
        result = cls([], mean[None], np.array([simulated]), wide={0: steps})
        if result.size * len(steps) > _WIDE_CELLS:
            return result
        return cls([(np.zeros(1, int), result.dense())], result.mean, result.simulated)

    @classmethod
    def certain(cls, counts: np.ndarray) -> "Tables":
        """One series that has these counts for sure."""
        if (int(counts.max()) + 1) * len(counts) <= _WIDE_CELLS:
            return cls.of(frequencies(counts[None]), False)
        return cls.of_histograms(
            list(map(Histogram.of_draws, counts[:, None])), counts * 1.0, False
        )

    @classmethod
    def of_draws(cls, draws: np.ndarray) -> "Tables":
        """The frequencies in `draws` (series, draws, steps), smoothed where they are wide."""
        result = cls([], draws.mean(axis=1), np.ones(len(draws), bool))
        kinds = DENSE_SIZES.searchsorted(draws.max(axis=(1, 2)), side="right")
        for kind, size in enumerate(DENSE_SIZES.tolist()):
            if len(rows := np.flatnonzero(kinds == kind)):
                cells = np.arange(len(rows) * draws.shape[2]).reshape(len(rows), 1, -1)
                times = np.bincount((cells * size + draws[rows]).ravel(), None, cells.size * size)
                result.groups.append((rows, times.reshape(len(rows), -1, size) / draws.shape[1]))
        for series in np.flatnonzero(kinds == len(DENSE_SIZES)).tolist():
            result.wide[series] = list(map(Histogram.of_draws, draws[series].T))
        return result

    def postponed(self, make: Callable[[], "Tables"]) -> "Tables":
        """These tables with only the means kept; `make` gives them again."""
        later = Postponed(np.arange(len(self.mean)), make, self.size)
        return dataclasses.replace(self, groups=[], wide={}, later=[later])

    def put(self, rows: np.ndarray, part: "Tables") -> None:
        self.later += [later._replace(rows=rows[later.rows]) for later in part.later]
        self.wide |= {int(rows[k]): steps for k, steps in part.wide.items()}
        self.variance |= {int(rows[k]): steps for k, steps in part.variance.items()}
        self.refused |= {int(rows[k]): reason for k, reason in part.refused.items()}
        self.groups += [(rows[group], pmf) for group, pmf in part.groups]
        self.mean[rows], self.simulated[rows] = part.mean, part.simulated

    def refuse(self, series: int, reason: str) -> None:
        self.refused[series], self.mean[series] = reason, np.nan
        self.variance.pop(series, None)

    @contextlib.contextmanager
    def trying(self, series: int) -> Iterator[None]:
        """What goes wrong with the table of one series spoils no other."""
        try:
            yield
        except ValueError as error:
            self.refuse(series, str(error))

    def complete(self) -> "Tables":
        """These tables of a single series, or a `ValueError` if it was refused."""
        if self.refused:
            raise ValueError(self.refused[0])
        return self

    def read(
        self,
        function: Callable[[np.ndarray, np.ndarray], np.ndarray],
        binned: Callable[[Histogram, tuple[int, int]], Any],
        *shape: int,
    ) -> np.ndarray:
        """`function(rows, pmfs)` for each group and `binned(histogram, (series, step))` for each
        histogram, as (series, steps, *shape); NaN for the rest.
        """
        result = np.full(self.mean.shape + shape, np.nan)

        def read_part(rows: np.ndarray, pmf: np.ndarray, part: slice) -> None:
            result[rows[part]] = function(rows[part], pmf[part])

        for rows, pmf in self.groups:
            threads.in_parts(functools.partial(read_part, rows, pmf), len(pmf), pmf.size)
        for series, steps in self.wide.items():
            for step, histogram in enumerate(steps):
                result[series, step] = binned(histogram, (series, step))

        def read_later(rows: np.ndarray, make: Callable[[], Tables], _: int) -> None:
            result[rows] = make().read(
                lambda group, pmf: function(rows[group], pmf),
                lambda histogram, place: binned(histogram, (rows[place[0]], place[1])),
                *shape,
            )

        if self.later:
            list(scheduling.run(read_later, self.later))
        return result

    @property
    def size(self) -> int:
        ends = [int(step.edges[-1]) for steps in self.wide.values() for step in steps]
        ends += [later.size for later in self.later]
        return max([*ends, *(pmf.shape[2] for _, pmf in self.groups)], default=1)

    @property
    def cells(self) -> int:
        """How many numbers are held."""
        bins = sum(len(step.mass) for steps in self.wide.values() for step in steps)
        return 2 * bins + sum(pmf.size for _, pmf in self.groups)

    def dense(self) -> np.ndarray:
        """Every pmf in one array; shape (series, steps, size)."""
        size = self.size
        if (self.wide or self.later) and size * self.mean.size > MOST_CELLS:
            raise ValueError(
                f"the forecast reaches {size:,.3g}, too far for a probability of each count; "
                "read its quantiles, or shorten the horizon"
            )
        return self.read(lambda _, pmf: widened(pmf, size), lambda step, _: step.pmf(size), size)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """The least count whose CDF reaches each level; shape (series, steps, levels).

        The `levels` are the same for all, or have that shape themselves.
        """
        if levels.ndim > 1:
            return self.read(
                lambda rows, pmf: _first_to_reach(pmf.cumsum(axis=-1), levels[rows]),
                lambda step, place: step.quantiles(levels[place]),
                levels.shape[2],
            )
        return self.read(
            lambda _, pmf: quantiles(_distinct(pmf), levels),
            lambda step, _: step.quantiles(levels),
            len(levels),
        )

    def modes(self) -> np.ndarray:
        """The least of the likeliest counts; differences within rounding are ties."""
        return self.read(
            lambda _, pmf: np.argmax(pmf >= pmf.max(axis=2, keepdims=True) - 1e-14, axis=2),
            lambda step, _: step.mode(),
        )

    def variances(self) -> np.ndarray:
        result = self.read(
            lambda rows, pmf: np.sum(
                pmf * (np.arange(pmf.shape[2]) - self.mean[rows, :, None]) ** 2, axis=2
            ),
            lambda step, place: step.variance(self.mean[place]),
        )
        for series, steps in self.variance.items():
            result[series] = steps
        return result

    def exceedances(self, count: int) -> np.ndarray:
        return self.read(
            lambda _, pmf: pmf[..., count + 1 :].sum(axis=2).clip(max=1),
            lambda step, _: step.above(count),
        )


def mixture(parts: Sequence[Tables], weights: np.ndarray) -> Tables:
    """The weighted average of `parts`; `weights` broadcasts to (parts, series, steps).

    The weight of a part that lacks a series goes to the parts that have it.
    """
    means = np.array([part.mean for part in parts])
    weights = weights * np.isfinite(means)
    weights = weights / weights.sum(axis=0)
    simulated = np.any([part.simulated for part in parts] & weights.any(axis=2), axis=0)
    result = Tables([], (weights * np.nan_to_num(means)).sum(axis=0), simulated)
    sizes = np.zeros(len(simulated), int)
    for part in parts:
        for rows, pmf in part.groups:
            sizes[rows] = np.maximum(sizes[rows], pmf.shape[2])
    sizes[[series for part in parts for series in part.wide]] = 0
    for size in np.unique(sizes[sizes > 0]).tolist():
        chosen = np.flatnonzero(sizes == size)
        mixed = np.zeros((len(chosen), means.shape[2], size))
        for part, weight in zip(parts, weights, strict=True):
            for rows, pmf in part.groups:
                if (alike := sizes[rows] == size).any():
                    weighted = weight[rows[alike], :, None] * pmf[alike]
                    mixed[chosen.searchsorted(rows[alike]), :, : pmf.shape[2]] += weighted
        result.groups.append((chosen, mixed))
    wide = [_histograms(part, sizes == 0) for part in parts]
    for series in np.flatnonzero(sizes == 0).tolist():
        held = [k for k, histograms in enumerate(wide) if series in histograms]
        steps = zip(*(wide[k][series] for k in held), strict=True)
        result.wide[series] = list(map(Histogram.mixture, steps, weights[held, series].T))
    return result


def _histograms(tables: Tables, wanted: np.ndarray) -> dict[int, Sequence[Histogram]]:
    """The histograms of the wide series, and of the `wanted` others."""
    return tables.wide | {
        int(rows[k]): list(map(Histogram.of_pmf, pmf[k]))
        for rows, pmf in tables.groups
        for k in np.flatnonzero(wanted[rows])
    }


def _distinct(pmf: np.ndarray) -> np.ndarray:
    """The first step alone, if the others are broadcast from it."""
    return pmf if pmf.strides[1] else pmf[:, :1]


def widened(pmf: np.ndarray, size: int) -> np.ndarray:
    return np.pad(pmf, [(0, 0)] * (pmf.ndim - 1) + [(0, size - pmf.shape[-1])])


def quantiles(pmf: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The least count whose CDF reaches each level, along a new last axis."""
    wanted, size = levels - np.minimum(1e-12, levels / 2), pmf.shape[-1]
    width = math.isqrt(size // len(levels))
    if width < 5:
        return _first_to_reach(pmf.cumsum(axis=-1), wanted)
    # A running sum is slow, so it goes over blocks of counts, and then within one of them.
    blocks = np.add.reduceat(pmf, np.arange(0, size, width), axis=-1).cumsum(axis=-1)
    block = _first_to_reach(blocks, wanted)
    below = np.where(block > 0, np.take_along_axis(blocks, block - 1, axis=-1), 0.0)
    counts = np.minimum(block[..., None] * width + np.arange(width - 1), size - 1)
    cdf = below[..., None] + np.take_along_axis(pmf[..., None, :], counts, axis=-1).cumsum(axis=-1)
    return np.minimum(block * width + np.count_nonzero(cdf < wanted[:, None], axis=-1), size - 1)


def _first_to_reach(cdf: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The first place on the last axis where `cdf` reaches each of `wanted`; else the last."""
    flat, size = cdf.ravel(), cdf.shape[-1]
    starts = np.arange(0, len(flat), size).reshape(*cdf.shape[:-1], 1)
    places = starts.repeat(wanted.shape[-1], axis=-1)
    while size > 1:  # each answer is among the `size` entries from `places` on
        half = size // 2
        places += half * (flat[places + (half - 1)] < wanted)
        size -= half
    return places - starts


def frequencies(draws: np.ndarray) -> np.ndarray:
    """The empirical pmf of each column of `draws`; shape (columns, size)."""
    size = int(draws.max(initial=0)) + 1
    if size * draws.shape[1] > MOST_CELLS:
        raise ValueError(too_far(size))
    return np.array([np.bincount(column, minlength=size) for column in draws.T]) / len(draws)


def too_far(reach: float) -> str:
    return f"the forecast reaches {reach:,.3g}, too far to tabulate; shorten the horizon or count in larger units"


def not_a_pmf(source: str) -> str:
    return (
        f"{source} gives NaN, or probabilities that sum to more than 1, at the fitted parameters; "
        "check it on the edges of their ranges, and after larger counts than were seen"
    )


def unbounded(source: str, size: int) -> str:
    return (
        f"the probabilities of {source} do not sum to 1 within {size:,} counts: "
        "the fitted process explodes, its tail is too heavy, or its table is not normalised"
    )


def runs_away(mean: float) -> str:
    return f"its forecast grows to a mean of {mean:,.3g}, far beyond its counts"


def stacked(pmfs: Sequence[np.ndarray]) -> np.ndarray:
    """A row for each pmf, on the longest support."""
    size = max(map(len, pmfs), default=1)
    return np.array([widened(pmf, size) for pmf in pmfs]).reshape(-1, size)


def added(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    size = max(one.shape[-1], other.shape[-1])
    return widened(one, size) + widened(other, size)
