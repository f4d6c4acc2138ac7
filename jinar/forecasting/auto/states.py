"""Where each series of a panel stands under a recipe. The series are streamed in chunks."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from jinar.data.panel import Panel
from jinar.engine import scheduling
from jinar.engine.estimates import Estimates
from jinar.forecasting.auto import calendar_fit, memories, shocks, survivors, timeline
from jinar.forecasting.auto.recipe import Recipe
from jinar.forecasting.auto.waves import Signals
from jinar.models.levels.memory import ALL, Memory


class Parameters(NamedTuple):
    """What each series has for itself."""

    coefficients: np.ndarray  # (series, columns); NaN where they are still to be found
    estimates: Estimates  # of INAR; invalid where there are none

    @classmethod
    def unknown(cls, recipe: Recipe, series: int) -> "Parameters":
        coefficients = np.full((series, len(recipe.effects.mean)), np.nan)
        return cls(coefficients, Estimates.invalid(series, survivors.model().layout.size))

    def take(self, rows: np.ndarray) -> "Parameters":
        return Parameters(self.coefficients[rows], self.estimates.take(rows))

    def put(self, rows: np.ndarray, part: "Parameters") -> None:
        self.coefficients[rows] = part.coefficients
        self.estimates.put(rows, part.estimates)


@dataclasses.dataclass(frozen=True, eq=False)
class States:
    """`units` divides each series' factors. `memory` and `signals` have the series on a last axis."""

    panel: Panel
    parameters: Parameters
    units: np.ndarray
    memory: Memory
    signals: Signals

    def take(self, rows: np.ndarray) -> "States":
        known = memories.take((self.units, self.memory, self.signals), rows)
        return States(self.panel.take(rows), self.parameters.take(rows), *known)


@scheduling.own_settings()
def follow(
    recipe: Recipe,
    panel: Panel,
    known: Parameters,
    executor: Any = None,
    progress: bool = False,
    fitting: bool = False,
) -> States:
    """Pass over every series, and fill in the coefficients that are not `known`.

    When `fitting`, each also gets its own estimates of INAR.
    """
    signals, series = Signals.blank(len(panel)), timeline.usable(panel)
    states = States(panel, known, np.ones(len(panel)), Memory.blank(len(panel)), signals)
    unknown = np.isnan(known.coefficients[series, 0])
    chunks = [rows for own in (unknown, ~unknown) for rows in timeline.chunks(panel, series[own])]
    take = panel.compact if scheduling.is_remote(executor) else panel.take
    jobs = ((recipe, take(rows), known.take(rows), fitting) for rows in chunks)
    parts = scheduling.run(_follow_chunk, list(jobs) if len(chunks) == 1 else jobs, executor)
    with scheduling.progress_bar(len(series), "series", progress and len(chunks) > 1) as advance:
        for rows, (found, *rest) in zip(chunks, parts, strict=True):
            known.put(rows, found)
            wholes = jax.tree.leaves([states.units, states.memory, states.signals])
            for whole, own in zip(wholes, jax.tree.leaves(rest), strict=True):
                whole[..., rows] = own
            advance(len(rows))
    for group in timeline.by_calendar(panel.take(series)):
        part = panel.take(rows := series[group])
        ends = timeline.times_at(part, np.arange(len(part)), part.lengths - 1)
        signals.shared[:, rows] = memories.take(signals, rows).pooled(ends).shared
    return states


def _follow_chunk(
    recipe: Recipe, panel: Panel, known: Parameters, fitting: bool
) -> tuple[Parameters, np.ndarray, Memory, Signals]:
    coefficients = known.coefficients
    if np.isnan(coefficients).any():
        coefficients = calendar_fit.coefficients(recipe.effects, panel)
    counts, factors, units = recipe.effects.past_factors(panel, coefficients)
    estimates = survivors.still_fit(known.estimates, panel)
    if fitting:
        estimates = survivors.estimates_of(panel, factors)
    memory = memories.last(np.where(shocks.find(counts, factors), -1, counts), factors)
    ends = np.full(len(panel), counts.shape[1] - 1)
    signals = Signals.of(counts, factors, memory.level[ALL], np.arange(len(panel)), ends)
    return Parameters(coefficients, estimates), units, memory, signals
