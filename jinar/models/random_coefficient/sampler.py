"""Exact paths of a random-coefficient process, together with their hidden paths."""

import dataclasses

import numpy as np

from jinar.data.arguments import substream
from jinar.engine import streams
from jinar.engine.paths import Sampler
from jinar.models.gaussian_paths import GaussianPaths
from jinar.models.inar import INAR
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
        start, length = np.zeros((1, 1), np.int64) if start is None else start, burn_in + n
        self.counts = Sampler.of(INAR(0.0, self.process.innovation), length, start, {})
        self.burn_in, self.gaussian = burn_in, GaussianPaths.of(process.gaussian, length)
        self.batch_size = min(self.counts.batch_size, streams.batch_size(length))
        self.kinds: dict[str, type] = {"alpha": float, "z": float}

    def draw_with_hidden(
        self, seed: np.random.SeedSequence, first: int, paths: int
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        z = self.gaussian.draw(streams.batch_generator(seed, streams.HIDDEN, first), paths)
        alpha, kept = np.asarray(self.process.alpha(z)), np.s_[:, self.burn_in :]
        # This batch's paths are the only rows, so they are numbered from 0 under a seed of theirs.
        start = self.counts.start
        assert start is not None
        start = start if len(start) == 1 else start[first : first + paths]
        counts = dataclasses.replace(self.counts, x={"alpha_t": alpha}, start=start)
        y = counts.draw(substream(substream(seed, streams.COUNTS), first), 0, paths)
        return y[kept], {"alpha": alpha[kept], "z": z[kept]}
