"""Forecasts of one series and of a panel."""

import functools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from jinar import exceptions
from jinar.data.aliases import Seed
from jinar.data.arguments import seed_sequence, whole_number
from jinar.data.covariates import Terms
from jinar.data.covariates.future import Future, future_of
from jinar.data.panel import Panel
from jinar.engine.estimates import Estimates
from jinar.engine.model import Model
from jinar.escaping import printable_lines
from jinar.fitting.task import Status
from jinar.forecasting.distributions import Distributions, Summaries
from jinar.forecasting.forecaster import LONGEST_HORIZON, Forecaster
from jinar.forecasting.sums import summed, summed_rows
from jinar.forecasting.tables import Tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SeriesSource(Protocol):
    """What a `Forecast` reads its probabilities and paths from."""

    @property
    def panel(self) -> Panel: ...

    def tables(self, total: bool) -> Tables:
        """The distribution of each coming count, or with `total` of their running sum."""

    def sample(self, series: int, paths: int, seed: np.random.SeedSequence) -> np.ndarray: ...


class PanelSource(SeriesSource, Protocol):
    """What `Forecasts` needs besides."""

    @property
    def horizon(self) -> int: ...

    @property
    def seed(self) -> np.random.SeedSequence: ...

    def take(self, rows: np.ndarray) -> "PanelSource": ...

    def problem(self, series: int) -> str | None:
        """Why a series has no forecast, if that is known without making one."""

    def correlation(self, total: bool) -> np.ndarray:
        """The correlation of any two series' counts, or running totals; shape (horizon,)."""


def forecaster_of(
    model: Model, panel: Panel, estimates: Estimates, h: Any, supplied: Mapping[str, Any], seed: Any
) -> Forecaster:
    """The future of fitted series, from the arguments of a `forecast` method, checked."""
    fitted = np.flatnonzero(estimates.status != Status.INVALID)
    horizon, future = checked_future(panel, model.terms, h, supplied, fitted)
    return Forecaster.of(model, panel, estimates, future, horizon, seed_sequence(seed))


def checked_future(
    panel: Panel, terms: Terms, h: Any, supplied: Mapping[str, Any], wanted: np.ndarray
) -> tuple[int, Future]:
    """The horizon and the coming covariates, with a notice of any series that lacks them."""
    horizon = whole_number("the horizon h", h, 1, LONGEST_HORIZON)
    future = future_of(panel, terms, horizon, supplied, wanted, lenient=True)
    if future.problems:
        _warn_of_no_forecast(panel, future.problems)
    return horizon, future


def _warn_of_no_forecast(panel: Panel, reasons: Mapping[int, str]) -> None:
    exceptions.warn(
        f"{len(reasons):,} series {'have' if len(reasons) > 1 else 'has'} no forecast; the first, "
        f"{panel.ids[[min(reasons)]].tolist()[0]!r}: {reasons[min(reasons)]}"
    )


def assumed(assumption: str) -> str:
    """A last line for a printed forecast that states its assumption; empty if it has none."""
    return f"\nThis assumes that {assumption}." * bool(assumption)


class Forecast(Distributions):
    """The distribution of each coming count, from `fit.forecast(h)`.

    `mean`, `variance`, `median`, `mode`, `quantile(q)` and `exceedance(count)` are Series of length
    h. `interval()` and `to_frame()` are tables, and `pmf` has the probabilities themselves.
    `total()` forecasts the running sum, `sample(paths)` draws paths, and `plot()` a fan chart.

    Attributes:
        index: The h coming times.
        assumption: What it assumes beyond the fitted model, in words; most often empty.
    """

    def __init__(self, source: SeriesSource, total: bool = False) -> None:
        tables, panel = source.tables(total).complete(), source.panel
        first = panel.lengths[0] + panel.trail[0]
        super().__init__(tables, panel.labels(0, first, first + tables.mean.shape[1]))
        self._source, self._total = source, total
        self.assumption = getattr(source, "assumption", "")

    def total(self) -> "Forecast":
        """A `Forecast` of the running sum: its last row is the total over the whole horizon."""
        if self._total:
            raise ValueError("this forecast is a running total already")
        return Forecast(self._source, total=True)

    def sample(self, paths: int, seed: Seed | None = None) -> np.ndarray:
        """Draw `paths` paths of the coming counts, as integers of shape (paths, h).

        After `total()` they are running sums. `seed` is a whole number or a JAX key.
        """
        paths = whole_number("paths", paths, 1, 2**31 // (len(self) + 16))
        draws = self._source.sample(0, paths, seed_sequence(seed))
        return draws.cumsum(axis=1) if self._total else draws

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        levels: Sequence[float] = (0.5, 0.8, 0.95),
        history: int | None = None,
    ) -> "Axes":
        """Draw a fan chart after the latest counts, and return its matplotlib axes.

        Args:
            ax: The axes to draw on; by default, those of a new figure.
            levels: The probabilities of the intervals to shade.
            history: How many past values to show; by default four times the horizon, and at
                least 36. A running total is drawn without any.
        """
        from jinar.plots.fan import fan_chart

        shown = max(4 * len(self), 36) if history is None else whole_number("history", history, 0)
        past = self._source.panel.to_series(0).tail(0 if self._total else shown)
        bands = {level: self.interval(level) for level in np.ravel(levels).tolist()}
        return fan_chart(
            past, self.mean, bands, "mean of the running total" if self._total else "mean", ax
        )

    def __repr__(self) -> str:
        return super().__repr__() + assumed(self.assumption)


