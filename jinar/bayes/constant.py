"""The posterior of the models that `jinar.fit` takes."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jinar.bayes import likelihood, priors
from jinar.bayes.metric import Metric
from jinar.bayes.rows import Observations, Rows, rounded_up, rows_of
from jinar.bayes.space import Space
from jinar.bayes.target import static, traceable
from jinar.data.panel import Panel
from jinar.estimators.layout import Layout
from jinar.fitting import buckets
from jinar.fitting.model import Model


@traceable
class Counts:
    """A panel's likelihood. Without covariates its cost does not depend on the length."""

    layout: Layout = static()
    size: int = static()
    rows: Rows
    x: Mapping[str, Any]  # the covariates of each context

    @classmethod
    def of(cls, model: Model, panel: Panel) -> tuple["Counts", Observations]:
        rows, observations = rows_of(panel, model.lags, bool(model.terms))
        length = rounded_up(len(panel.values))
        x = {k: buckets.padded(v, length, 1.0) for k, v in priors.regressors(panel).items()}
        return cls(model.layout, rounded_up(int(panel.largest.max()) + 1), rows, x), observations

    def terms(self, params: Array) -> Array:
        """The log probability of each row; `params` is (contexts or 1, parameters)."""
        values = self.layout.values(params, self.x)
        law = self.layout.law(values)
        return likelihood.log_probabilities(values["alpha"], law, self.rows, self.size)

    def log_likelihood(self, params: Array) -> Array:
        return jnp.sum(self.rows.weights * self.terms(params))


@traceable
class Constant:
    """Parameters that are constant in time, or move with covariates."""

    space: Space
    counts: Counts

    @classmethod
    def of(
        cls, model: Model, panel: Panel, given: Any, fixed: Any
    ) -> tuple["Constant", Metric, Observations]:
        space = Space.of(priors.parameters(model, panel), given, fixed)
        counts, observations = Counts.of(model, panel)
        free = len(space.start)
        metric = Metric.around(space.start, priors.first_guess(model, panel, space), free, free)
        return cls(space, counts), metric, observations

    def log_density(self, q: Array) -> Array:
        params, log_prior = self.space.constrain(q)
        return log_prior + self.counts.log_likelihood(params[None])

    def report(self, q: Array) -> dict[str, Array]:
        return {"params": self.space.constrain(q)[0]}

    def terms(self, draw: Mapping[str, Array]) -> Array:
        return self.counts.terms(draw["params"][None])
