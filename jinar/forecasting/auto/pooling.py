"""Scores of candidates on rolling origins, and the weights with which to pool them.

The ranked probability score of a mixture with weights w is Σ w[i] E|X[i] - y| less half of
Σ w[i] w[j] E|X[i] - X[j]|. So a few sums give the score of every mixture.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_PARTS = 20
_ERRORS, _PLAIN_GAIN = 1.3, 0.1  # the standard errors, or the share, from which a gain is believed
_RELUCTANCE = 0.03  # the share of the score that a squared move of the weights must gain


class Scores(NamedTuple):
    """Sums over each of some groups of forecasts, which are about independent."""

    misses: np.ndarray  # (groups, candidates)
    distances: np.ndarray  # (groups, candidates, candidates)

    @classmethod
    def of(
        cls,
        points: Sequence[np.ndarray],
        actual: np.ndarray,
        weights: np.ndarray,
        groups: np.ndarray,
    ) -> "Scores":
        """Each of `points` is (forecasts, steps, n), rising; the others are (forecasts, steps)."""

        def summed(values: np.ndarray) -> np.ndarray:
            return np.bincount(groups.ravel(), (values * weights).ravel())

        misses = [summed(np.abs(own - actual[..., None]).mean(axis=-1)) for own in points]
        within = [summed(_mean_difference(own)) for own in points]
        distances = np.einsum("ig,ij->gij", within, np.eye(len(points)))
        for i, j in itertools.combinations(range(len(points)), 2):
            both = summed(_mean_difference(np.sort(np.concatenate([points[i], points[j]], -1))))
            distances[:, i, j] = distances[:, j, i] = 2 * both - (within[i] + within[j]) / 2
        return cls(np.transpose(misses), distances)

    def of_mixtures(self, weights: np.ndarray) -> np.ndarray:
        """For weights (mixtures, candidates); shape (groups, mixtures)."""
        return (
            self.misses @ weights.T
            - np.einsum("mi,gij,mj->gm", weights, self.distances, weights) / 2
        )

    def each(self) -> np.ndarray:
        """Shape (groups, candidates)."""
        return self.misses - np.diagonal(self.distances, 0, 1, 2) / 2

    def best_weights(self, usual: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """In twentieths. They leave the `usual` ratios only for a gain, which a few origins can feign.

        The first two candidates keep some: they have a forecast for any series, and rule no count out.
        """
        most = np.where(allowed, _PARTS + 1, 1).tolist()
        rest = np.indices(most[1:]).reshape(len(most) - 1, -1).T
        tried = np.column_stack([_PARTS - rest.sum(axis=1), rest]) / _PARTS
        tried = tried[(tried[:, 0] >= 0) & tried[:, :2].any(axis=1)]
        moves = np.where(
            usual > 0, tried - np.outer(tried @ (usual > 0), usual / usual.sum()), tried / 2
        )
        scores = Scores(*(own.sum(axis=0, keepdims=True) for own in self)).of_mixtures(tried)[0]
        return tried[np.argmin((scores + 1e-9) * (1 + _RELUCTANCE * (moves**2).sum(axis=1)))]


def is_better(new: np.ndarray, old: np.ndarray, least: float) -> bool:
    """Whether the groups' scores fall by the share `least`, and by more than chance."""
    gains = old - new
    doubt = min(_ERRORS * gains.std() * np.sqrt(len(gains)), _PLAIN_GAIN * old.sum())
    return bool(gains.sum() > max(least * old.sum(), doubt))


def correlation(errors: np.ndarray, deviations: np.ndarray) -> float:
    """The one correlation between all series that makes their sum's errors as large as they were.

    Both have the series on their first axis; `deviations` need only be right up to a factor.
    """
    if not errors.any() or not deviations.any():
        return 0.0
    found, most = (
        (own.sum(axis=0) ** 2).sum() / (own**2).sum() - 1 for own in (errors, deviations)
    )
    return float(np.clip(found / most, 0, 1)) if most > 1e-9 else 0.0


def _mean_difference(rising: np.ndarray) -> np.ndarray:
    """E|X - X'| for two independent draws from the last axis."""
    n = rising.shape[-1]
    return np.einsum("...k,k", rising, (2 * np.arange(n) - n + 1) * 2 / n**2)
