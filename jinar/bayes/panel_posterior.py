"""The result of pooling a panel."""

from typing import Any

import numpy as np
import pandas as pd

from jinar.bayes.posterior import Posterior, described
from jinar.bayes.target import Draw
from jinar.engine.paths import replicates
from jinar.forecasting.forecast import Forecasts
from jinar.forecasting.forecaster import Forecaster

_FORECAST_DRAWS = 500


class PanelPosterior(Posterior):
    """The posterior of a pooled panel, from `jinar.bayes.fit_many`.

    It has all that a `Posterior` has. `summary()`, `params` and `draws` are about the population:
    the typical series' parameters, and each one's `_spread` between series. `by_series()` describes
    the series' own parameters, and `forecast(h)` gives `Forecasts`.
    """

    def by_series(self, level: float = 0.95) -> pd.DataFrame:
        """The posterior of the parameters that differ between series, with a row for each series.

        The columns are pairs such as ("mean", "mu"), of `mean`, `sd`, `lower` or `upper` and a
        parameter. `level` is the probability of the equal-tailed interval.
        """
        tables = described(self._flat["series"], level)
        frames = {k: pd.DataFrame(v, self._panel.ids, self._model.names) for k, v in tables.items()}
        return pd.concat({k: v[list(self._target.varying)] for k, v in frames.items()}, axis=1)

    @property
    def _title(self) -> str:
        return f"{self._model.title}, pooled over {len(self._panel):,} series"

    def _forecast(self, future: Any, horizon: int, seed: np.random.SeedSequence) -> Forecasts:
        params = self._flat["series"][
            :: max(1, len(self._flat["series"]) // _FORECAST_DRAWS)
        ].swapaxes(0, 1)
        return Forecasts(
            Forecaster.over_draws(self._model, self._panel, params, future, horizon, seed)
        )

    def _replicated(self, draws: Draw, stream: np.random.Generator) -> np.ndarray:
        model, panel, params = self._model, self._panel, draws["series"]
        return np.column_stack(
            [replicates(model.layout, panel, k, params[:, k], stream) for k in range(len(panel))]
        )

    def _latent_axis(self) -> tuple[str, pd.Index]:
        return "series", self._panel.ids

    def _axis(self) -> tuple[str, dict[str, Any]]:
        panel, slots = self._panel, self._observations.slots
        series = np.searchsorted(panel.offsets, slots, side="right") - 1
        times = panel.labels_at(series, slots - panel.offsets[series])
        return "observation", {"series": panel.ids[series], "time": times}
