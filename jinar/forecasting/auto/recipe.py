"""What `fit_auto` has learnt of a panel, and which of its series that can serve."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jinar.data.covariates import Terms
from jinar.data.covariates.terms import NO_EXPOSURE
from jinar.data.panel import Panel
from jinar.engine.model import Model
from jinar.forecasting.auto.effects import Effects
from jinar.forecasting.auto.own import own_model
from jinar.models.levels.process import Intermittent, Level, Tracking

TRACKED: dict[str, type[Tracking]] = {"level": Level, "intermittent": Intermittent}
OWN = "inar", "feedback"


class Validation(NamedTuple):
    """How the candidates fared. Scores are in units of that of each series' whole histogram."""

    series: int
    origins: int
    horizon: int
    window: int
    scores: Mapping[str, float]  # by candidate, and for the "pool"
    rejected: tuple[str, ...]  # the seasons that did not help


@dataclasses.dataclass(frozen=True, eq=False)
class Recipe:
    """`correlation` is that between the errors of two series: at a step, and in a running total."""

    terms: Terms
    effects: Effects
    processes: Mapping[str, Tracking]
    weights: Mapping[str, float]
    law: str | None = None  # of the arrivals in the models that each series has for itself
    correlation: tuple[float, float] = (0.0, 0.0)
    validation: Validation | None = None

    @functools.cached_property
    def models(self) -> dict[str, Model]:
        """Those that each series has for itself, if they have any weight."""
        names, factors = filter(self.weights.get, OWN), len(self.effects.mean) > 0
        return {name: own_model(str(self.law), name == "feedback", factors) for name in names}


def screened(panel: Panel) -> Panel:
    """With a problem for each series whose counts are impossible, or say nothing."""
    problems = dict.fromkeys(np.flatnonzero(panel.lengths == 0).tolist(), "there are no counts")
    if "exposure" in panel.columns:
        silent = panel.reduce(np.logical_and, _closed(panel) | (panel.values < 0))
        problems |= dict.fromkeys(np.flatnonzero(silent).tolist(), "exposure is 0 at every count")
    return dataclasses.replace(panel, problems=problems | dict(possible(panel).problems))


def possible(panel: Panel) -> Panel:
    """With a problem for each series that has a positive count where its exposure is 0."""
    if "exposure" not in panel.columns:
        return panel
    problems = {}
    for slot in np.flatnonzero(_closed(panel) & (panel.values > 0))[::-1].tolist():
        series = int(panel.offsets.searchsorted(slot, "right")) - 1
        place = panel.place(series, slot - panel.offsets[series])
        problems[series] = f"exposure is 0 at {place}, yet the count is {panel.values[slot]}"
    return dataclasses.replace(panel, problems=problems | dict(panel.problems))


def _closed(panel: Panel) -> np.ndarray:
    return panel.regressors()["exposure"][:, 0] <= NO_EXPOSURE


def usable(panel: Panel) -> np.ndarray:
    """The numbers of the series without a problem. To have none is an error."""
    if len(panel.problems) == len(panel):
        raise ValueError(
            "no series can be used; the first: " * (len(panel) > 1) + panel.problems[0]
        )
    return np.delete(np.arange(len(panel)), list(panel.problems))
