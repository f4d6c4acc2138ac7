"""Paths of the processes with long memory, together with their hidden paths."""

from typing import TypeAlias

import jax
import numpy as np

from jinar import scheduling
from jinar.latent import ThresholdGaussian
from jinar.processes import Modulated, RandomCoefficientINAR
from jinar.simulation import abreast, arrivals, hidden, streams
from jinar.simulation.samplers import _rows_of, sampler_for

Paths: TypeAlias = tuple[np.ndarray, dict[str, np.ndarray]]

_HIDDEN, _COUNTS = 2, 3  # purposes of random streams; the INAR samplers have 0 and 1
_START_ERROR = 1e-9  # the chance that a path's first value is not yet a stationary one
_LONGEST_BURN_IN = 2**20


def draw_all(
    process: Modulated | RandomCoefficientINAR,
    n: int,
    paths: int,
    start: np.ndarray | None,
    seed: np.random.SeedSequence,
    latent: bool,
) -> Paths:
    """The counts (paths, n), and the hidden paths if `latent`."""
    sampler = (
        ModulatedSampler(process, n, start)
        if isinstance(process, Modulated)
        else RandomCoefficientSampler(process, n, start)
    )
    y = np.empty((paths, n), np.int64)
    kept: dict[str, np.ndarray] = {
        name: np.empty((paths, n), kind) for name, kind in sampler.kinds.items() if latent
    }

    def fill(first: int) -> None:
        rows = slice(first, first + sampler.lanes)
        y[rows], drawn = sampler.draw(seed, first, min(sampler.lanes, paths - first))
        for name, whole in kept.items():
            whole[rows] = drawn[name]

    list(scheduling.run(fill, [(first,) for first in range(0, paths, sampler.lanes)]))
    return y, kept


class ModulatedSampler:
    """The count is the path that the same seed gives without a switch."""

    def __init__(self, process: Modulated, n: int, start: np.ndarray | None) -> None:
        self.counts, self.switch, self.n = sampler_for(process.process, n, start), process.switch, n
        self.lanes = self.counts.lanes
        self.kinds: dict[str, type] = {"on": bool, "count": np.int64}
        if isinstance(self.switch, ThresholdGaussian):
            self.gaussian = hidden.GaussianPaths.of(self.switch.gaussian, n)
            self.kinds["z"] = float

    def draw(self, seed: np.random.SeedSequence, first: int, paths: int) -> Paths:
        random = hidden.batch_generator(seed, _HIDDEN, first)
        if isinstance(self.switch, ThresholdGaussian):
            z = self.gaussian.draw(random, paths)
            drawn = {"on": z <= float(self.switch.threshold), "z": z}
        else:
            drawn = {"on": hidden.renewal_states(self.switch, random, paths, self.n)}
        drawn["count"] = self.counts.draw(seed, first, paths)
        return drawn["count"] * drawn["on"], drawn


class RandomCoefficientSampler:
    """Without a start, paths run from zero until they have forgotten it."""

    def __init__(self, process: RandomCoefficientINAR, n: int, start: np.ndarray | None) -> None:
        self.process = process._plain()
        burn_in = self.process._forgetting(_START_ERROR, _LONGEST_BURN_IN) if start is None else 0
        if burn_in is None:
            raise ValueError(
                "alpha stays too close to 1 to start from the stationary law; give a value to start from"
            )
        self.start = np.zeros((1, 1), np.int64) if start is None else start
        self.burn_in, self.length = burn_in, burn_in + n
        self.gaussian = hidden.GaussianPaths.of(process.gaussian, self.length)
        self.lanes, steps = streams.batch_shape(self.length)
        self.steps = steps if 8 * self.length > 5 * steps else 5 * steps // 8
        self.laws = jax.tree.map(lambda leaf: np.asarray(leaf)[None], self.process.innovation)
        self.kinds: dict[str, type] = {"alpha": float, "z": float}

    def draw(self, seed: np.random.SeedSequence, first: int, paths: int) -> Paths:
        n, shape = self.length, (self.steps, self.lanes)
        z = self.gaussian.draw(hidden.batch_generator(seed, _HIDDEN, first), paths)
        alpha, y, u = np.zeros(shape), np.zeros(shape, np.int64), np.zeros(shape)
        alpha[:n, :paths] = self.process.alpha(z).T
        random = hidden.batch_generator(seed, _COUNTS, first)
        y[:n] = arrivals.quantiles(self.laws, random.random((1, n * self.lanes))).reshape(n, -1)
        y[0, :paths] = _rows_of(self.start, first, paths)[:, 0]
        random.random(out=u[:n])
        y, kept = abreast.add_survivors(alpha, y, u, n), np.s_[self.burn_in : n, :paths]
        return y[kept].T, {"alpha": alpha[kept].T, "z": z[:, self.burn_in :]}
