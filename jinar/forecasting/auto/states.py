"""Where each series of a panel stands under a recipe. The series are streamed in chunks."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jinar.data.panel import Panel
from jinar.engine import scheduling
from jinar.engine.estimates import Estimates
from jinar.forecasting.auto import grid
from jinar.forecasting.auto.effects import past_factors
from jinar.forecasting.auto.own import own_estimates, still_fit
from jinar.forecasting.auto.recipe import Recipe, usable
from jinar.models.levels.memory import Memory


class Parameters(NamedTuple):
    """What each series has for itself."""

    coefficients: np.ndarray  # (series, regressors); NaN where they are still to be found
    estimates: Mapping[str, Estimates]  # under each of the recipe's models

    @classmethod
    def unknown(cls, recipe: Recipe, series: int) -> "Parameters":
        return cls(
            np.full((series, len(recipe.effects.mean)), np.nan),
            {
                name: Estimates.invalid(series, own.layout.size)
                for name, own in recipe.models.items()
            },
        )

    def take(self, rows: np.ndarray) -> "Parameters":
        estimates = {name: own.take(rows) for name, own in self.estimates.items()}
        return Parameters(self.coefficients[rows], estimates)

    def put(self, rows: np.ndarray, part: "Parameters") -> None:
        self.coefficients[rows] = part.coefficients
        for name, own in self.estimates.items():
            own.put(rows, part.estimates[name])


@dataclasses.dataclass(frozen=True, eq=False)
class States:
    """`units` divides each series' factors, and `memory` has the series on its last axis."""

    panel: Panel
    parameters: Parameters
    units: np.ndarray
    memory: Memory

    def take(self, rows: np.ndarray) -> "States":
        memory = grid.of_series(self.memory, rows)
        return States(self.panel.take(rows), self.parameters.take(rows), self.units[rows], memory)


@scheduling.own_settings()
def follow(
    recipe: Recipe,
    panel: Panel,
    known: Parameters | None = None,
    executor: Any = None,
    progress: bool = False,
) -> States:
    """Pass over every series. With `known` parameters, only missing coefficients are estimated."""
    parameters = known or Parameters.unknown(recipe, len(panel))
    memory = Memory.blank(len(panel))
    states = States(panel, parameters, np.ones(len(panel)), memory)
    series = usable(panel)
    chunks = grid.chunks(panel, series, len(recipe.effects.mean))
    take = panel.compact if scheduling.is_remote(executor) else panel.take
    jobs = ((recipe, take(rows), parameters.take(rows), known is None) for rows in chunks)
    parts = scheduling.run(_follow_chunk, list(jobs) if len(chunks) == 1 else jobs, executor)
    with scheduling.progress_bar(len(series), "series", progress and len(chunks) > 1) as advance:
        for rows, (found, units, last) in zip(chunks, parts, strict=True):
            parameters.put(rows, found)
            states.units[rows] = units
            for whole, own in zip(memory, last, strict=True):
                whole[..., rows] = own
            advance(len(rows))
    return states


def _follow_chunk(
    recipe: Recipe, panel: Panel, known: Parameters, fitting: bool
) -> tuple[Parameters, np.ndarray, Memory]:
    own, coefficients = recipe.effects.grid_of(panel), known.coefficients
    if (unknown := np.isnan(coefficients)).any():
        coefficients = np.where(unknown, recipe.effects.coefficients(own), coefficients)
    factors, units = past_factors(own, coefficients)
    estimates = {
        name: own_estimates(model, panel, factors)
        if fitting
        else still_fit(known.estimates[name], panel)
        for name, model in recipe.models.items()
    }
    return Parameters(coefficients, estimates), units, grid.last_memory(own.counts, factors)
