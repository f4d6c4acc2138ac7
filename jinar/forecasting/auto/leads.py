"""The law of a count some steps ahead, straight from what is known now.

It is a mixture of the next laws of a `Level` and of an `Intermittent`, and of a `Wave`. Each has the
parameters that forecast best so far ahead, since what serves one step seldom serves twenty: a rise
goes on for a while and then turns, and yesterday's weather is soon no guide.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jinar.core.compilation import OPTIONS
from jinar.core.numerics import Real
from jinar.forecasting.auto import memories
from jinar.forecasting.auto.law import Law
from jinar.forecasting.auto.waves import Signals, Wave
from jinar.models.levels.memory import MIDDLE, QUICK, SLOWER, Memory
from jinar.models.levels.process import Tracking

CANDIDATES = "level", "intermittent", "wave"
OWNERS = np.array([0, 1, 2, 2])  # the candidate of each law in the mixture
_WIDTH = 2**11  # cases in a call


class Cases(NamedTuple):
    """Forecasts to make, along a last axis."""

    memory: Memory
    factor: Real
    lead: Real  # how many steps after the last count

    def law(self, process: Tracking) -> Law:
        return Law(*process._parts(self.memory, self.factor))


class Lead(NamedTuple):
    """The parameters for one number of steps ahead; or for several, on a last axis."""

    level: Tracking
    intermittent: Tracking
    wave: Wave
    shares: Float[np.ndarray, "candidates ..."]

    def laws(self, cases: Cases, signals: Signals) -> Law:
        """Those of the mixture, on a first axis. The parameters have a last axis of cases."""
        count = len(cases.lead)
        blocks = (np.arange(k, k + _WIDTH).clip(max=count - 1) for k in range(0, count, _WIDTH))
        parts = [_laws(*memories.take((self[:2], cases), block)) for block in blocks]
        tracked = jax.tree.map(lambda *own: np.concatenate(own, axis=-1)[..., :count], *parts)
        return Law(
            *map(np.concatenate, zip(tracked, self.wave.laws(signals, cases.factor), strict=True))
        )


class Leads(NamedTuple):
    """The parameters at some numbers of `steps`. Between those they are interpolated."""

    steps: np.ndarray
    values: Lead
    echoes: np.ndarray  # the correlation of the error at each with that of the first step

    @property
    def first(self) -> Lead:
        return memories.take(self.values, 0)

    def weights(self, ahead: np.ndarray) -> Float[np.ndarray, "steps ahead"]:
        """Those that interpolate from `steps` to other leads, in their logs."""
        units = np.eye(len(self.steps))
        return np.array([np.interp(np.log(ahead), np.log(self.steps), own) for own in units])

    def mixture(
        self, cases: Cases, signals: Signals
    ) -> tuple[Float[np.ndarray, "laws cases"], Law]:
        """The share of each law that has any in each case, and the laws."""
        distinct, which = np.unique(cases.lead, return_inverse=True)
        weights = self.weights(distinct)
        lead = jax.tree.map(lambda leaf: (leaf @ weights)[..., which], self.values)
        shares = (lead.shares / np.bincount(OWNERS)[:, None])[OWNERS]
        used = shares.any(axis=1)
        laws = Law(*(field[used] for field in lead.laws(cases, signals)))
        return shares[used], laws._replace(spread=laws.spread + self._wandering(cases))

    def _wandering(self, cases: Cases) -> np.ndarray:
        """What the level's wandering adds to the spread, beyond the last of the `steps`.

        A slow mean errs more than a quick one by how far the level has moved in some 30 steps.
        """
        memory = cases.memory
        moved = np.maximum(memory.error[SLOWER] - memory.error[QUICK], 0.0)
        moved /= moved + np.sqrt(memory.level[MIDDLE] + 3)
        return moved * np.maximum((cases.lead / 30) ** 0.7 - (self.steps[-1] / 30) ** 0.7, 0.0)


@jax.jit(compiler_options=OPTIONS)
def _laws(both: tuple[Tracking, ...], cases: Cases) -> Law:
    return jax.tree.map(lambda *own: jnp.stack(own), *(cases.law(own) for own in both))
