"""An INAR(1) process whose survival rate drifts with long memory (Beran and Droullier, 2025)."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jinar.core import pytree
from jinar.core.numerics import Numbers, is_traced, namespace, usual_arithmetic
from jinar.core.parameters import REAL_LINE, Domain, one_number
from jinar.core.pytree import over_batch
from jinar.innovations import Innovation
from jinar.models import moments
from jinar.models.gaussian import LongMemoryGaussian, whole_lags
from jinar.models.inar import INAR, require_law
from jinar.models.random_coefficient import drift_moments
from jinar.process import likelihood, rollout
from jinar.process.rollout import Drawn

_BURN_IN = 1024


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RandomCoefficientINAR:
    """y[t] = alpha[t] ∘ y[t-1] + arrivals[t], where alpha[t] is a link of a Gaussian path z[t].

    The moments are exact at d = 0. Otherwise they have no closed form, and are integrated over
    a fixed set of Gaussian paths, to about three digits; that cannot run under `jit` or `grad`.
    Equations and theorems are numbered as in Beran and Droullier (2025).

    Args:
        innovation: The law of the arrivals, such as `Poisson(2.0)`.
        d: The memory of z, in [0, 0.5). At 0 the coefficients are independent.
        location: The logit of alpha at z = 0, or under the "tanh" link alpha itself there.
        scale: The factor on z, from 0 up.
        link: "logistic" for logit alpha = location + scale · z, or "tanh" for the paper's
            alpha = location + amplitude · tanh(scale · z).
        amplitude: For "tanh" only; location ± amplitude must lie in [0, 1).
        kind: The Gaussian process: "farima", or "fgn" for fractional Gaussian noise.

    Example:
        >>> process = jinar.RandomCoefficientINAR(jinar.Poisson(2.0), d=0.3, location=0.0)
        >>> process.alpha([-1.0, 0.0, 1.0]).round(2).tolist()
        [0.27, 0.5, 0.73]
        >>> round(process.mean, 1)  # a constant alpha of 0.5 would give 4
        4.3
    """

    innovation: Innovation
    _: dataclasses.KW_ONLY
    d: float | Array
    location: float | Array
    scale: float | Array = 1.0
    link: str = "logistic"
    amplitude: float | Array | None = None
    kind: str = "farima"

    def __post_init__(self) -> None:
        require_law(self.innovation)
        if self.link not in ("logistic", "tanh"):
            raise ValueError(f"link is 'logistic' or 'tanh', not {self.link!r}")
        if (self.amplitude is None) == (self.link == "tanh"):
            raise ValueError("link='tanh' needs an amplitude, and link='logistic' takes none")
        vars(self).update(
            d=self.gaussian.d,
            location=one_number("location", self.location, REAL_LINE),
            scale=one_number("scale", self.scale, Domain(0.0, math.inf)),
        )
        if self.amplitude is not None:
            vars(self)["amplitude"] = one_number("amplitude", self.amplitude, Domain(0.0, 0.5))
            low, high = self.location - self.amplitude, self.location + self.amplitude
            if not is_traced(low) and not (low >= 0 and high < 1):
                raise ValueError(
                    f"location ± amplitude must lie in [0, 1), but spans {low:g} to {high:g}"
                )

    def __repr__(self) -> str:
        return pytree.describe(self).replace(", amplitude=None", "")

    @property
    def order(self) -> int:
        """The longest lag, which is 1."""
        return 1

    @property
    def gaussian(self) -> LongMemoryGaussian:
        """The process of z."""
        return LongMemoryGaussian(self.d, self.kind)

    @over_batch
    def alpha(self, z: Numbers) -> np.ndarray | Array:
        """The survival probability at each value of the Gaussian path `z`; shaped as `z`."""
        xp = namespace((self.location, self.scale, self.amplitude, z))
        if self.link == "tanh":
            return self.location + self.amplitude * xp.tanh(self.scale * xp.asarray(z))
        logit = self.location + self.scale * xp.asarray(z)
        return 1 / (1 + np.exp(-np.maximum(logit, -700.0))) if xp is np else jax.nn.sigmoid(logit)

    def sample(
        self,
        key: Array,
        n: int,
        *,
        start: Numbers | None = None,
        size: int | None = None,
        latent: bool = False,
    ) -> Array | tuple[Array, dict[str, Array]]:
        """Draw one path. It works under `jit` and `vmap`, also with traced parameters.

        Args:
            key: A JAX key.
            n: The length of the path.
            start: The first count. By default the path has run from zero for 1,024 steps. That
                is too few if alpha stays above 0.99 for as long; `jinar.simulate` takes as many
                as the parameters need.
            size: The length of the table from which arrivals are drawn. By default it grows as a
                draw needs, up to 65,536.
            latent: Whether to return the hidden paths too.

        Returns:
            Integers of shape (n,); a draw that fails is treated as in `Process.sample`. With
            `latent`, the pair of that path and a dict of the paths "z" and "alpha", each (n,).
        """
        y, hidden = rollout.sample(self, key, n, start, size)
        return (y, hidden) if latent else y

    @over_batch
    def log_probs(
        self, y: Numbers, latent: Numbers | Mapping[str, Numbers], *, size: int | None = None
    ) -> Array:
        """log P(y[t] given y[t-1] and z[t]) for t >= 1.

        Args:
            y: One series, without gaps.
            latent: The Gaussian path, with a value for each of `y`; or a dict with that under "z",
                as `sample` and `jinar.simulate` give it.
            size: The length of the tables, which must exceed every count. It is read from `y`,
                unless `y` is traced; then the default is 512.

        Returns:
            Shape (len(y) - 1,), with -inf and NaN as in `Process.log_probs`.
        """
        gaps, y = likelihood.gap_steps(y), likelihood.checked_series(y, 1)
        z = likelihood.checked_latent(latent, "z", y)
        return _log_probs(pytree.as_floats(self), y, z, likelihood.table_size(y, size, 512), gaps)

    def log_prob(
        self, y: Numbers, latent: Numbers | Mapping[str, Numbers], *, size: int | None = None
    ) -> Array:
        """The sum of `log_probs(y, latent, size=size)`: the log likelihood given the path z."""
        return self.log_probs(y, latent, size=size).sum(axis=-1)

    @property
    def mean(self) -> float:
        """E[y] = E[arrivals] · the sum over i >= 0 of E[alpha[1] ··· alpha[i]] (Eq. 10)."""
        return self._moments.mean

    @property
    def variance(self) -> float:
        """Var(y) in the stationary state."""
        return float(self.autocovariance(0))

    def autocovariance(self, lags: Numbers) -> np.ndarray | Array:
        """The autocovariance at `lags`, one whole number or an array; shaped as `lags`.

        It is Theorem 2, plus the variance of the thinning, which the theorem omits.
        """
        return self._moments.autocovariance(whole_lags(lags))[()]

    def acf(self, lags: Numbers) -> np.ndarray | Array:
        """The autocorrelation at `lags`, one whole number or an array of them; shaped as `lags`."""
        return moments.ratio(self.autocovariance(lags), self.variance)

    @functools.cached_property
    def _moments(self) -> drift_moments.DriftMoments:
        if is_traced(self) or self._batch_shape:
            raise TypeError(
                "these moments size their integrals from one set of parameters, so cannot run under jit, grad or vmap"
            )
        return drift_moments.of(self._plain())

    @property
    def _batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.d)

    def _path(self, key: Array, n: int, start: Array | None, size: int | None, x: Any) -> Drawn:
        skipped, (first, second) = _BURN_IN if start is None else 0, jax.random.split(key)
        z, none = self.gaussian._draw(first, skipped + n), jnp.zeros(1, int)
        alpha, start = jnp.asarray(self.alpha(z)), none if start is None else start
        y = rollout.path_of(
            INAR(0.0, self.innovation), second, len(z), start, size, {"alpha": alpha}
        )
        return y[skipped:], {"alpha": alpha[skipped:], "z": z[skipped:]}

    def _plain(self) -> "RandomCoefficientINAR":
        """A copy whose parameters are NumPy floats."""
        return jax.tree.map(lambda leaf: np.array(leaf, float)[()], self)

    def _forgetting(self, tolerance: float, longest: int, power: int = 0) -> int | None:
        """Steps after which the units now present are gone, but for a share `tolerance` of
        E[y^power]. None if that takes more than `longest`.

        The logistic's logarithm is concave, so a product of coefficients is at most the power
        of the coefficient at the mean of their z.
        """
        z, steps = np.linspace(-12, 12, 481), 16
        while steps <= longest:
            correlations = self.gaussian.acf(np.arange(steps)) * (1 - np.arange(steps) / steps)
            spread = math.sqrt((2 * correlations.sum() - 1) / steps)
            alpha = self.alpha(spread * z if self.link == "logistic" else np.full_like(z, 1e300))
            life = 1 / np.maximum(1 - alpha, 1e-16)
            units = 1.0 if power else np.nan_to_num(float(self.innovation.mean), nan=1e12) * life
            weights = np.exp(-(z**2) / 2) * life**power
            if weights @ np.minimum(units * alpha**steps, 1) <= tolerance * weights.sum():
                return steps
            steps += steps // 2 if steps.bit_count() == 1 else steps // 3
        return None


pytree.register(RandomCoefficientINAR, lambda field, _: field.name not in ("link", "kind"))


@jax.jit(static_argnames=("size", "gaps"))
@usual_arithmetic()
def _log_probs(process: RandomCoefficientINAR, y: Array, z: Array, size: int, gaps: int) -> Array:
    varying = {"alpha": jnp.asarray(process.alpha(z))}
    return likelihood.marked_terms(INAR(0.0, process.innovation), y, y, varying, 1, size, gaps)[1:]
