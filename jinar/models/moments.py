"""Stationary moments of an INAR process with independent thinnings."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jinar.core.numerics import Real, is_traced, namespace
from jinar.innovations import Innovation


def ratio(top: Real, bottom: Real) -> Real:
    """A division that gives infinity, not a warning, for a process that is not stationary."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return namespace((top, bottom)).divide(top, bottom)


def mean(alpha: Real, law: Innovation) -> Real:
    return ratio(law.mean, 1 - alpha.sum())


def variance(alpha: Real, lags: Sequence[int], law: Innovation) -> Real:
    """The variance of a linear autoregression whose noise is the arrivals plus the thinning."""
    with np.errstate(invalid="ignore"):
        thinning = (alpha * (1 - alpha)).sum()
        xp = namespace((alpha, law, law.mean))
        noise = law.variance + xp.where(alpha.sum() < 1, thinning * mean(alpha, law), 0.0)
    return ratio(noise, 1 - (alpha * acf(alpha, lags, np.array(lags))).sum())


def rough_arrivals(mean: Real, variance: Real, alpha: Real) -> tuple[Real, Real]:
    """The arrivals' mean and variance, for a start, from those of the counts at order 1."""
    xp = namespace((mean, variance, alpha))
    arriving = xp.maximum(mean * (1 - alpha), 1e-6)
    return arriving, xp.maximum(variance * (1 - alpha**2) - alpha * arriving, 0.3 * arriving)


def third_central_moment(alpha: Real, law: Innovation) -> Real:
    """For order 1. Thinning multiplies the r-th factorial cumulant by alpha^r."""
    first = law.mean
    second = law.variance - first
    third = law.third_central_moment - 3 * law.variance + 2 * first
    return ratio(first, 1 - alpha) + 3 * ratio(second, 1 - alpha**2) + ratio(third, 1 - alpha**3)


def acf(alpha: Real, lags: Sequence[int], at: Any) -> Real:
    """The solution of the Yule-Walker equations, rho(k) = sum of alpha[l] · rho(k - lags[l])."""
    order, xp = lags[-1], namespace((alpha, at))
    rows = np.arange(order + 1)
    picks = np.array([np.abs(rows - lag)[:, None] == rows for lag in lags]) & (rows > 0)[:, None]
    system = np.eye(order + 1) - xp.tensordot(alpha, picks * 1.0, axes=1)
    first = xp.linalg.solve(system, np.eye(order + 1)[0])[:order]
    last_row = alpha @ np.eye(order)[order - np.array(lags)]
    return recurrence(xp.concatenate([np.eye(order, k=1)[:-1], last_row[None]]), first, at)


def recurrence(power: Real, first: Real, at: Any) -> Real:
    """The first entry of power^|k| · first for each k in `at`, by repeated squaring."""
    xp = namespace((power, first, at))
    at = xp.abs(xp.asarray(at))
    if not is_traced(at) and np.any(np.asarray(at) % 1 != 0):
        raise ValueError("lags must be whole numbers")
    state, at = xp.broadcast_to(first, (*at.shape, len(first))), at.astype(int)
    for bit in range(31 if is_traced(at) else int(np.max(np.asarray(at), initial=0)).bit_length()):
        state = xp.where((at >> bit & 1 == 1)[..., None], state @ power.T, state)
        power = power @ power
    return state[..., 0][()]


@np.errstate(divide="ignore", invalid="ignore")
def burn_in(survival: Real, order: int) -> Real:
    """The steps after which a path from zeros is stationary; infinite if `survival` reaches 1.

    By then a count of up to 1e5 / (1 - survival) has left a descendant with a chance below 1e-9.
    """
    xp = namespace(survival)
    survival = xp.maximum(survival, 1e-9)
    generations = 1 + xp.log(1e-14 * (1 - survival)) / xp.log(survival)
    return xp.where(survival < 1, order * generations, np.inf)
