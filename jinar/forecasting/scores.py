"""Proper scores of count forecasts (Czado, Gneiting and Held, 2009). Lower is better."""

from typing import NamedTuple

import numpy as np

from jinar.forecasting.histogram import Histogram

SMALLEST_PROBABILITY = 1e-15  # the precision of a predictive pmf


class Outcome(NamedTuple):
    """How an observed count fares under its predictive pmf."""

    below: np.ndarray  # the probability of a smaller count
    at: np.ndarray
    above: np.ndarray
    quadratic: np.ndarray  # sum of p² - 2 p(y)
    rps: np.ndarray  # sum over k of (P(Y <= k) - [y <= k])²


def outcome(pmf: np.ndarray, y: np.ndarray) -> Outcome:
    """Score the counts `y` under pmfs along a last axis. A count may lie beyond that axis."""
    k, y = np.arange(pmf.shape[-1]), y[..., None]
    below, at, above = (np.sum(pmf, axis=-1, where=side) for side in (k < y, k == y, k > y))
    rps = np.sum((pmf.cumsum(axis=-1) - (y <= k)) ** 2, axis=-1) + np.maximum(y[..., 0] - len(k), 0)
    return Outcome(below, at, above, np.sum(pmf**2, axis=-1) - 2 * at, rps)


def binned_outcome(histogram: Histogram, y: int) -> Outcome:
    """Score the count `y` under a histogram, in closed form.

    Over the n counts between two edges, or an edge and `y`, the error of the CDF rises evenly from
    b to b + r. The sum of its squares is n b² + (n + 1) r (b + r (2n + 1) / (6n)).
    """
    place = np.searchsorted(histogram.edges, y, side="right")
    at = np.pad(histogram.density, 1)[place]
    edges = np.insert(histogram.edges, place, y)
    cdf, n = histogram.below(edges), np.diff(edges).astype(float)
    before, rise = cdf[:-1] - (edges[:-1] >= y), np.diff(cdf)
    squares = n * before**2 + (n + 1) * rise * (before + rise * (2 * n + 1) / (6 * n.clip(1)))
    quadratic = histogram.mass @ histogram.density - 2 * at
    return Outcome(cdf[place], at, np.asarray(histogram.above(y)), quadratic, squares.sum())


def pinball(quantile: np.ndarray, y: np.ndarray, level: np.ndarray | float) -> np.ndarray:
    return np.maximum(level * (y - quantile), (level - 1) * (y - quantile))


def pit_histogram(below: np.ndarray, at: np.ndarray, bins: int) -> np.ndarray:
    """The non-randomised PIT as a density, which is 1 in every bin for a calibrated model."""
    below, at = np.minimum(below, 1 - 1e-13), np.maximum(at, 1e-14)
    inner = [np.clip((edge - below) / at, 0, 1).mean() for edge in np.arange(1, bins) / bins]
    return np.diff([0.0, *inner, 1.0]) * bins
