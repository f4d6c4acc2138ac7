"""Counts that rise and fall in waves, as in an epidemic: a linear regression of their logs.

A series' height is the log of its count over its usual one at that time of the calendar. How far
that moves in some steps follows from how it has just moved, how its panel has, and how high it is.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jinar.forecasting.auto.law import Law

_SMALL = 3.0  # the counts from which a change is a ratio
_LARGEST = 1.0  # change that is carried on
_OUTLYING, _ROUNDS = 2.0, 4  # the first in standard deviations
_UNSEEN = 1.4  # by which the errors of a new wave exceed those of the fitted ones, in variance
_FEWEST = 20  # cases
_NODES = np.array([-1.0, 1.0])[:, None]


class Signals(NamedTuple):
    """Of some series at some times, on a last axis."""

    usual: np.ndarray  # the series' mean count, at a factor of 1
    height: np.ndarray
    changes: Float[np.ndarray, "2 cases"]  # the last two, of the height
    shared: Float[np.ndarray, "2 cases"]  # their means over the panel

    @classmethod
    def of(
        cls,
        counts: Float[np.ndarray, "series steps"],
        factors: Float[np.ndarray, "series steps"],
        usual: Float[np.ndarray, " series"],
        series: np.ndarray,
        steps: np.ndarray,
    ) -> "Signals":
        """After the counts of `series` at `steps`, with nothing shared yet."""
        recent = steps - np.arange(3)[:, None]
        counts, factors = (own[series, recent.clip(0)] for own in (counts, factors))
        heights = height(counts.clip(0), factors * usual[series])
        seen = (counts >= 0) & (recent >= 0)
        changes = (heights[:-1] - heights[1:]).clip(-_LARGEST, _LARGEST) * (seen[:-1] & seen[1:])
        return cls(usual[series], heights[0], changes, np.zeros_like(changes))

    @classmethod
    def blank(cls, cases: int) -> "Signals":
        return cls(np.zeros(cases), np.zeros(cases), np.zeros((2, cases)), np.zeros((2, cases)))

    def pooled(self, times: np.ndarray) -> "Signals":
        """With what the series at each of these `times` share. Small counts weigh less in that."""
        groups = np.unique(times, return_inverse=True)[1]
        weights = self.usual / (self.usual + 10 * _SMALL)
        sums = np.array([np.bincount(groups, weights * own) for own in self.changes])
        return self._replace(shared=(sums / (np.bincount(groups, weights) + 0.1))[:, groups])

    @property
    def swing(self) -> bool:
        """Whether the heights range widely, and far more than they change in a step."""
        if len(self.height) < _FEWEST:
            return False
        return bool(self.height.clip(-3, 3).var() > max(0.1, 1.5 * np.mean(self.changes[0] ** 2)))

    def regressors(self) -> Float[np.ndarray, "7 cases"]:
        """A wave falls back sooner than a trough fills, and the sooner the higher it is."""
        above = self.height.clip(0, 4)
        return np.stack([*self.changes, *self.shared, self.height.clip(-6, 0), above, above**2])


class Wave(NamedTuple):
    """The regression at one lead. Its error has the variance `noise` / count + `spread`."""

    slopes: Float[np.ndarray, "7 ..."]
    noise: np.ndarray
    spread: np.ndarray

    @classmethod
    def flat(cls) -> "Wave":
        return cls(np.zeros(7), np.array(1.0), np.array(0.1))

    @classmethod
    def fitted(
        cls, signals: Signals, factors: np.ndarray, counts: np.ndarray, weights: np.ndarray
    ) -> "Wave":
        """To the `counts` that came, by ridge regression with Huber weights."""
        x, usual = signals.regressors(), factors * signals.usual
        moves = height(counts, usual) - signals.height
        wave, trust = cls.flat(), np.ones(len(counts))
        for _ in range(_ROUNDS):
            shape = 1 / (wave._centre(signals, usual) + 1)
            precision = weights / (wave.noise * shape + wave.spread)
            scaled = x * (own := precision * trust) / own.sum()
            ridge = 0.01 + 10 / own.sum()
            slopes = np.linalg.solve(scaled @ x.T + ridge * np.eye(len(x)), scaled @ moves)
            squares, limit = (moves - slopes @ x) ** 2, _OUTLYING**2 * weights / precision
            trust = np.sqrt(limit / np.maximum(squares, limit))
            wave = cls(
                slopes, *_variances(np.minimum(squares, 4 * limit), shape, precision**2 / weights)
            )
        return wave

    def laws(self, signals: Signals, factors: np.ndarray) -> Law:
        """Two negative binomial laws on a first axis, whose even mixture is nearly log-normal."""
        centre = self._centre(signals, factors * signals.usual)
        variance = np.minimum((self.noise - 1).clip(0) / (centre + 1) + _UNSEEN * self.spread, 4.0)
        # Each has half of the variance of the log. A gamma law's mean is above its centre.
        mean = centre * np.exp(_NODES * np.sqrt(variance / 2) + variance / 4) - _SMALL
        mean = np.clip(mean, 0.02 * np.minimum(factors * signals.usual + 1e-10, 1.0), 1e13)
        spread = variance / 2 * np.minimum(1 + _SMALL / mean, 3) ** 2
        return Law(np.ones_like(mean), np.zeros_like(mean), mean, spread + 1e-9)

    def _centre(self, signals: Signals, usual: np.ndarray) -> np.ndarray:
        """The median of the count plus _SMALL."""
        moves = np.einsum("k...,k...->...", self.slopes, signals.regressors())
        return (usual + _SMALL) * np.exp(signals.height + moves.clip(-4, 2))


def height(counts: np.ndarray, usual: np.ndarray) -> np.ndarray:
    return np.log((counts + _SMALL) / (usual + _SMALL))


def _variances(squares: np.ndarray, shape: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The positive a and b with which a · shape + b best fits the `squares`."""
    from scipy.optimize import nnls

    roots = np.sqrt(weights / weights.mean())
    return nnls(np.column_stack([shape * roots, roots]), squares * roots)[0] + [0.1, 1e-9]
