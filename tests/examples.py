"""Laws and series that several test files use."""

import jax.numpy as jnp
import numpy as np
from jax.scipy import stats

import jinar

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


class PlainINAR(jinar.INAR):
    """Restating one of the three methods drops every tuned path."""

    def first_state(self, count):
        return super().first_state(count)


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
