"""Hidden processes with long memory, as pytrees."""

from jinar.latent.gaussian import LongMemoryGaussian
from jinar.latent.switches import RenewalReward, ThresholdGaussian

__all__ = ["LongMemoryGaussian", "RenewalReward", "ThresholdGaussian"]
