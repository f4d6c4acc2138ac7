"""The starting points of one series' fit, from the attempts that its process lists."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jinar.core.numerics import constant, entry
from jinar.fitting.likelihood import Likelihood
from jinar.fitting.solvers.problem import Solution
from jinar.fitting.solvers.quadratic import bounded_step
from jinar.process.attempts import LAST_RESORT, Moments, Peak
from jinar.process.base import Process

_INFORMATIVE = 60  # changes of count from which one climb to an inner peak is trusted


class Starts:
    def __init__(self, likelihood: Likelihood, template: Any) -> None:
        def features(i: Array, j: Array) -> Array:
            return jnp.stack(
                [jnp.ones(()), i, j, i * i, i * j, j * j, jnp.minimum(i, j), (i != j) * 1.0]
            )

        self.layout, self.task, self.template = likelihood.layout, likelihood.task, template
        self.box, sums = self.task.box(self.layout), likelihood.total(features)
        self.transitions, self.short = sums[0], sums[-1] < _INFORMATIVE
        _, before, after, before2, product, after2, lesser, _ = sums / sums[0]
        variances = before2 - before**2, after2 - after**2
        self.moments = Moments(before, after, *variances, product - before * after, lesser)

        # A family's own list does not suit a subclass with another law.
        self._family = type(template) if template._defines("_attempts") else Process
        regressed = {slot.name for slot in self.layout.slots if slot.regressors}
        self._attempts = [
            attempt
            for attempt in self._family._attempts(template, likelihood.form.survivors)
            # Under regressors a parameter has no neutral value to be held at.
            if all(attempt.held.get(name) is None for name in regressed)
        ]

    def attempt(self, number: Int[Array, ""]) -> tuple[Float[Array, " d"], Bool[Array, " d"]]:
        """A start, and which coordinates to hold there at first. The user's serves the first."""
        layout, task = self.layout, self.task
        held, pinned = np.zeros((2, len(self._attempts), layout.size))
        for k, attempt in enumerate(self._attempts):
            for slot in layout.slots:
                value = attempt.held.get(slot.name)
                held[k, slot.span] = slot.name in attempt.held
                pinned[k, slot.span] = np.nan if value is None else slot.domain.to_search(value)

        guides = np.array([attempt.guide for attempt in self._attempts])
        guide, holds, pins = (entry(constant(rows), number) for rows in (guides, held, pinned))
        fixed = jnp.where(task.fixed, task.given, jnp.nan)
        known = {slot.name: fixed[slot.span] for slot in layout.slots if not slot.regressors}
        values = self._family._start_values(self.template, self.moments, guide, known)
        theta = jnp.where(jnp.isnan(pins), task.coordinates(layout, values), pins)
        given = task.fixed | ((number == 0) & ~jnp.isnan(task.given))
        return jnp.where(given, task.given, theta), holds > 0

    def needed(self, first: Solution) -> Int[Array, ""]:
        """How many attempts to make, given the result of the first."""
        layout, on_edge = self.layout, self.box.on_edge(first.x)
        firsts = {slot.name: slot.first for slot in layout.slots}

        def variance(name: str) -> Array:
            unit, far = jnp.eye(layout.size)[firsts[name]], jnp.full(layout.size, jnp.inf)
            column = bounded_step(unit, first.hessian, -far, far, on_edge | self.task.fixed)
            return column[firsts[name]]

        values, stuck = (
            dict(zip(firsts, layout.split(vector), strict=True))
            for vector in (first.x, on_edge & ~self.task.fixed)
        )
        doubt = self._family._doubt(self.template, Peak(values, stuck, variance))
        doubt = jnp.where(self.short | ~first.converged, LAST_RESORT, doubt)
        return jnp.sum(np.array([attempt.doubt for attempt in self._attempts]) <= doubt)
