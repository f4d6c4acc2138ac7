"""`fit_auto`: its scores on the last values of real panels, its speed, and its memory."""

import os
import subprocess
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jinar
from benchmarks.measure import Row, faster, in_turns, memory, reference_table, row, seconds, within
from benchmarks.panels import daily_sales
from jinar.forecasting.scores import binned_outcome, outcome, pinball

LEVELS = {
    "WQL": np.arange(1, 10) / 10,
    "SPL": np.array([0.1, 0.25, 0.5, 0.75, 0.9]),
    "upper": np.array([0.8, 0.9, 0.95, 0.99]),
}


class Case(NamedTuple):
    name: str
    horizon: int
    score: str
    target: float


# Each target is the score of release 0.2.0, which may be missed by 0.5%.
CASES = [
    Case("carparts", 12, "WQL", 0.8615),
    Case("carparts", 6, "SPL", 0.3112),
    Case("auto", 6, "SPL", 0.2909),
    Case("raf", 12, "upper", 0.4002),
    Case("hospital", 12, "WQL", 0.0471),
    Case("pasta", 28, "SPL", 0.2875),
]


def rows() -> Iterator[Row]:
    if reference_table("carparts") is None:
        yield row("Real panels", "JINAR_REFERENCE_DATA is not set")
    else:
        for case in CASES:
            yield from accuracy(case)
        yield from speed()
    yield from size()


def panel(name: str) -> pd.DataFrame:
    """The complete series, a column each, on their dates."""
    table = reference_table(name)
    if name == "carparts":
        dates = pd.to_datetime(table[["year", "month"]].assign(day=1))
        return table.drop(columns=["year", "month"]).set_axis(dates).dropna(axis=1)
    table = table.set_index("id").T
    return table.set_axis(pd.to_datetime(table.index))


def held_out(case: Case) -> tuple[np.ndarray, np.ndarray, jinar.Forecasts]:
    """The counts before the hold-out; those in it, with -1 for an absent date; and the forecast."""
    table = panel(case.name)
    past, future = table[: -case.horizon], table[-case.horizon :]
    before, after = {}, {}
    if case.name == "pasta":  # whose shop closes on holidays
        days = pd.date_range(past.index[-1], future.index[-1])[1:]
        future, promoted = future.reindex(days, fill_value=-1), panel("pasta_promotion")
        before, after = (
            {"exog": {item: own.rename("promoted") for item, own in part.items()}}
            for part in (promoted.loc[past.index], promoted.reindex(days, fill_value=0))
        )
    forecasts = jinar.fit_auto(past, progress=False, **before).forecast(len(future), **after)
    return past.to_numpy().T, future.to_numpy(int).T, forecasts


def score(kind: str, quantiles: np.ndarray, past: np.ndarray, y: np.ndarray) -> float:
    seen = y[0] >= 0
    losses = pinball(quantiles, y[..., None], LEVELS[kind])[:, seen].mean(axis=2)
    if kind == "WQL":
        return 2 * losses.sum() / y[:, seen].sum()
    scale = np.abs(np.diff(past)).mean(axis=1)
    return np.mean(losses.mean(axis=1)[scale > 0] / scale[scale > 0])


def coverage(forecasts: Any, y: np.ndarray) -> np.ndarray:
    """For each count, the chance that its randomised PIT lies between 0.05 and 0.95."""
    found = forecasts._tables.read(
        lambda rows, pmf: np.stack(outcome(pmf, y[rows])[:2], axis=-1),
        lambda histogram, place: binned_outcome(histogram, y[place])[:2],
        2,
    )
    below, at = found[..., 0], np.maximum(found[..., 1], 1e-15)
    return np.clip((0.95 - below) / at, 0, 1) - np.clip((0.05 - below) / at, 0, 1)