class Forecasts(Summaries[pd.DataFrame]):
    """Forecasts of a panel, from `fits.forecast(h)` or `auto.forecast(h)`.

    `mean`, `variance`, `median`, `mode`, `quantile(q)` and `exceedance(count)` are frames with a
    row for each series and a column for each step, counted from that series' last value. A series
    that could not be fitted, or whose forecast explodes, has missing values throughout.

    `to_frame()` is a long table with dates, and `forecasts[key]` is one series' `Forecast`.
    `total()` adds up over the steps, and `sum()` over the series.

    Attributes:
        assumption: What they assume beyond the fitted model, in words; most often empty.
    """

    def __init__(self, source: PanelSource, total: bool = False) -> None:
        super().__init__(source.tables(total))
        self._source, self._total, self._panel = source, total, source.panel
        self.assumption = getattr(source, "assumption", "")
        if self._tables.refused:
            _warn_of_no_forecast(self._panel, self._tables.refused)

    @property
    def pmf(self) -> np.ndarray:
        """P(count = k) at place k of an array (series, h, size), sized for the widest series."""
        return self._tables.dense()

    @property
    def method(self) -> pd.Series:
        """How each series was forecast, as a Series of "exact", "simulated" or "invalid"."""
        methods = np.where(self._tables.simulated, "simulated", "exact")
        return pd.Series(
            np.where(np.isnan(self._tables.mean[:, 0]), "invalid", methods),
            self._panel.ids,
            name="method",
        )

    def total(self) -> "Forecasts":
        """`Forecasts` of each series' running sum: the last step is the horizon's total."""
        if self._total:
            raise ValueError("these forecasts are running totals already")
        return Forecasts(self._source, total=True)

    def sum(self, series: Iterable[Hashable] | None = None) -> Distributions:
        """The distribution of the sum over series at each step, or after `total()` up to each step.

        It is simulated, but for its mean. The series of `fit_auto` move together as much as their
        errors did on its rolling origins. Any others are taken as independent.

        Args:
            series: The keys of those to add up; by default, all. They must end at one time.

        Returns:
            `Distributions` with a row for each of the h coming times.
        """
        panel, horizon = self._panel, self._source.horizon
        rows = summed_rows(panel, series, np.isfinite(self._tables.mean[:, 0]))
        first = panel.lengths[rows[0]] + panel.trail[rows[0]]
        tables = summed(
            lambda chosen: self._source.take(chosen).tables(self._total),
            rows,
            self._tables.mean[rows],
            self._tables.variances()[rows],
            self._source.correlation(self._total),
            self._source.seed,
        )
        return Distributions(tables, panel.labels(rows[0], first, first + horizon))

    def to_frame(self, level: float = 0.95, quantiles: Sequence[float] = ()) -> pd.DataFrame:
        """The main summaries as a long frame, with a row for each series and step.

        The columns are `unique_id`, the time `ds`, `mean`, `median`, the bounds `lower` and
        `upper` of the interval at `level`, and one such as `q0.9` for each of `quantiles`.
        """
        panel, horizon = self._panel, self._source.horizon
        series = np.repeat(np.arange(len(panel)), horizon)
        dates = panel.labels_at(
            series, (panel.lengths + panel.trail)[series] + np.tile(np.arange(horizon), len(panel))
        )
        return pd.DataFrame(
            {"unique_id": panel.ids.to_flat_index()[series], "ds": dates}
            | self._columns(level, quantiles)
        )

    def __getitem__(self, key: Hashable) -> Forecast:
        series = self._panel.number_of(key)
        if problem := self._source.problem(series):
            raise ValueError(f"series {key!r} has no forecast: {problem}")
        return Forecast(self._source.take(np.array([series])), self._total)

    def __len__(self) -> int:
        return len(self._panel)

    def __repr__(self) -> str:
        methods = ", ".join(f"{n:,} {method}" for method, n in self.method.value_counts().items())
        table = printable_lines(self.to_frame().round({"mean": 3}))
        return (
            f"Forecasts of {len(self):,} series ({methods}), with 95% intervals\n{table}"
            + assumed(self.assumption)
        )

    @functools.cached_property
    def _steps(self) -> pd.Index:
        return pd.RangeIndex(1, self._source.horizon + 1, name="step")

    def _labelled(self, values: np.ndarray, name: Any, whole: bool = False) -> pd.DataFrame:
        frame = pd.DataFrame(values, self._panel.ids, self._steps, copy=True)
        return frame.astype("Int64" if np.isnan(values).any() else np.int64) if whole else frame
