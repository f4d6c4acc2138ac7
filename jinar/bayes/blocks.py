"""Blocks for a user's own NumPyro model. They work in the caller's precision."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro import distributions as dist

from jinar.bayes import modulated, paths
from jinar.bayes.space import normal_cdf
from jinar.core import pytree
from jinar.core.numerics import constant, is_traced
from jinar.data.arguments import one_of, whole_number
from jinar.data.counts import as_array, fault, to_counts
from jinar.engine.buckets import rounded_up
from jinar.innovations import edges
from jinar.models.gaussian import LongMemoryGaussian
from jinar.models.inar.kernels import convolution, draws, row_terms
from jinar.models.inar.kernels.row_terms import Direct
from jinar.models.inar.process import INAR
from jinar.models.modulated.process import Modulated
from jinar.models.modulated.switches import ThresholdGaussian
from jinar.models.random_coefficient.process import RandomCoefficientINAR

_NO_GAUSSIAN = (
    "a RenewalReward switch has no Gaussian path; use a ThresholdGaussian, or varying={'p_on': ...}"
)


def latent_path(name: str, process: Any, n: int) -> Array:
    """Sample a long-memory Gaussian path of length n, exactly and in O(n log n).

    It adds the site `{name}_noise`, of standard normal numbers, and the deterministic `name`.

    Args:
        process: A `LongMemoryGaussian`, or a `RandomCoefficientINAR`, for its own. Of a
            `Modulated` process it is the switch's path less a white part, which
            `Transitions` sums out so that the threshold has a gradient.
    """
    gaussian: Any = process.switch if isinstance(process, Modulated) else process
    if isinstance(process, Modulated) and not isinstance(gaussian, ThresholdGaussian):
        raise ValueError(_NO_GAUSSIAN)
    if not isinstance(process, LongMemoryGaussian | RandomCoefficientINAR | Modulated):
        raise TypeError(
            f"process must be a LongMemoryGaussian, a RandomCoefficientINAR or a Modulated, not {process!r:.80}"
        )
    n = whole_number("n", n)
    table = constant(paths.spectrum_table(paths.capacity(n), gaussian.kind))
    standard = dist.Normal().expand([LongMemoryGaussian.noise_size(n)]).to_event(1)
    noise, d = numpyro.sample(f"{name}_noise", standard), jnp.asarray(gaussian.d, float)
    white = paths.white_variance(table, d) if isinstance(process, Modulated) else 0.0
    return numpyro.deterministic(name, paths.path(table, d, noise, white)[:n])


class Transitions(dist.Distribution):
    """The law of each count of `y` given those before it, as a NumPyro distribution.

    Its batch has one entry for each of `y[order:]`, so LOO sees every step. Use it as
    `numpyro.sample("y", Transitions(process, y), obs=y[order:])`. A draw from it is a one-step
    prediction at each time, given the observed past.

    Args:
        process: An `INAR`, a `RandomCoefficientINAR` or a `Modulated` process.
        y: The counts, without gaps.
        latent: For the last two, the result of `latent_path` for `len(y)` values.
        varying: Parameters that change in time, by name, each with a row for each value of
            `y`; they stand in for the process's own. A `Modulated` process takes `p_on` only.
        size: More than every count; needed only if `y` is traced. Drawn arrivals stop short
            of max(512, 4 · size).
    """

    support = dist.constraints.nonnegative_integer
    arg_constraints: ClassVar[dict[str, Any]] = {}
    pytree_data_fields = "previous", "alpha", "laws", "pmf"
    pytree_aux_fields = ("size",)
    previous: Any
    alpha: Any
    laws: Any
    pmf: Any  # of each step, which a modulated process has in place of the three above

    def __init__(
        self,
        process: Any,
        y: Any,
        *,
        latent: Any = None,
        varying: Mapping[str, Any] | None = None,
        size: int | None = None,
    ) -> None:
        if not isinstance(process, INAR | RandomCoefficientINAR | Modulated):
            raise TypeError(
                f"process must be a process such as INAR(0.3, Poisson(2.0)), not {process!r:.80}; "
                "for a Process of your own, use its log_probs or jinar.bayes.fit"
            )
        pytree.require_one(process, "Transitions")
        y, self.size = _counts(y, process.order, size)
        varying = {k: _by_time(k, v, len(y)) for k, v in (varying or {}).items()}
        needed = not isinstance(process, INAR) and "p_on" not in varying
        if needed != (latent is not None):
            raise ValueError(
                "this process needs latent=, from jinar.bayes.latent_path"
                if needed
                else "this process takes no latent="
            )
        latent = _by_time("latent", latent, len(y)) if needed else None
        self.previous = self.alpha = self.laws = self.pmf = None
        if isinstance(process, Modulated):
            self.pmf = _through_switch(process, y, latent, varying, self.size)[1:]
        else:
            self._set_steps(process, y, latent, varying)
        super().__init__(batch_shape=(len(y) - process.order,))

    def log_prob(self, value: Any) -> Array:
        """-inf for what is not a count, and NaN for a count that passes the tables."""
        if np.shape(value)[-1:] not in ((), self.batch_shape):
            raise ValueError(
                f"there are {self.batch_shape[0]} transitions, but {np.shape(value)[-1]} values; pass obs=y[order:]"
            )
        size = self.size if self.pmf is None else self.pmf.shape[1]
        if self.pmf is None and not is_traced(value):
            size = max(size, rounded_up(int(np.nanmax(np.asarray(value))) + 1))
        value = jnp.asarray(value if is_traced(value) else np.asarray(value), float) + jnp.zeros(
            self.batch_shape
        )
        counts = jnp.clip(jnp.nan_to_num(value), 0, size - 1).astype(int)

        def terms(current: Array) -> Array:
            times = jnp.arange(len(current))
            if self.pmf is not None:
                return jnp.log(self.pmf[times, current])
            return _direct(self.alpha, self.laws, Direct(times, self.previous, current), size=size)

        logs = jnp.vectorize(terms, signature="(n)->(n)")(counts)
        return jnp.where(value >= size, jnp.nan, jnp.where(value == counts, logs, -jnp.inf))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        shape, (first, second) = sample_shape + self.batch_shape, jax.random.split(key)
        if self.pmf is not None:
            return jax.random.categorical(first, jnp.log(self.pmf), shape=shape)
        width, contexts = (
            convolution.thinning_width(self.size),
            max(map(len, jax.tree.leaves(self.laws))),
        )
        cdf = jax.vmap(lambda k: row_terms.at(self.laws, k).pmf(width).cumsum())(
            jnp.arange(contexts)
        )
        arrived = jnp.sum(
            cdf[:, :-1] <= jax.random.uniform(first, shape)[..., None] * _within(cdf), axis=-1
        )
        u = jax.random.uniform(second, shape + self.alpha.shape[1:])
        return arrived + draws.thin_each(u, self.previous, self.alpha).sum(axis=-1)

    def _set_steps(self, process: Any, y: Any, latent: Any, varying: dict[str, Array]) -> None:
        order, law = process.order, process.innovation
        if isinstance(process, INAR):
            process._require_independent("Transitions")
            lags, values = process.lags, {"alpha": jnp.asarray(process._alphas, float)[None]}
        else:
            lags, values = (1,), {"alpha": process.alpha(latent)[1:]}
        values |= {name: jnp.asarray(value, float)[None] for name, value in law._values().items()}
        for name, value in varying.items():
            own = values[one_of("parameter in varying:", name, values)]
            if name != "alpha" and value.shape[1:] != own.shape[1:]:
                raise ValueError(f"a varying {name} must have the shape {(len(y), *own.shape[1:])}")
            values[name] = value[order:]
        alpha = values.pop("alpha")
        if alpha.size != len(alpha) * len(lags):
            raise ValueError(f"a varying alpha needs a column for each of the {len(lags)} lags")
        self.alpha, self.laws = alpha.reshape(-1, len(lags)), law._replace(**values)
        self.previous = row_terms.lagged(y, lags)


_direct = jax.jit(functools.partial(row_terms.direct, table=edges.table), static_argnames="size")


def _within(cdf: Array) -> Array:
    """1, or the table's mass where only rounding keeps that from 1."""
    return jnp.where(cdf[:, -1:] > 1 - 1e-4, cdf[:, -1:], 1.0)


