"""INAR(1) with other thinnings than the binomial. `INAR` hands its work to these."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from jinar.core.numerics import Real, log_factorial, log_power
from jinar.core.parameters import SURVIVAL, declared
from jinar.innovations import GeneralizedPoisson, Innovation
from jinar.models import moments
from jinar.models.chains.process import Chain, Part, binomial_factors


class OtherThinning(Chain):
    """A count of i leaves alpha · i survivors on average, and arrivals join them."""

    alpha: Real = declared(SURVIVAL, 0)
    innovation: Innovation

    name: ClassVar[str]

    @property
    def variance(self) -> Real:
        raise NotImplementedError

    @property
    def _memory(self) -> Real:
        return self.alpha

    def _parts(self, size: int) -> tuple[Part, Part]:
        def arrivals(k: Array) -> Array:
            return jnp.take(self.innovation.log_pmf_table(size), k, mode="clip")

        return self._survivors(), Part([(arrivals, lambda i, k: k)])

    def _survivors(self) -> Part:
        raise NotImplementedError


class NegativeBinomialThinned(OtherThinning):
    """Each unit leaves a geometric number of units (Ristić, Bakouch and Nastić, 2009).

    P(k given i) = choose(i + k - 1, k) alpha^k / (1 + alpha)^(i + k).
    """

    name = "negative_binomial"

    @property
    def variance(self) -> Real:
        alpha, law = self.alpha, self.innovation
        noise = law.variance + alpha * (1 + alpha) * moments.ratio(law.mean, 1 - alpha)
        return moments.ratio(noise, 1 - alpha**2)

    def _survivors(self) -> Part:
        factors = [
            (lambda k: log_power(self.alpha, k) - log_factorial(k), lambda i, k: k),
            (lambda n: log_factorial(n - 1) - n * jnp.log1p(self.alpha), lambda i, k: i + k),
            (lambda i: -log_factorial(i - 1), lambda i, k: i),
        ]
        return Part(factors, lambda i: jnp.minimum(i, 1) * 2**30)


class QuasiBinomialThinned(OtherThinning):
    """The thinning under which generalized Poisson arrivals give counts of that law too.

    With A(p, k) = p (p + k psi)^(k - 1) / k!, P(k given i) = A(alpha, k) A(1 - alpha, i - k) /
    A(1, i), where psi = (1 - alpha) λ / θ in the arrivals' terms (Alzaid and Al-Osh, 1993).
    """

    name = "quasi_binomial"

    def __post_init__(self) -> None:
        if type(self.innovation) is not GeneralizedPoisson:
            raise ValueError(
                "quasi_binomial thinning takes its dispersion from generalized Poisson arrivals "
                f"('genpoisson'), not from {type(self.innovation).__name__} ones"
            )
        super().__post_init__()

    @property
    def variance(self) -> Real:
        return moments.ratio(self.innovation.variance, 1 - self.alpha)

    def _survivors(self) -> Part:
        mu, phi = self.innovation._values().values()
        psi = (1 - self.alpha) * (1 / phi) / (1 + jnp.sqrt(1 + mu / phi))

        def abel(p: Real, k: Array) -> Array:
            return log_power(p, jnp.minimum(k, 1)) + log_power(p + k * psi, jnp.maximum(k - 1, 0))

        return Part(binomial_factors(self.alpha, lambda i: i, abel), lambda i: i)


THINNINGS: dict[str, type[OtherThinning]] = {
    kind.name: kind for kind in (NegativeBinomialThinned, QuasiBinomialThinned)
}
