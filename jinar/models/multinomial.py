"""INAR(p) in which each unit returns at one lag at most (Alzaid and Al-Osh, 1990)."""

from typing import Any, NamedTuple, NoReturn

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jinar.core.numerics import Real
from jinar.core.parameters import SURVIVAL, declared
from jinar.innovations import Innovation, thinned
from jinar.kernels import draws
from jinar.kernels.draws import Effort, Noise
from jinar.models import moments
from jinar.process.base import Process


class Cohorts(NamedTuple):
    """For each of the last counts, oldest first."""

    waiting: Int[Array, " order"]  # its units that have not returned
    unspent: Float[Array, " order"]  # the chance that a unit has not, so far


class Multinomial(Process):
    """What `INAR(..., thinning="multinomial")` draws from. Which units have returned is hidden."""

    alpha: Real = declared(SURVIVAL, 1)
    innovation: Innovation
    lags: tuple[int, ...]

    @property
    def order(self) -> int:  # type: ignore[override]
        return self.lags[-1]

    def first_state(self, count: Array) -> Cohorts:
        return Cohorts(jnp.full(self.order, count), jnp.ones(self.order))

    def next_state(self, state: Cohorts, count: Array) -> Cohorts:
        return Cohorts(jnp.append(state.waiting[1:], count), jnp.append(state.unspent[1:], 1.0))

    def log_pmf_table(self, state: Any, size: int) -> NoReturn:
        raise ValueError(
            "a likelihood needs independent thinning; this process can only be simulated"
        )

    @property
    def _uniforms(self) -> int:  # type: ignore[override]
        return 1 + len(self.lags)

    def _draw(self, state: Cohorts, noise: Noise, effort: Effort) -> tuple[Array, Cohorts]:
        (waiting, unspent), places = state, jnp.arange(self.order, 0, -1)
        parts = [thinned.draw_arrivals(self.innovation, noise.part(0), effort)]
        for k, lag in enumerate(self.lags):
            chance = self.alpha[k] / jnp.maximum(unspent[-lag], 1e-30)
            parts.append(draws.binomial(noise.part(1 + k), waiting[-lag], chance, effort))
            waiting -= jnp.maximum(parts[-1], 0) * (places == lag)
            unspent -= self.alpha[k] * (places == lag)
        count = draws.total(*parts)
        return count, self.next_state(Cohorts(waiting, unspent), jnp.maximum(count, 0))

    def _settled(self) -> tuple[None, Real]:
        return None, moments.burn_in(self.alpha.sum(), self.order)
