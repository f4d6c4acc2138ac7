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
from jinar.models.inar.host.rows import rows_of
from jinar.models.inar.kernels import row_terms
from jinar.models.inar.kernels.row_terms import MergedRows


@traceable
class FeedbackCounts:
    """Each slot of the panel has a law of its own. Without `rows` nothing survives, and the law
    is read at the slot's count alone.
    """

    layout: FeedbackLayout = static()
    size: int = static()
    rows: MergedRows | None
    weights: Any
    counts: Any
    firsts: Any  # whether a series starts at each slot
    contexts: Any  # each slot's row of the parameters, if they have several
    x: Mapping[str, Any]

    @classmethod
    def of(
        cls, layout: FeedbackLayout, panel: Panel, pointwise: bool
    ) -> tuple["FeedbackCounts", Observations]:
        length, size = buckets.rounded_up(len(panel.values)), 0
        if not pointwise:
            rows, observations = rows_of(panel, (1,), True)
            weights, size = rows.weights, buckets.rounded_up(int(panel.largest.max()) + 1)
        else:
            rows, weights = None, buckets.padded(scored(panel, 1) * 1.0, length)
            observations = Observations(*[np.flatnonzero(weights)] * 2)
        slots = np.arange(length)
        series = np.searchsorted(panel.offsets[1:-1], slots, side="right")
        x = {name: buckets.padded(own, length, 1.0) for name, own in panel.regressors().items()}
        counts, firsts = buckets.padded(panel.values, length), np.isin(slots, panel.offsets)
        found = cls(layout, size, rows, weights, counts, firsts, slots if x else series, x)
        return found, observations

    def terms(self, params: Array) -> Array:
        """The log probability of each row; `params` is (contexts or 1, parameters)."""
        values = self.layout.values(params if len(params) == 1 else params[self.contexts], self.x)
        recent = recent_counts(self.counts, values["decay"], self.firsts)
        values = self.layout.with_feedback(values, recent)
        laws = self.layout.inar.law(values)
        if self.rows is not None:
            return row_terms.log_probabilities(values["alpha"], laws, self.rows, self.size)

        def term(slot: Array, count: Array) -> Any:
            return row_terms.at(laws, slot)._log_pmf(count)

        counts = jnp.where(self.weights > 0, self.counts, 0.0)
        return jax.vmap(term)(jnp.arange(len(counts)), counts)

    def log_likelihood(self, params: Array) -> Array:
        return jnp.sum(self.weights * self.terms(params))
