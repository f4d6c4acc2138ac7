"""Draws of a panel's future in which the series move together.

Each count is the quantile of its own forecast at the level of a normal score: a Gaussian copula.
The scores of different series are correlated as their past residuals were.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jinar.forecasting.tables import Tables

ORIGINS = 128  # of the residuals
LARGEST_RESIDUAL = 5.0
CELLS = 2**22  # draws that are in hand at once
_STRATA = 128

Scores = Float[np.ndarray, "series steps paths"]
BySteps = Float[np.ndarray, "series steps"]
Persistence = Callable[[Scores, BySteps], Scores]
"""From independent scores and `linearity` to scores that depend on their series' earlier ones."""


class Dependence(NamedTuple):
    """`loadings` @ `loadings`.T is the correlation between series, but for its diagonal."""

    loadings: Float[np.ndarray, "series factors"]
    mean: float  # over all pairs

    @classmethod
    def of(cls, residuals: Float[np.ndarray, "series times"]) -> "Dependence":
        """The residuals' own correlations, which give any sum the variance that it has had.

        They are shrunk to none unless their sum, or that of their squares, is more than chance.
        """
        units = np.nan_to_num(residuals).clip(-LARGEST_RESIDUAL, LARGEST_RESIDUAL)
        units /= np.sqrt(np.sum(units**2, axis=1, keepdims=True)) + 1e-30
        squares, series = units**2, np.sum(units**2)
        # What the squared correlations would add up to, were each residual's sign a coin's toss.
        chance = np.sum(squares.sum(axis=0) ** 2) - np.sum(squares**2)
        if series < 1.5 or chance < 1e-12:
            return cls(units[:, :0], 0.0)
        total = np.sum(units.sum(axis=0) ** 2) - series
        power = np.sum((units.T @ units) ** 2) - series
        pairs = series * (series - 1)
        evidence = max(total**2 / (2 * chance), max(power / chance - 1, 0) ** 2 * pairs / 4)
        share = max(1 - 4 / (evidence + 1e-30), 0.0)
        return cls(np.sqrt(share) * units, share * max(total, 0.0) / pairs)

    def common(self, stream: np.random.Generator, *shape: int) -> np.ndarray:
        """The draws that all series share."""
        return stream.standard_normal((1 + self.loadings.shape[1], *shape))

    def scores(
        self, rows: np.ndarray, common: np.ndarray, linear: np.ndarray, stream: np.random.Generator
    ) -> np.ndarray:
        """Standard normal ones for some series, whose counts have this `linearity`."""
        # Small counts keep only a part of their scores' correlation, so they are given more.
        extra = np.clip(self.mean * (1 / linear - 1) / (1 - self.mean + 1e-9), 0.0, 1.0)[:, None]
        loadings = np.hstack([np.sqrt(extra), np.sqrt(1 - extra) * self.loadings[rows]])
        own = np.sqrt((1 - np.sum(loadings**2, axis=1)).clip(0))
        apart = stream.standard_normal((len(rows), *common.shape[1:]))
        return np.tensordot(loadings, common, 1) + (own * apart.T).T


def linearity(tables: Tables) -> BySteps:
    """The squared correlation of each count with its normal score."""
    from scipy.special import ndtri

    levels = strata(_STRATA)
    counts, scores = np.nan_to_num(tables.quantiles(levels)), ndtri(levels)
    found = (counts @ scores / _STRATA) ** 2 / (counts.var(axis=2) * scores.var() + 1e-30)
    return found.clip(0.1, 1.0)


def latent(correlation: np.ndarray, linear: np.ndarray) -> np.ndarray:
    """That of the scores of two counts with this `correlation` and `linearity`.

    It is the r at which linear · r + (1 - linear) · r² has that value.
    """
    return 2 * correlation / (linear + np.sqrt(linear**2 + 4 * (1 - linear) * correlation.clip(0)))


def chain(variances: BySteps, of_totals: BySteps) -> Persistence:
    """Each score follows the one before it, as closely as gives the running totals their variance."""
    deviations = np.sqrt(variances) + 1e-15
    # The covariance of each count with the sum of those before it, over the count's deviation.
    links = np.nan_to_num(np.diff(of_totals, prepend=0) - variances) / (2 * deviations)
    correlation = np.nan_to_num(links[:, 1:] / (deviations + links)[:, :-1])

    def persistence(scores: Scores, linear: BySteps) -> Scores:
        kept = latent(correlation, np.sqrt(linear[:, 1:] * linear[:, :-1])).clip(-1, 1)
        for step, share in enumerate(kept.T[..., None], 1):
            scores[:, step] = share * scores[:, step - 1] + np.sqrt(1 - share**2) * scores[:, step]
        return scores

    return persistence


def moving_average(echoes: BySteps) -> Persistence:
    """Each shock lingers, so that each later count has the correlation `echoes` with the first."""

    def persistence(scores: Scores, linear: BySteps) -> Scores:
        from scipy.fft import irfft, rfft

        steps = scores.shape[1]
        most = 1.3 / np.sqrt(np.arange(2, steps + 1))  # a random walk has 1 over that root
        later = latent(echoes[:, 1:], linear.mean(axis=1, keepdims=True)).clip(-most / 2, most)
        deviations = (
            np.cumprod(np.pad(1 - later**2, ((0, 0), (1, 0)), constant_values=1), 1) ** -0.5
        )
        weights = np.pad(later, ((0, 0), (1, 0)), constant_values=1) * deviations
        spectrum = rfft(scores, 2 * steps, axis=1) * rfft(weights, 2 * steps)[..., None]
        return irfft(spectrum, 2 * steps, axis=1)[:, :steps] / deviations[..., None]

    return persistence


def counts_at(tables: Tables, scores: Scores) -> Int[np.ndarray, "series steps paths"]:
    """0 for a series that has no forecast."""
    from scipy.special import ndtr

    return np.nan_to_num(tables.quantiles(ndtr(scores).clip(1e-10, 1 - 1e-10))).astype(np.int64)


def strata(count: int) -> np.ndarray:
    """The middles of so many equal parts of [0, 1]."""
    return (np.arange(count) + 0.5) / count


def in_parts(series: int, draws: int) -> Iterator[np.ndarray]:
    """The numbers of the series, in parts that have at most CELLS draws."""
    width = max(CELLS // draws, 1)
    return (np.arange(k, min(k + width, series)) for k in range(0, series, width))
