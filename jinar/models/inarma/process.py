"""The process with a moving average."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jinar.core.numerics import Numbers, Real, log_factorial, log_power, log_sum, namespace
from jinar.core.parameters import SURVIVAL, declared, number
from jinar.core.pytree import over_batch
from jinar.innovations import Innovation, thinned
from jinar.innovations.thinned import Thinned
from jinar.kernels import convolution, draws
from jinar.kernels.draws import FAILED, Effort, Noise
from jinar.models import moments
from jinar.models.inar import require_law
from jinar.models.inarma import filtering
from jinar.process import attempts
from jinar.process.attempts import Attempt, Moments, Peak
from jinar.process.base import Process, closed_form
from jinar.process.next_count import Branching
from jinar.process.rollout import steps_to_forget

_SIZE = 256  # of the tables in a state, where no series sets it
_SECOND_START = -1.0  # as an attempt's guide
_LOOSE = 0.15  # a standard error of alpha or beta; the lower of two peaks had 0.25 or more


class InarmaState(NamedTuple):
    """The filter after a count, with the next step's parameters. Its tables hold logarithms."""

    last: Any  # the last count
    hidden: Any  # the law of the last arrivals, given all counts so far; NaN if it is too short
    alpha: Any
    beta: Any
    arriving: Any  # the law of the next arrivals
    drawn: Any = -1  # the last arrivals, on a path that has drawn them


