"""What series knew at earlier origins, and what came after those."""

import dataclasses

import jax
import numpy as np

from jinar.data.panel import Panel
from jinar.forecasting import joint
from jinar.forecasting.auto import memories, shocks
from jinar.forecasting.auto.effects import Effects
from jinar.forecasting.auto.leads import Cases, Leads
from jinar.forecasting.auto.timeline import Timeline
from jinar.forecasting.auto.waves import Signals
from jinar.models.levels.memory import ALL, SMALLEST_FACTOR, Memory


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """`counts` and `factors` are (series, steps), and end together. An origin is the count of one
    of `series` at one of `steps`, and has a `memory` and `signals`.
    """

    counts: np.ndarray
    factors: np.ndarray
    series: np.ndarray
    steps: np.ndarray
    memory: Memory
    signals: Signals

    @classmethod
    def of(
        cls, effects: Effects, panel: Panel, coefficients: np.ndarray, ages: np.ndarray
    ) -> "History":
        """With origins so many steps before each series' last count, where there is a count."""
        counts, factors, _ = effects.past_factors(panel, coefficients)
        columns = counts.shape[1] - 1 - ages[ages < counts.shape[1]]
        series, which = np.nonzero(counts[:, columns] >= 0)
        steps, out = columns[which], shocks.find(counts, factors)
        memory, last = memories.after(np.where(out, -1, counts), factors, series, steps)
        if (during := out[series, steps]).any():  # in a shock, before its end was known
            then = memories.after(counts, factors, series, steps)[0]
            memory = jax.tree.map(lambda *both: np.where(during, *both), then, memory)
        times = Timeline.of(panel, columns - counts.shape[1]).places[series, which]
        signals = Signals.of(counts, factors, last.level[ALL], series, steps).pooled(times)
        return cls(counts, factors, series, steps, memory, signals)

    def usable(self, lead: int) -> np.ndarray:
        """The origins that have a count `lead` steps later."""
        cells = self.series, (self.steps + lead).clip(max=self.counts.shape[1] - 1)
        seen = (self.counts[cells] >= 0) & (self.factors[cells] > SMALLEST_FACTOR)
        return np.flatnonzero(seen & (cells[1] == self.steps + lead))

    def ahead(self, origins: np.ndarray, lead: int) -> tuple[Cases, Signals, np.ndarray]:
        """What forecasts from those `origins` start from, and the counts that came."""
        cells = self.series[origins], self.steps[origins] + lead
        memory, signals = memories.take((self.memory, self.signals), origins)
        cases = Cases(memory, self.factors[cells], np.full(len(origins), float(lead)))
        return cases, signals, self.counts[cells]

    def cases(self, factors: np.ndarray) -> Cases:
        """The first step from every origin, were these its factors."""
        return Cases(self.memory, factors, np.ones(len(factors)))

    def errors(self, leads: Leads, origins: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The Pearson residuals so many `steps` after those `origins`, or NaN; (steps, origins)."""
        result = np.full((len(steps), len(origins)), np.nan)
        for row, lead in zip(result, steps.tolist(), strict=True):
            if (seen := np.isin(origins, self.usable(lead))).any():
                cases, signals, counts = self.ahead(origins[seen], lead)
                shares, laws = leads.mixture(cases, signals)
                mean = np.sum(shares * laws.expected, axis=0)
                variance = np.sum(shares * (laws.variance + (laws.expected - mean) ** 2), axis=0)
                row[seen] = (counts - mean) / np.sqrt(variance)
        return result.clip(-joint.LARGEST_RESIDUAL, joint.LARGEST_RESIDUAL)
