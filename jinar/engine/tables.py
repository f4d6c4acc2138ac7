"""Predictive pmfs of many series, kept in groups of one size, and what is read from them."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np


@dataclasses.dataclass(eq=False)
class Tables:
    """`groups` holds (series numbers, pmfs (series, steps, size)); a series may be in none."""

    groups: list[tuple[np.ndarray, np.ndarray]]
    mean: np.ndarray  # (series, steps)
    simulated: np.ndarray  # (series,)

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

    def put(self, rows: np.ndarray, part: "Tables") -> None:
        self.groups += [(rows[own], pmf) for own, pmf in part.groups]
        self.mean[rows], self.simulated[rows] = part.mean, part.simulated

    def read(
        self, function: Callable[[np.ndarray, np.ndarray], np.ndarray], *shape: int
    ) -> np.ndarray:
        """`function(rows, pmfs)` for each group, as (series, steps, *shape); NaN for the rest."""
        result = np.full(self.mean.shape + shape, np.nan)
        for rows, pmf in self.groups:
            result[rows] = function(rows, pmf)
        return result

    @property
    def size(self) -> int:
        return max((pmf.shape[2] for _, pmf in self.groups), default=1)

    def dense(self) -> np.ndarray:
        """Shape (series, steps, size)."""
        return self.read(lambda _, pmf: widened(pmf, self.size), self.size)

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """Shape (series, steps, levels)."""
        return self.read(lambda _, pmf: quantiles(pmf, levels), len(levels))

    def modes(self) -> np.ndarray:
        """The least of the likeliest counts; differences within rounding are ties."""
        return self.read(
            lambda _, pmf: np.argmax(pmf >= pmf.max(axis=2, keepdims=True) - 1e-14, axis=2)
        )

    def variances(self) -> np.ndarray:
        return self.read(
            lambda rows, pmf: np.sum(
                pmf * (np.arange(pmf.shape[2]) - self.mean[rows, :, None]) ** 2, axis=2
            )
        )


def widened(pmf: np.ndarray, size: int) -> np.ndarray:
    return np.pad(pmf, [(0, 0)] * (pmf.ndim - 1) + [(0, size - pmf.shape[-1])])


def quantiles(pmf: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The least count whose CDF reaches each level, along a new last axis."""
    cdf = pmf[..., :-1].cumsum(axis=-1)
    return np.stack(
        [np.count_nonzero(cdf < level - min(1e-12, level / 2), axis=-1) for level in levels],
        axis=-1,
    )


def frequencies(draws: np.ndarray) -> np.ndarray:
    """The empirical pmf of each column of `draws`; shape (columns, size)."""
    size = int(draws.max(initial=0)) + 1
    if size * draws.shape[1] > 2**27:
        raise ValueError(
            f"the forecast reaches {size:,}, too far to tabulate; shorten the horizon or count in larger units"
        )
    return np.array([np.bincount(column, minlength=size) for column in draws.T]) / len(draws)


def stacked(pmfs: Sequence[np.ndarray]) -> np.ndarray:
    """A row for each pmf, on the longest support."""
    size = max(map(len, pmfs), default=1)
    return np.array([widened(pmf, size) for pmf in pmfs]).reshape(-1, size)


def added(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    size = max(one.shape[-1], other.shape[-1])
    return widened(one, size) + widened(other, size)
