"""The calendar and the covariates: a factor exp(x · coefficients) on each series' level.

Each series' coefficients shrink towards the panel's, and those towards 0, as far as the counts
suggest. So a young item takes the panel's season, and an effect that is not there goes away.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jinar.data.covariates.terms import NO_EXPOSURE
from jinar.data.panel import Panel
from jinar.forecasting.auto.design import Block, Design
from jinar.forecasting.auto.regression import ByColumn
from jinar.forecasting.auto.timeline import Timeline, counts_at, rows_at

_LARGEST = 25.0  # log factor


class Scaling(NamedTuple):
    """A covariate enters less its `centre` and over its `scale`."""

    centre: np.ndarray
    scale: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray

    @classmethod
    def of(cls, panel: Panel) -> "Scaling":
        x = panel.regressors().get("mu", np.ones((1, 1)))[:, 1:]
        lowest, highest = x.min(axis=0), x.max(axis=0)
        # A covariate that never varies is given no effect, whatever its coming values.
        scale = np.where(
            highest > lowest, np.maximum(x.std(axis=0), (highest - lowest) / 4), np.inf
        )
        return cls(x.mean(axis=0), scale, lowest, highest)

    def scaled(self, x: np.ndarray) -> np.ndarray:
        """Beyond the range that was seen, an effect levels off within that range's width."""
        within, width = x.clip(self.lowest, self.highest), self.highest - self.lowest + 1e-300
        beyond = width * np.tanh((x - within).clip(-20 * width, 20 * width) / width)
        return (within + beyond - self.centre) / self.scale


@dataclasses.dataclass(frozen=True, eq=False)
class Effects:
    """The columns are the covariates, and then those of the `design`."""

    design: Design
    scaling: Scaling
    mean: Float[np.ndarray, " columns"]  # the panel's coefficients
    shares: Float[np.ndarray, "blocks scales"]  # how far the series' own lie from those
    pace: float  # the steps that count as one in the discounted means

    @classmethod
    def before_fitting(cls, design: Design, scaling: Scaling, pace: float) -> "Effects":
        blocks = _blocks(design, scaling)
        shares = np.array([block.usual_shares(False) for block in blocks])
        return cls(design, scaling, np.zeros(sum(block.size for block in blocks)), shares, pace)

    def factors(
        self,
        panel: Panel,
        coefficients: ByColumn,
        steps: np.ndarray,
        columns: Mapping[str, np.ndarray],
        rows: np.ndarray | None,
    ) -> Float[np.ndarray, "series steps"]:
        """At `steps` as in a `Timeline`, whose covariates are in those `rows` of `columns`."""
        timeline, (exposure, x) = Timeline.of(panel, steps), self.given(columns, rows)
        calendar, k = self.design.matrix(timeline.times, timeline.step), x.shape[2]
        logs = np.take_along_axis((calendar @ coefficients[:, k:].T).T, timeline.places, 1)
        logs += (x * coefficients[:, None, :k]).sum(axis=2)
        return exposure * np.exp(logs.clip(-_LARGEST, _LARGEST))

    def past_factors(self, panel: Panel, coefficients: ByColumn) -> tuple[np.ndarray, ...]:
        """All the counts, ending in the last column; their factors, in the unit that gives each
        series' a mean of 1 / `pace`; and that unit.
        """
        steps = np.arange(-panel.lengths.max(), 0)
        counts, rows = counts_at(panel, steps), rows_at(panel, steps)
        found = self.factors(panel, coefficients, steps, panel.columns, rows)
        inside = (counts >= 0) & (self.given(panel.columns, rows)[0] > NO_EXPOSURE)
        number = inside.sum(axis=1)
        unit = (
            np.where(number > 0, found.sum(axis=1, where=inside) / number.clip(1), 1.0) * self.pace
        )
        return counts, found / unit[:, None], unit

    def given(
        self, columns: Mapping[str, np.ndarray], rows: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The exposure, and the scaled covariates on a last axis."""
        x = self.scaling.scaled(columns["mu"][rows, 1:]) if "mu" in columns else np.ones((1, 1, 0))
        return columns["exposure"][rows, 0] if "exposure" in columns else np.ones((1, 1)), x

    @functools.cached_property
    def spans(self) -> list[tuple[Block, slice]]:
        """Each block, and its columns."""
        blocks = _blocks(self.design, self.scaling)
        ends = np.cumsum([block.size for block in blocks]).tolist()
        return [(own, slice(end - own.size, end)) for own, end in zip(blocks, ends, strict=True)]

    def by_column(self, field: str) -> np.ndarray:
        """That field of each column's block."""
        blocks = [block for block, _ in self.spans]
        return np.repeat([getattr(own, field) for own in blocks], [own.size for own in blocks])


def _blocks(design: Design, scaling: Scaling) -> list[Block]:
    covariate = Block("covariate", 1, np.zeros((1, 1), int), np.ones(1), 0.5)
    return [covariate] * len(scaling.centre) + design.blocks
