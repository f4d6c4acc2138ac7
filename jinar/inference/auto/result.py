"""`fit_auto` and its result."""

import dataclasses
import os
from concurrent.futures import Executor

import numpy as np
import pandas as pd

from jinar import exceptions
from jinar.data import covariates, inputs
from jinar.data.aliases import Counts, Covariates, ManyCounts, Seed
from jinar.data.arguments import seed_sequence
from jinar.data.continuing import continued
from jinar.data.panel import Panel
from jinar.fitting.task import Status
from jinar.forecasting.auto.forecaster import PooledForecaster
from jinar.forecasting.auto.learning import learn
from jinar.forecasting.auto.recipe import Recipe, possible, screened, usable
from jinar.forecasting.auto.states import Parameters, States, follow
from jinar.forecasting.forecast import Forecast, Forecasts, checked_future
from jinar.inference import text
from jinar.inference.auto import saved, summary
from jinar.inference.notices import NOT_FITTED, Notices
from jinar.process.base import Process


class AutoFit:
    """A pool of models for one series or a panel, from `jinar.fit_auto`."""

    def __init__(self, recipe: Recipe, states: States, single: bool) -> None:
        self._recipe, self._states, self._panel, self._single = recipe, states, states.panel, single

    @property
    def weights(self) -> pd.Series:
        """The weight of each candidate that was tried. They sum to 1."""
        return pd.Series(self._recipe.weights, name="weight")

    @property
    def scores(self) -> pd.Series:
        """The ranked probability score of each candidate and of the "pool" on the rolling origins.

        Lower is better, and each series' own histogram has 1. They are NaN if the series are too
        short for an origin, or if the histogram was never wrong.
        """
        found = self._recipe.validation
        index = [*self._recipe.weights, "pool"]
        return pd.Series(found.scores if found else np.nan, index, float, "score")

    @property
    def seasons(self) -> list[str | int]:
        """The seasons in use: "day", "week" or "year"; without dates, a number of steps."""
        return [season.cycle for season in self._recipe.effects.seasons]

    @property
    def processes(self) -> dict[str, Process]:
        """The `Level` and the `Intermittent` that all series share, by the candidates' names.

        Their `mu` of 1 stands for an average season. One series also has its own "inar" and
        "feedback", if they have any weight.
        """
        found: dict[str, Process] = dict(self._recipe.processes)
        for name, model in self._recipe.models.items():
            estimates = self._states.parameters.estimates[name]
            if self._single and estimates.status[0] != Status.INVALID:
                x = {"mu": np.array([1.0, 0.0])} if model.terms else {}
                found[name] = model.process(
                    model.layout.values(estimates.params[0], x), model.layout.size
                )
        return found

    @property
    def reason(self) -> pd.Series:
        """For each series, why it has no forecast; an empty string if it has one."""
        reasons = [self._panel.problems.get(series, "") for series in range(len(self._panel))]
        return pd.Series(reasons, self._panel.ids, object, "reason")

    def summary(self) -> str:
        """What was chosen, and how it scored against each series' own histogram, as text."""
        return text.Text(summary.of_recipe(self._recipe, self._panel))

    def forecast(
        self,
        h: int,
        *,
        exog: Covariates | None = None,
        exposure: Covariates | None = None,
        seed: Seed | None = None,
    ) -> Forecast | Forecasts:
        """The distribution of the `h` counts after each series' last value.

        Args:
            h: The horizon: how many counts to forecast for each series.
            exog, exposure: The coming values of each that the fit was given: one table that the
                series share, a table for each series, or a long frame with `unique_id` and `ds`.
            seed: A whole number or a JAX key; by default, 0. Only running totals, sums over
                series and the candidate "feedback" are simulated.

        Returns:
            A `Forecast` for one series, whose `mean` has the shape (h,); for a panel `Forecasts`,
            whose `mean` has the shape (series, h). `to_frame` adds dates and intervals.
        """
        panel, supplied = self._panel, {"exog": exog, "exposure": exposure}
        horizon, future = checked_future(panel, self._recipe.terms, h, supplied, usable(panel))
        stream = seed_sequence(0 if seed is None else seed)
        forecaster = PooledForecaster.of(self._recipe, self._states, future, horizon, stream)
        return Forecast(forecaster) if self._single else Forecasts(forecaster)

    def apply(
        self,
        newer: Counts | ManyCounts,
        *,
        exog: Covariates | None = None,
        exposure: Covariates | None = None,
        executor: Executor | None = None,
        progress: bool = True,
    ) -> "AutoFit":
        """The same fit with its states brought up to date. Nothing is refitted, and this one stays.

        Args:
            newer: The counts since the fit, or the whole history. Series are matched by name and
                counts by time. A series that starts no later than the fitted one replaces it;
                else it replaces only its own stretch. An array starts when the fitted one did, so
                it must hold the whole history.
                A series that `newer` lacks stays as it was, and a new one takes what the panel
                shares.
            exog, exposure: Those of `newer`, if the fit was given any.
            executor: A `concurrent.futures` executor or a Dask client; by default, threads.
            progress: Whether long work shows a bar, in a terminal or a notebook.

        Returns:
            A new `AutoFit`, whose forecasts start after the newer counts.
        """
        old, recipe, supplied = self._panel, self._recipe, {"exog": exog, "exposure": exposure}
        covariates.require_same(recipe.terms, supplied)
        source = inputs.read_series(newer, old) if self._single else inputs.read_panel(newer)
        new = possible(covariates.attach_as(recipe.terms, source, supplied, at_gaps=False))
        if self._single or (isinstance(new.ids, pd.RangeIndex) and old.ids.dtype.kind != "i"):
            if len(new) != len(old):
                raise ValueError(
                    f"the newer series have no names, and are {len(new):,} where the fit has {len(old):,}"
                )
            new = dataclasses.replace(new, ids=old.ids)
        usable(new)
        each = source.rows if isinstance(source.rows, list) else [source.rows]
        timed = not all(rows.unlabelled for rows in each)
        if not timed:
            _require_whole(old, new)
        panel = screened(continued(old, new, timed))
        known = Parameters.unknown(recipe, len(panel))
        known.put(np.arange(len(old)), self._states.parameters)
        return AutoFit(recipe, follow(recipe, panel, known, executor, progress), self._single)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, counts and covariates included, to the file `path`, for `jinar.load`.

        A file that is there already is replaced only once the new one is complete.
        """
        saved.save(path, self._recipe, self._states, self._single)

    def __repr__(self) -> str:
        return str(self.summary())


def fit_auto(
    data: Counts | ManyCounts,
    exog: Covariates | None = None,
    exposure: Covariates | None = None,
    *,
    executor: Executor | None = None,
    progress: bool = True,
) -> AutoFit:
    """Choose and fit a forecasting model for one series or a panel.

    It follows each series' level, takes seasons from the calendar if they help, and pools several
    models by how they forecast the last third of the data. What series have in common is learnt
    from a sample of them. A series that cannot be used has a `reason`, and spoils no other.

    Args:
        data: One series: a list, an array or a Series. Or a panel: an array with a series in each
            row, a wide frame, or a long frame with `unique_id`, `ds` and `y`. NaN is missing.
        exog: Covariates of the log of the mean: a table with a row for each time, a table for each
            series, or the names of a long frame's columns. They may be missing where a count is.
        exposure: A factor on the mean at each time.
        executor: A `concurrent.futures` executor or a Dask client for the pass over all
            series; by default, threads.
        progress: Whether long work shows a bar, in a terminal or a notebook.

    Returns:
        An `AutoFit`, which has `forecast`, `summary`, `apply` and `save`, and in `weights` the
        share of each candidate model.

    Example:
        >>> auto = jinar.fit_auto(jinar.datasets.hurricanes().tail(96))
        >>> auto.seasons
        ['year']
        >>> auto.forecast(12).mean.shape
        (12,)
    """
    source, supplied = inputs.read_either(data), {"exog": exog, "exposure": exposure}
    panel, terms = covariates.attach(source, supplied, None, 1, False, at_gaps=False)
    recipe = learn(panel := screened(panel), terms)
    if idle := summary.idle_covariates(recipe):
        exceptions.warn(f"the covariate {idle[0]!r} never varies, and was left out")
    auto = AutoFit(recipe, follow(recipe, panel, None, executor, progress), source.single)
    reasons = auto.reason.to_numpy()
    Notices().add(NOT_FITTED, reasons != "", panel.ids, reasons).warn()
    return auto


def _require_whole(old: Panel, new: Panel) -> None:
    """Counts without times cannot say that they come after the fitted ones.

    Fewer than were fitted must repeat the start of those, in more counts than chance would.
    """
    if new.lengths.max() >= old.lengths.max():
        return
    places = old.ids.to_flat_index().get_indexer(new.ids.to_flat_index())
    pairs = [(old.counts(k), new.counts(own)) for own, k in enumerate(places) if k >= 0]
    same = all(np.array_equal(before[: len(own)], own[: len(before)]) for before, own in pairs)
    if pairs and not (same and sum(np.count_nonzero(own > 0) for _, own in pairs) >= 10):
        raise ValueError(
            "the newer counts have no times, and are fewer than the fitted ones; give the whole "
            "history, or an index that goes on from it"
        )
