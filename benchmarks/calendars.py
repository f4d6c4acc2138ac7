"""`fit_auto` beside Chronos-2 on hourly, daily and epidemic counts: scores, intervals and times."""

import functools
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jinar
from benchmarks import auto
from benchmarks.measure import Row, faster, row
from jinar.forecasting import hub
from jinar.forecasting.scores import pinball

DECILES, HUB_LEVELS = auto.LEVELS["WQL"], np.array(hub.LEVELS)


class Task(NamedTuple):
    """`score` takes the quantiles from each of the `pasts`, each (series, steps, levels)."""

    name: str
    pasts: list[pd.DataFrame]
    horizon: int
    levels: np.ndarray
    score: Callable[[list[np.ndarray]], float]
    target: float
    holidays: str | None = "US"


def rows() -> Iterator[Row]:
    if not os.environ.get("JINAR_REFERENCE_DATA"):
        yield row("Real series", "JINAR_REFERENCE_DATA is not set")
        return
    yield from compared(calendar("bikes", 168, 168, 2184, 0.67))
    yield from compared(calendar("births", 7, 91, 91, 0.32))

    task, final = flusight()
    found = yield from compared(task)
    inside = np.concatenate(
        [
            ((own[..., 1] <= y) & (y <= own[..., -2]))[np.isfinite(y)]
            for own, y in zip(found, final, strict=True)
        ]
    ).mean()
    yield row(
        f"{task.name}, 95% intervals", f"{inside:.1%}", goal="at least 90%", met=inside >= 0.9
    )

    sales = table("m5_sales.csv.gz")
    past, y = sales[:-28], sales[-28:].to_numpy().T
    spl = auto.LEVELS["SPL"]
    yield from compared(
        Task(
            "M5, SPL",
            [past],
            28,
            spl,
            lambda q: auto.score("SPL", q[0], past.to_numpy().T, y),
            0.446,
        )
    )
    forecasts = jinar.fit_auto(past, holidays="US", progress=False).forecast(28)
    yield from auto.intervals("M5", forecasts, y)
    stores = pd.Series(sales.columns.str.split(".").str[1], sales.columns)
    sums = sales[-28:].T.groupby(stores, sort=False).sum().to_numpy()
    share = auto.coverage(forecasts.sum(by=stores), sums).mean()
    yield row("M5, 90% intervals of each store's daily sum", f"{share:.1%}")


def table(name: str, **options: Any) -> pd.DataFrame:
    path = Path(os.environ["JINAR_REFERENCE_DATA"]) / name
    return pd.read_csv(path, **{"index_col": 0, "parse_dates": True} | options)


def calendar(name: str, week: int, horizon: int, apart: int, target: float) -> Task:
    """Four origins, so many steps `apart`. The score is the loss over that of seasonal-naive."""
    counts = table(f"calendar_{name}.csv")
    ends, y = len(counts) - horizon - apart * np.arange(4), counts["count"].to_numpy()

    def loss(quantiles: list[np.ndarray]) -> float:
        actual = y[ends[:, None] + np.arange(horizon)]
        return pinball(np.concatenate(quantiles), actual[..., None], DECILES).mean()

    naive = loss([seasonal_naive(y[:end], week, horizon)[None] for end in ends])
    title, pasts = (
        f"{name.title()}, loss over seasonal-naive's {naive:.2f}",
        [counts[:end] for end in ends],
    )
    return Task(title, pasts, horizon, DECILES, lambda found: loss(found) / naive, target)


def seasonal_naive(y: np.ndarray, week: int, horizon: int) -> np.ndarray:
    """The last count at that time of the week, and the last year's changes over as many weeks."""
    logs, found = np.log1p(y), []
    for step in range(horizon):
        lag = week * (step // week + 1)
        changes = (logs[lag:] - logs[:-lag])[-52 * week :]
        found.append(logs[step - lag] + np.quantile(changes, DECILES))
    return np.expm1(found).clip(0)


def flusight() -> tuple[Task, list[np.ndarray]]:
    """Each origin has the counts as they were known then. Also returns the final counts after each."""
    vintages = table("flusight_2023-24_vintages.csv.gz", index_col=[0, 1])
    pasts = [own.droplevel(0) for _, own in vintages.groupby(level=0)]
    final = table("flusight_2023-24_final.csv")
    dates = [pd.date_range(past.index[-1], periods=5, freq="7D")[1:] for past in pasts]
    actual = [final.reindex(own).to_numpy(float).T for own in dates]
    scores = table("flusight_2023-24_scores.csv.gz", parse_dates=False)
    baseline = scores.loc["FluSight-baseline", "wis"].mean()

    def score(found: list[np.ndarray]) -> float:
        losses = pinball(np.stack(found), np.stack(actual)[..., None], HUB_LEVELS)
        return 2 * np.nanmean(losses) / baseline

    return Task("FluSight, relative WIS", pasts, 4, HUB_LEVELS, score, 0.75, None), actual


def compared(task: Task) -> Any:
    """Yields the rows of a task, and returns jinar's quantiles."""
    found, ours = timed(by_jinar, task)
    score, beside, theirs = task.score(found), "Chronos-2: not installed", None
    if chronos() is not None:
        rivals, theirs = timed(by_chronos, task)
        beside = f"Chronos-2: {task.score(rivals):.4f}"
    yield row(
        task.name, f"{score:.4f}", beside, goal=f"at most {task.target}", met=score <= task.target
    )
    yield faster(
        f"{task.name.split(',')[0]}, fit and quantiles, warm", ours, "Chronos-2", theirs, 1
    )
    return found


def timed(forecast: Callable[[Task, pd.DataFrame], np.ndarray], task: Task) -> tuple[list, float]:
    """The quantiles from each origin, and the mean seconds for one in a second pass."""
    for _ in range(2):
        start = time.perf_counter()
        found = [forecast(task, past) for past in task.pasts]
    return found, (time.perf_counter() - start) / len(found)


def by_jinar(task: Task, past: pd.DataFrame) -> np.ndarray:
    forecasts = jinar.fit_auto(past, holidays=task.holidays, progress=False).forecast(task.horizon)
    return forecasts._tables.quantiles(task.levels)


def by_chronos(task: Task, past: pd.DataFrame) -> np.ndarray:
    """Cut at 0 and rounded. The states of an epidemic learn from each other."""
    found, _ = chronos().predict_quantiles(
        past.to_numpy(np.float32).T[:, None].copy(),
        prediction_length=task.horizon,
        quantile_levels=task.levels.tolist(),
        cross_learning=task.holidays is None,
    )
    return np.concatenate([own.numpy() for own in found]).clip(0).round()


@functools.cache
def chronos() -> Any:
    try:
        from chronos import Chronos2Pipeline
    except ImportError:
        return None
    return Chronos2Pipeline.from_pretrained("amazon/chronos-2")
