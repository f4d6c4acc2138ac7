"""The result of a backtest."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jinar.data.arguments import one_of
from jinar.forecasting.scores import pinball


class Backtest:
    """Forecasts from rolling origins beside what happened, from `jinar.backtest`.

    Attributes:
        skipped: The series and origins that could not be fitted, each with its reason.
    """

    def __init__(
        self, frame: pd.DataFrame, skipped: pd.DataFrame, level: float, quantiles: Sequence[float]
    ) -> None:
        self._frame, self._level, self._quantiles = frame, level, quantiles
        self.skipped = skipped

    def scores(self, by: str | None = None) -> pd.DataFrame:
        """Mean scores of the model and of the naive baseline; lower is better, but for coverage.

        The columns are `log`, `quadratic`, `rps`, `rmse` (of the mean), `mae` (of the median),
        a pinball loss for each quantile, `coverage` (of the interval) and `n`. `by` may be
        "step", "unique_id" or "cutoff", for a row for each of its values and each model.
        """
        frame = self._frame[self._frame["y"].notna()]
        y = frame["y"].to_numpy(float)
        losses = frame[["log", "quadratic", "rps"]].assign(
            rmse=(frame["mean"] - y) ** 2,
            mae=np.abs(frame["median"] - y),
            **{
                f"pinball{q:g}": pinball(frame[f"q{q:g}"].to_numpy(), y, q) for q in self._quantiles
            },
            coverage=(frame["lower"] <= y) & (y <= frame["upper"]),
        )
        keys = (
            ["model"]
            if by is None
            else [one_of("grouping", by, ["step", "unique_id", "cutoff"]), "model"]
        )
        groups = losses.groupby([frame[key] for key in keys], sort=False)
        means = groups.mean()
        return means.assign(rmse=np.sqrt(means["rmse"]), n=groups.size())

    def to_frame(self) -> pd.DataFrame:
        """A row for each series, origin (`cutoff`), step and model, with the actual count `y`."""
        return self._frame.copy()

    def __repr__(self) -> str:
        note = (
            f"; {len(self.skipped):,} origins skipped (see .skipped)" if len(self.skipped) else ""
        )
        return f"Backtest, with {100 * self._level:g}% intervals{note}\n{self.scores().round(3).to_string()}"
