"""Panels drawn with NumPy alone, and processes that a user might write.

The last release runs this file's text too, so it keeps to public names.
"""

import jax
import numpy as np
import pandas as pd

import jinar

OPTIONS = {
    "plain": {},
    "season": {"season": 12},
    "gaps": {},
    "lags": {"order": 2},
    "feedback": {"feedback": True},
}
"""The arguments that fit each kind of panel."""


def simulated(kind: str, series: int = 2000, n: int = 200, seed: int = 0) -> np.ndarray:
    """Poisson INAR: "plain", with a "season" of 12, with 1% of "gaps", or with two "lags"."""
    rng, angle = np.random.default_rng(seed), 2 * np.pi * np.arange(1, n + 1) / 12
    swing = 0.3 * (kind == "season") * (np.sin(angle) - np.cos(angle))
    y = rng.poisson(2 * np.exp(swing), (series, n))
    for t in range(1, n):
        y[:, t] += rng.binomial(y[:, t - 1], 0.3)
        y[:, t] += rng.binomial(y[:, t - 2], 0.2) if kind == "lags" and t > 1 else 0
    return np.where(rng.random(y.shape) < 0.01, np.nan, y) if kind == "gaps" else y


def with_feedback(series: int = 1000, n: int = 200, alpha: float = 0.3) -> np.ndarray:
    """NB arrivals with feedback, whose persistence is 0.7 or, without survivors, 0.6."""
    first = np.full((series, 1), 5)
    return continued(first, n - 1, alpha, 1.5, 0.4 if alpha else 0.6, 0.5, 4.0)


def continued(
    past: np.ndarray, steps: int, alpha: float, mu: float, gain: float, decay: float, phi: float
) -> np.ndarray:
    """Each row of `past`, and so many more counts of the process with feedback."""
    rng, weights = np.random.default_rng(0), decay ** np.arange(past.shape[1])[::-1]
    y, summed, weight = list(past.T), past @ weights, weights.sum()
    for _ in range(steps):
        mixing = rng.gamma(phi, 1 / phi, len(past)) if phi < np.inf else 1.0
        y.append(rng.binomial(y[-1], alpha) + rng.poisson((mu + gain * summed / weight) * mixing))
        summed, weight = decay * summed + y[-1], decay * weight + 1
    return np.transpose(y)


def daily_sales(series: int, days: int) -> pd.DataFrame:
    """Daily sales with a weekly season, from one in twenty days to dozens a day."""
    rng, counts = np.random.default_rng(0), np.empty((series, days), np.int64)
    week = 1 + 0.3 * np.sin(2 * np.pi * np.arange(days) / 7)
    for sales in counts:
        level = np.exp(rng.normal(-0.3, 1.3) + rng.normal(0, 0.01, days).cumsum())
        sales[:] = rng.poisson(level * week * rng.gamma(4, 1 / 4, days))
    return pd.DataFrame(counts.T, pd.date_range("2015-01-01", periods=days), copy=False)


class Echo(jinar.Process):
    """Poisson INARCH(1), by its table."""

    mu: float = jinar.parameter(0.0)
    gain: float = jinar.parameter(0.0, 1.0)

    def first_state(self, count: jax.Array) -> jax.Array:
        return count

    def log_pmf_table(self, state: jax.Array, size: int) -> jax.Array:
        return jinar.Poisson(self.mu + self.gain * state).log_pmf_table(size)

    def next_state(self, state: jax.Array, count: jax.Array) -> jax.Array:
        return count


class IngarchByTable(jinar.Process):
    """NB INGARCH(1, 1), whose state is the discounted mean of the counts."""

    mu: float = jinar.parameter(0.0)
    gain: float = jinar.parameter(0.0, 1.0)
    decay: float = jinar.parameter(0.0, 1.0)
    phi: float = jinar.parameter(0.01, 1e6)

    def first_state(self, count: jax.Array) -> jax.Array:
        return count * 1.0

    def log_pmf_table(self, state: jax.Array, size: int) -> jax.Array:
        return jinar.NegativeBinomial(self.mu + self.gain * state, self.phi).log_pmf_table(size)

    def next_state(self, state: jax.Array, count: jax.Array) -> jax.Array:
        return self.decay * state + (1 - self.decay) * count


class Ingarch(IngarchByTable):
    """The same by its law, which the last release ignores."""

    def next_law(self, state: jax.Array) -> jinar.Innovation:
        return jinar.NegativeBinomial(self.mu + self.gain * state, self.phi)
