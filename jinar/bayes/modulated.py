"""An INAR(1) count behind a thresholded Gaussian switch (Beran and Droullier, 2023).

A threshold has no gradient. But the spectrum of FARIMA(0, d, 0) has a floor, so its path is
exactly a smoother path plus white noise. Given the smoother path the switch is a probit,
independent from time to time, and the forward algorithm sums out the switch and hidden counts.
"""

import dataclasses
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
from jinar.bayes.likelihood import Counts, Observations
from jinar.bayes.metric import Metric
from jinar.bayes.space import Parameter, Sample, Space, normal_cdf
from jinar.bayes.target import Draw, Target
from jinar.core.compilation import differentiated_as_one_kernel
from jinar.core.pytree import static, traceable
from jinar.data.panel import Panel
from jinar.engine import buckets
from jinar.engine.buckets import rounded_up
from jinar.engine.model import Model
from jinar.models.modulated import ages, passes, switching
from jinar.models.modulated.process import Modulated
from jinar.models.modulated.switches import ThresholdGaussian
from jinar.models.modulated.switching import HIDDEN, at

LARGEST_COUNT = 200
_SLOW_WAVES = 32  # the noise that the data say most about, which gets a dense metric
_CELLS_AN_AGE = 24  # this many cells of the transition matrix cost as much as one age


