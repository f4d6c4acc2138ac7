"""Long-memory Gaussian paths for `simulate`, a batch at a time."""

import dataclasses

import numpy as np

from jinar.models.gaussian import LongMemoryGaussian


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
