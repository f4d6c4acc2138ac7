"""The default priors of a model, and where its chains start."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from numpyro import distributions as dist

from jinar.bayes.space import Parameter, Space
from jinar.data.counts import MISSING
from jinar.data.panel import Panel
from jinar.engine.model import Model
from jinar.fitting.layout import Slot

_SLOPE = 1.0  # the prior standard deviation of the effect of one standard deviation


class Scales(NamedTuple):
    """What the priors and the starts read from the data."""

    typical: float  # the mean positive count, for each unit of exposure
    alpha: float
    values: dict[str, np.ndarray]
    x: dict[str, np.ndarray]

    @classmethod
    def of(cls, model: Model, panel: Panel) -> "Scales":
        y, x = panel.values.astype(float), panel.regressors()
        mean, variance = y[y >= 0].mean(), y[y >= 0].var()
        pairs = (y[1:] >= 0) & (y[:-1] >= 0)
        before, after = y[:-1][pairs], y[1:][pairs]
        slope = np.sum((before - mean) * (after - mean)) / (len(before) * variance + 1e-9)
        highest = np.minimum(before, after).sum() / (before.sum() + 1e-9)
        alpha = float(np.clip(min(slope, 0.9 * highest), 0.05, 0.9))
        rough = model.template.start(max(mean, 0.5 / len(y) / (1 - alpha)), variance, alpha)
        values = {name: np.asarray(value) for name, value in rough._values().items()}
        exposure = x["exposure"].mean() if "exposure" in x else 1.0
        if "mu" in values:
            values["mu"] = values["mu"] / exposure
        return cls((y[y > 0].mean() if y.max() > 0 else 1.0) / exposure, alpha, values, x)


def positive_part(panel: Panel) -> Panel:
    """The panel with its zeros taken as missing, for scales that a switch does not blur."""
    return dataclasses.replace(panel, values=np.where(panel.values > 0, panel.values, MISSING))


def parameters(model: Model, panel: Panel) -> list[Parameter]:
    """The model's parameters with their default priors, in the order of its layout."""
    scales, found = Scales.of(model, panel), []
    counted = panel.values[panel.values > 0].mean() if panel.values.max() > 0 else 1.0
    for slot in model.layout.slots:
        names = model.names[slot.span]
        starts = scales.values[slot.name]
        if slot.regressors:
            found += _coefficients(slot, names, np.ravel(slot.link(starts)), scales)
            continue
        lower, upper = slot.domain[:2]
        for k, (name, start) in enumerate(zip(names, np.ravel(starts).tolist(), strict=True)):
            if name == "mu" and (lower, upper) == (0, math.inf):
                prior = dist.Exponential(1 / scales.typical)
            elif name == "gain" and (lower, upper) == (0, math.inf):
                prior = dist.HalfNormal(1.0)
            elif name == "phi" and slot.domain.reciprocal:
                prior = dist.LogNormal(math.log(counted), 2.0)
            else:
                prior = _by_range(lower, upper, start)
            rivals = tuple(names[:k]) if slot.domain.survival else ()
            found.append(Parameter(name, lower, upper, prior, start, rivals))
    return found


def first_guess(
    model: Model, panel: Panel, space: Space, first: int = 0, least: float = 0.02
) -> np.ndarray:
    """A rough root of the posterior covariance of the free coordinates, at least `least` wide.

    It need only undo the units of the covariates; the warm-up does the rest. The model's own
    parameters lie in the space from `first` on.
    """
    width = float(np.clip(5 / math.sqrt(len(panel.values)), least, 0.4))
    units, x = np.eye(len(space.names)), panel.regressors()
    for slot in model.layout.slots:
        if not slot.regressors:
            continue
        means, deviations = x[slot.name].mean(axis=0), _deviations(x[slot.name])
        for const, *slopes in (
            first + slot.first + np.arange(slot.size).reshape(-1, slot.regressors)
        ):
            for k, mean, deviation in zip(slopes, means[1:], deviations[1:], strict=True):
                if not any(space.bounded[k]):
                    units[k, k] = 1 / deviation
                    if not any(space.bounded[const]):
                        units[const, k] = (space.means[k] - mean) / deviation
    free = [space.names.index(name) for name in space.free]
    return width * units[np.ix_(free, free)]


def _coefficients(
    slot: Slot, names: list[str], levels: np.ndarray, scales: Scales
) -> list[Parameter]:
    x, found = scales.x[slot.name], []
    level = dist.Normal(*((math.log(scales.typical) - 1, 2.0) if slot.name == "mu" else (0.0, 1.5)))
    for (const, *slopes), start in zip(
        np.reshape(names, (len(levels), -1)).tolist(), levels, strict=True
    ):
        means = dict(zip(slopes, x.mean(axis=0)[1:], strict=True))
        found.append(Parameter(const, -math.inf, math.inf, level, float(start), means=means))
        for name, deviation in zip(slopes, _deviations(x)[1:], strict=True):
            prior = dist.Normal(0.0, _SLOPE / deviation)
            found.append(Parameter(name, -math.inf, math.inf, prior, 0.0))
    return found


def _deviations(x: np.ndarray) -> np.ndarray:
    return np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1.0)


def _by_range(lower: float, upper: float, start: float) -> dist.Distribution:
    """The prior of a parameter of which only the range and a starting value are known."""
    if math.isfinite(upper - lower):
        return dist.Uniform(lower, upper)
    if not (math.isfinite(lower) or math.isfinite(upper)):
        return dist.Normal(start, 5 * max(1.0, abs(start)))
    bound, side = (lower, 1.0) if math.isfinite(lower) else (upper, -1.0)
    distance = abs(start - bound) if 0 < abs(start - bound) < math.inf else 1.0
    return dist.TransformedDistribution(
        dist.LogNormal(math.log(distance), 2.0), dist.transforms.AffineTransform(bound, side)
    )
