"""`fit_auto` and its result."""

import dataclasses
import functools
import os
from collections.abc import Hashable
from concurrent.futures import Executor
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jinar import exceptions
from jinar.data import covariates, inputs
from jinar.data.aliases import Counts, Covariates, ManyCounts, NamedDates, Seed
from jinar.data.arguments import seed_sequence
from jinar.data.continuing import continued
from jinar.data.panel import Panel
from jinar.fitting.task import Status
from jinar.forecasting.auto import survivors
from jinar.forecasting.auto.forecaster import AutoForecaster
from jinar.forecasting.auto.learning import learn
from jinar.forecasting.auto.recipe import Recipe, possible, screened
from jinar.forecasting.auto.states import Parameters, States, follow
from jinar.forecasting.auto.timeline import usable
from jinar.forecasting.auto.validation import Validation, validated
from jinar.forecasting.forecast import Forecast, Forecasts, checked_future
from jinar.inference import text
from jinar.inference.auto import findings, saved, summary
from jinar.inference.notices import NOT_FITTED, Notices
from jinar.process.base import Process

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class AutoFit:
    """A calendar and a pool of models for one series or a panel, from `jinar.fit_auto`."""

    def __init__(
        self, recipe: Recipe, states: States, single: bool, recorded: Validation | None = None
    ) -> None:
        self._recipe, self._states, self._panel, self._single = recipe, states, states.panel, single
        self._recorded = recorded

    @property
    def weights(self) -> pd.Series:
        """The weight of each candidate in the forecast of the first step. They sum to 1."""
        return pd.Series(self._recipe.weights, name="weight")

    @property
    def scores(self) -> pd.Series:
        """The ranked probability score of each candidate and of the "pool" on rolling origins.

        Lower is better, and each series' own "histogram" has 1. They are NaN if the series are
        too short for an origin.
        """
        found, index = self._validation, [*self._recipe.weights, "histogram", "pool"]
        return pd.Series(found.scores if found else dict.fromkeys(index), dtype=float, name="score")

    @property
    def seasons(self) -> list[str | int]:
        """The cycles that were found: "day", "week", "month" or "year"; or a number of steps."""
        return [
            own.effect for own in self._findings if own.effect in self._recipe.effects.design.cycles
        ]

    @property
    def processes(self) -> dict[str, Process]:
        """The `Level` and the `Intermittent` that all series share, as fitted for the first step.

        Their `mu` stands for an average time of the calendar. One series also has its own
        "inar", if that has any weight.
        """
        first, mu = self._recipe.leads.first, 1 / self._recipe.effects.pace
        shared = {"level": first.level, "intermittent": first.intermittent}
        found: dict[str, Process] = {name: own._replace(mu=mu) for name, own in shared.items()}
        estimates, model = self._states.parameters.estimates, survivors.model()
        if self._single and estimates.status[0] != Status.INVALID:
            values = model.layout.values(estimates.params[0], {"exposure": np.array([mu])})
            found["inar"] = model.process(values, model.layout.size)
        return found

    @property
    def reason(self) -> pd.Series:
        """For each series, why it has no forecast; an empty string if it has one."""
        reasons = [self._panel.problems.get(series, "") for series in range(len(self._panel))]
        return pd.Series(reasons, self._panel.ids, object, "reason")

    def summary(self) -> str:
        """What was found, and how it scored against each series' own histogram, as text."""
        return text.Text(
            summary.of_fit(self._recipe, self._panel, self._findings, self._validation)
        )

    def plot(self, series: Hashable | None = None, *, figure: "Figure | None" = None) -> "Figure":
        """Draw a series' counts and level, and each calendar effect that it has.

        Args:
            series: Its key; by default, that of the series with the largest count.
            figure: The matplotlib figure to draw on; by default, a new one.

        Returns:
            The figure.
        """
        from jinar.plots.components import level_and_effects

        panel, rows = self._panel, usable(self._panel)
        row = rows[panel.largest[rows].argmax()] if series is None else panel.number_of(series)
        if problem := panel.problems.get(row):
            raise ValueError(f"series {series!r} has no fit: {problem}")
        states = self._states.take(np.array([row]))
        found = findings.found(self._recipe, states)
        effects = {own.effect: own.factors for own in found if own.effect != "trend"}
        level = findings.level(self._recipe, states)
        return level_and_effects(states.panel.to_series(0), level, effects, figure)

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
            seed: A whole number or a JAX key; by default, 0. Only running totals and sums over
                series are simulated.

        Returns:
            A `Forecast` for one series, whose `mean` has the shape (h,); for a panel `Forecasts`,
            whose `mean` has the shape (series, h). `to_frame` adds dates and intervals.
        """
        panel, supplied = self._panel, {"exog": exog, "exposure": exposure}
        horizon, future = checked_future(panel, self._recipe.terms, h, supplied, usable(panel))
        stream = seed_sequence(0 if seed is None else seed)
        forecaster = AutoForecaster.of(self._recipe, self._states, future, horizon, stream)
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
        states = follow(recipe, panel, known, executor, progress)
        stayed = np.flatnonzero(~old.ids.isin(new.ids))
        states.signals.shared[:, stayed] = self._states.signals.shared[:, stayed]
        return AutoFit(recipe, states, self._single)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, counts and covariates included, to the file `path`, for `jinar.load`.

        A file that is there already is replaced only once the new one is complete.
        """
        saved.save(path, self._recipe, self._states, self._single, self._recorded)

    def __repr__(self) -> str:
        return str(self.summary())

    @functools.cached_property
    def _findings(self) -> list[findings.Finding]:
        return findings.found(self._recipe, self._states)

    @functools.cached_property
    def _validation(self) -> Validation | None:
        return self._recorded or validated(self._recipe, self._states)


def fit_auto(
    data: Counts | ManyCounts,
    exog: Covariates | None = None,
    exposure: Covariates | None = None,
    *,
    holidays: NamedDates | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> AutoFit:
    """Choose and fit a forecasting model for one series or a panel.

    It follows each series' level, its growth and its waves, and finds the effects of the calendar:
    hours, weekdays, days of the month, the year's shape and peaks, and holidays. What series have
    in common is learnt from a sample of them. A series that cannot be used has a `reason`, and spoils no other.

    Args:
        data: One series: a list, an array or a Series. Or a panel: an array with a series in each
            row, a wide frame, or a long frame with `unique_id`, `ds` and `y`. NaN is missing.
        exog: Covariates of the log of the mean: a table with a row for each time, a table for each
            series, or the names of a long frame's columns. They may be missing where a count is.
        exposure: A factor on the mean at each time.
        holidays: A country such as "US" or a subdivision such as "DE-BY", from the `holidays`
            package; or a table of dates and names, which must include the coming ones.
        executor: A `concurrent.futures` executor or a Dask client for the pass over all
            series; by default, threads.
        progress: Whether long work shows a bar, in a terminal or a notebook.

    Returns:
        An `AutoFit`, which has `forecast`, `summary`, `plot`, `apply` and `save`, and in `weights` the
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
    recipe, states = learn(panel := screened(panel), terms, holidays, executor, progress)
    if idle := summary.idle_covariates(recipe):
        exceptions.warn(f"the covariate {idle[0]!r} never varies, and was left out")
    auto = AutoFit(recipe, states, source.single)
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
