"""Series drawn from a fitted model, with the covariates and the gaps of the data."""

import dataclasses

import numpy as np

from jinar.data.counts import MISSING
from jinar.data.panel import Panel
from jinar.engine.model import Model
from jinar.engine.paths import Sampler
from jinar.engine.scheduling import own_settings


@dataclasses.dataclass(frozen=True, eq=False)
class ParametricScheme:
    """Resamples that start from the data's first `order` values, as the likelihood does."""

    data: Panel
    sampler: Sampler

    @classmethod
    @own_settings()
    def of(cls, model: Model, data: Panel, params: np.ndarray) -> "ParametricScheme":
        return cls(data, Sampler.like(model.layout, data, 0, params[None]))

    @property
    def batch_size(self) -> int:
        return self.sampler.batch_size

    @own_settings()
    def draw(self, seed: np.random.SeedSequence, first: int, count: int) -> Panel:
        """The resamples numbered from `first` on."""
        paths = self.sampler.draw(seed, first, count)
        panel = Panel.of_counts(np.where(self.data.values < 0, MISSING, paths))
        rows = None if self.data.rows is None else np.repeat(self.data.rows, count)
        return dataclasses.replace(panel, columns=self.data.columns, rows=rows)
