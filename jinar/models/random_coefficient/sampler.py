"""Exact paths of a random-coefficient process, together with their hidden paths."""

import jax
import numpy as np

from jinar.engine import arrivals, streams
from jinar.engine.paths import rows_from
from jinar.engine.streams import batch_generator
from jinar.models.gaussian_paths import GaussianPaths
from jinar.models.random_coefficient import abreast
from jinar.models.random_coefficient.process import RandomCoefficientINAR

_START_ERROR = 1e-9  # the chance that a path's first value is not yet a stationary one


_LONGEST_BURN_IN = 2**20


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
        self.gaussian = GaussianPaths.of(process.gaussian, self.length)
        self.lanes, steps = streams.batch_shape(self.length)
        self.steps = steps if 8 * self.length > 5 * steps else 5 * steps // 8
        self.laws = jax.tree.map(lambda leaf: np.asarray(leaf)[None], self.process.innovation)
        self.kinds: dict[str, type] = {"alpha": float, "z": float}

    def draw_with_hidden(
        self, seed: np.random.SeedSequence, first: int, paths: int
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        n, shape = self.length, (self.steps, self.lanes)
        z = self.gaussian.draw(batch_generator(seed, streams.HIDDEN, first), paths)
        alpha, y, u = np.zeros(shape), np.zeros(shape, np.int64), np.zeros(shape)
        alpha[:n, :paths] = self.process.alpha(z).T
        random = batch_generator(seed, streams.COUNTS, first)
        y[:n] = arrivals.quantiles(self.laws, random.random((1, n * self.lanes))).reshape(n, -1)
        y[0, :paths] = rows_from(self.start, first, paths)[:, 0]
        random.random(out=u[:n])
        y, kept = abreast.add_survivors(alpha, y, u, n), np.s_[self.burn_in : n, :paths]
        return y[kept].T, {"alpha": alpha[kept].T, "z": z[:, self.burn_in :]}
