"""Paths of the hidden processes, a batch at a time."""

import dataclasses

import numpy as np

from jinar.data.arguments import substream
from jinar.latent import LongMemoryGaussian, RenewalReward


def batch_generator(seed: np.random.SeedSequence, purpose: int, first: int) -> np.random.Generator:
    """The stream of the batch that starts at path `first`; its paths draw from it in turn.

    A normal number takes a varying count of bits, so one long stream could not be skipped along.
    """
    return np.random.Generator(np.random.SFC64(substream(substream(seed, purpose), first)))


@dataclasses.dataclass(frozen=True)
class GaussianPaths:
    """`LongMemoryGaussian.path`, with the embedding worked out once and no copies of the noise."""

    amplitudes: np.ndarray | None  # None for independent values
    n: int

    @classmethod
    def of(cls, gaussian: LongMemoryGaussian, n: int) -> "GaussianPaths":
        plain = LongMemoryGaussian(float(gaussian.d), gaussian.kind)
        return cls(np.repeat(plain._amplitudes(n), 2) if plain.d else None, n)

    def draw(self, random: np.random.Generator, paths: int) -> np.ndarray:
        if self.amplitudes is None:
            return random.standard_normal((paths, self.n))
        noise = random.standard_normal((paths, len(self.amplitudes)))
        noise *= self.amplitudes
        return np.fft.irfft(noise.view(complex))[:, : self.n]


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
