"""Forecasts of one series and of a panel."""

import functools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from jinar import exceptions
from jinar.data.aliases import Groups, Seed
from jinar.data.arguments import seed_sequence, whole_number
from jinar.data.covariates import Terms
from jinar.data.covariates.future import Future, future_of
from jinar.data.panel import Panel
from jinar.engine.estimates import Estimates
from jinar.engine.model import Model
from jinar.escaping import printable_lines
from jinar.fitting.task import Status
from jinar.forecasting import hub, sums
from jinar.forecasting.distributions import Distributions, SeriesOrFrame, Summaries
from jinar.forecasting.forecaster import LONGEST_HORIZON, Forecaster
from jinar.forecasting.sources import PanelSource, SeriesSource

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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


class _ToHub(Summaries[SeriesOrFrame]):
    _source: SeriesSource

    def to_hub(
        self,
        target: str = "count",
        reference_date: Hashable | None = None,
        quantiles: Sequence[float] = hub.LEVELS,
    ) -> pd.DataFrame:
        """The table of quantiles that forecast hubs such as FluSight take, in the hubverse's format.

        Args:
            target: The hub's name for what is counted, such as "wk inc flu hosp".
            reference_date: The time whose `horizon` is 0; by default, the first that is forecast.
            quantiles: Their probabilities; by default the hubs' 23, from 0.01 to 0.99.

        Returns:
            A frame with the columns `reference_date`, `target`, `horizon`, `target_end_date`,
            `location` (the series' name), `output_type`, `output_type_id` and `value`.
        """
        return hub.table(
            self._source.panel, self._quantiles(quantiles), quantiles, target, reference_date
        )


class Forecast(Distributions, _ToHub[pd.Series]):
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


class Forecasts(_ToHub[pd.DataFrame]):
    """Forecasts of a panel, from `fits.forecast(h)` or `auto.forecast(h)`.

    `mean`, `variance`, `median`, `mode`, `quantile(q)` and `exceedance(count)` are frames with a
    row for each series and a column for each step, counted from that series' last value. A series
    that could not be fitted, or whose forecast explodes, has missing values throughout.

    `to_frame()` is a long table with dates, and `forecasts[key]` is one series' `Forecast`.
    `total()` adds up over the steps, and `sum()` over the series. `sample(paths)` draws joint paths.

    Attributes:
        assumption: What they assume beyond the fitted model, in words; most often empty.
    """

    _source: PanelSource | sums.Sums

    def __init__(self, source: PanelSource | sums.Sums, total: bool = False) -> None:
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

    @overload
    def sum(
        self, series: Iterable[Hashable] | None = None, *, by: None = None
    ) -> Distributions: ...

    @overload
    def sum(self, series: Iterable[Hashable] | None = None, *, by: Groups) -> "Forecasts": ...

    def sum(
        self, series: Iterable[Hashable] | None = None, *, by: Groups | None = None
    ) -> "Distributions | Forecasts":
        """The distribution of the sum over series at each step, or after `total()` up to each step.

        It is simulated, but for its mean. The series move together as their residuals did.

        Args:
            series: The keys of those to add up; by default, all.
            by: A dict, a Series or a function that gives the group of each series' key, for a
                sum in each group. The series of one sum must end at one time.

        Returns:
            `Distributions` with a row for each of the h coming times; or with `by`, `Forecasts`
            with a series for each group.
        """
        rows = sums.named_rows(self._panel, series, np.isfinite(self._tables.mean[:, 0]))
        groups = sums.groups_of(self._panel.ids[rows], (lambda _: "sum") if by is None else by)
        source = sums.Sums.of(self._source, rows, *groups)
        return Forecast(source, self._total) if by is None else Forecasts(source, self._total)

    def sample(self, paths: int, seed: Seed | None = None) -> np.ndarray:
        """Draw `paths` joint paths of all the series, as integers of shape (paths, series, h).

        The series move together as their residuals did. After `total()` the paths are running
        sums. If a series has no forecast, the array has floats, and NaN for that series.
        `seed` is a whole number or a JAX key.
        """
        paths = whole_number("paths", paths, 1, 2**31 // self._tables.mean.size)
        source, stream = self._source, seed_sequence(seed)
        draw = (
            source.paths if isinstance(source, sums.Sums) else functools.partial(sums.paths, source)
        )
        draws = draw(paths, stream)
        draws = draws.cumsum(axis=2) if self._total else draws
        missing = np.isnan(self._tables.mean)
        return np.where(missing, np.nan, draws) if missing.any() else draws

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
