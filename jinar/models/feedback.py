"""INAR(1) with arrivals that follow recent counts.

With a = alpha, d = decay and g the mean arrivals for each unit of recent counts r, in the long run

    y[t] = constant + a y[t-1] + g r[t] + e[t],    r[t+1] = d r[t] + (1 - d) y[t],

where the noise e is uncorrelated. So the counts have the autocorrelations of an ARMA(2, 1).
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jinar.core.numerics import Numbers, Real, namespace
from jinar.core.parameters import SURVIVAL, declared, number
from jinar.innovations import Innovation
from jinar.innovations.thinned import Thinned
from jinar.models import moments
from jinar.models.inar import SHARES, alpha_start, arrivals_start, require_law
from jinar.process.attempts import LAST_RESORT, Attempt, Moments, Peak, by_nested_models
from jinar.process.base import Process, closed_form
from jinar.process.next_count import Branching

_CLEAR = 2.0  # standard errors of the gain, from which one climb to an inner peak is trusted
_FORGOTTEN, _LONGEST_BURN_IN = 3, 2**12  # the first in memories: it leaves 0.25% of a variance


class FeedbackState(NamedTuple):
    """What the process remembers."""

    last: Int[Array, ""]  # the last count
    recent: Float[Array, ""]  # the weighted mean of the counts so far
    weight: Float[Array, ""]  # the sum of their weights


class Feedback(Process):
    """y[t] = alpha ∘ y[t-1] + arrivals[t], where the arrivals' `mu` grows by gain · recent[t].

    recent[t] = Σ decay^k y[t-1-k] / Σ decay^k, over the counts so far. With `gain = 0` this is
    INAR(1); with `alpha = 0`, INGARCH(1, 1) but for the first steps.

    Args:
        alpha: The chance that a unit survives a step.
        innovation: The law of the arrivals while recent counts are 0. Its mean must be
            proportional to its parameter `mu`, which rules out a `Hurdle`.
        gain: The arrivals that each unit of recent counts brings about, before zero inflation.
        decay: From 0, where only the last count matters, to 1, where all weigh the same.

    Example:
        >>> process = jinar.Feedback(0.2, jinar.Poisson(1.0), gain=0.3, decay=0.5)
        >>> float(process.persistence), float(process.mean)
        (0.5, 2.0)
        >>> process.acf([1, 2, 3]).round(2).tolist()
        [0.39, 0.23, 0.16]
    """

    alpha: float | Array = declared(SURVIVAL, 0)
    innovation: Innovation
    gain: float | Array = number(0.0)
    decay: float | Array = number(0.0, 1.0, needs="gain")

    sums_over_gaps = True
    linear_in_counts = True

    def __post_init__(self) -> None:
        require_law(law := self.innovation)
        if not law._scales_with_mu:
            raise ValueError(not_proportional(type(law).__name__))
        if "mu" not in law._domains():
            family = law._by_mean()
            if "mu" not in family._domains():
                raise ValueError(f"feedback acts on mu, which {type(law).__name__} does not have")
            shared = {k: v for k, v in law._values().items() if k in family._domains()}
            vars(self)["innovation"] = family._replace(**shared, mu=law.mean / family.mean)
        super().__post_init__()
        self._domains()  # which refuses a law with a parameter named gain or decay

    def first_state(self, count: Array) -> FeedbackState:
        """The state after a first `count`: (last count, recent counts, sum of their weights)."""
        return FeedbackState(count, count * 1.0, jnp.ones(()))

    def next_law(self, state: FeedbackState) -> Thinned:
        """Survivors of the last count in `state`, plus arrivals that grow with recent counts."""
        return Thinned(state.last, self.alpha, self._arrivals(state.recent))

    def next_state(self, state: FeedbackState, count: Array) -> FeedbackState:
        """`state` after one more `count`, with the earlier weights multiplied by `decay`."""
        weight = self.decay * state.weight + 1
        return FeedbackState(count, state.recent + (count - state.recent) / weight, weight)

    def state_after_gap(self, state: FeedbackState) -> FeedbackState:
        """`state` after a missing count, which has no weight; the counts before it go on ageing."""
        return state._replace(weight=self.decay * state.weight)

    def start(
        self, mean: float | Array, variance: float | Array, correlation: float | Array
    ) -> Self:
        """A rough match to a series' `mean` and `variance`; survivors and feedback share its
        `correlation` at lag 1. It serves subclasses: a fit of this class has several starts.
        """
        share = namespace(correlation).clip(correlation, 0.0, 1.0)
        law = self.innovation.start(*moments.rough_arrivals(mean, variance, share))
        return self._replace(alpha=0.4 * share, gain=0.6 * share, decay=0.5, **law._values())

    @property
    @closed_form
    def persistence(self) -> float | Array:
        """alpha + gain, or under zero inflation alpha + (1 - rho) gain; stationary if below 1."""
        return self._persistence

    @property
    @closed_form
    def mean(self) -> float | Array:
        """E[y] in the stationary state; infinite if there is none."""
        xp, left = namespace((self, self.persistence)), 1 - self.persistence
        return xp.where(left > 0, moments.ratio(self.innovation.mean, left), np.inf)[()]

    @property
    @closed_form
    @np.errstate(all="ignore")
    def variance(self) -> float | Array:
        """Var(y) in the stationary state; NaN for a law whose variance is not quadratic in `mu`.

        Overdispersed arrivals can make it infinite although the mean is finite.
        """
        # Var(y) = a² Var(y) + 2 a g Cov(r[t], y[t-1]) + g² Var(r) + Var(e). Var(e) is that of the
        # thinning and the arrivals at the mean level, plus q gain² Var(r) if the arrivals' variance
        # is linear in mu but for a term q mu².
        a, g, level, law = self.alpha, self._echo, self.mean, self.innovation
        xp, (spread, shared) = namespace((self, level)), self._recent_moments
        settled = xp.where(level < np.inf, level, 0.0)
        one, two, three = (law._replace(mu=mu).variance for mu in (1.0, 2.0, 3.0))
        quadratic = (xp.abs(three - 3 * two + 3 * one) < 1e-5 * three) | (self.gain == 0)
        noise = a * (1 - a) * settled + self._arrivals(settled).variance
        left = 1 - a * a - 2 * a * g * shared - (g * g + (two / 2 - one) * self.gain**2) * spread
        variance = xp.where(
            quadratic, xp.where(left > 0, moments.ratio(noise, left), np.inf), np.nan
        )
        return xp.where(level < np.inf, variance, np.inf)[()]

    @closed_form
    @np.errstate(all="ignore")
    def acf(self, lags: Numbers) -> np.ndarray | Array:
        """The autocorrelation at `lags`, one whole number or an array of them; shaped as `lags`.

        It is NaN if the mean or the variance is infinite.
        """
        a, g, d = self.alpha, self._echo, self.decay
        xp = namespace((self, g, lags))
        step = xp.array([[a, g], [(1 - d) * a, d + (1 - d) * g]])
        acf = moments.recurrence(step, xp.array([1.0, self._recent_moments[1]]), lags)
        return xp.where(self.variance == np.inf, np.nan, acf)[()]

    @property
    def _echo(self) -> Real:
        """The mean arrivals for each unit of recent counts."""
        return self.gain * self.innovation._replace(mu=1.0).mean

    def _arrivals(self, recent: Real) -> Innovation:
        return self.innovation._replace(mu=self.innovation._values()["mu"] + self.gain * recent)

    @property
    def _persistence(self) -> Real:
        """Its parameters may be arrays that broadcast."""
        law = self.innovation._replace(mu=namespace(self).ones_like(self.gain))
        return self.alpha + self.gain * law.mean

    @property
    def _recent_moments(self) -> tuple[Real, Real]:
        """Var(r) and Cov(r[t+1], y[t]), both over Var(y)."""
        a, g, d = self.alpha, self._echo, self.decay
        spread = moments.ratio((1 - d) * (1 + a * d), (1 + d) * (1 - a * d) - 2 * d * g)
        return spread, moments.ratio(d * g * spread + 1 - d, 1 - a * d)

    def _listed(self) -> list[str]:
        return list(dict.fromkeys(["alpha", "mu", "gain", "decay", *self._domains()]))

    def _settled(self) -> tuple[FeedbackState, Real]:
        """The stationary mean with a past of unlimited length, and as long as that is remembered."""
        a, g, d, level = self.alpha, self._echo, self.decay, self.mean
        half = (a + d + (1 - d) * g) / 2
        slowest = jnp.where((g > 0) & (d < 1), half + jnp.sqrt(jnp.abs(half**2 - a * d)), a)
        steps = jnp.clip(
            _FORGOTTEN / jnp.maximum(1 - slowest, 1e-12), self.burn_in, _LONGEST_BURN_IN
        )
        level, steps = jnp.where(
            jnp.isfinite(level), jnp.array([level, steps]), jnp.array([0.0, np.inf])
        )
        return FeedbackState(
            jnp.round(level).astype(int), level, 1 / jnp.maximum(1 - d, 1e-15)
        ), steps

    def _branching(self, state: FeedbackState) -> Branching:
        return Branching(self.next_law(state), holds=self.gain == 0)

    def _attempts(self, survivors: bool) -> list[Attempt]:
        """The likelihood may have a peak at each time scale, and one at gain = 0.

        A guide is the share of the autocorrelation that goes to survivors, a decay, and a guide of
        INAR's. Climbs that first hold alpha or the gain at 0 make sure that a fit which tries them
        all ends below neither of the models nested in it.
        """

        def climb(surviving: float, decay: float, doubt: int) -> Attempt:
            held = {} if surviving else {"alpha": None}
            return Attempt((surviving, decay, math.nan), doubt, held)

        def as_inar(share: float, doubt: int) -> Attempt:
            """It is held on two edges, so that INAR wins a tie."""
            return Attempt((1.0, math.nan, share), doubt, {"gain": 0.0, "decay": 0.0})

        surviving = 0.4 if survivors else 0.0
        attempts = [
            climb(surviving, 0.5, doubt=0),
            climb(surviving, 0.95, doubt=1),
            climb(surviving, 0.0, doubt=1),
            as_inar(math.nan, doubt=1),
            climb(1.0, 0.85, doubt=2) if survivors else climb(0.0, 1.0, doubt=2),
        ]
        decays = (0.5, 0.95, 0.0, 1.0, 0.75, 0.25) if survivors else (0.75, 0.25)
        attempts += [climb(0.0, decay, LAST_RESORT) for decay in decays]
        # This one holds its gain too. At gain = 0 the decay could not find a narrow peak.
        attempts.append(Attempt((0.0, 0.85, math.nan), LAST_RESORT, {"alpha": None, "gain": None}))
        of_inar = [as_inar(share, LAST_RESORT) for share in (SHARES if survivors else SHARES[:1])]
        return [*attempts, *of_inar, *by_nested_models(self, of_inar)]

    def _start_values(self, series: Moments, guide: Array, fixed: Mapping[str, Array]) -> Any:
        """INAR's start, with the autocorrelation that survivors leave put down to feedback."""
        surviving, decay, share = guide
        alpha = alpha_start(series, share, fixed.get("alpha"), surviving)
        values = self._values() | arrivals_start(self.innovation, series, alpha)._values()
        left = jnp.clip((series.slope - alpha) / (1 - alpha), 0.05, 0.95)
        # The share of the arrivals that feedback brings about, roughly as in INGARCH.
        fed = jnp.nan_to_num(left / (1 - jnp.minimum(decay, 0.8) * (1 - left)))
        gain = fed * values["mu"] / (series.before + 1e-3)
        return values | {
            "alpha": alpha,
            "mu": (1 - fed) * values["mu"],
            "gain": gain,
            "decay": decay,
        }

    def _doubt(self, peak: Peak) -> Array:
        variance, on_edge = peak.variance("gain"), peak.on_edge
        clear = (peak.values["gain"][0] ** 2 > _CLEAR**2 * variance) & (variance > 0)
        stuck = jnp.concatenate([on_edge[name] for name in ("alpha", "mu", "gain", "decay")]).any()
        return jnp.where(clear & ~stuck, 0, 1 + on_edge["alpha"].all())


def not_proportional(name: str) -> str:
    return f"feedback needs arrivals whose mean is proportional to mu; {name}'s is not"
