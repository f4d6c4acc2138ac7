"""How `fit_auto` learns its recipe from a sample of a panel, and takes it to all the series."""

import dataclasses
from typing import Any

import numpy as np

from jinar.data.covariates import Terms
from jinar.data.holidays import holidays_of
from jinar.data.panel import Panel
from jinar.engine import scheduling
from jinar.forecasting.auto import calendar_fit, lead_fit, timeline, validation
from jinar.forecasting.auto.design import Design
from jinar.forecasting.auto.effects import Effects, Scaling
from jinar.forecasting.auto.periods import likeliest_period
from jinar.forecasting.auto.recipe import Recipe
from jinar.forecasting.auto.states import Parameters, States, follow
from jinar.forecasting.auto.timeline import usable

_MOST_SAMPLED, _FEWEST_SAMPLED, _SAMPLED_VALUES = 1024, 64, 2**20
_FEWEST_GROWING = 30  # in smaller counts no trend shows
_PACES = 4  # in a day, at which the discounted means forget, however short the steps are


@scheduling.own_settings()
def learn(
    panel: Panel, terms: Terms, holidays: Any = None, executor: Any = None, progress: bool = False
) -> tuple[Recipe, States]:
    sample = panel.take(rows := sample_of(panel))
    design = design_for(sample, holidays)
    pace = max(1 / (_PACES * (design.step or 1.0)), 1.0)
    blank = Effects.before_fitting(design, Scaling.of(panel.take(usable(panel))), pace)
    effects, coefficients = calendar_fit.learnt(blank, sample)
    recipe = Recipe(terms, effects, lead_fit.leads_for(effects, sample, coefficients))

    known = Parameters.unknown(recipe, len(panel))
    known.coefficients[rows] = coefficients
    states = follow(recipe, panel, known, executor, progress)
    if not (survival := validation.survival(recipe, states)):
        return recipe, states
    recipe = dataclasses.replace(recipe, survival=survival)
    return recipe, follow(recipe, panel, known, executor, progress, fitting=True)


def sample_of(panel: Panel) -> np.ndarray:
    """The series that are learnt from."""
    most = _SAMPLED_VALUES // panel.lengths[usable(panel)].mean()
    return timeline.sampled(panel, int(np.clip(most, _FEWEST_SAMPLED, _MOST_SAMPLED)))


def design_for(sample: Panel, holidays: Any = None) -> Design:
    every, step = np.arange(len(sample)), timeline.days_in_a_step(sample)
    starts = (sample.lengths - calendar_fit.LONGEST).clip(0)
    first = float(timeline.times_at(sample, every, starts).min())
    last = float(timeline.times_at(sample, every, sample.lengths - 1).max())
    trend = bool(np.quantile(sample.largest, 0.75) >= _FEWEST_GROWING)
    if step is None and holidays is not None:
        raise ValueError("holidays need dates, but the counts are only numbered")
    if step is None:
        return Design(None, first, last, likeliest_period(sample), trend)
    if holidays is not None:
        holidays = holidays_of(holidays, *timeline.dates_of(np.array([first, last])))
    return Design.of(step, first, last, trend, holidays)
