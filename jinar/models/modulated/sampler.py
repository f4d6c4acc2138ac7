"""Paths of the processes with long memory, together with their hidden paths."""

from typing import TypeAlias

import numpy as np

from jinar.engine.streams import batch_generator
from jinar.models.gaussian_paths import GaussianPaths
from jinar.models.inar.host.samplers import sampler_for
from jinar.models.modulated.process import Modulated
from jinar.models.modulated.switches import RenewalReward, ThresholdGaussian

Paths: TypeAlias = tuple[np.ndarray, dict[str, np.ndarray]]

_HIDDEN, _COUNTS = 2, 3  # purposes of random streams; the INAR samplers have 0 and 1


class ModulatedSampler:
    """The count is the path that the same seed gives without a switch."""

    def __init__(self, process: Modulated, n: int, start: np.ndarray | None) -> None:
        self.counts, self.switch, self.n = sampler_for(process.process, n, start), process.switch, n
        self.lanes = self.counts.lanes
        self.kinds: dict[str, type] = {"on": bool, "count": np.int64}
        if isinstance(self.switch, ThresholdGaussian):
            self.gaussian = GaussianPaths.of(self.switch.gaussian, n)
            self.kinds["z"] = float

    def draw(self, seed: np.random.SeedSequence, first: int, paths: int) -> Paths:
        random = batch_generator(seed, _HIDDEN, first)
        if isinstance(self.switch, ThresholdGaussian):
            z = self.gaussian.draw(random, paths)
            drawn = {"on": z <= float(self.switch.threshold), "z": z}
        else:
            drawn = {"on": renewal_states(self.switch, random, paths, self.n)}
        drawn["count"] = self.counts.draw(seed, first, paths)
        return drawn["count"] * drawn["on"], drawn


def renewal_states(
    switch: RenewalReward, random: np.random.Generator, paths: int, n: int
) -> np.ndarray:
    """Whether the switch is on at the times 0, ..., n - 1; shape (paths, n)."""
    index, shortest = 2 - 2 * float(switch.d), float(switch.shortest)
    u = random.random((paths, 2, int(n / shortest) + 2))
    outlasts = 1 - u[:, 0]
    lengths, first = outlasts ** (-1 / index), index * outlasts[:, 0]
    with np.errstate(over="ignore"):
        # The first spell has the density P(length > u) / E[length], which is flat up to 1.
        lengths[:, 0] = np.where(
            first > 1, (index - first) / (index - 1), first ** (1 / (1 - index))
        )
        ends = np.minimum(np.ceil(shortest * lengths.cumsum(axis=1)), n).astype(np.int64)
    on = u[:, 1] < float(switch.p_on)
    return np.repeat(on.ravel(), np.diff(ends, prepend=0).ravel()).reshape(paths, n)