def _through_switch(
    process: Modulated, y: Any, latent: Any, varying: dict[str, Array], size: int
) -> Array:
    """The pmf of each count given those before it."""
    count, switch = process.process, process.switch
    count._require_order_one("a modulated likelihood")
    for name in varying:
        one_of("parameter in varying:", name, ["p_on"])
    if latent is None:
        on, off = varying["p_on"], 1 - varying["p_on"]
    elif isinstance(switch, ThresholdGaussian):
        table = constant(paths.spectrum_table(paths.capacity(len(y)), switch.kind))
        margin = (switch.threshold - latent) / jnp.sqrt(paths.white_variance(table, switch.d))
        on, off = normal_cdf(margin), normal_cdf(-margin)
    else:
        raise ValueError(_NO_GAUSSIAN)
    return process._one_step(y, on, off, modulated.hidden_size(size - 1))[0]


def _counts(y: Any, order: int, size: Any) -> tuple[Any, int]:
    given = y if is_traced(y) else as_array(y)
    if given.ndim != 1 or len(given) <= order:
        raise ValueError(f"y must be one series of over {order} values; its shape is {given.shape}")
    if is_traced(y):
        if size is None:
            raise ValueError("y is traced, so give size=, a number above every count")
        return y.astype(int), whole_number("size", size)
    counts = to_counts(given)
    if (counts < 0).any():
        at = int(np.argmax(counts < 0))
        raise ValueError(
            f"{fault(given[at], f'position {at}')}; Transitions takes counts without gaps"
        )
    least = int(counts.max()) + 1
    return counts, least if size is None else whole_number("size", size, least)


def _by_time(name: str, value: Any, n: int) -> Array:
    value = jnp.asarray(value if is_traced(value) else np.asarray(value), float)
    if value.shape[:1] != (n,):
        raise ValueError(
            f"{name} must have a row for each of the {n} values of y; its shape is {value.shape}"
        )
    return value
