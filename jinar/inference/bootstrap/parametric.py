"""Series drawn from a fitted model, with the covariates and the gaps of the data."""

import dataclasses

import numpy as np

from jinar.core.layout import Layout
from jinar.data.counts import MISSING
from jinar.data.panel import Panel
from jinar.engine import law_tables
from jinar.engine.outlook import in_sample
from jinar.engine.scheduling import float64
from jinar.models.inar.host.samplers import Sampler, ThinningSampler, sampler_for
from jinar.models.inar.process import INAR


@dataclasses.dataclass(frozen=True, eq=False)
class ParametricScheme:
    """Each series starts with the data's first `order` values, as the likelihood does."""

    data: Panel
    sampler: Sampler

    @classmethod
    @float64
    def of(cls, layout: Layout, data: Panel, params: np.ndarray) -> "ParametricScheme":
        y, plan = data.counts(0), in_sample(layout, data, 0, params)
        first = y[None, : layout.lags[-1]]
        first = np.where(first < 0, int(np.median(y[y >= 0])), first)
        if plan.varying:
            return cls(
                data,
                ThinningSampler(
                    layout.lags, plan.alpha[0], law_tables.take(plan.laws, 0), first, len(y)
                ),
            )
        process = INAR(plan.alpha[0, 0], law_tables.take(plan.laws, (0, 0)), layout.lags)
        return cls(data, sampler_for(process, len(y), first))

    @property
    def lanes(self) -> int:
        return self.sampler.lanes

    @float64
    def draw(self, seed: np.random.SeedSequence, first: int, count: int) -> Panel:
        """The resamples numbered from `first` on; `count` is at most `lanes`."""
        paths = np.minimum(self.sampler.draw(seed, first, count), np.iinfo(np.int32).max)
        panel = Panel.of_counts(np.where(self.data.values < 0, MISSING, paths))
        rows = None if self.data.rows is None else np.repeat(self.data.rows, count)
        return dataclasses.replace(panel, columns=self.data.columns, rows=rows)
