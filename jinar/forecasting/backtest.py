"""`backtest` and its result."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from jinar.data import covariates, inputs
from jinar.data.aliases import Counts, Covariates, ManyCounts, NamedDates, Seed
from jinar.data.arguments import one_of, probability, seed_sequence, substream, whole_number
from jinar.data.correlation import with_nan
from jinar.data.panel import Panel
from jinar.engine import scheduling
from jinar.engine.model import Model
from jinar.engine.whitening import warn_of_left_out
from jinar.forecasting.auto import refitting
from jinar.forecasting.distributions import integers
from jinar.forecasting.forecaster import LONGEST_HORIZON
from jinar.forecasting.origins import Evaluation, evaluate
from jinar.forecasting.scores import pinball
from jinar.innovations import Innovation
from jinar.models.specification import checked_options, specify
from jinar.process.base import Process


class Backtest:
    """Forecasts from rolling origins beside what happened, from `jinar.backtest`.

    `scores()` compares the model with a naive baseline, and `to_frame()` lists every forecast.

    Attributes:
        skipped: A frame of the origins that could not be fitted or forecast, with the columns
            `unique_id`, `cutoff` and `reason`. Neither the model nor the baseline is scored there.
    """

    def __init__(
        self, frame: pd.DataFrame, skipped: pd.DataFrame, level: float, quantiles: Sequence[float]
    ) -> None:
        self._frame, self._level, self._quantiles = frame, level, quantiles
        self.skipped = skipped

    def scores(self, by: str | None = None) -> pd.DataFrame:
        """Mean scores of the model and of the naive baseline; lower is better, but for coverage.

        Args:
            by: "step", "unique_id" or "cutoff", to score each step, series or origin apart.

        Returns:
            A frame with a row for the model and one for "naive", within each value of `by`. The
            columns are the `log`, `quadratic` and ranked probability (`rps`) scores, the `rmse` of
            the mean, the `mae` of the median, a loss such as `pinball0.9` for each quantile, the
            `coverage` of the interval, the number `n` of counts that were scored, and the weighted
            interval score `wis` over the forecast hubs' 23 quantiles.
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
            wis=frame["wis"],
        )
        keys = [] if by is None else [one_of("grouping", by, ["step", "unique_id", "cutoff"])]
        groups = losses.groupby([frame[key] for key in [*keys, "model"]], sort=False)
        means = groups.mean()
        means.insert(len(means.columns) - 1, "n", groups.size())
        return means.assign(rmse=np.sqrt(means["rmse"]))

    def to_frame(self) -> pd.DataFrame:
        """Every forecast: a row for each series, origin, step and model.

        The columns are `unique_id`, the origin `cutoff`, the time forecast `ds`, `step`, the
        actual count `y` and `model`; the forecast's `mean`, `median`, `lower`, `upper` and
        quantiles such as `q0.9`; and the scores `log`, `quadratic`, `rps` and `wis`.
        """
        return self._frame.copy()

    def __repr__(self) -> str:
        note = (
            f"; {len(self.skipped):,} origins skipped (see .skipped)" if len(self.skipped) else ""
        )
        table = self.scores().round(3).to_string()
        return f"Backtest, with {100 * self._level:g}% intervals{note}\n{table}"


_BATCH_VALUES = 2**21


