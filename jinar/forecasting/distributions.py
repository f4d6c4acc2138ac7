"""Distributions of counts, and the summaries that users read from them."""

from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from jinar.data.arguments import probability, whole_number
from jinar.escaping import printable_lines
from jinar.forecasting.tables import Tables

SeriesOrFrame = TypeVar("SeriesOrFrame")


class Summaries(Generic[SeriesOrFrame]):
    """Means, quantiles and the like: Series for one series, and frames for a panel."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables

    @property
    def mean(self) -> SeriesOrFrame:
        """The expected count: a Series by time, or for a panel a frame (series, steps)."""
        return self._labelled(self._tables.mean, "mean")

    @property
    def variance(self) -> SeriesOrFrame:
        """The variance of the count, shaped as `mean`."""
        return self._labelled(self._tables.variances(), "variance")

    @property
    def median(self) -> SeriesOrFrame:
        """The quantile at 0.5, a whole number, shaped as `mean`."""
        return self._labelled(self._quantiles([0.5])[..., 0], "median", whole=True)

    @property
    def mode(self) -> SeriesOrFrame:
        """The likeliest count, and among ties the least, shaped as `mean`."""
        return self._labelled(self._tables.modes(), "mode", whole=True)

    def quantile(self, q: float | Sequence[float]) -> SeriesOrFrame | pd.DataFrame:
        """The least count k with P(count <= k) >= `q`, shaped as `mean`.

        A list gives a frame with a column for each `q`, or for a panel each (`q`, step).
        """
        levels = np.ravel(np.array(q, object)).tolist()
        values = self._quantiles(levels)
        columns = {
            level: self._labelled(values[..., k], level, whole=True)
            for k, level in enumerate(levels)
        }
        return pd.concat(columns, axis=1) if np.ndim(q) else columns[levels[0]]

    def interval(self, level: float = 0.95) -> pd.DataFrame:
        """Equal-tailed bounds, both included, that hold the count with probability `level` or more.

        The frame has a row for each time, and the columns `lower` and `upper`. For a panel it
        has a row for each series, and under each of the two a column for each step.
        """
        values = self._quantiles(_tails(level))
        sides = {
            name: self._labelled(values[..., k], name, whole=True)
            for k, name in enumerate(("lower", "upper"))
        }
        return pd.concat(sides, axis=1)

    def exceedance(self, count: int) -> SeriesOrFrame:
        """P(more than `count`), such as the chance of running out of stock, shaped as `mean`."""
        count = whole_number("count", count, 0)
        return self._labelled(self._tables.exceedances(count), "exceedance")

    def _labelled(self, values: np.ndarray, name: Any, whole: bool = False) -> SeriesOrFrame:
        """`values`, of shape (series, steps), with their labels; as integers if `whole`."""
        raise NotImplementedError

    def _quantiles(self, levels: Sequence[Any]) -> np.ndarray:
        checked = np.array([probability("quantile", level) for level in levels])
        if len(checked) == 0 or checked.min() < 1e-10 or checked.max() > 1 - 1e-10:
            raise ValueError(
                "a quantile lies between 1e-10 and 1 - 1e-10: the tables hold no more of the tails"
            )
        return self._tables.quantiles(checked)

    def _columns(self, level: float, quantiles: Sequence[float]) -> dict[str, Any]:
        """The columns of `to_frame`, series after series."""
        levels = [0.5, *_tails(level), *np.ravel(np.array(quantiles, object))]
        values = self._quantiles(levels).reshape(-1, len(levels))
        names = ["median", "lower", "upper", *(f"q{q:g}" for q in levels[3:])]
        return {"mean": self._tables.mean.ravel()} | {
            name: integers(values[:, k]) for k, name in enumerate(names)
        }


class Distributions(Summaries[pd.Series]):
    """The distribution of a count at each of some times, as from `fit.impute()`.

    `mean`, `variance`, `median`, `mode`, `quantile(q)` and `exceedance(count)` are Series on those
    times. `interval()` and `to_frame()` are tables, and `pmf` has the probabilities themselves.

    Attributes:
        index: The times.
    """

    def __init__(self, tables: Tables, index: pd.Index) -> None:
        super().__init__(tables)
        self.index = index

    @property
    def pmf(self) -> np.ndarray:
        """P(count = k) in column k of an array (times, size); under 1e-10 lies beyond it."""
        pmf = self._tables.dense()[0]
        return pmf[:, : max([1, *(int(np.sum(row[::-1].cumsum() > 1e-13)) for row in pmf)])]

    @property
    def method(self) -> str:
        """How the probabilities were found: "exact" or "simulated"."""
        return "simulated" if self._tables.simulated[0] else "exact"

    def to_frame(self, level: float = 0.95, quantiles: Sequence[float] = ()) -> pd.DataFrame:
        """The main summaries as a frame, with a row for each time.

        The columns are `mean`, `median`, the bounds `lower` and `upper` of the interval at
        `level`, and one such as `q0.9` for each of `quantiles`.
        """
        return pd.DataFrame(self._columns(level, quantiles), self.index)

    def __len__(self) -> int:
        return len(self.index)

    def __repr__(self) -> str:
        table = printable_lines(self.to_frame().round(3))
        return f"{type(self).__name__} ({self.method}), with 95% intervals\n{table}"

    def _labelled(self, values: np.ndarray, name: Any, whole: bool = False) -> pd.Series:
        return pd.Series(
            integers(values[0]) if whole else values[0], self.index, name=name, copy=True
        )


def integers(values: np.ndarray) -> Any:
    """int64, or pandas' Int64 if some are missing."""
    return pd.array(values, dtype="Int64") if np.isnan(values).any() else values.astype(np.int64)


def _tails(level: float) -> list[float]:
    level = probability("level", level)
    return [(1 - level) / 2, (1 + level) / 2]
