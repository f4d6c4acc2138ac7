"""Seasons and covariates: a factor exp(x · coefficients) on each series' level.

Each series has its own coefficients, which are normal around the panel's. Their mean and variances
are learnt from the panel (empirical Bayes), so a series with little to tell takes the panel's season.
They are found by Fisher scoring on the errors of a discounted mean, which follows the level.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jinar.core.compilation import OPTIONS
from jinar.data.covariates.terms import NO_EXPOSURE
from jinar.data.panel import Panel
from jinar.engine import scheduling
from jinar.forecasting.auto import grid, seasons
from jinar.forecasting.auto.grid import Grid
from jinar.forecasting.auto.seasons import Season

_ROUNDS = 6
_LONGEST_STEP = 1.5  # of a log factor, in one round
_LARGEST = 25.0  # log factor
_FIRST_VARIANCE, _FEWEST_POOLED = 0.1, 4


@dataclasses.dataclass(frozen=True, eq=False)
class Effects:
    """The regressors are the user's, less `centre` and over `scale`, and then the seasons'."""

    seasons: tuple[Season, ...]
    centre: np.ndarray
    scale: np.ndarray
    mean: np.ndarray  # of the coefficients, over the panel
    variance: np.ndarray

    @classmethod
    def before_fitting(cls, panel: Panel, chosen: Sequence[Season]) -> "Effects":
        x = panel.regressors().get("mu", np.ones((1, 1)))[:, 1:]
        ranks = [k for own in chosen for k in range(1, len(own.harmonics) + 1)]
        variance = _FIRST_VARIANCE / np.append(np.ones(x.shape[1]), np.repeat(ranks, 2)) ** 2
        # A covariate that never varies is given no effect, whatever its coming values.
        span = np.ptp(x, axis=0)
        scale = np.where(span > 0, np.maximum(x.std(axis=0), span / 4), np.inf)
        return cls(tuple(chosen), x.mean(axis=0), scale, np.zeros(len(variance)), variance)

    def at(
        self, panel: Panel, columns: Mapping[str, np.ndarray], positions: np.ndarray, rows: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """The exposure and the regressors at `positions`, whose covariates are in those `rows`."""
        x = seasons.regressors(self.seasons, panel, positions)
        if "mu" in columns:
            x = np.concatenate([(columns["mu"][rows, 1:] - self.centre) / self.scale, x], axis=-1)
        return columns["exposure"][rows, 0] if "exposure" in columns else np.ones(x.shape[:2]), x

    def grid_of(self, panel: Panel, most: float = np.inf) -> Grid:
        counts, positions = grid.aligned(panel, most)
        inside = positions.clip(0)
        rows = None if panel.rows is None else panel.rows + inside
        return Grid(counts, positions, *self.at(panel, panel.columns, inside, rows))

    def learnt(self, grids: Sequence[Grid]) -> tuple["Effects", list[np.ndarray]]:
        """With the mean and the variances that these series suggest; and their coefficients."""
        effects, ends = self, np.cumsum([own.counts.shape[1] for own in grids])
        found = [np.zeros((own.counts.shape[1], len(self.mean))) for own in grids]
        for _ in range(_ROUNDS if len(self.mean) else 0):
            parts = scheduling.run(_evidence, list(zip(grids, found, strict=True)))
            evidence = Evidence(*map(np.concatenate, zip(*parts, strict=True)))
            effects = effects._updated(evidence)
            wanted = np.split(effects._posterior(evidence)[0], ends[:-1])
            found = list(map(_towards, grids, found, wanted))
        return effects, found

    def coefficients(self, own: Grid) -> np.ndarray:
        """Each series' own, (series, regressors), under the panel's mean and variances."""
        found = np.tile(self.mean, (own.counts.shape[1], 1))
        for _ in range(_ROUNDS - 2 if len(self.mean) else 0):
            found = _towards(own, found, self._posterior(_evidence(own, found))[0])
        return found

    def _posterior(self, evidence: "Evidence") -> tuple[np.ndarray, np.ndarray]:
        """The mean and the covariance of each series' coefficients."""
        covariance = np.linalg.inv(evidence.information + np.diag(1 / self.variance))
        return _times(covariance, evidence.linear + self.mean / self.variance), covariance

    def _updated(self, evidence: "Evidence") -> "Effects":
        """The mean by generalised least squares, and the variances by MacKay's (1992) iteration."""
        covariance, mean = self._posterior(evidence)[1], self.mean
        if len(covariance) >= _FEWEST_POOLED:
            shrinking = covariance / self.variance[:, None]
            precision = (shrinking @ evidence.information).sum(axis=0) + np.eye(len(mean))
            mean = np.linalg.solve(precision, _times(shrinking, evidence.linear).sum(axis=0))
        found = _times(covariance, evidence.linear + mean / self.variance)
        squares = ((found - mean) ** 2).sum(axis=0)
        determined = (1 - np.diagonal(covariance, 0, 1, 2) / self.variance).sum(axis=0)
        for sums in squares, determined:  # a sine and its cosine share a variance
            pairs = sums[len(self.centre) :].reshape(-1, 2)
            pairs[:] = pairs.mean(axis=1, keepdims=True)
        variance = (squares + 1e-3 * self.variance) / (determined + 1e-3)
        return dataclasses.replace(self, mean=mean, variance=variance.clip(1e-10, 100.0))


