"""Paths of the two models whose counts follow a hidden path with long memory."""

import numpy as np
from jaxtyping import Int

from jinar.engine import scheduling
from jinar.models.modulated.process import Modulated
from jinar.models.modulated.sampler import ModulatedSampler
from jinar.models.random_coefficient.process import RandomCoefficientINAR
from jinar.models.random_coefficient.sampler import RandomCoefficientSampler


def simulate(
    process: Modulated | RandomCoefficientINAR,
    n: int,
    paths: int,
    start: Int[np.ndarray, "#paths order"] | None,
    seed: np.random.SeedSequence,
    keep: bool,
) -> tuple[Int[np.ndarray, "paths n"], dict[str, np.ndarray]]:
    """The counts, and the hidden paths if they are to be kept."""
    sampler = (
        ModulatedSampler(process, n, start)
        if isinstance(process, Modulated)
        else RandomCoefficientSampler(process, n, start)
    )
    y, size = np.empty((paths, n), np.int64), sampler.batch_size
    kinds = sampler.kinds if keep else {}
    kept: dict[str, np.ndarray] = {name: np.empty((paths, n), kind) for name, kind in kinds.items()}

    def fill(first: int) -> None:
        rows = slice(first, first + size)
        y[rows], drawn = sampler.draw_with_hidden(seed, first, min(size, paths - first))
        for name, whole in kept.items():
            whole[rows] = drawn[name]

    list(scheduling.run(fill, [(first,) for first in range(0, paths, size)]))
    return y, kept
