"""Starting points, from the moments of a series' transitions."""

import itertools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jinar.core.layout import Layout
from jinar.core.maximum_likelihood import Task
from jinar.core.numerics import entry
from jinar.core.solvers.problem import Solution
from jinar.innovations import Innovation
from jinar.models.inar.solver.likelihoods import Likelihood

_SHARES = np.array([0.0, 0.99])  # of the highest alpha that the data allow
_NONPARAMETRIC_SHARES = np.array([0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99])
_INFORMATIVE = 60  # changes of count from which one climb to an inner peak is trusted


class Starts:
    """Attempt 0 starts from the autocorrelation. The others start from the lowest and the
    highest alpha, first directly and then by way of each nested law.
    """

    def __init__(
        self, layout: Layout, likelihood: Likelihood, template: Innovation, task: Task
    ) -> None:
        def features(i: Array, j: Array) -> Array:
            return jnp.stack(
                [jnp.ones(()), i, j, i * i, i * j, j * j, jnp.minimum(i, j), (i != j) * 1.0]
            )

        self.layout, self.template, self.task = layout, template, task
        sums = likelihood.total(features)
        self.transitions, self.changes = sums[0], sums[-1]
        _, self.before, self.after, before2, product, after2, lesser, _ = sums / sums[0]
        self.spread_before = before2 - self.before**2
        self.spread_after = after2 - self.after**2
        self.covariance = product - self.before * self.after

        # At a peak, alpha is the expected share of survivors, and min(i, j) bounds those.
        highest = lesser / (self.before + 1e-9)
        slope = self.covariance / (self.spread_before + 1e-9)
        self.first = jnp.clip(slope, 0.05 * highest, 0.99 * highest)
        self.alphas = highest * (_NONPARAMETRIC_SHARES if layout.nonparametric else _SHARES)
        self.nested = _nested_models(layout)

    def attempt(self, number: Array) -> tuple[Array, Array]:
        """A start, and which coordinates to hold there at first."""
        layout, task = self.layout, self.task
        later, count = jnp.maximum(number - 1, 0), np.int32(len(self.alphas))
        nested = entry(jnp.asarray(self.nested), lax.div(later, count))
        theta = self._from_alpha(
            jnp.where(number == 0, self.first, entry(self.alphas, lax.rem(later, count)))
        )
        held = ~jnp.isnan(nested)
        theta = jnp.where(held, nested, theta)
        given = task.fixed | ((number == 0) & ~jnp.isnan(task.given))
        if layout.nonparametric:
            # At a given alpha the problem is concave, so this traces the profile likelihood.
            held = (number > 0) & (np.arange(layout.size) < layout.slots[0].size)
        return jnp.where(given, task.given, theta), held

    def needed(self, first: Solution) -> Array:
        """How many attempts to make, given the result of the first."""
        if self.layout.nonparametric:
            return jnp.array(1 + len(self.alphas))
        stuck = self.task.box(self.layout).on_edge(first.x) & ~self.task.fixed
        doubtful = stuck[self.layout.slots[0].span].all() | ~first.converged
        few = jnp.where(doubtful, len(self.alphas), 0)
        return 1 + jnp.where(self.changes < _INFORMATIVE, len(self.alphas) * len(self.nested), few)

    def _from_alpha(self, alpha: Array) -> Array:
        layout, task, lags = self.layout, self.task, len(self.layout.lags)
        if lags == 1 and not layout.slots[0].regressors:
            alpha = jnp.where(task.fixed[0], task.given[0], alpha)
        mean = jnp.maximum(self.after - alpha * self.before, 0.1 * (1 - alpha) * self.after + 1e-6)
        residual = self.spread_after - 2 * alpha * self.covariance + alpha**2 * self.spread_before
        variance = jnp.maximum(residual - alpha * (1 - alpha) * self.before, 0.2 * mean)
        values = self.template.start(mean, variance)._values() | {
            "alpha": jnp.full(lags, alpha / lags)
        }
        if task.exposure is not None:
            values["mu"] = values["mu"] / task.exposure
        parts = []
        for slot in layout.slots:
            part = jnp.ravel(values[slot.name]).astype(float)
            if slot.regressors:
                level = jnp.repeat(slot.link(part), slot.regressors)
                part = level * task.unit[slot.span] + task.origin[slot.span]
            parts.append(part)
        return layout.search(jnp.concatenate(parts), np.zeros(layout.size, bool))


def _nested_models(layout: Layout) -> np.ndarray:
    """A row for each set of parameters at their neutral values, NaN elsewhere."""
    slots = [s for s in layout.slots if s.domain.neutral is not None and not s.regressors][:3]
    subsets = list(itertools.product((False, True), repeat=len(slots)))
    rows = np.full((len(subsets), layout.size), np.nan)
    for row, subset in zip(rows, subsets, strict=True):
        for slot in itertools.compress(slots, subset):
            row[slot.span] = slot.domain.to_search(slot.domain.neutral)
    return rows