def factors(exposure: np.ndarray, x: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Shape (steps, series)."""
    return exposure * np.exp(np.einsum("tsk,sk->ts", x, coefficients).clip(-_LARGEST, _LARGEST))


def past_factors(own: Grid, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of a grid, in the unit that gives those of each series' counts a mean of 1; and that unit."""
    found = factors(own.exposure, own.x, coefficients)
    inside = (own.counts >= 0) & (own.exposure > NO_EXPOSURE)
    steps = inside.sum(axis=0)
    unit = np.where(steps > 0, found.sum(axis=0, where=inside) / steps.clip(1), 1.0)
    return found / unit, unit


class Evidence(NamedTuple):
    """Each series' quasi log likelihood near b is linear · b - b · information · b / 2."""

    linear: np.ndarray
    information: np.ndarray


def _evidence(own: Grid, coefficients: np.ndarray) -> Evidence:
    (series, size), found = coefficients.shape, past_factors(own, coefficients)[0]
    often = (own.counts > 0).sum(axis=0) / (own.counts >= 0).sum(axis=0).clip(1)
    decay = np.broadcast_to(1 - np.clip(0.2 * often, 0.03, 0.2), own.counts.shape)
    lanes = grid.lanes_for(series)
    state: Any = np.zeros(lanes), np.zeros(lanes), np.zeros((lanes, size))
    sums: Any = (
        np.zeros((lanes, size + 1)),
        np.zeros((lanes, size + 1, size + 1)),
        np.zeros((3, lanes)),
    )
    for block in grid.blocks(own.counts, found, decay, own.x):
        state, sums = _scoring(state, sums, *block)
    score, information = (np.asarray(own)[:series] for own in sums[:2])
    # What a constant explains is a trend, which must not pass for a season.
    shares = information[:, 1:, 0] / (information[:, :1, 0] + 1e-9)
    score = score[:, 1:] - shares * score[:, :1]
    information = information[:, 1:, 1:] - shares[..., None] * information[:, None, 0, 1:]
    squares, least, expected = np.asarray(sums[2])[:, :series]
    dispersion = (np.maximum(squares, least / 2) + 1) / (expected + 1)
    information = information / dispersion[:, None, None]
    return Evidence(score / dispersion[:, None] + _times(information, coefficients), information)


@jax.jit(compiler_options=OPTIONS)
def _scoring(state: Any, sums: Any, counts: Array, factors: Array, decay: Array, x: Array) -> Any:
    """Add a block's score and information, for the variance dispersion · (m + m^1.5).

    The forecast is m = factor · Σ count / Σ factor, with discounted sums. So the slope of log m is
    x less the mean of the earlier x, weighted as those factors are. A constant comes before them.
    """

    def step(state: Any, row: Any) -> tuple[Any, Any]:
        (total, weight, past), (count, factor, decay, x) = state, row
        used = (count >= 0) & (total > 0)
        weight_or_1 = jnp.where(total > 0, weight, 1.0)
        mean, slope = used * factor * (total + 0.1) / weight_or_1, x - past / weight_or_1[:, None]
        factor *= used | (count > 0)
        decay = jnp.where(count >= 0, 1 - (1 - decay) * jnp.minimum(factor, 1.0), 1.0)
        total = decay * total + jnp.maximum(count, 0.0)
        state = total, decay * weight + factor, decay[:, None] * past + factor[:, None] * x
        return state, (mean, used * (count - mean), slope)

    state, (mean, error, slope) = lax.scan(step, state, (counts, factors, decay, x))
    slope = jnp.concatenate([jnp.ones_like(mean)[..., None], slope], axis=-1)
    damping = 1 / (1 + jnp.sqrt(mean))
    score = jnp.einsum("ts,tsk->sk", damping * error, slope)
    information = jnp.einsum("tsj,tsk->sjk", (damping * mean)[..., None] * slope, slope)
    totals = jnp.stack([damping * error**2, damping * mean, mean]).sum(axis=1)
    return state, (sums[0] + score, sums[1] + information, sums[2] + totals)


def _towards(own: Grid, found: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """As far as is safe: on a log scale, a step of scoring can overshoot by far."""
    change = np.ptp(np.einsum("tsk,sk->ts", own.x, wanted - found), axis=0) / 2
    return found + (wanted - found) / np.maximum(change / _LONGEST_STEP, 1.0)[:, None]


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]
