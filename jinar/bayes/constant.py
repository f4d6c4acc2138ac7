"""The posterior of the models that `jinar.fit` takes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jinar.bayes import priors
from jinar.bayes.likelihood import Counts, Observations
from jinar.bayes.metric import Metric
from jinar.bayes.space import Sample, Space
from jinar.bayes.target import Draw, Target
from jinar.core.pytree import traceable
from jinar.data.panel import Panel
from jinar.engine.model import Model

_LARGE_MEAN = 10


class Ridge(NamedTuple):
    """Large counts tie log mu to log(1 - alpha) along a thin curve, on which a sampler diverges.
    Shearing mu's coordinate by that curve straightens it, and keeps volume.
    """

    unit: Any  # 1 at that coordinate
    growth: Any  # the mean count over the mean count before it
    floor: Any  # about the error of that ratio
    start: Any  # alpha's

    @classmethod
    def of(cls, model: Model, panel: Panel, space: Space) -> "Ridge | None":
        y, name = panel.values[panel.values >= 0], "const" if "mu" in model.terms.names else "mu"
        if y[:-1].mean() < _LARGE_MEAN or not model.layout.persists or name not in space.free:
            return None
        if space.bounded[space.names.index(name)] != (name == "mu", False):
            return None
        floor = (np.diff(y).std() + 1) / y.mean() / np.sqrt(len(y))
        start = priors.Scales.of(model, panel).alpha
        return cls(space.unit(name), y[1:].mean() / y[:-1].mean(), floor, start)

    def shift(self, alpha: Array) -> Array:
        now, first = (jnp.hypot(self.growth - own, self.floor) for own in (alpha, self.start))
        return self.unit * jnp.log(now / first)


@traceable
class Constant(Target):
    """Parameters that are constant in time, or move with covariates."""

    counts: Any  # from `Counts.of`
    ridge: Ridge | None

    @classmethod
    def of(
        cls, model: Model, panel: Panel, given: Any, fixed: Any
    ) -> tuple["Constant", Metric, Observations]:
        space = Space.of(priors.parameters(model, panel), given, fixed)
        counts, observations = Counts.of(model, panel)
        free = len(space.start)
        metric = Metric.around(space.start, priors.first_guess(model, panel, space), free, free)
        return cls(model.layout, space, counts, Ridge.of(model, panel, space)), metric, observations

    def placed(self, q: Array) -> tuple[dict[str, Array], Array]:
        if self.ridge is not None:
            q += self.ridge.shift(self.layout.persistence(self.space.constrain(q)[0]))
        params, log_slope = self.space.constrain(q)
        return self.space.sites(params), log_slope

    def prior(self, sample: Sample) -> Draw:
        return {"params": self.space.sample(sample)}

    def terms(self, draw: Draw) -> Array:
        return self.counts.terms(draw["params"][None])

    def total(self, draw: Draw) -> Array:
        return self.counts.log_likelihood(draw["params"][None])

    def in_time(self, draw: Draw, x: Mapping[str, Array]) -> dict[str, Array]:
        return self.layout.values(draw["params"][None, None], x)
