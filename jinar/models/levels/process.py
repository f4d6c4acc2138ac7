"""`Level` and `Intermittent`: the law of the next count, from a series' `Memory`."""

from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jinar.core.numerics import Numbers, Real, constant
from jinar.core.parameters import number, parameter
from jinar.innovations import Innovation, NegativeBinomial
from jinar.models.levels.memory import (
    ALL,
    DECAYS,
    LAST,
    MIDDLE,
    QUICK,
    SLOW,
    SLOWER,
    Memory,
    each_decay,
    scaled_chance,
    weighted,
)
from jinar.models.levels.shifted import ShiftedHurdle
from jinar.process.base import Process

LARGEST_MEAN = 1e13
_SPEEDS = (0.05, 0.1, 0.2, 0.2, 0.2, 0.25)
_LARGE = 10.0  # the counts from which a series speaks for itself
_LAGS = 1 / (1 - DECAYS[:ALL])  # how many steps each mean trails a straight line


class Parts(NamedTuple):
    """With probability `chance`, `least` plus a negative binomial count; else 0.

    That count has the variance mean + spread · mean². `least` is 1 unless `chance` is 1.
    """

    chance: Real
    least: Real
    mean: Real
    spread: Real


class TrackingState(NamedTuple):
    memory: Memory
    factor: Real  # the `mu` of the next count


