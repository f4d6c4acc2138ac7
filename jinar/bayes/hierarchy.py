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
from jinar.bayes.likelihood import Counts, Observations
from jinar.bayes.metric import Metric
from jinar.bayes.space import Parameter, Sample, Space
from jinar.bayes.target import Draw, Target
from jinar.core.pytree import static, traceable
from jinar.data.covariates.terms import NO_EXPOSURE
from jinar.data.panel import Panel
from jinar.engine.model import Model


@traceable
class Hierarchy(Target):
    """On the unconstrained scale a series' parameter is normal around the typical series'.

    The slopes of covariates are shared. The site `series_noise` has each series' deviation,
    standardised as if its data measured the parameter as `guess` with precision `information`.
    That is the centred form where the data say much and the non-centred form where they say little
    (Papaspiliopoulos, Roberts and Sköld, 2007); rough figures cost speed, not exactness.
    """

    varying: tuple[str, ...] = static()
    counts: Any  # from `Counts.of`
    guess: Any  # (series, varying)
    information: Any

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
        counts, observations = Counts.of(model, panel)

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
        if "phi" in varying:  # counts as narrow as Poisson's say next to nothing of it
            mean, square = (panel.reduce(np.add, y.astype(float) ** k) / seen for k in (1, 2))
            excess = 1 - (mean.sum() + 1) / max(np.sum(square - mean**2) + 1, mean.sum() + 1)
            information[:, varying.index("phi")] *= min(4 * excess**2, 1)
        free = len(space.start)
        root = priors.first_guess(model, panel, space)
        metric = Metric.around(space.start, root, free, free + guess.size)
        return cls(model.layout, space, varying, counts, guess, information), metric, observations

    def placed(self, q: Array) -> tuple[dict[str, Array], Array]:
        u, noise = jnp.split(q, [len(self.space.free)])
        params, log_slope = self.space.constrain(u)
        return self.space.sites(params) | {
            "series_noise": noise.reshape(self.guess.shape)
        }, log_slope

    def prior(self, sample: Sample) -> Draw:
        params = self.space.sample(sample)
        if not self.varying:
            return {"params": params, "series": jnp.tile(params, (len(self.guess), 1))}
        pull, root = self._standardising(params)
        # Whatever `pull` and `root` are, the deviations are standard normal.
        noise = sample("series_noise", dist.Normal(-pull, root).to_event(2))
        return {"params": params, "series": self._members(params, (noise + pull) / root)}

    def terms(self, draw: Draw) -> Array:
        return self.counts.terms(draw["series"])

    def total(self, draw: Draw) -> Array:
        return self.counts.log_likelihood(draw["series"])

    def shown(self, draw: Draw) -> dict[str, Array]:
        places = map(self.space.names.index, self.varying)
        return {f"{self.space.names[k]}_series": draw["series"][..., k] for k in places}

    def in_time(self, draw: Draw, x: Mapping[str, Array]) -> dict[str, Array]:
        return self.layout.values(draw["series"][:, None], x)

    @property
    def _places(self) -> np.ndarray:
        return np.array([self.space.unit(name) for name in self.varying])

    @jax.jit
    def _standardising(self, params: Array) -> tuple[Array, Array]:
        """`pull` and `root`: were `guess` a measurement, a deviation's posterior would be normal
        with mean pull / root and standard deviation 1 / root.
        """
        typical, spread = self._places @ self.space.coordinates(params), params[self.layout.size :]
        root = jnp.sqrt(1 + self.information * spread**2)
        return spread * self.information * (self.guess - typical) / root, root

    @jax.jit
    def _members(self, params: Array, deviations: Array) -> Array:
        """Each series' parameters, from the population's and from standard deviates."""
        space, size = self.space, self.layout.size
        moved = space.coordinates(params) + (deviations * params[size:]) @ self._places
        return jax.vmap(lambda own: space.constrain(own)[0][:size])(moved)
