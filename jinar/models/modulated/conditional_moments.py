"""Poisson INAR(1) from its positive counts alone, by the moments of Beran and Droullier (2023).

All functions work on NumPy arrays, entry by entry. `mean` is that of the count.
"""

import math
from collections.abc import Callable

import numpy as np


def positive_mean(mean: np.ndarray) -> np.ndarray:
    """E[count given count > 0]."""
    return mean / -np.expm1(-mean)


def both_positive(alpha: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The chance that two adjacent counts are positive (Lemma 1), in a form that does not cancel."""
    return np.expm1(-mean) ** 2 - np.exp(-mean * (2 - alpha)) * np.expm1(-mean * alpha)


def positive_product(alpha: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """E[the product of two adjacent counts, given that both are positive]."""
    return mean * (alpha + mean) / both_positive(alpha, mean)


def solve_mean(average: np.ndarray) -> np.ndarray:
    """Eq. 11, from the average positive count; about 0 if that is 1."""
    average = np.maximum(average, 1 + 1e-9)
    mean = np.minimum(2 * (average - 1), average)
    for _ in range(6):  # Newton's method on a convex function, from above the root
        mean = mean - (mean + average * np.expm1(-mean)) / (1 - average * np.exp(-mean))
    return mean


def solve_alpha(product: np.ndarray, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eq. 13, from the average positive product: alpha, and the number of roots in [0, 1].

    The paper has `positive_product` rise with alpha, but at a mean below 1.79 it
    peaks inside (0, 1). Of two roots this is the smaller; without one, it is the alpha that
    comes closest.
    """

    def rising(alpha: np.ndarray) -> np.ndarray:
        return both_positive(alpha, mean) > mean * (alpha + mean) * np.exp(-mean * (2 - alpha))

    zero, one = np.zeros_like(mean), np.ones_like(mean)
    peak = np.where(rising(one), 1.0, bisect(rising, zero, one))
    least, most, last = (positive_product(alpha, mean) for alpha in (zero, peak, one))
    root = bisect(lambda alpha: positive_product(alpha, mean) < product, zero, peak)
    roots = ((least <= product) & (product <= most)) * (1 + ((last <= product) & (peak < 1)))
    return np.where(roots > 0, root, np.where(product < least, 0.0, peak)), roots


def null_covariance(alpha: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Theorem 4: n times the covariance of Eq. 11's mean and the share of zeros; (..., 2, 2).

    The zeros' indicator is -exp(-mean) · count plus a remainder that is uncorrelated with it.
    """
    zero, linear = np.exp(-mean), mean * (1 + alpha) / (1 - alpha)
    rest, gain = zero * remainder_variance(alpha, mean), positive_mean(mean) / truncation(mean)
    both = -zero * linear + gain * rest
    rows = [linear + gain**2 * rest, both], [both, zero**2 * linear + rest]
    return np.stack([np.stack(row, axis=-1) for row in rows], axis=-2)


def truncation(mean: np.ndarray) -> np.ndarray:
    """1 - mean · the odds of a zero, the denominator in Theorems 4 and 5."""
    return 1 - positive_mean(mean) * np.exp(-mean)


def remainder_variance(alpha: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The sum over j >= 2 of Poisson(j; mean) (1 + alpha^j) / (1 - alpha^j), for alpha < 1.

    Times exp(-mean) it is the numerator of Theorem 5, without the terms that cancel there.
    """
    highest, log_mean, power, total = np.nanmax(mean, initial=1.0), np.log(mean), alpha, 0 * mean
    for j in range(2, math.ceil(highest + 9 * highest**0.5) + 12):
        power = power * alpha
        total = total + np.exp(j * log_mean - mean - math.lgamma(j + 1)) * (1 + power) / (1 - power)
    return total


def bisect(
    below: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Where `below` turns false, between `low` and `high`."""
    for _ in range(44):
        middle = (low + high) / 2
        short = below(middle)
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (low + high) / 2
