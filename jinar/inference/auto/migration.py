"""An automatic fit in a format before version 9, mapped onto today's model.

Its processes serve the first step, and its seasons and covariates keep their effects. What it did
not hold is fitted to its counts: the later leads, a trend if it had a drift, and each series' INAR.
"""

import dataclasses
import math

import numpy as np

from jinar.data.covariates import Terms
from jinar.data.panel import Panel
from jinar.data.storage.archive import Archive, DamageError
from jinar.engine import scheduling
from jinar.forecasting.auto import calendar_fit, lead_fit, learning, timeline
from jinar.forecasting.auto.design import DAYS, Design
from jinar.forecasting.auto.effects import Effects, Scaling
from jinar.forecasting.auto.recipe import Recipe
from jinar.forecasting.auto.states import Parameters, States, follow
from jinar.models.levels.process import Intermittent, Level

Seasons = list[tuple[str | int, list[int]]]  # each cycle, and its harmonics


@scheduling.own_settings()
def read(file: Archive, terms: Terms, panel: Panel) -> tuple[Recipe, States]:
    record, rows = file.manifest["auto"], learning.sample_of(panel)
    seasons, weights, sample = record["seasons"], record["weights"], panel.take(rows)
    if not math.isclose(sum(weights.values()), 1):
        raise DamageError("its weights do not add up")
    level = Level(**record["processes"]["level"])
    intermittent = Intermittent(**record["processes"]["intermittent"])
    cycles = tuple(cycle for cycle, _ in seasons)
    design = dataclasses.replace(
        learning.design_for(sample), cycles=cycles, trend=bool(level.drift)
    )

    covariates = len(terms.names.get("mu", ())[1:])
    given = {key: file.array(f"effects/{key}", float, covariates) for key in ("centre", "scale")}
    scaling = Scaling.of(panel.take(timeline.usable(panel)))._replace(**given)
    effects = Effects.before_fitting(design, scaling, 1.0)
    coefficients = np.zeros((len(panel), len(effects.mean)))
    if design.trend:
        effects = calendar_fit.learnt(effects, sample)[0]
        for chunk in timeline.chunks(panel, timeline.usable(panel)):
            coefficients[chunk] = calendar_fit.coefficients(effects, panel.take(chunk))

    # From the columns of the file to today's, but for the trend.
    size = covariates + 2 * sum(len(harmonics) for _, harmonics in seasons)
    mapping, trend = np.zeros((size, len(effects.mean))), effects.by_column("effect") == "trend"
    mapping[:covariates, :covariates] = np.eye(covariates)
    lasting = ~(trend | effects.by_column("placebo") | effects.by_column("recent"))[covariates:]
    if seasons:
        mapping[covariates:, covariates:][:, lasting] = _projected(seasons, design, lasting, sample)
    effects.mean[:] = effects.mean * trend + file.array("effects/mean", float, size) @ mapping
    old = file.array("series/coefficients", float, len(panel), size)
    coefficients = coefficients * trend + np.nan_to_num(old) @ mapping

    # The histogram's weight goes to both processes, and that of feedback to INAR.
    survival = weights.get("inar", 0.0) + weights.get("feedback", 0.0)
    shares = np.array([weights["level"], weights["intermittent"], 0.0])
    leads = lead_fit.leads_for(
        effects, sample, coefficients[rows], (level, intermittent), shares / shares.sum()
    )
    recipe = Recipe(terms, effects, leads, survival)
    known = Parameters.unknown(recipe, len(panel))
    known.coefficients[:] = coefficients
    return recipe, follow(recipe, panel, known, fitting=survival > 0)


def _projected(seasons: Seasons, design: Design, wanted: np.ndarray, sample: Panel) -> np.ndarray:
    """The `wanted` columns of the `design` that come nearest to each sine and cosine."""
    longest = sample.take(np.array([sample.lengths.argmax()]))
    steps = np.arange(-min(longest.lengths[0], calendar_fit.LONGEST), 0)
    times = timeline.Timeline.of(longest, steps).times
    angles = 2 * np.pi * np.hstack([np.outer(_phases(own, times), each) for own, each in seasons])
    waves = np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(len(times), -1)
    x = design.matrix(times, design.step)[:, np.flatnonzero(wanted)]
    peaks = np.repeat([own.peaks for own in design.blocks], [own.size for own in design.blocks])
    ridge = np.diag(np.where(peaks[wanted], 1e-2, 1e-6))  # harmonics go before peaks
    return np.linalg.solve((x.T @ x).toarray() + ridge, x.T @ waves).T


def _phases(cycle: str | int, times: np.ndarray) -> np.ndarray:
    """How much of the cycle has passed. A week starts on Monday, and a month is a twelfth of a year."""
    if isinstance(cycle, int):
        return times / cycle
    if cycle != "year":
        return (times + 3) / DAYS[cycle]
    dates = timeline.dates_of(times)
    return np.asarray(dates.month - 1 + (dates.day - 1) / dates.days_in_month) / 12