def accuracy(case: Case) -> Iterator[Row]:
    (past, y, forecasts), levels = held_out(case), LEVELS[case.score]
    name = f"{case.name}, {case.horizon} steps"
    quantiles = np.stack([forecasts.quantile(q).to_numpy() for q in levels], axis=-1)
    histogram = np.quantile(past, levels, axis=1, method="inverted_cdf").T[:, None]
    ours, theirs = (score(case.score, own, past, y) for own in (quantiles, histogram))
    beside, goal = f"histogram: {theirs:.4f}", f"at most {1.005 * case.target:.4f}"
    met = ours <= 1.005 * case.target
    yield row(f"{name}, {case.score}", f"{ours:.4f}", beside, goal=goal, met=met)
    yield from intervals(name, forecasts, y)
    if case[:2] == ("carparts", 6):
        rmse = np.sqrt(np.mean((forecasts.mean.to_numpy() - y) ** 2))
        yield row(f"{name}, RMSE", f"{rmse:.3f}", goal="under 1.042", met=rmse < 1.042)


def intervals(name: str, forecasts: jinar.Forecasts, y: np.ndarray) -> Iterator[Row]:
    seen = y[0] >= 0
    last = np.flatnonzero(seen.cumprod())[-1]  # a total needs every count up to it
    totals = coverage(forecasts.total(), y.cumsum(axis=1))[:, last].mean()
    for what, share in [
        ("counts", coverage(forecasts, y)[:, seen].mean()),
        (f"totals over {last + 1} steps", totals),
    ]:
        met = 0.87 <= share <= 0.93
        yield row(f"{name}, 90% intervals of {what}", f"{share:.1%}", goal="87 to 93%", met=met)
    inside = coverage(forecasts.sum(), y.sum(axis=0, keepdims=True))[0, seen].sum()
    yield row(f"{name}, 90% intervals of the sum over series", f"{inside:.0f} of {seen.sum()}")


def forecast_parts(past: pd.DataFrame) -> None:
    jinar.fit_auto(past, progress=False).forecast(12).quantile(LEVELS["WQL"])


def first_call() -> float:
    """Its seconds in a new process without a disk cache, after the imports."""
    code = "from benchmarks.auto import *; past = panel('carparts')[:-12]; jinar.fit_auto; "
    code += "print(seconds(lambda: forecast_parts(past), 1, warm=False))"
    uncached = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    return float(subprocess.check_output([sys.executable, "-c", code], env=uncached))


def speed() -> Iterator[Row]:
    past, work = panel("carparts")[:-12], "Car parts, fit and nine quantiles of 12 steps"
    try:
        from statsforecast import models
    except ImportError:
        yield row(work, "statsforecast: not installed")
        return

    def theirs(model: Any, **options: Any) -> None:
        for y in past.to_numpy(float).T:
            model.forecast(y, 12, **options)

    ours, imapa = in_turns(lambda: forecast_parts(past), lambda: theirs(models.IMAPA()), repeats=7)
    yield within(f"{work}, warm", ours, "IMAPA's means", imapa, 1)
    ets = models.AutoETS(season_length=12)
    turns = [
        (first_call(), seconds(lambda: theirs(ets, level=[20, 40, 60, 80]), 1, warm=False))
        for _ in range(3)
    ]
    cold, rival = np.median(turns, axis=0)
    yield faster(f"{work}, with compilation", cold, "AutoETS", rival, 2)


def forecast_sales(sales: pd.DataFrame) -> None:
    jinar.fit_auto(sales, progress=False).forecast(28).quantile([0.5, 0.9])


def size() -> Iterator[Row]:
    work = "30,000 daily series of 1,900 values, fit and quantiles of 28 steps"
    code = "from benchmarks.auto import *; forecast_sales(daily_sales(30_000, 1_900))"
    yield memory(work, code, 4)
    sales = daily_sales(30_000, 1_900)
    forecast_sales(sales.iloc[:, :1_000])
    whole, fewer, shorter = (
        seconds(lambda own=own: forecast_sales(own), 1, False)
        for own in (sales, sales.iloc[:, :15_000], sales[:950])
    )
    yield within(work, whole, "half of the series", fewer, 2.2)
    yield within(work, whole, "half of the days", shorter, 2.2)
