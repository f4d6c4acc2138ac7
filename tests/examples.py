"""Laws and series that several test files use."""

import jax.numpy as jnp
import numpy as np
from jax.scipy import stats

import jinar

BATCH_NOTICES = r"ignore:[\d,]+ series .*; the first:jinar.JinarWarning"
"""For a test whose batch holds series of which a single fit would warn."""

POISSON_LAW = {"innovation": "poisson"}
_BASES = {
    "poisson": (jinar.Poisson, {"mu": 1.7}),
    "nb": (jinar.NegativeBinomial, {"mu": 1.7, "phi": 1.3}),
    "pig": (jinar.PoissonInverseGaussian, {"mu": 1.7, "phi": 2.1}),
    "geometric": (jinar.Geometric, {"mu": 1.2}),
    "genpoisson": (jinar.GeneralizedPoisson, {"mu": 1.7, "phi": 2.4}),
    "good": (jinar.Good, {"log_q": -1.956, "nu": -2.9135}),
}
LAWS = {name: (kind(**values), values) for name, (kind, values) in _BASES.items()}
for _name, _base in ("zip", "poisson"), ("zinb", "nb"), ("zipig", "pig"):
    LAWS[_name] = jinar.ZeroInflated(LAWS[_base][0], 0.3), LAWS[_base][1] | {"rho": 0.3}


class Binomial(jinar.Innovation):
    """A user's own law, with finite support."""

    p: float = jinar.parameter(0, 1)
    trials: int = 6

    def log_pmf_table(self, size):
        return stats.binom.logpmf(jnp.arange(size), self.trials, self.p)


def numpy_series(n, alpha=0.4, mu=1.5, phi=np.inf, rho=0.0, seed=0):
    """An order-1 series drawn with NumPy alone; `alpha`, `mu` and `rho` may vary in time."""
    rng = np.random.default_rng(seed)
    mixing = 1.0 if phi == np.inf else rng.gamma(phi, 1 / phi, n)
    y = rng.poisson(mu * mixing, n) * (rng.random(n) >= rho)
    alpha = np.broadcast_to(alpha, n)
    y[0] = round(np.mean(mu) / (1 - alpha[0]))
    for t in range(1, n):
        y[t] += rng.binomial(y[t - 1], alpha[t])
    return y


class Echo(jinar.Process):
    """A user's own Markov chain."""

    mu: float = jinar.parameter(0.0)
    gain: float = jinar.parameter(0.0, 1.0)

    def first_state(self, count):
        return count

    def log_pmf_table(self, state, size):
        return jinar.Poisson(self.mu + self.gain * state).log_pmf_table(size)

    def next_state(self, state, count):
        return count


class Ingarch(jinar.Process):
    """A user's own model with a law, whose state is what the past adds to the mean."""

    mu: float = jinar.parameter(0.0)
    gain: float = jinar.parameter(0.0, 1.0)
    decay: float = jinar.parameter(0.0, 1.0)
    phi: float = jinar.parameter(0.01, 1e6)

    def first_state(self, count):
        return self.gain * count

    def next_law(self, state):
        return jinar.NegativeBinomial(self.mu + state, self.phi)

    def next_state(self, state, count):
        return self.decay * state + self.gain * count

    def state_after_gap(self, state):
        return self.decay * state


class Regressed(jinar.Process):
    """A user's own INAR, whose arrivals follow covariates and the time."""

    alpha: float = jinar.parameter(0.0, 1.0)
    level: float = jinar.parameter(-np.inf, np.inf)
    slopes: np.ndarray = jinar.parameter(-np.inf, np.inf)
    trend: float = jinar.parameter(-np.inf, np.inf)

    def at(self, t, x):
        mu = jnp.exp(self.level + x @ self.slopes + self.trend * t / 100)
        return jinar.INAR(self.alpha, jinar.Poisson(mu))


class PlainINAR(jinar.INAR):
    """Its table takes the place of `next_law`, and so drops every tuned path."""

    def log_pmf_table(self, state, size):
        return super().log_pmf_table(state, size)


def feedback_series(n, alpha=0.3, mu=1.0, gain=0.4, decay=0.5, phi=3.0, seed=0, paths=None):
    """NB series with feedback, drawn with NumPy alone, from the definition."""
    rng, y = np.random.default_rng(seed), np.zeros((n, paths or 1), int)
    y[0] = round(mu / max(1 - alpha - gain, 0.1))
    summed, weight = y[0] * 1.0, 1.0
    for t in range(1, n):
        mean = mu + gain * summed / weight
        y[t] = rng.binomial(y[t - 1], alpha) + rng.negative_binomial(phi, phi / (phi + mean))
        summed, weight = decay * summed + y[t], decay * weight + 1
    return y.T if paths else y[:, 0]
