"""Exact paths of a modulated process, together with their hidden paths."""

import jax
import numpy as np

from jinar.engine import streams
from jinar.engine.paths import Sampler
from jinar.engine.streams import batch_generator
from jinar.models.gaussian_paths import GaussianPaths
from jinar.models.modulated.process import Modulated
from jinar.models.modulated.switches import RenewalReward, ThresholdGaussian


class ModulatedSampler:
    """The count is the path that the same seed gives without a switch."""

    def __init__(self, process: Modulated, n: int, start: np.ndarray | None) -> None:
        self.counts, self.switch, self.n = (
            Sampler.of(process.process, n, start, {}),
            process.switch,
            n,
        )
        self.batch_size = min(self.counts.batch_size, streams.batch_size(n))
        self.kinds: dict[str, type] = {"on": bool, "count": np.int64}
        if isinstance(self.switch, ThresholdGaussian):
            self.gaussian = GaussianPaths.of(self.switch.gaussian, n)
            self.kinds["z"] = float

    def draw_with_hidden(
        self, seed: np.random.SeedSequence, first: int, paths: int
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        random = batch_generator(seed, streams.HIDDEN, first)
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
    switch = jax.tree.map(float, switch)
    u = random.random((paths, 2, int(n / switch.shortest) + 2))
    with np.errstate(over="ignore"):
        ends = np.minimum(np.ceil(switch._ends(u[:, 0])), n).astype(np.int64)
    on = u[:, 1] < switch.p_on
    return np.repeat(on.ravel(), np.diff(ends, prepend=0).ravel()).reshape(paths, n)
