"""The posterior of a panel whose series draw their parameters from one population."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions as dist

from jinar.bayes import priors
from jinar.bayes.metric import Metric
from jinar.bayes.space import Parameter, Space
from jinar.core.pytree import static, traceable
from jinar.data.covariates.terms import NO_EXPOSURE
from jinar.data.panel import Panel
from jinar.engine import buckets
from jinar.engine.buckets import rounded_up
from jinar.engine.model import Model
from jinar.engine.scoring import Observations


@traceable
class Hierarchy:
    """On the unconstrained scale a series' parameter is normal around the typical series'.

    The slopes of covariates are shared. A series' coordinate is its deviation, standardised as
    if its data measured the parameter as `guess` with precision `information`. That is the
    centred form where the data say much and the non-centred form where they say little
    (Papaspiliopoulos, Roberts and Sköld, 2007); rough figures cost speed, not exactness.
    """

    varying: tuple[str, ...] = static()
    space: Space
    counts: Any  # from `Model.posterior_likelihood`
    guess: Any  # (series, varying)
    information: Any
    series: Any  # of each context, if there are covariates

    @classmethod
    def of(
        cls, model: Model, panel: Panel, given: Any, fixed: Any
    ) -> tuple["Hierarchy", Metric, Observations]:
        typical = priors.parameters(model, panel)
        levels = [
            name for s in model.layout.slots for name in model.names[s.span][:: s.regressors or 1]
        ]
        varying = tuple(name for name in levels if not (hasattr(fixed, "items") and name in fixed))
        spreads = [
            Parameter(f"{name}_spread", 0.0, math.inf, dist.HalfNormal(1.0), 0.5)
            for name in varying
        ]
        space = Space.of(typical + spreads, given, fixed)
        counts, observations = model.posterior_likelihood(panel)

        guess = np.tile([space.unit(name) @ space.start for name in varying], (len(panel), 1))
        y, seen = np.maximum(panel.values, 0), np.maximum(panel.lengths - panel.missing, 1)
        positive = panel.reduce(np.add, (y > 0) * 1.0)
        information = np.tile(positive[:, None] / 8, len(varying))
        for k in (k for k, name in enumerate(varying) if name in ("mu", "const")):
            exposure = panel.regressors().get("exposure", np.ones((len(y), 1)))[:, 0]
            rates = (
                panel.reduce(np.add, y / exposure * (exposure > NO_EXPOSURE))
                + 0.5 / exposure.mean()
            ) / seen
            if not space.bounded[space.names.index(varying[k])][1]:
                guess[:, k] += np.log(rates / np.average(rates, weights=seen))
                information[:, k] = positive / 2
        series = None
        if model.terms:
            series = buckets.padded(
                np.repeat(np.arange(len(panel)), panel.lengths), rounded_up(len(y))
            )
        free = len(space.start)
        root = priors.first_guess(model, panel, space)
        metric = Metric.around(space.start, root, free, free + guess.size)
        return cls(varying, space, counts, guess, information, series), metric, observations

    def log_density(self, q: Array) -> Array:
        draw, log_prior = self._unpacked(q)
        return log_prior + self.counts.log_likelihood(self._by_context(draw))

    def report(self, q: Array) -> dict[str, Array]:
        return self._unpacked(q)[0]

    def terms(self, draw: Mapping[str, Array]) -> Array:
        return self.counts.terms(self._by_context(draw))

    def members(self, u: Array, deviations: Array) -> Array:
        """Each series' parameters, from the population's coordinates and standard deviates."""
        space, size = self.space, self.counts.layout.size
        moved = u + (deviations * space.constrain(u)[0][size:]) @ self._places
        return jax.vmap(lambda own: space.constrain(own)[0][:size])(moved)

    @property
    def _places(self) -> np.ndarray:
        return np.reshape(
            [self.space.unit(name) for name in self.varying], (-1, len(self.space.free))
        )

    def _by_context(self, draw: Mapping[str, Array]) -> Array:
        return draw["series"] if self.series is None else draw["series"][self.series]

    def _unpacked(self, q: Array) -> tuple[dict[str, Array], Array]:
        u, noise = jnp.split(q, [len(self.space.free)])
        params, log_prior = self.space.constrain(u)
        spread = params[self.counts.layout.size :]
        precision = 1 + self.information * spread**2
        pull = spread * self.information * (self.guess - self._places @ u) / precision
        deviations = pull + noise.reshape(self.guess.shape) / jnp.sqrt(precision)
        log_prior -= jnp.sum(deviations**2 + jnp.log(precision)) / 2
        return {"params": params, "series": self.members(u, deviations)}, log_prior