class INARMA(Process):
    """y[t] = alpha ∘ y[t-1] + arrivals[t] + beta ∘ arrivals[t-1], with independent thinnings.

    The arrivals are hidden, so the likelihood is a forward filter over the last of them. At the
    first count they follow their own law, cut off at that count. With `beta = 0` this is INAR(1).

    Args:
        alpha: The chance that a unit survives a step.
        innovation: The law of the arrivals, such as `Poisson(2.0)`.
        beta: The chance that an arrival brings one more unit at the next step.

    Example:
        >>> process = jinar.INARMA(0.5, jinar.Poisson(1.0), beta=0.5)
        >>> float(process.mean), process.acf([1, 2, 3]).round(2).tolist()
        (3.0, [0.64, 0.32, 0.16])
    """

    alpha: float | Array = declared(SURVIVAL, 0)
    innovation: Innovation
    beta: float | Array = number(0.0, 1.0, neutral=0.0)

    _traced_size = 64
    _uniforms = 4
    _inner_slopes = True
    _series_jet = staticmethod(filtering.derivatives)

    def __post_init__(self) -> None:
        require_law(self.innovation)
        super().__post_init__()
        self._domains()  # which refuses a law with a parameter named alpha or beta

    def first_state(self, count: Array) -> InarmaState:
        """The state after a first `count`: that count, and the law of the arrivals within it.

        Its tables hold 256 values, so later counts must lie below 256. `log_prob` and fits size
        their tables from the series instead.
        """
        return self._first_state(count, _SIZE)

    @over_batch
    def log_pmf_table(self, state: InarmaState, size: int) -> Array:
        """log P(next count = k) for k < `size`, given `state`; shape (size,).

        It is the law of what is carried over, convolved with the law of the arrivals.
        """
        arriving = self.innovation.log_pmf_table(size)
        return convolution.log_convolve(_carried(state, size), arriving)

    def next_state(self, state: InarmaState, count: Array) -> InarmaState:
        """`state` after one more `count`, with the law of the last arrivals by Bayes' rule."""
        return self._state(count, _joint(state, count), count < len(state.hidden))

    def start(
        self, mean: float | Array, variance: float | Array, correlation: float | Array
    ) -> Self:
        """The process from which a fit starts, given a series' `mean` and `variance`.

        Its lag-1 `correlation` is shared between `alpha` and `beta`.
        """
        alpha = jnp.clip(0.7 * correlation, 0.05, 0.9)
        return self._matching(mean, variance, alpha, jnp.clip(0.5 * correlation, 0.05, 0.5))

    @property
    @closed_form
    def mean(self) -> float | Array:
        """E[y] = (1 + beta) E[arrivals] / (1 - alpha)."""
        return moments.ratio((1 + self.beta) * self.innovation.mean, 1 - self.alpha)

    @property
    @closed_form
    def variance(self) -> float | Array:
        """Var(y) in the stationary state."""
        alpha, beta, law = self.alpha, self.beta, self.innovation
        thinning = (alpha * (1 + beta) + beta * (1 - beta)) * law.mean
        noise = thinning + (1 + beta**2 + 2 * alpha * beta) * law.variance
        return moments.ratio(noise, 1 - alpha**2)

    @closed_form
    def acf(self, lags: Numbers) -> np.ndarray | Array:
        """The autocorrelation at `lags`, one whole number or an array of them; shaped as `lags`.

        From lag 1 on, each further lag multiplies it by `alpha`.
        """
        first = self.alpha + self.beta * moments.ratio(self.innovation.variance, self.variance)
        xp = namespace((self, first))
        step = xp.asarray([[0.0, 1.0], [0.0, self.alpha]])
        return moments.recurrence(step, xp.asarray([1.0, first]), lags)

    def _attempts(self, survivors: bool) -> list[Attempt]:
        """There may be a second peak, with most of the autocorrelation in the moving average."""
        first, *later = attempts.usual(self)
        return [
            first,
            Attempt((_SECOND_START,), 1),
            *(a._replace(doubt=max(a.doubt, 2)) for a in later),
        ]

    def _start_values(self, series: Moments, guide: Array, fixed: Mapping[str, Array]) -> Any:
        mean, variance, correlation = series.for_start
        second = self._matching(
            mean, variance, jnp.clip(correlation - 0.45, 0.05, 0.9), 0.8
        )._values()
        usual = attempts.usual_values(self, series, guide[0])
        return {k: jnp.where(guide[0] == _SECOND_START, second[k], usual[k]) for k in usual}

    def _doubt(self, peak: Peak) -> Array:
        # Under regressors a parameter has several coefficients, and no range to be loose in.
        names = [name for name in ("alpha", "beta", "rho") if len(peak.values.get(name, ())) == 1]
        flat = jnp.array([peak.variance(name) > _LOOSE**2 for name in names]).any()
        return jnp.maximum(2 * super()._doubt(peak), flat)

    def _matching(self, mean: Real, variance: Real, alpha: Real, beta: Real) -> Self:
        arriving, spread = moments.rough_arrivals(mean, variance, alpha)
        law = self.innovation.start(arriving / (1 + beta), spread / (1 + beta + 2 * alpha * beta))
        return self._replace(alpha=alpha, beta=beta, **law._values())

    def _listed(self) -> list[str]:
        return list(dict.fromkeys(["alpha", "beta", *self._domains()]))

    def _settled(self) -> tuple[None, Real]:
        return None, steps_to_forget(self.alpha)

    def _branching(self, state: InarmaState) -> Branching:
        law = Thinned(state.last, self.alpha, self.innovation)
        return Branching(law, beta=jnp.asarray(self.beta), hidden=jnp.exp(state.hidden))

    def _first_state(self, count: Array, size: int) -> InarmaState:
        logs = jnp.where(jnp.arange(size) <= count, self.innovation.log_pmf_table(size), -jnp.inf)
        return self._state(
            count, logs, (count < size) | (logs[-size // 8 :].max() < logs.max() - 36)
        )

    def _log_pmf_below(self, state: InarmaState, count: Array, size: int) -> Array:
        return log_sum(_joint(state, count))

    def _draw(self, state: InarmaState, noise: Noise, effort: Effort) -> tuple[Array, InarmaState]:
        cdf = jnp.cumsum(jnp.exp(state.hidden))
        hidden = jnp.where(state.drawn < 0, jnp.sum(cdf < noise.uniforms[0] * cdf[-1]), state.drawn)
        arrived = thinned.draw_arrivals(self.innovation, noise.part(1), effort)
        kept = draws.binomial(noise.part(2), state.last, self.alpha, effort)
        count = draws.total(arrived, kept, draws.binomial(noise.part(3), hidden, self.beta, effort))
        count = jnp.where((state.drawn < 0) & jnp.isnan(cdf[-1]), FAILED, count)
        return count, state._replace(last=jnp.maximum(count, 0), drawn=jnp.maximum(arrived, 0))

    def _state(self, count: Array, logs: Array, held: Array) -> InarmaState:
        """The state after `count`, from the log weights of the last arrivals; NaN unless `held`."""
        total, size = log_sum(logs), len(logs)
        # The filter must go on after an impossible count, which is then taken to have just arrived.
        certain = jnp.where(jnp.arange(size) == count, 0.0, -jnp.inf)
        hidden = jnp.where(total == -jnp.inf, certain, logs - total) + jnp.where(held, 0.0, jnp.nan)
        return InarmaState(
            count, hidden, self.alpha, self.beta, self.innovation.log_pmf_table(size)
        )


@jax.checkpoint
def _joint(state: InarmaState, count: Array) -> Array:
    """log P(k arrivals and this count), for each k."""
    rest = count - jnp.arange(len(state.hidden))
    carried = jnp.take(_carried(state, len(rest)), rest, mode="clip")
    return jnp.where(rest < 0, -jnp.inf, carried + state.arriving)


def _carried(state: InarmaState, size: int) -> Array:
    """log P(alpha ∘ the last count + beta ∘ the last arrivals = k), for k below `size`."""
    k, arrived = jnp.arange(size), jnp.arange(len(state.hidden))[:, None]
    echo = log_sum(state.hidden[:, None] + _log_binomial(k, arrived, state.beta))
    return convolution.log_convolve(echo, _log_binomial(k, state.last, state.alpha))


def _log_binomial(k: Array, n: Array, chance: Real) -> Array:
    """log P(chance ∘ n = k). On a whole (n, k) table it is quicker than a chain's `Part`."""
    lost = jnp.maximum(n - k, 0)
    ways = log_factorial(n) - log_factorial(k) - log_factorial(lost)
    return jnp.where(k <= n, ways + log_power(chance, k) + log_power(1 - chance, lost), -jnp.inf)