class Tracking(Process):
    """What `Level` and `Intermittent` have in common; `Level` describes the parameters."""

    mu: float | Array = number(0.0)
    speeds: Numbers = parameter(0.0, vector=True)
    adaptation: float | Array = number(0.0)
    typical: float | Array = number(0.0)
    pull: float | Array = number(0.0)
    launch: float | Array = number(0.0)
    waning: float | Array = number(0.0)
    dispersion: float | Array = number(0.0)
    power: float | Array = number(0.0, 1.0)
    inflation: float | Array = number(0.0)
    scaling: float | Array = number(0.0, 0.5)
    tracking: float | Array = number(0.0, 1.0)
    patience: float | Array = number(0.0)

    _USUAL: ClassVar[dict[str, Any]] = (
        {"mu": 1.0, "speeds": _SPEEDS, "adaptation": 1.0, "pull": 1.0}
        | {"launch": 0.3, "waning": 1.0, "dispersion": 1.0, "power": 0.5}
        | {"inflation": 1.0, "scaling": 0.2, "tracking": 0.9, "patience": 2.0}
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, value in self._values().items():
            if name.endswith("speeds") and np.shape(value) != DECAYS.shape:
                raise ValueError(f"{name} must have {len(DECAYS)} weights, one for each decay")

    @classmethod
    def usual(cls, typical: float | Array = 1.0, **changes: float | Numbers) -> Self:
        """The process from which `fit_auto` starts, with a value for every parameter.

        Args:
            typical: The size of count that a young series is expected to have.
            **changes: Parameters to set otherwise, by name.
        """
        values: dict[str, Any] = cls._USUAL | {"typical": typical} | changes
        return cls(**values)

    def first_state(self, count: Array) -> TrackingState:
        """The state after a first `count`: the discounted means, and the next count's `mu`."""
        return self.next_state(
            TrackingState(jax.tree.map(constant, Memory.blank()), self.mu), count
        )

    def next_state(self, state: TrackingState, count: Array) -> TrackingState:
        """`state` after one more `count`, which is taken net of the `mu` of its time."""
        return TrackingState(state.memory.after(count, state.factor), jnp.asarray(self.mu, float))

    def state_after_gap(self, state: TrackingState) -> TrackingState:
        """`state` after a missing count: the means stay, and weigh less against later counts."""
        return self.next_state(state, jnp.array(-1))

    def _parts(self, memory: Memory, factor: Real) -> Parts:
        """Those of the next count's law, for one series or for a batch. `factor` stands for `mu`."""
        raise NotImplementedError

    def _shares(self, speeds: Real, memory: Memory) -> Array:
        """The weight of each decay: `speeds`, tilted towards those that have erred least."""
        evidence = self.adaptation * jnp.sqrt(jnp.minimum(memory.positives, 50.0))
        errors = jnp.log(memory.error + 1e-6)
        tilts = jnp.exp(jnp.clip(evidence * (errors[ALL] - errors), -30.0, 30.0))
        tilted = _by_decay(speeds, evidence) * tilts
        return tilted / weighted(tilted, 1)

    def _unlaunched(self, memory: Memory) -> Array:
        """The rate of a series that has had no positive count."""
        return self.launch * jnp.exp(-self.waning * jnp.log1p(memory.steps))

    def _spread(self, mean: Array, error: Array, errors: Array, usual: Array) -> Array:
        """`Parts.spread` at this `mean`, between the panel's dispersion and the series' own.

        `error` is the series' mean error over a number of `errors`, made near the `usual` mean.
        """
        scale = jnp.log(mean + 0.1)
        growth = jnp.exp(scale / 2 + self.scaling * (scale - jnp.log(usual + 0.1)))
        its_own = _log(self.inflation * (error * growth + 0.2))
        shared = _log(self.dispersion) + self.power * scale
        index = jnp.exp(
            shared + self.tracking * (1 - _share(self.patience, errors)) * (its_own - shared)
        )
        # The variance over the mean is √(1 + index²), a smooth maximum of the index and Poisson's 1.
        return (index**2 / (1 + jnp.sqrt(1 + index**2)) + 1e-6) / mean


class Level(Tracking):
    """Negative binomial counts around a drifting level.

    The level is a weighted mean of six discounted means of the counts since the first positive one,
    with decays 0, 0.55, 0.82, 0.94, 0.985 and 1. So a series' level is in its state, and one set of
    parameters serves a panel. `Level.usual()` has a value for each. Give a path a `start`, or it
    begins as an item that has not been launched.

    Args:
        mu: A factor on the mean, for seasons, covariates and exposure. The level is net of it.
        speeds: The weights of the six means, up to a factor.
        adaptation: How far a series shifts its weights towards the means that have erred least.
        typical: The level towards which a young series with small counts is drawn.
        pull: How many steps of a series' own counts `typical` is worth.
        launch, waning: Before the first positive count the level is `launch / (1 + steps)**waning`.
        dispersion, power: The panel's ratio of variance to mean is near `dispersion * mean**power`.
        inflation: A factor on a series' own ratio of variance to mean, which its errors suggest.
        scaling: A series' own ratio grows with the mean to the power `scaling + 0.5`.
        tracking: The weight of a series' own ratio against the panel's, in the long run.
        patience: The number of errors after which its own ratio has half the weight `tracking`.
        fade: The share that a small level loses in a step.
        floor: What any level gains in a step.
        momentum: How much of the latest change, as a ratio, is repeated.
        drift: How much of a lasting trend in large counts is carried on.
        recency: The weight of the last few errors in a series' own ratio.

    Example:
        >>> process = jinar.Level.usual(typical=4.0)
        >>> [round(term, 1) for term in process.log_probs([4, 5, 3, 15]).tolist()]  # 15 surprises
        [-2.3, -1.8, -7.8]
    """

    fade: float | Array = number(0.0, 1.0)
    floor: float | Array = number(0.0, 0.1)
    momentum: float | Array = number(0.0, 0.6)
    drift: float | Array = number(0.0, 1.0)
    recency: float | Array = number(0.0, 1.0)

    _USUAL = Tracking._USUAL | {
        "fade": 0.02,
        "floor": 0.01,
        "momentum": 0.05,
        "drift": 0.0,
        "recency": 0.2,
    }

    def next_law(self, state: TrackingState) -> Innovation:
        """The negative binomial law of the next count, given `state`."""
        parts = self._parts(state.memory, self.mu)
        return NegativeBinomial(parts.mean, 1 / parts.spread)

    def _parts(self, memory: Memory, factor: Real) -> Parts:
        shares, started, levels = (
            self._shares(self.speeds, memory),
            memory.positives > 0,
            memory.level,
        )
        level = weighted(shares, levels)
        level *= jnp.exp(self._growth(levels, shares)) * (1 - _doubt(level) * self.fade)
        typical = self.typical / (1 + self.typical / (_LARGE * (0.1 + levels[ALL])))
        level += (typical - level) * _doubt(levels[ALL]) * _share(self.pull, memory.steps)
        level = jnp.where(started, level + self.floor, self._unlaunched(memory))
        mean = jnp.clip(factor * level, 1e-12, LARGEST_MEAN)

        lately = (memory.latest_error + 1e-9) / (memory.error[QUICK] + 1e-9)
        error = weighted(shares, memory.error) * jnp.exp(self.recency * jnp.log(lately + 0.01))
        errors = started * jnp.maximum(memory.steps - 1, 0.0)
        spread = self._spread(mean, error, errors, factor * levels[SLOWER])
        spread += ~started * self.typical / mean  # a first count is of the typical size
        return Parts(jnp.ones_like(mean), jnp.zeros_like(mean), mean, spread)

    def _growth(self, levels: Array, shares: Array) -> Array:
        """What momentum and drift add to the log of the level.

        Drift makes up only the lag that momentum leaves; together they would otherwise explode.
        """
        latest = jnp.log((levels[LAST] + 1) / (levels[QUICK] + 1))
        rise = jnp.log((levels[MIDDLE] + _LARGE) / (levels[SLOW] + _LARGE))
        lag = weighted(shares, each_decay(np.append(_LAGS, np.inf).clip(max=_LAGS[MIDDLE]), rise))
        lag *= 1 - self.momentum * (_LAGS[QUICK] - _LAGS[LAST])
        return self.momentum * latest + self.drift * lag * rise / (_LAGS[SLOW] - _LAGS[MIDDLE])


class Intermittent(Tracking):
    """A hurdle process, which tracks how often a count is positive, and how large it then is.

    A positive count is 1 plus a negative binomial one, called its excess here. As in `Level`, the
    state holds six discounted means, here of the counts and of the share that were positive, so one
    set of parameters serves a panel. `Intermittent.usual()` has a value for each.

    Args:
        mu: A factor on the mean, for seasons, covariates and exposure. It makes positive counts
            more frequent as far as it can, and for the rest larger.
        speeds: The weights of the six means in the size of a positive count, up to a factor.
        adaptation: How far a series shifts both sets of weights to the means that have erred least.
        typical: The excess towards which a young series is drawn.
        pull: How many units of a series' own counts `typical` is worth.
        launch, waning: A first positive count comes at the rate `launch / (1 + steps)**waning`.
        dispersion, power: Over the panel, the excess has a ratio of variance to mean near
            `dispersion * mean**power`.
        inflation: A factor on a series' own ratio of variance to mean, which its errors suggest.
        scaling: A series' own ratio grows with the mean to the power `scaling + 0.5`.
        tracking: The weight of a series' own ratio against the panel's, in the long run.
        patience: The number of errors after which its own ratio has half the weight `tracking`.
        often_speeds: The weights of the six discounted shares of positive counts, up to a factor.
        often: The share of positive counts towards which a young series is drawn.
        often_pull: How many steps of a series' own counts `often` is worth.
        odds, sharpness: With s the share, a positive count has the odds
            `odds * (s / (1 - s))**sharpness`.

    Example:
        >>> process = jinar.Intermittent.usual(typical=8.0)
        >>> [round(term, 1) for term in process.log_probs([0, 12, 0, 6]).tolist()]
        [-4.9, -1.4, -3.6]
    """

    often_speeds: Numbers = parameter(0.0, vector=True)
    often: float | Array = number(0.0, 1.0)
    often_pull: float | Array = number(0.0)
    odds: float | Array = number(0.0)
    sharpness: float | Array = number(0.0, 2.0)

    _USUAL = Tracking._USUAL | {
        "often_speeds": _SPEEDS,
        "often": 0.5,
        "often_pull": 1.0,
        "odds": 1.0,
        "sharpness": 1.0,
    }

    def next_law(self, state: TrackingState) -> Innovation:
        """The law of the next count, given `state`: 0, or else 1 plus a negative binomial excess."""
        parts = self._parts(state.memory, self.mu)
        return ShiftedHurdle(parts.chance, NegativeBinomial(parts.mean, 1 / parts.spread))

    def _parts(self, memory: Memory, factor: Real) -> Parts:
        shares, chance = self._shares(self.speeds, memory), self._chance(memory)
        size = weighted(shares, memory.level) / (weighted(shares, memory.often) + 1e-9)
        usual = memory.size(SLOWER)
        size += (1 + self.typical - size) * _share(self.pull, memory.positives * usual)
        # The factor makes counts more frequent as far as it can, and for the rest larger.
        scaled = scaled_chance(chance, factor)
        mean = jnp.clip(size * factor * chance / scaled - 1, 1e-3, LARGEST_MEAN)
        errors = jnp.maximum(memory.positives - 1, 0.0)
        spread = self._spread(mean, memory.size_error, errors, factor * usual)
        return Parts(jnp.minimum(scaled, 1 - 1e-6), jnp.ones_like(mean), mean, spread)

    def _chance(self, memory: Memory) -> Array:
        """The chance of a positive count, at a factor of 1."""
        often = weighted(self._shares(self.often_speeds, memory), memory.often)
        unbroken = (memory.often[ALL] > 1 - 1e-6) * (memory.positives - 1) * memory.level[ALL]
        often += (self.often - often) * _doubt(unbroken) * _share(self.often_pull, memory.steps)
        often = jnp.clip(often, 1e-6, 1 - 1e-6)
        chance = jax.nn.sigmoid(_log(self.odds) + self.sharpness * jnp.log(often / (1 - often)))
        return jnp.where(memory.positives > 0, chance, -jnp.expm1(-self._unlaunched(memory)))


def _log(value: Real) -> Array:
    """A logarithm that stays finite where a parameter is 0."""
    return jnp.log(value + 1e-12)


def _share(prior: Real, evidence: Array) -> Array:
    """The weight of a prior that is worth `prior` observations, beside `evidence` real ones."""
    return (prior + 1e-12) / (prior + 1e-12 + evidence)


def _doubt(level: Array) -> Array:
    """How far a series leans on the panel: from 1 for small counts to 0 for large ones."""
    return 1 / (1 + (level / _LARGE) ** 2)


def _by_decay(speeds: Real, like: Array) -> Array:
    """`speeds` with axes for a batch, unless the solver has given each count its own copy."""
    return (speeds if jnp.ndim(speeds) > 1 else each_decay(speeds, like)) + 1e-12
