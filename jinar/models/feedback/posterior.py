"""A panel's counts as the likelihood of a posterior with feedback."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jinar.core.pytree import static, traceable
from jinar.data.panel import Panel
from jinar.data.transitions import scored
from jinar.engine import buckets
from jinar.engine.scoring import Observations
from jinar.models.feedback.layout import FeedbackLayout
from jinar.models.feedback.process import recent_counts
from jinar.models.inar.host.rows import Counts, by_slot
from jinar.models.inar.kernels import row_terms


@traceable
class FeedbackCounts:
    """Each slot of the panel has a law of its own. Without `inar` nothing survives, and the law
    is read at the slot's count alone.
    """

    layout: FeedbackLayout = static()
    inar: Counts | None
    weights: Any
    counts: Any
    firsts: Any  # whether a series starts at each slot
    series: Any  # of each slot
    x: Mapping[str, Any]

    @classmethod
    def of(
        cls, layout: FeedbackLayout, panel: Panel, pointwise: bool
    ) -> tuple["FeedbackCounts", Observations]:
        (x, series), inar = by_slot(panel), None
        if pointwise:
            weights = buckets.padded(scored(panel, 1) * 1.0, len(series))
            observations = Observations(*[np.flatnonzero(weights)] * 2)
        else:
            inar, observations = Counts.of(layout.inar, panel, varying=True)
            weights = inar.rows.weights
        counts = buckets.padded(panel.values, len(series))
        firsts = np.isin(np.arange(len(series)), panel.offsets)
        return cls(layout, inar, weights, counts, firsts, series, x), observations

    def terms(self, params: Array) -> Array:
        """The log probability of each row; `params` is (series or 1, parameters)."""
        values = self.layout.values(params if len(params) == 1 else params[self.series], self.x)
        recent = recent_counts(self.counts, values["decay"], self.firsts)
        values = self.layout.with_feedback(values, recent)
        if self.inar is not None:
            return self.inar.terms_at(values)

        def term(slot: Array, count: Array) -> Any:
            return row_terms.at(self.layout.inar.law(values), slot)._log_pmf(count)

        counts = jnp.where(self.weights > 0, self.counts, 0.0)
        return jax.vmap(term)(jnp.arange(len(counts)), counts)

    def log_likelihood(self, params: Array) -> Array:
        return jnp.sum(self.weights * self.terms(params))