@traceable
class Switched(Target):
    """The parameters are `d`, `p_on` and the count's. The first count has a term too.

    The coordinates are the parameters and then the noise of the smoother path. That of `p_on` is
    the mean margin by which the switch is on, which the data fix, while a long-memory path can
    stay far from its own mean.
    """

    size: int = static()  # the counts that the forward pass tracks
    oldest: int = static()  # above the longest run, if the pass goes by `ages`; else 0
    spectrum: Any
    window: Any  # from the path's waves to its mean over the series' own times
    x: Mapping[str, Any]
    steps: Any  # for each time
    plain: Counts | None  # where one positive count follows another
    hidden: Any  # the other times, padded with one that is missing
    runs: ages.Runs | None
    rows: Any  # of each time, among the hidden steps and then the plain ones

    @classmethod
    def of(
        cls, model: Model, panel: Panel, given: Any, fixed: Any
    ) -> tuple["Switched", Metric, Observations]:
        y, length = panel.values, paths.capacity(len(panel.values))
        share = float(np.mean(y[y >= 0] > 0))
        on = Parameter("p_on", 0.0, 1.0, dist.Uniform(0.0, 1.0), share)
        count = priors.parameters(model, priors.positive_part(panel))
        space = Space.of([paths.MEMORY, on, *count], given, fixed)
        steps, size = switching.steps_of(y), 4 * math.ceil((1.25 * y.max() + 5) / 4)
        adjacent, short = (steps > 0).all(axis=1), len(y) <= paths.SHORT
        hidden = np.flatnonzero(~adjacent)
        size = max(size, paths.SMALL * short)
        most = length + 1 if short else paths.capacity(len(hidden) + 1)
        plain, rows = None, np.full(length + 1, most - 1)
        rows[hidden] = np.arange(len(hidden))
        if adjacent.any():
            plain, found = Counts.of(model, dataclasses.replace(panel, scored=adjacent))
            rows[found.slots] = most + found.rows
        runs = ages.Runs.of(y, hidden, most)
        oldest = rounded_up(int(np.diff(np.flatnonzero(y > 0), prepend=-1, append=len(y)).max()))
        by_ages = not model.terms and size > paths.SMALL and _CELLS_AN_AGE * oldest < size**2
        target = cls(
            model.layout,
            space,
            size,
            oldest * by_ages,
            paths.spectrum_table(length),
            paths.window(len(y)),
            {k: buckets.padded(v, length + 1, 1.0) for k, v in panel.regressors().items()},
            buckets.padded(steps.astype(np.int32), length + 1, HIDDEN),
            plain,
            buckets.padded(hidden, most, length),
            runs if by_ages else None,
            rows[:length],
        )
        slots = np.flatnonzero(y >= 0)
        metric = paths.first_metric(model, panel, space, 2 * (length - 1), _SLOW_WAVES)
        return target, metric, Observations(slots, slots)

    def prior(self, sample: Sample) -> Draw:
        """A draw with the path "margin": the switch is on with probability Φ(margin)."""
        params = self.space.sample(sample)
        noise = sample("z_noise", dist.Normal().expand([2 * self.length - 2]).to_event(1))
        return {"params": params, "margin": _margin(self.spectrum, params, noise)}

    @property
    def length(self) -> int:
        """The length of the path, with its padding."""
        return len(self.rows)

    def terms(self, draw: Draw) -> Array:
        """log P(y[t] given the counts before it and the smoother path)."""
        forward, given = self._forward(draw)
        logs = [jnp.log(forward(*given, self._off(draw), self.steps[self.hidden]))]
        if self.plain is not None:
            logs.append(self.plain.terms(draw["params"][None, 2:]))
        return jnp.concatenate(logs)[self.rows] + self._log_on(draw)

    def total(self, draw: Draw) -> Array:
        forward, given = self._forward(draw)
        total, off, steps = self._log_on(draw).sum(), self._off(draw), self.steps[self.hidden]
        by_matrix = self.runs is None and not self.x
        if by_matrix:
            total += passes.log_likelihood(given[0].rows, given[0].start, off, steps)
        else:
            total += differentiated_as_one_kernel(
                lambda own, steps: jnp.log(forward(*own, steps)).sum(), (*given, off), steps
            )
        if self.plain is None:
            return total
        if not by_matrix:
            return total + self.plain.log_likelihood(draw["params"][None, 2:])
        pairs = self.plain.rows  # whose padding is a transition that may be impossible
        chances = given[0].rows[pairs.lagged[0, 0], pairs.count[0]]
        return total + self.plain.weights @ jnp.log(jnp.where(pairs.weight[0] > 0, chances, 1.0))

    def placed(self, q: Array) -> tuple[dict[str, Array], Array]:
        space, free = self.space, self.space.free
        (u, noise), shrunk = jnp.split(q, [len(free)]), jnp.zeros(())
        if "p_on" in free:
            k = free.index("p_on")  # under the default prior its coordinate is the threshold
            d = space.constrain(u)[0][0]
            white = paths.white_variance(self.spectrum, d)
            mean = jnp.sum(self.window * paths.waves(self.spectrum, d, noise, white))
            u, shrunk = u.at[k].set(jnp.sqrt(white) * u[k] + mean), jnp.log(white) / 2
        params, log_slope = space.constrain(u)
        return space.sites(params) | {"z_noise": noise}, log_slope + shrunk

    def shown(self, draw: Draw) -> dict[str, Array]:
        return {"p_on_t": normal_cdf(draw["margin"])}

    def in_time(self, draw: Draw, x: Mapping[str, Array]) -> dict[str, Array]:
        values = self.layout.values(draw["params"][None, None, 2:], x)
        return values | {"p_on": normal_cdf(draw["margin"])[None]}

    def process(self, template: Any) -> Modulated:
        return Modulated(template, ThresholdGaussian(0.0, 0.5))

    def smoothed(self, draw: Draw, u: Array) -> tuple[Array, Array]:
        """Given all the counts: hidden counts drawn backwards from the uniforms `u`, and the
        probability that the switch was on.
        """
        steps, margin = self.steps[:-1], draw["margin"]
        chain = switching.Chain.under(*self._count(draw, jnp.arange(len(steps))), self.size)
        counts, zero = switching.smoothed(chain, _chance(-margin), steps, u)
        # A missing count, or a hidden 0, tells nothing of the switch.
        on = jnp.where(steps[:, 1] == HIDDEN, 1.0, zero) * normal_cdf(margin)
        return counts.astype(jnp.int16), jnp.where(steps[:, 1] > 0, 1.0, on)

    def _forward(self, draw: Draw) -> tuple[Any, tuple[Any, ...]]:
        """A forward pass over the hidden steps, and its first arguments."""
        alpha, laws = self._count(draw, self.hidden)
        if self.runs is None:
            return switching.totals, (switching.Chain.under(alpha, laws, self.size),)
        steps, sizes = self.steps[self.hidden], (self.oldest, self.size)
        return ages.totals, ages.chances(alpha[0, 0], at(laws, 0), steps, self.runs, *sizes)

    def _off(self, draw: Draw) -> Array:
        """The probability that the switch is off, at each of the hidden steps."""
        return _chance(-jnp.append(draw["margin"], 0.0)[self.hidden])

    def _count(self, draw: Draw, times: Array) -> tuple[Array, Any]:
        """alpha and the law of the arrivals at `times`; without covariates, one for all."""
        x = {name: rows[times] for name, rows in self.x.items()}
        values = self.layout.values(draw["params"][None, 2:], x)
        return values["alpha"], self.layout.arrivals.process(values)

    def _log_on(self, draw: Draw) -> Array:
        return jnp.where(self.steps[:-1, 1] > 0, jnp.log(_chance(draw["margin"])), 0.0)


@jax.jit
def _margin(spectrum: Array, params: Array, noise: Array) -> Array:
    """The threshold less the smoother path, in standard deviations of the white part."""
    white = paths.white_variance(spectrum, params[0])
    smooth = paths.path(spectrum, params[0], noise, white)
    threshold = jnp.clip(special.ndtri(params[1]), -50, 50)  # p_on may be fixed at 1
    return (threshold - smooth) / jnp.sqrt(white)


def _chance(margin: Array) -> Array:
    """Φ(margin), kept above 0 for its logarithm."""
    return jnp.maximum(normal_cdf(margin), 1e8 * jnp.finfo(margin.dtype).tiny)
