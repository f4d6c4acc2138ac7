"""Distributions of counts, and the summaries that users read from them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jinar.data.arguments import probability, whole_number
from jinar.engine.tables import Tables


class Summaries:
    """What one series' distributions and a panel's have in common."""

    def __init__(self, tables: Tables) -> None:
        self._tables = tables

    @property
    def mean(self) -> Any:
        """The expected count."""
        return self._labelled(self._tables.mean, "mean")

    @property
    def variance(self) -> Any:
        """The variance."""
        return self._labelled(self._tables.variances(), "variance")

    @property
    def median(self) -> Any:
        """The quantile at 0.5, a whole number."""
        return self._labelled(self._quantiles([0.5])[..., 0], "median", whole=True)

    @property
    def mode(self) -> Any:
        """The likeliest count; among ties, the least."""
        return self._labelled(self._tables.modes(), "mode", whole=True)

    def quantile(self, q: float | Sequence[float]) -> Any:
        """The least count k with P(count <= k) >= q. A list gives a column for each q."""
        levels = np.ravel(np.array(q, object)).tolist()
        values = self._quantiles(levels)
        columns = {
            level: self._labelled(values[..., k], level, whole=True)
            for k, level in enumerate(levels)
        }
        return pd.concat(columns, axis=1) if np.ndim(q) else columns[levels[0]]

    def interval(self, level: float = 0.95) -> pd.DataFrame:
        """Equal-tailed bounds `lower` and `upper`, both included, that hold at least `level`."""
        values = self._quantiles(_tails(level))
        sides = {
            name: self._labelled(values[..., k], name, whole=True)
            for k, name in enumerate(("lower", "upper"))
        }
        return pd.concat(sides, axis=1)

    def exceedance(self, count: int) -> Any:
        """P(more than `count`), such as the chance of running out of that much stock."""
        count = whole_number("count", count, 0)
        return self._labelled(self._tables.exceedances(count), "exceedance")

    def _labelled(self, values: np.ndarray, name: Any, whole: bool = False) -> Any:
        """`values` is (series, steps)."""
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


class Distributions(Summaries):
    """The distribution of a count at each of some times. Summaries are Series on those times."""

    def __init__(self, tables: Tables, index: pd.Index) -> None:
        super().__init__(tables)
        self.index = index

    @property
    def pmf(self) -> np.ndarray:
        """P(count = k) in column k, a row for each time; under 1e-10 of the mass lies beyond."""
        pmf = self._tables.dense()[0]
        return pmf[:, : max([1, *(int(np.sum(row[::-1].cumsum() > 1e-13)) for row in pmf)])]

    @property
    def method(self) -> str:
        """How the probabilities were found: "exact" or "simulated"."""
        return "simulated" if self._tables.simulated[0] else "exact"

    def to_frame(self, level: float = 0.95, quantiles: Sequence[float] = ()) -> pd.DataFrame:
        """Columns `mean`, `median`, `lower` and `upper`, and one such as `q0.9` for each quantile."""
        return pd.DataFrame(self._columns(level, quantiles), self.index)

    def __len__(self) -> int:
        return len(self.index)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__} ({self.method}), with 95% intervals\n{self.to_frame().round(3)}"
        )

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
