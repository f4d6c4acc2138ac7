"""The posterior of the random-coefficient model (Beran and Droullier, 2025)."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions as dist

from jinar.bayes import farima, paths, priors
from jinar.bayes.metric import Metric
from jinar.bayes.space import Parameter, Space
from jinar.core.pytree import static, traceable
from jinar.data.panel import Panel
from jinar.engine import buckets
from jinar.engine.buckets import rounded_up
from jinar.engine.scoring import Observations
from jinar.models.inar.host.model import InarModel
from jinar.models.inar.host.rows import rows_of
from jinar.models.inar.kernels import row_terms
from jinar.models.inar.kernels.row_terms import Bridged
from jinar.models.inar.solver.layout import InarLayout
from jinar.models.random_coefficient import drifting

_SLOW_WAVES = 5  # the noise that shares a dense metric with the parameters


def survival(link: str, values: Mapping[str, Any], z: Any, xp: Any) -> Any:
    """alpha at z, as `RandomCoefficientINAR.alpha`, for parameters that may be arrays."""
    if link == "tanh":
        return values["location"] + values["amplitude"] * xp.tanh(values["scale"] * z)
    return 1 / (1 + xp.exp(-xp.maximum(values["location"] + values["scale"] * z, -700.0)))


@traceable
class RandomCoefficient:
    """The coordinates are the parameters and then the noise of the path.

    Two shears, which keep volume, take out the posterior's worst bends. The data fix the mean
    of logit alpha, not its location, from which a long-memory path can stay far away; and they
    fix the size of its steps, not its variance, most of which moves to the slowest waves as d
    nears 1/2.
    """

    layout: InarLayout = static()
    link: str = static()
    space: Space
    information: Any  # roughly, of one step about logit alpha and about alpha
    window: Any  # 1 / n at the series' own times, and 0 on the padding
    direct: Any  # 1 where a count follows a count
    previous: Any
    current: Any
    ways: Any
    bridged: Bridged | None
    gap_weights: Any

    @classmethod
    def of(
        cls, model: InarModel, panel: Panel, link: str, given: Any, fixed: Any
    ) -> tuple["RandomCoefficient", Metric, Observations]:
        alpha, *law = priors.parameters(model, panel)
        space = Space.of([paths.MEMORY, *_link_parameters(link, alpha.start), *law], given, fixed)
        y, length = panel.values, 2 * (paths.capacity(math.ceil(len(panel.values) / 2) + 1) - 1)
        direct = np.append(False, (y[1:] >= 0) & (y[:-1] >= 0))
        previous, current = (buckets.padded(v * direct, length) for v in (np.roll(y, 1), y))
        rows, (slots, numbers) = rows_of(panel, (1,), varying=True)
        before = 0 if rows.direct is None else len(rows.direct.current)
        size = int(y.max()) + 1
        size = 8 * math.ceil(size / 8) if size <= drifting.LINEAR_SIZE else rounded_up(size)
        target = cls(
            model.layout,
            link,
            space,
            _information(previous, alpha.start, y[y >= 0].mean()),
            buckets.padded(np.full(len(y), 1 / len(y)), length),
            buckets.padded(direct * 1.0, length),
            previous * 1.0,
            current * 1.0,
            drifting.ways(previous, current, size),
            rows.bridged,
            rows.weights[before:],
        )
        own = np.where(direct[slots], slots, length + numbers - before)
        return (
            target,
            paths.first_metric(space, len(y), length, _SLOW_WAVES),
            Observations(slots, own),
        )

    def log_density(self, q: Array) -> Array:
        params, z, log_prior = self._unpacked(q)
        steps, gaps = self._given(params, z)
        return log_prior + drifting.log_likelihood(*steps, self.direct) + self.gap_weights @ gaps

    def report(self, q: Array) -> dict[str, Array]:
        params, z, _ = self._unpacked(q)
        return {"params": params, "z": z}

    def terms(self, draw: Mapping[str, Array]) -> Array:
        """Given the path: a term for each time, and then one for each gap."""
        steps, gaps = self._given(draw["params"], draw["z"])
        return jnp.concatenate([drifting.log_transitions(*steps), gaps])

    def _given(self, params: Array, z: Array) -> tuple[tuple[Array, ...], Array]:
        """The arguments of the kernel, and the log probabilities across gaps."""
        values, size = dict(zip(self.space.names, params, strict=True)), self.ways.shape[1]
        # The law's parameters come last; the one before them holds the place of alpha.
        law = self.layout.law(self.layout.values(params[-self.layout.size :], {}))
        alpha = survival(self.link, values, z, jnp)
        linear = values["location"] + values["scale"] * z
        logit = linear if self.link == "logistic" else jax.scipy.special.logit(alpha)
        log_pmf = law.log_pmf_table(size)
        if size <= drifting.LINEAR_SIZE:
            # A law need not allow 0 -> 0, which stands where there is no transition.
            log_pmf = jnp.maximum(log_pmf, np.where(np.arange(size) == 0, -700.0, -np.inf))
        steps = logit * self.direct, log_pmf, self.previous, self.current, self.ways
        if self.bridged is None:
            return steps, jnp.zeros(0)
        laws = jax.tree.map(lambda leaf: leaf[None], law)
        return steps, row_terms.bridged(alpha[:, None], laws, self.bridged, size)

    def _unpacked(self, q: Array) -> tuple[Array, Array, Array]:
        space, free = self.space, self.space.free
        u, noise = q[: len(free)], q[len(free) :]
        logistic, d = self.link == "logistic", space.constrain(u)[0][0]
        if logistic and "scale" in free:
            u -= space.unit("scale") * farima.log_innovation_sd(d)
        scale, amplitude = space.constrain(u)[0][1:3]
        if logistic:
            information = self.information[0] * scale**2
        else:  # by the mean slope of the link
            information = self.information[1] * (amplitude * scale) ** 2 / (1 + 1.5 * scale**2)
        sheared = "location" in free and not (logistic and any(space.bounded[2]))
        z, log_slope = farima.from_waves(d, noise, information, pinned=not sheared)
        if sheared and logistic:
            u -= space.unit("location") * scale * (self.window @ z)
        elif sheared:  # near the middle of its range, location moves by 0.4 of that range
            swing = amplitude * (self.window @ jnp.tanh(scale * z))
            u -= space.unit("location") * 2.5 * swing / (1.05 - 2 * amplitude)
        params, log_prior = space.constrain(u)
        return params, z, log_prior + log_slope + farima.log_density(d, z)


def _information(previous: np.ndarray, alpha: float, mean: float) -> np.ndarray:
    """Were the counts normal. It only sets the coordinates, so a rough figure will do."""
    spread = alpha * (1 - alpha)
    about_alpha = np.mean(previous**2 / (previous * spread + mean * (1 - alpha) + 1e-3))
    return about_alpha * np.array([spread**2, 1.0])


def _link_parameters(link: str, alpha: float) -> list[Parameter]:
    if link == "logistic":
        logit = math.log(alpha / (1 - alpha))
        return [
            Parameter("scale", 0.0, math.inf, dist.HalfNormal(1.5), 0.5),
            Parameter("location", -math.inf, math.inf, dist.Normal(0.0, 1.5), logit),
        ]
    inside = ("amplitude",)
    return [
        Parameter("scale", 0.0, math.inf, dist.LogNormal(1.0, 0.75), 2.0),
        Parameter("amplitude", 0.0, 0.5, dist.Uniform(0.0, 0.5), 0.1),
        Parameter("location", 0.0, 1.0, dist.Uniform(0.0, 1.0), alpha, inside, inside),
    ]