def backtest(
    data: Counts | ManyCounts,
    innovation: str | Innovation | Process = "nb",
    *,
    h: int = 1,
    origins: int = 10,
    step: int = 1,
    level: float = 0.95,
    quantiles: Sequence[float] = (0.5, 0.9, 0.95),
    order: int | Sequence[int] = 1,
    feedback: bool = False,
    ma: int = 0,
    thinning: str = "binomial",
    exog: Covariates | None = None,
    exog_alpha: Covariates | None = None,
    exog_rho: Covariates | None = None,
    exposure: Covariates | None = None,
    holidays: NamedDates | None = None,
    season: float | None = None,
    harmonics: int = 1,
    trend: bool = False,
    method: str = "newton",
    fixed: Mapping[str, float] | None = None,
    penalty: float | str | None = None,
    seed: Seed | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> Backtest:
    """Refit at each of several origins, forecast, and score against what happened.

    No count after an origin reaches its fit; covariates are taken as known ahead. The naive
    baseline forecasts the frequencies of the counts seen so far.

    Args:
        data: One series, or a panel in any form that `fit_many` takes.
        innovation: The law of the arrivals, such as "nb", or a `Process`; see `fit`. Or "auto"
            for `fit_auto`, which is refitted at the time of each origin to what all series had by
            then, and takes none of the options of a model but `exog`, `exposure` and `holidays`.
        h: How many steps ahead each origin forecasts.
        origins: How many origins each series gets. The last is h steps before its end.
        step: The number of steps between origins.
        level: The probability of the intervals whose coverage is counted.
        quantiles: The probabilities of the quantiles that are scored by the pinball loss.
        order: The number of lags, or a list of them such as `[1, 12]`.
        feedback: Whether the arrivals follow recent counts; see `fit`.
        ma: 1 for a moving average of the arrivals; see `fit`.
        thinning: How counts survive: "binomial", "negative_binomial" or "quasi_binomial".
        exog, exog_alpha, exog_rho: Covariates of `log mu`, `logit alpha` and `logit rho` at every
            time of `data`, in any form that `fit_many` takes.
        exposure: A factor on `mu` at every time of `data`.
        holidays: Those of "auto"; see `fit_auto`.
        season: The number of steps in a cycle; adds a sine and a cosine to `log mu`.
        harmonics: The number of such pairs.
        trend: Whether to add a linear trend to `log mu`.
        method: The estimator: "newton", "em", "lbfgs", "moments" or "cls"; see `fit`.
        fixed: Parameters to hold, such as `{"alpha": 0.3}`.
        penalty: For nonparametric arrivals, the weight of a roughness penalty, or "cv".
        seed: A whole number or a JAX key, for the forecasts that have to be simulated.
        executor: A `concurrent.futures` executor for the fits; by default, threads.
        progress: Whether long work shows a bar, in a terminal or a notebook.

    Returns:
        A `Backtest`. Its `scores()` has a row for the model and one for the baseline, and its
        `to_frame()` a row for each series, origin, step and model.

    Example:
        Survival helps to forecast tomorrow's storms, here on 20 days of 2022:

        >>> y = jinar.datasets.storms()[:"2022-10-01"]
        >>> result = jinar.backtest(y, origins=20)
        >>> result.scores()["rps"].round(2).to_dict()
        {'nb': 0.26, 'naive': 0.96}
    """
    h, level = whole_number("the horizon h", h, 1, LONGEST_HORIZON), probability("level", level)
    step = whole_number("step", step, 1, 10**9)
    held_back = h + step * np.arange(whole_number("origins", origins, 1, 10**6))[::-1]
    quantiles = [probability("quantile", q) for q in np.ravel(np.array(quantiles, object))]
    levels = {"median": 0.5, "lower": (1 - level) / 2, "upper": (1 + level) / 2} | {
        f"q{q:g}": q for q in quantiles
    }
    supplied = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
    source, seed = inputs.read_either(data), seed_sequence(seed)
    auto = isinstance(innovation, str) and innovation == "auto"
    panel, terms = covariates.attach(
        source, supplied, season, harmonics, trend, at_gaps=not auto, model=innovation
    )
    if auto:
        chosen = {"order": np.any(order != 1), "method": method != "newton", "season": season}
        chosen |= checked_options(feedback, ma, thinning)
        chosen |= {"trend": trend, "fixed": fixed, "penalty": penalty}
        chosen |= {key: key in terms.supplied for key in ("exog_alpha", "exog_rho")}
        if given := [name for name, value in chosen.items() if value]:
            raise ValueError(f"{given[0]} does not go with 'auto', which chooses the model itself")
    elif holidays is not None:
        raise ValueError("holidays go with 'auto'; give a named model a covariate in exog")
    else:
        model = specify(innovation, order, terms, feedback, ma, thinning)
        model = model.asked(method, fixed, penalty=penalty)

    frames: list[pd.DataFrame] = []
    skipped: list[pd.DataFrame] = []
    left_out = []
    with scheduling.progress_bar(len(panel) * len(held_back), "fits", progress) as advance:
        settings = held_back, h, levels, seed, executor, advance
        for part, evaluation in (
            [(panel, refitting.evaluate(panel, terms, holidays, *settings))]
            if auto
            else _in_batches(model, panel, *settings)
        ):
            frames.append(_long_frame(part, evaluation, "auto" if auto else model.name))
            failed = evaluation.reason != ""
            skipped.append(
                _origins(part, evaluation, failed).assign(reason=evaluation.reason[failed])
            )
            left_out.append(evaluation.left_out)
    if all(frame.empty for frame in frames):
        raise ValueError(f"no origin could be fitted: {skipped[-1]['reason'].iloc[-1]}")
    if terms.supplied and not auto:
        warn_of_left_out(model, np.concatenate(left_out), "folds")
    frame = pd.concat([frame for frame in frames if len(frame)], ignore_index=True)
    reasons = pd.concat(
        [frame for frame in skipped if len(frame)] or skipped[:1], ignore_index=True
    )
    return Backtest(frame, reasons, level, quantiles)


def _in_batches(
    model: Model,
    panel: Panel,
    held_back: np.ndarray,
    h: int,
    levels: dict[str, float],
    seed: np.random.SeedSequence,
    executor: Executor | None,
    advance: Callable[[int], Any],
) -> Iterator[tuple[Panel, Evaluation]]:
    """Evaluate a model that is fitted to each series alone, in batches that bound the memory."""
    fits = max(1, _BATCH_VALUES // max(int(panel.lengths.mean()), 64 * h))
    numbers = itertools.count()
    for first in range(0, len(panel), width := max(1, fits // len(held_back))):
        part = panel.take(np.arange(first, min(first + width, len(panel))))
        for origins in np.split(held_back, range(fits, len(held_back), fits)):
            evaluation = evaluate(
                model, part, origins, h, levels, substream(seed, next(numbers)), executor
            )
            advance(len(evaluation.series))
            yield part, evaluation


def _origins(panel: Panel, evaluation: Evaluation, rows: np.ndarray) -> pd.DataFrame:
    series = evaluation.series[rows]
    return pd.DataFrame(
        {
            "unique_id": panel.ids.to_flat_index()[series],
            "cutoff": panel.labels_at(series, evaluation.known[rows] - 1),
        }
    )


def _long_frame(panel: Panel, evaluation: Evaluation, name: str) -> pd.DataFrame:
    """The rows of `Backtest.to_frame`, for the model called `name` and for the baseline."""
    fitted, horizon = np.flatnonzero(evaluation.reason == ""), evaluation.actual.shape[1]
    rows, steps = np.repeat(fitted, horizon), np.tile(np.arange(horizon), len(fitted))
    y = with_nan(evaluation.actual)[rows, steps]
    dates = panel.labels_at(evaluation.series[rows], evaluation.known[rows] + steps)
    keys = _origins(panel, evaluation, rows).assign(ds=dates, step=steps + 1, y=integers(y))
    parts = []
    for label, results in (name, evaluation.model), ("naive", evaluation.naive):
        columns = {key: values[rows, steps] for key, values in results.items()}
        for key in columns:
            if key in ("log", "quadratic", "rps", "wis"):
                columns[key][np.isnan(y)] = np.nan
            elif key != "mean":
                columns[key] = integers(columns[key])
        parts.append(keys.assign(model=label, **columns))
    return pd.concat(parts, ignore_index=True)
