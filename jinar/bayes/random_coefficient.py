"""The random-coefficient model (Beran and Droullier, 2025), whose path may also drive mu."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions as dist

from jinar.bayes import farima, paths, priors
from jinar.bayes.likelihood import Counts, Observations
from jinar.bayes.metric import Metric
from jinar.bayes.space import Parameter, Sample, Space
from jinar.bayes.target import Draw, Target
from jinar.core.numerics import Real, namespace
from jinar.core.pytree import static, traceable
from jinar.data.panel import Panel
from jinar.engine import buckets
from jinar.engine.buckets import rounded_up
from jinar.engine.model import Model
from jinar.fitting.layout import bounded
from jinar.models.random_coefficient import drifting

LINKS = "logistic", "tanh"
DRIVEN = {"alpha": ("alpha",), "mu": ("mu",), "both": ("alpha", "mu")}

_MU_SCALE = Parameter("mu_scale", 0.0, math.inf, dist.HalfNormal(1.0), 0.3)
_SLOW_WAVES = 5  # the noise that shares a dense metric with the parameters


class _Tabulated(NamedTuple):
    """The transitions as `drifting` takes them, for a law that is the same at all times."""

    previous: Any
    current: Any
    ways: Any
    direct: Any  # 1 where a count follows a count

    @classmethod
    def of(cls, y: np.ndarray, length: int) -> "_Tabulated":
        direct = np.append(False, (y[1:] >= 0) & (y[:-1] >= 0))
        previous, current = (buckets.padded(v * direct, length) for v in (np.roll(y, 1), y))
        size = max(int(y.max()) + 1, paths.SMALL * (len(y) <= paths.SHORT))
        size = 8 * math.ceil(size / 8) if size <= drifting.LINEAR_SIZE else rounded_up(size)
        ways = drifting.ways(previous, current, size)
        return cls(previous * 1.0, current * 1.0, ways, buckets.padded(direct * 1.0, length))


@traceable
class RandomCoefficient(Target):
    """The model's own parameters come last, with `location` in the place of alpha or its intercept.

    The coordinates are the parameters and then the noise of the path. Two shears, which keep
    volume, take out the posterior's worst bends. The data fix the mean of logit alpha or log mu,
    not its location, from which a long-memory path can stay far away; and they fix the size of
    its steps, not its variance, most of which moves to the slowest waves as d nears 1/2.
    """

    link: str = static()
    drives: str = static()
    information: Any  # roughly, of one step about logit alpha, about alpha and about log mu
    window: Any  # 1 / n at the series' own times, and 0 on the padding
    counts: Counts
    tabulated: _Tabulated | None

    @classmethod
    def of(
        cls, model: Model, panel: Panel, given: Any, fixed: Any, link: str, drives: str
    ) -> tuple["RandomCoefficient", Metric, Observations]:
        own, scales = priors.parameters(model, panel), priors.Scales.of(model, panel)
        path = [] if drives == "alpha" else [_MU_SCALE]
        if drives != "mu":
            scale, *rest, own[0] = _link_parameters(link, scales.alpha, own[0].means)
            path = [scale, *path, *rest]
        space = Space.of([paths.MEMORY, *path, *own], given, fixed)
        y, length = panel.values, 2 * (paths.capacity(math.ceil(len(panel.values) / 2) + 1) - 1)
        counts, observations = Counts.of(model, panel, DRIVEN[drives])
        target = cls(
            model.layout,
            space,
            link,
            drives,
            _information(y, scales.alpha),
            buckets.padded(np.full(len(y), 1 / len(y)), length),
            counts,
            _Tabulated.of(y, length) if drives == "alpha" and not model.terms else None,
        )
        return target, paths.first_metric(model, panel, space, length, _SLOW_WAVES), observations

    def prior(self, sample: Sample) -> Draw:
        params = self.space.sample(sample)
        path = farima.Path(self._waves(self.space.sites(params)))
        return {"params": params, "z": sample("z", path)}

    @property
    def length(self) -> int:
        """The length of the path, with its padding."""
        return len(self.window)

    def terms(self, draw: Draw) -> Array:
        return self.counts.terms(
            draw["params"][None, -self.layout.size :], self.driven(self._by_time(draw))
        )

    def total(self, draw: Draw) -> Array:
        if self.tabulated is None:
            return self.counts.weights @ self.terms(draw)
        named, (*steps, direct) = self.space.sites(draw["params"]), self.tabulated
        logit = named["location"] + named["scale"] * draw["z"]
        if self.link == "tanh":
            logit = jax.scipy.special.logit(_survival(self.link, named, draw["z"]))
        values, size = self._by_time(draw), steps[-1].shape[1]
        log_pmf = jax.tree.map(
            lambda leaf: leaf[0], self.layout.arrivals.process(values)
        ).log_pmf_table(size)
        if size <= drifting.LINEAR_SIZE:
            # A law need not allow 0 -> 0, which stands where there is no transition.
            log_pmf = jnp.maximum(log_pmf, np.where(np.arange(size) == 0, -700.0, -np.inf))
        total = drifting.log_likelihood(logit * direct, log_pmf, *steps, direct)
        return (
            total
            + self.counts.gap_terms(draw["params"][-self.layout.size :], self.driven(values)).sum()
        )

    def placed(self, q: Array) -> tuple[dict[str, Array], Array]:
        space, logistic = self.space, self.link == "logistic"
        u, noise = jnp.split(q, [len(space.free)])
        scales = space.unit("scale") * logistic + space.unit("mu_scale")
        u -= scales * farima.log_innovation_sd(space.constrain(u)[0][0])
        named = space.sites(space.constrain(u)[0])
        z = (waves := self._waves(named)).path(noise)
        for name in self._sheared:
            if name != "location":
                swing = named["mu_scale"] * (self.window @ z)
            elif logistic:
                swing = named["scale"] * (self.window @ z)
            else:  # near the middle of its range, location moves by 0.4 of that range
                swing = named["amplitude"] * (self.window @ jnp.tanh(named["scale"] * z))
                swing *= 2.5 / (1.05 - 2 * named["amplitude"])
            u -= space.unit(name) * swing
        params, log_slope = space.constrain(u)
        return space.sites(params) | {"z": z}, log_slope + waves.log_slope

    def shown(self, draw: Draw) -> dict[str, Array]:
        values = self._by_time(draw)
        return {f"{k}_t": values[k].ravel() for k in DRIVEN[self.drives]} | {"z_t": draw["z"]}

    def in_time(self, draw: Draw, x: Mapping[str, Array]) -> dict[str, Array]:
        return self.values(draw["params"][None], draw["z"][None], x)

    def values(self, params: Real, z: Real, x: Mapping[str, Real]) -> dict[str, Real]:
        """The INAR's parameters, each (..., times or 1, own shape), along paths (..., times)."""
        xp, natural = namespace((params, z)), params[..., None, -self.layout.size :]
        named = self.space.sites(xp.moveaxis(params[..., None], -2, 0))
        values, alpha = self.layout.values(natural, x), self.layout.slots[0]
        if self.drives != "mu":
            if alpha.regressors:
                named["location"] = alpha.predictor(natural[..., alpha.span], x["alpha"])[..., 0]
            values["alpha"] = _survival(self.link, named, z)[..., None]
        if self.drives != "alpha":
            values["mu"] = values["mu"] * xp.exp(bounded(named["mu_scale"] * z))
        return values

    def _by_time(self, draw: Draw) -> dict[str, Array]:
        x = {name: rows[0] for name, rows in self.counts.x.items()}
        z = jnp.resize(draw["z"], (self.counts.form.length,))  # the two are padded differently
        return self.values(draw["params"], z, x)

    def driven(self, values: Any) -> dict[str, Any]:
        """Those of the `values` that the path drives, as `layout.with_covariates` takes them."""
        return {f"{name}_t": values[name] for name in DRIVEN[self.drives]}

    @property
    def _levels(self) -> list[str]:
        """The parameter to which each of the path's effects is added."""
        mu = "mu" if "mu" in self.space.names else "const"
        return ["location" if name == "alpha" else mu for name in DRIVEN[self.drives]]

    @property
    def _sheared(self) -> list[str]:
        """The `_levels` that are free, and whose coordinate is what the path is added to."""
        suited = {
            "location": (self.link == "tanh",) * 2,
            "mu": (True, False),
            "const": (False,) * 2,
        }
        found = dict(zip(self.space.names, self.space.bounded, strict=True))
        return [k for k in self._levels if k in self.space.free and found[k] == suited[k]]

    def _waves(self, named: Mapping[str, Array]) -> farima.Waves:
        slope = 0.0 if self.drives == "alpha" else self.information[2] ** 0.5 * named["mu_scale"]
        if self.drives != "mu" and self.link == "logistic":
            slope += self.information[0] ** 0.5 * named["scale"]
        elif self.drives != "mu":  # by the mean slope of the link
            gain = named["amplitude"] * named["scale"] / jnp.sqrt(1 + 1.5 * named["scale"] ** 2)
            slope += self.information[1] ** 0.5 * gain
        return farima.Waves(named["d"], slope**2, self.length, self._sheared != self._levels)


