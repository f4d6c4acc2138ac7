"""NumPy's random numbers, in streams that do not depend on how the paths are cut into batches."""

import math

import numpy as np

from jinar.data.arguments import substream

HIDDEN, COUNTS = 2, 3  # purposes of streams
_BATCH_CELLS = 2**17


def batch_size(n: int) -> int:
    """How many series of length n NumPy draws at once."""
    return max(1, _BATCH_CELLS // max(16, 1 << (n - 1).bit_length()))


def generator(seed: np.random.SeedSequence, purpose: int, skip: int = 0) -> np.random.Generator:
    """The stream for one purpose, after its first `skip` uniforms."""
    return np.random.Generator(np.random.PCG64DXSM(substream(seed, purpose)).advance(skip))


def uniforms(
    seed: np.random.SeedSequence, purpose: int, first: int, paths: int, shape: tuple[int, ...]
) -> np.ndarray:
    """An array of `shape`, whose first `paths` rows belong to the paths from `first` on."""
    result = np.zeros(shape)
    generator(seed, purpose, first * math.prod(shape[1:])).random(out=result[:paths])
    return result


def batch_generator(seed: np.random.SeedSequence, purpose: int, first: int) -> np.random.Generator:
    """The stream of the batch that starts at path `first`; its paths draw from it in turn.

    A normal number takes a varying count of bits, so one long stream could not be skipped along.
    """
    return np.random.Generator(np.random.SFC64(substream(substream(seed, purpose), first)))
