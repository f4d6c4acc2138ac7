"""What the laws with a mean and a dispersion share."""

from typing import Self

from jinar.core.numerics import Real
from jinar.core.parameters import dispersion, parameter, starting_dispersion
from jinar.innovations.base import Innovation


class Overdispersed(Innovation):
    """A law with mean `mu` and variance mu + mu² / phi, which is Poisson at `phi = inf`."""

    mu: Real = parameter(0.0)
    phi: Real = dispersion()

    @property
    def mean(self) -> Real:
        return self.mu

    @property
    def variance(self) -> Real:
        return self.mu + self.mu**2 / self.phi

    def start(self, mean: Real, variance: Real) -> Self:
        return self._replace(mu=mean, phi=starting_dispersion(mean, variance))
