"""Hidden processes with long memory, as pytrees."""

from jinar.latent.gaussian import LongMemoryGaussian

__all__ = ["LongMemoryGaussian"]
