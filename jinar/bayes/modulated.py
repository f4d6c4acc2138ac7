"""The posterior of an INAR(1) count behind a thresholded Gaussian switch (Beran and Droullier, 2023).

A threshold has no gradient. But the spectrum of FARIMA(0, d, 0) has a floor, so its path is
exactly a smoother path plus white noise. Given the smoother path the switch is a probit,
independent from time to time, and the forward algorithm sums out the switch and hidden counts.
"""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy import special
from numpyro import distributions as dist

from jinar.bayes import paths, priors
from jinar.bayes.metric import Metric
from jinar.bayes.space import Parameter, Space, normal_cdf
from jinar.core.pytree import static, traceable
from jinar.data.panel import Panel
from jinar.engine import buckets
from jinar.engine.buckets import rounded_up
from jinar.engine.scoring import Observations
from jinar.models.inar.host.model import InarModel
from jinar.models.inar.solver.layout import InarLayout
from jinar.models.modulated import switching
from jinar.models.modulated.switching import HIDDEN

LARGEST_COUNT = 200
_SLOW_WAVES = 32  # the noise that the data say most about, which gets a dense metric
_TINY = 1e-300


def hidden_size(largest: int) -> int:
    """The counts that the forward pass tracks; larger ones are merged with the last."""
    return 4 * math.ceil((1.25 * largest + 5) / 4)


def steps_of(y: np.ndarray) -> np.ndarray:
    """The rows (origin, seen) of the forward algorithm, one for each time."""
    origin = np.append(HIDDEN, np.where(y[:-1] > 0, y[:-1], HIDDEN))
    return np.column_stack([origin, np.maximum(y, HIDDEN)]).astype(np.int32)


@traceable
class Switched:
    """The coordinates are the parameters and then the noise of the smoother path.

    That of `p_on` is the mean margin by which the switch is on, which the data fix, while a
    long-memory path can stay far from its own mean.
    """

    layout: InarLayout = static()
    size: int = static()
    space: Space
    spectrum: Any
    window: Any  # 1 / n at the series' own times, and 0 on the padding
    steps: Any
    pairs: Any  # (size, size): how often one positive count follows another
    hidden: Any  # the other times
    used: Any  # how many of those are not padding

    @classmethod
    def of(
        cls, model: InarModel, panel: Panel, given: Any, fixed: Any
    ) -> tuple["Switched", Metric, Observations]:
        y, length = panel.values, paths.capacity(len(panel.values))
        share = float(np.mean(y[y >= 0] > 0))
        on = Parameter("p_on", 0.0, 1.0, dist.Uniform(0.0, 1.0), share)
        count = priors.parameters(model, priors.positive_part(panel))
        space = Space.of([paths.MEMORY, on, *count], given, fixed)
        steps, size = steps_of(y), hidden_size(int(y.max()))
        plain, pairs = (steps > 0).all(axis=1), np.zeros((size, size))
        np.add.at(pairs, tuple(steps[plain].T), 1.0)
        hidden = np.flatnonzero(~plain)
        target = cls(
            model.layout,
            size,
            space,
            paths.spectrum_table(length),
            buckets.padded(np.full(len(y), 1 / len(y)), length),
            buckets.padded(steps, length, HIDDEN),
            pairs,
            buckets.padded(hidden, min(rounded_up(len(hidden)), length)),
            np.int32(len(hidden)),
        )
        slots = np.flatnonzero(y >= 0)[1:]
        metric = paths.first_metric(space, len(y), 2 * (length - 1), _SLOW_WAVES)
        return target, metric, Observations(slots, slots)

    def log_density(self, q: Array) -> Array:
        params, margin, log_prior = self._unpacked(q)
        rows, start = self.chain(params)
        seen = self._chance_seen(margin)
        runs = switching.log_likelihood(
            rows, start, seen[self.hidden], self.steps[self.hidden], self.used
        )
        on = jnp.log(jnp.where(self.steps[:, 1] > 0, seen, 1.0)).sum()
        plain = jnp.sum(self.pairs * jnp.log(jnp.where(self.pairs > 0, rows, 1.0)))
        return log_prior + runs + on + plain

    def report(self, q: Array) -> dict[str, Array]:
        params, margin, _ = self._unpacked(q)
        return {"params": params, "margin": margin}

    def terms(self, draw: Mapping[str, Array]) -> Array:
        """log P(y[t] given the counts before it and the smoother path)."""
        seen = self._chance_seen(draw["margin"])
        _, totals = switching.filtered(*self.chain(draw["params"]), seen, self.steps)
        return jnp.log(totals * jnp.where(self.steps[:, 1] > 0, seen, 1.0))

    def smoothed(self, draw: Mapping[str, Array], u: Array) -> tuple[Array, Array]:
        """Given all the counts: hidden counts drawn backwards from the uniforms `u`, and the
        probability that the switch was on.
        """
        rows, start = self.chain(draw["params"])
        chance, seen = self._chance_seen(draw["margin"]), self.steps[:, 1]
        predicted, _ = switching.filtered(rows, start, chance, self.steps)

        def step(carry: tuple[Array, Array], inputs: tuple[Array, ...]) -> Any:
            (to_drawn, to_seen), (prior, fit, uniform) = carry, inputs
            cumulative = jnp.cumsum(prior * fit * to_drawn)
            count, later = jnp.sum(cumulative < uniform * cumulative[-1]), fit * to_seen
            later /= prior @ later
            return (rows[:, count], rows @ later), (count, prior[0] * later[0])

        inputs, ones = (
            (predicted, switching.emission(seen, chance, self.size), u),
            jnp.ones(self.size),
        )
        counts, zero = jax.lax.scan(step, (ones, ones), inputs, reverse=True)[1]
        unknown = jnp.where(seen == HIDDEN, 1.0, zero)  # then nothing is learnt of the switch
        return counts.astype(jnp.int16), jnp.where(
            seen > 0, 1.0, unknown * normal_cdf(draw["margin"])
        )

    def chain(self, params: Array) -> tuple[Array, Array]:
        values = self.layout.values(params[2:], {})
        arrivals = jnp.exp(self.layout.law(values).log_pmf_table(self.size))
        return switching.closed_chain(values["alpha"][0], arrivals)

    def _chance_seen(self, margin: Array) -> Array:
        """P(on) where the count is positive, and P(off) elsewhere."""
        return jnp.maximum(normal_cdf(jnp.where(self.steps[:, 1] > 0, margin, -margin)), _TINY)

    def _unpacked(self, q: Array) -> tuple[Array, Array, Array]:
        """The switch is on with probability Φ(margin)."""
        space, free = self.space, self.space.free
        u, noise, log_slope = q[: len(free)], q[len(free) :], jnp.zeros(())
        d = space.constrain(u)[0][0]
        white = paths.white_variance(self.spectrum, d)
        smooth, sd = paths.path(self.spectrum, d, noise, white), jnp.sqrt(white)
        if "p_on" in free:
            k = free.index("p_on")  # under the default prior its coordinate is the threshold
            u, log_slope = u.at[k].set(sd * u[k] + self.window @ smooth), jnp.log(sd)
        params, log_prior = space.constrain(u)
        margin = (special.ndtri(params[1]) - smooth) / sd
        return params, margin, log_prior + log_slope - noise @ noise / 2
