"""What every part of a report starts from: the fit, its forecast, and its forecasts of the past."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jinar.data.arguments import seed_sequence
from jinar.data.panel import Panel
from jinar.engine.model import Model
from jinar.forecasting import origins
from jinar.forecasting.auto.frozen import Frozen
from jinar.inference.auto.result import AutoFit
from jinar.inference.bootstrap.result import Bootstrap
from jinar.inference.fit import Fit
from jinar.interface.report.periods import Periods
from jinar.interface.report.study import Study, coming_covariates

_FEWEST_HELD = 6


class ReportOptions(NamedTuple):
    h: int | None
    level: float
    n_resamples: int
    seed: int


@dataclasses.dataclass(eq=False)
class Case:
    """Series go by their numbers in `panel`. What cannot be had raises a ValueError that says why."""

    study: Study
    options: ReportOptions

    @property
    def fit(self) -> Any:
        """A `Fit`, `Fits` or an `AutoFit`."""
        return self.study.result

    @property
    def panel(self) -> Panel:
        return self.fit._panel

    @property
    def model(self) -> Model | None:
        """None for an automatic fit."""
        return None if isinstance(self.fit, AutoFit) else self.fit._model

    @functools.cached_property
    def periods(self) -> Periods:
        return Periods.of(self.panel)

    @property
    def seasons(self) -> tuple[float, ...]:
        """The lengths of the cycles that the forecast may follow."""
        if self.model is None:
            return self.periods.cycles if self.fit.seasons else ()
        return (self.model.terms.season,) if self.model.terms.season else ()

    @functools.cached_property
    def problems(self) -> pd.Series:
        """Why a series was not fitted, by its number."""
        if isinstance(self.fit, Fit):
            return pd.Series(dtype=object)
        reasons = self.fit.reason.reset_index(drop=True)
        failed = reasons != "" if self.model is None else self.fit.status == "invalid"
        return reasons[failed.to_numpy()]

    @functools.cached_property
    def ends(self) -> pd.Series:
        """The time of each fitted series' last count, by its number, earliest first."""
        rows = np.delete(np.arange(len(self.panel)), self.problems.index.to_numpy(int))
        ends = pd.Series(self.panel.labels_at(rows, self.panel.lengths[rows] - 1), rows)
        return ends.sort_values(kind="stable")

    @property
    def usual_end(self) -> Any:
        return self.ends.iloc[len(self.ends) // 2]

    @functools.cached_property
    def running(self) -> np.ndarray:
        """The fitted series that do not end early, those with the largest sum of counts first."""
        rows = np.sort(self.ends.index[self.ends >= self.usual_end].to_numpy())
        sums = self.panel.reduce(np.add, self.panel.values.clip(0).astype(np.int64))
        return rows[np.argsort(-sums[rows], kind="stable")]

    @functools.cached_property
    def bootstrap(self) -> Bootstrap | str:
        """That of one series' INAR fit; or why there is none."""
        if not isinstance(self.fit, Fit):
            return "it is for one series' INAR fit"
        try:
            return self.fit.bootstrap(
                "parametric",
                self.options.n_resamples,
                seed=self.options.seed,
                executor=self.study.executor,
                progress=self.study.progress,
            )
        except ValueError as error:
            return str(error)

    @functools.cached_property
    def forecast(self) -> Any:
        """A `Forecast` or `Forecasts`, over the estimates' uncertainty if there is a bootstrap."""
        study = self.study
        h, coming = coming_covariates(
            study.covariates, study.coming, self.options.h, len(study.ids)
        )
        model = self.fit if isinstance(self.bootstrap, str) else self.bootstrap
        return model.forecast(h, seed=self.options.seed, **coming)

    @functools.cached_property
    def means(self) -> np.ndarray | None:
        """The forecast's, (series, h); None if there is no forecast."""
        try:
            return self.forecast._tables.mean
        except ValueError:
            return None

    @property
    def h(self) -> int:
        return self.options.h or 12 if self.means is None else self.means.shape[1]

    @functools.cached_property
    def window(self) -> int:
        """How many of the last periods are held out: a third of the usual series."""
        window = int(np.median(self.panel.lengths[self.running])) // 3
        if window < _FEWEST_HELD:
            raise ValueError(
                f"there are too few counts to hold any out; that takes {self.periods.count(3 * _FEWEST_HELD)}"
            )
        return window

    def replayed(self, chosen: np.ndarray, held_back: np.ndarray, h: int) -> origins.Evaluation:
        """Forecasts of the `chosen` series from `held_back` periods before their ends."""
        tail, seed = (1 - self.options.level) / 2, seed_sequence(self.options.seed)
        settings = held_back, h, {"lower": tail, "upper": 1 - tail}, seed
        if self.model is None:
            return self._frozen.evaluate(chosen, *settings)
        found = origins.evaluate(
            self.model, self.panel.take(chosen), *settings, self.study.executor
        )
        return found._replace(series=chosen[found.series])

    @functools.cached_property
    def _frozen(self) -> Frozen:
        usual = self.ends.index[self.ends == self.usual_end].to_numpy()
        longest = usual[self.panel.lengths[usual].argmax()]
        return Frozen(self.panel, self.fit._recipe, longest, self.window, self.study.executor)
