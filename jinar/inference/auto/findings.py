"""The effects that an automatic fit has found: their shapes, and in how many series they matter."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jinar.data.panel import Panel
from jinar.forecasting.auto import timeline
from jinar.forecasting.auto.design import DAYS
from jinar.forecasting.auto.history import History
from jinar.forecasting.auto.recipe import Recipe
from jinar.forecasting.auto.states import States
from jinar.models.levels.memory import MIDDLE

_NOTICEABLE = 0.05  # an effect's variance, over that of a series' noise
_PLAIN_PEAK = 3.0  # in standard deviations of that noise
_FORMATS = {"day": "%H:%M", "week": "%A", "month": "day %d", "year": "%d %B"}


class Finding(NamedTuple):
    effect: str | int  # a cycle, "holidays" or "trend"
    series: int  # in which it is noticeable
    factors: pd.Series  # on the mean of the usual one of those, by a time or a holiday in words


def found(recipe: Recipe, states: States) -> list[Finding]:
    """The effects that stand out from the noise in a tenth of the series, or plainly in any."""
    design, result = recipe.effects.design, []
    states = states.take(timeline.sampled(states.panel, len(states.panel)))
    memory = states.memory
    noise = memory.error[MIDDLE] / np.sqrt(memory.level[MIDDLE] / recipe.effects.pace + 0.1) + 1e-6
    noise[memory.positives < 5] = np.inf
    for effect in *design.cycles, *["holidays"] * bool(design.holidays), *["trend"] * design.trend:
        logs = added = _log_factors(recipe, states, effect)
        if effect == "week" and "day" in design.cycles:  # what it adds to the usual day
            added = logs - logs.groupby(logs.index.str[-5:]).transform("mean")
        sizes, peaks = added.var(ddof=0).to_numpy() / noise, (added**2).max().to_numpy() / noise
        noticeable = (sizes > _NOTICEABLE) | (peaks > _PLAIN_PEAK**2)
        if noticeable.mean() >= 0.1 or np.any(sizes > 1):
            usual = logs.loc[:, noticeable].mean(axis=1).drop("", errors="ignore")
            result.append(Finding(effect, int(noticeable.sum()), np.exp(usual)))
    return result


def level(recipe: Recipe, states: States) -> pd.Series:
    """That of one series after each of its counts: the next one's mean, at an average time."""
    panel, effects, coefficients = states.panel, recipe.effects, states.parameters.coefficients
    history = History.of(effects, panel, coefficients, np.arange(panel.lengths[0]))
    trend = effects.past_factors(panel, coefficients * (effects.by_column("effect") == "trend"))[1]
    shares, laws = recipe.leads.mixture(history.cases(trend[0, history.steps]), history.signals)
    values = np.full(panel.lengths[0], np.nan)
    values[history.steps] = np.sum(shares * laws.expected, axis=0)
    return panel.to_series(0, values)


def _log_factors(recipe: Recipe, states: States, effect: str | int) -> pd.DataFrame:
    """A row for each time in words, and a column for each series. A cycle's factors average 1."""
    effects, times = recipe.effects, _times(recipe, states.panel, effect)
    kinds = ["day", "week"] if effect in ("day", "week") else [str(effect)]
    coefficients = states.parameters.coefficients * np.isin(effects.by_column("effect"), kinds)
    calendar = effects.design.matrix(times, effects.design.step)
    logs = calendar @ coefficients[:, len(effects.scaling.centre) :].T
    labels = np.array(_labels(recipe, effect, times))
    factors = pd.DataFrame(np.exp(logs.clip(-25, 25))).groupby(labels, sort=effect == "day").mean()
    return np.log(factors / (1.0 if effect in ("holidays", "trend") else factors.mean()))


def _times(recipe: Recipe, panel: Panel, effect: str | int) -> np.ndarray:
    """The latest ones that show the whole effect, in the order of its cycle."""
    design = recipe.effects.design
    if effect == "trend":
        return np.array([design.first, design.last, design.last + (design.step or 1.0)])
    if isinstance(effect, int):
        times = design.last - np.arange(effect)
        return times[np.argsort(times % effect)]
    assert design.step is not None
    days = {"day": 7.0, "month": 62.0, "holidays": DAYS["year"]}.get(effect) or DAYS[effect]
    step = max(design.step, 1.0) if days > 7 else design.step
    if step > design.step:
        times = np.floor(design.last) - np.arange(days)
    else:
        longest = panel.take(np.array([panel.lengths.argmax()]))
        times = timeline.Timeline.of(longest, np.arange(-int(days / step) - 1, 0)).times
        times = times[times > times[-1] - days + step / 2]
    dates = timeline.dates_of(times)
    order = {"month": dates.day, "year": dates.day_of_year, "holidays": dates.day_of_year}
    return times[np.argsort(order.get(effect, (times + 3 + 1e-9) % 7), kind="stable")]


def _labels(recipe: Recipe, effect: str | int, times: np.ndarray) -> list[str]:
    """The times in words; for holidays their names, and "" for the other days."""
    design = recipe.effects.design
    if effect == "trend":
        return ["then", "now", "next"]
    if isinstance(effect, int):
        return [f"step {k + 1}" for k in range(effect)]
    assert design.step is not None
    if effect == "holidays" and design.holidays is not None:
        kinds = design.holidays.within(np.floor(times + 1e-9), max(design.step, 1.0))[:, 0]
        return np.array([*design.holidays.names, ""])[kinds].tolist()
    form = "%B" if effect == "year" and design.step > 27 else _FORMATS[effect]
    form += " %H:%M" * (effect == "week" and "day" in design.cycles)
    return (
        timeline.dates_of(times)
        .strftime(form)
        .str.replace(r"(^|day )0(?=\d( |$))", r"\1", regex=True)
        .tolist()
    )