def _survival(link: str, named: Mapping[str, Real], z: Real) -> Real:
    """alpha at z, as `RandomCoefficientINAR.alpha`, for parameters that may be arrays."""
    xp = namespace((named["scale"], z))
    if link == "tanh":
        alpha = named["location"] + named["amplitude"] * xp.tanh(named["scale"] * z)
        # A guide may stray to where the prior is 0, and must find a gradient there.
        return xp.where(abs(alpha - 0.5) > 0.5, 0.5, alpha)
    return 1 / (1 + xp.exp(-bounded(named["location"] + named["scale"] * z)))


def _information(y: np.ndarray, alpha: float) -> np.ndarray:
    """One step's Fisher information about logit alpha, alpha and log mu, were the counts normal.

    It only sets the coordinates, so a rough figure will do.
    """
    previous, spread = y[y >= 0] * 1.0, alpha * (1 - alpha)
    arriving = previous.mean() * (1 - alpha)
    precision = 1 / (previous * spread + arriving + 1e-3)
    about_alpha = np.mean(previous**2 * precision)
    return np.array([about_alpha * spread**2, about_alpha, arriving**2 * precision.mean()])


def _link_parameters(link: str, alpha: float, means: Mapping[str, float]) -> list[Parameter]:
    """The link's parameters, `location` last. `means` are those of alpha's covariates."""
    if link == "logistic":
        logit = math.log(alpha / (1 - alpha))
        return [
            Parameter("scale", 0.0, math.inf, dist.HalfNormal(1.5), 0.5),
            Parameter("location", -math.inf, math.inf, dist.Normal(0.0, 1.5), logit, means=means),
        ]
    inside = ("amplitude",)
    return [
        Parameter("scale", 0.0, math.inf, dist.LogNormal(1.0, 0.75), 2.0),
        Parameter("amplitude", 0.0, 0.5, dist.Uniform(0.0, 0.5), 0.1),
        Parameter("location", 0.0, 1.0, dist.Uniform(0.0, 1.0), alpha, inside, inside),
    ]
