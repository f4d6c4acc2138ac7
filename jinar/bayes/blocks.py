"""Blocks for a user's own NumPyro model. They work in the caller's precision."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.typing import ArrayLike
from numpyro import distributions as dist

from jinar.bayes import paths
from jinar.bayes.space import normal_cdf
from jinar.bayes.steps import Steps, by_time, checked_varying
from jinar.core import pytree
from jinar.core.numerics import constant, is_traced, namespace, usual_arithmetic
from jinar.data.arguments import whole_number
from jinar.data.counts import INVALID, as_array, fault, to_counts
from jinar.engine.buckets import rounded_up
from jinar.models.gaussian import LongMemoryGaussian
from jinar.models.inar import INAR
from jinar.models.modulated.process import Modulated
from jinar.models.modulated.switches import ThresholdGaussian
from jinar.models.random_coefficient.process import RandomCoefficientINAR
from jinar.process import likelihood, next_count, states
from jinar.process.base import Process

_NO_GAUSSIAN = (
    "a RenewalReward switch has no Gaussian path; use a ThresholdGaussian, or varying={'p_on': ...}"
)


def latent_path(
    name: str, process: LongMemoryGaussian | RandomCoefficientINAR | Modulated, n: int
) -> Array:
    """Sample a long-memory Gaussian path of length n, exactly and in O(n log n).

    It adds the site `{name}_noise`, of standard normal numbers, and the deterministic `name`.

    Args:
        name: The name of the deterministic site.
        process: Whose path it is: a `LongMemoryGaussian`, a `RandomCoefficientINAR` or a
            `Modulated` process. For the last it is the switch's path less a white part, which
            `Transitions` sums out so that the threshold has a gradient. In a plate it may be
            a batch from `jax.vmap`, with a member for each series.
        n: The length of the path.

    Returns:
        The path, of shape (n,); in a `numpyro.plate`, at `dim=-1` or `dim=-2`, (series, n).

    Example:
        >>> from numpyro import handlers
        >>> with handlers.seed(rng_seed=0), handlers.trace() as sites:
        ...     z = jinar.bayes.latent_path("z", jinar.LongMemoryGaussian(0.3), 100)
        >>> z.shape, list(sites)
        ((100,), ['z_noise', 'z'])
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
    noise = jnp.asarray(numpyro.sample(f"{name}_noise", standard))
    batch = noise.shape[:-2] if noise.ndim > 2 and noise.shape[-2] == 1 else noise.shape[:-1]
    d = _by_series(gaussian.d, batch)

    def path(d: Array, noise: Array) -> Array:
        white = paths.white_variance(table, d) if isinstance(process, Modulated) else 0.0
        return paths.path(table, d, noise, white)[:n]

    found = jax.vmap(path)(d.ravel(), noise.reshape(d.size, -1))
    return numpyro.deterministic(name, found.reshape(*batch, n))


class _OverTime(dist.Distribution):
    """A law of counts whose batch ends in an axis of times, so each has a log probability."""

    support = dist.constraints.nonnegative_integer
    arg_constraints: ClassVar[dict[str, Any]] = {}
    pytree_data_fields = "steps", "history"
    pytree_aux_fields = "size", "traced_size", "gaps"

    def _prepare(
        self, process: Any, y: Any, n: int, latent: Any, varying: Any, exog: Any, size: Any
    ) -> None:
        """Set the fields. `y` holds the counts that are known, of `n` times in all."""
        batch, name = y.shape[:-1], type(self).__name__
        if not batch:
            pytree.require_one(process, f"{name} of one series")
        varying = (
            {**(varying or {}), **x} if (x := states.checked_exog(process, exog, n)) else varying
        )
        with usual_arithmetic():
            process, varying = _without_latent(process, latent, varying, (*batch, n))
            steps = Steps.of(process, varying, batch, 0)
        self.steps = dataclasses.replace(steps, order=min(steps.example.order, y.shape[-1]))
        self.history, self.gaps = (
            y.reshape(math.prod(batch), -1),
            likelihood.gap_steps(y, steps.example),
        )
        self.size = self.traced_size = _largest(y) + 1
        if size is not None:
            self.size = self.traced_size = whole_number("size", size, self.size)
        else:  # as `log_probs` has it
            several = isinstance(process, Modulated) or len(getattr(process, "lags", ())) > 1
            self.traced_size = max(self.size, 64 if several else 512)
            self.size = self.traced_size if is_traced(y) else self.size

    def _checked(self, value: Any, advice: str) -> tuple[Any, tuple[int, ...], int]:
        """The values as (draws, series, times), the shape of their result, and the tables' size."""
        traced, times = is_traced(value), self.batch_shape[-1]
        value = jnp.asarray(value) if traced else np.asarray(value, float)
        if value.shape[-1:] not in ((), (times,)):
            raise ValueError(
                f"there are {times} transitions, but {value.shape[-1]} values; {advice}"
            )
        shape = np.broadcast_shapes(value.shape, self.batch_shape)
        if shape[len(shape) - len(self.batch_shape) :] != self.batch_shape:
            raise ValueError(
                f"the batch has the shape {self.batch_shape}, but the values {value.shape}"
            )
        size = self.traced_size if traced else max(self.size, rounded_up(_largest(value) + 1))
        value = namespace(value).broadcast_to(value, shape)
        return value.reshape(-1, len(self.history), times), shape, size

    def _drawn(self, key: Array, sample_shape: tuple[int, ...], free: int) -> Array:
        drawn = self.steps.sample(key, self.history, free, self.size, math.prod(sample_shape))
        return drawn[..., -self.batch_shape[-1] :].reshape(sample_shape + self.batch_shape)


class Transitions(_OverTime):
    """The law of each count of `y` given those before it, as a NumPyro distribution.

    Its batch has one entry for each of `y[..., order:]`, so LOO sees every step. Use it as
    `numpyro.sample("y", Transitions(process, y), obs=y[..., order:])`. A draw from it is a
    one-step prediction at each time, given the observed past; for whole paths see `Paths`.

    Args:
        process: Any `Process`, a `RandomCoefficientINAR` or a `Modulated` process. For a batch
            of series it may be a batch from `jax.vmap`, with a member for each.
        y: The counts, (n,) or (series, n); a batch belongs in `numpyro.plate(..., dim=-2)`.
            NaN marks a missing count, whose term is 0. Gaps are treated as by `jinar.fit`, and
            a series starts at its first count.
        latent: For the last two kinds of process, the result of `latent_path` for n values.
        varying: Parameters that change with the time or the series, by name, each of a shape
            that broadcasts to that of `y`; they stand in for the process's own. At several
            lags `alpha` has a last axis for them. A `Modulated` process also takes `p_on`.
        exog: For a process with `at`, a row of covariates for each time, which all series share.
        size: The length of the probability tables, which must exceed every count. It is needed
            only if `y` is traced.

    Example:
        >>> y = [2, 0, 1, 3]
        >>> steps = jinar.bayes.Transitions(jinar.INAR(0.3, jinar.Poisson(1.0)), y)
        >>> [round(term, 2) for term in steps.log_prob(y[1:]).tolist()]
        [-1.71, -1.0, -2.32]
    """

    def __init__(
        self,
        process: Process | RandomCoefficientINAR | Modulated,
        y: ArrayLike | Sequence[float],
        *,
        latent: ArrayLike | None = None,
        varying: Mapping[str, ArrayLike] | None = None,
        exog: ArrayLike | None = None,
        size: int | None = None,
    ) -> None:
        order = _checked_process(process).order
        counts = _series("y", y, order + 1)
        self._prepare(process, counts, counts.shape[-1], latent, varying, exog, size)
        if is_traced(counts) and size is None and next_count.cells(self.steps.example, 2) > 1:
            raise ValueError("y is traced, so give size=, a number above every count")
        super().__init__(batch_shape=(*counts.shape[:-1], counts.shape[-1] - order))

    def log_prob(self, value: ArrayLike | Sequence[float]) -> Array:
        """The log probability of each count in `value`, given the observed counts before it.

        `value` and the result have the shape of `y[..., order:]`, after any axes of draws. A term
        is -inf for what is not a count, and NaN wherever a count has passed the tables.
        """
        counts, shape, size = self._checked(value, "pass obs=y[order:]")
        first = self.history[:, : self.steps.order]
        whole = _joined(first, counts)
        terms = self.steps.log_probs(self.history, whole, size, self.gaps)
        return terms[..., self.steps.order :].reshape(shape)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """One-step predictions from the JAX `key`, of shape `sample_shape` + `batch_shape`.

        A draw is -1 before its series starts, or if it passes the tables of `Process.sample`.
        """
        return self._drawn(key, sample_shape, 0)


class Paths(_OverTime):
    """The law of the `steps` counts that follow `history`, as a NumPyro distribution.

    A draw is a whole path, which runs free. A value's log probability has a term for each
    count, given those before it, and so `numpyro.sample("y", Paths(process, y[:1], len(y) - 1),
    obs=y[1:])` has the likelihood of `Transitions`.

    Args:
        process: Any `Process`, a `RandomCoefficientINAR` or a `Modulated` process; for a batch of
            series it may be a batch from `jax.vmap`.
        history: At least `order` counts, (n,) or (series, n). A `Modulated` process may have
            none, and then starts from its stationary law.
        steps: How many counts follow.
        latent: For the last two kinds of process, the result of `latent_path` over the history
            and then the steps.
        varying: Parameters that change with the time or the series, by name, over the history and
            then the steps; see `Transitions`.
        exog: For a process with `at`, a row of covariates for each of those times.
        size: The length of the tables for a log probability, if the values are traced. By default
            it is 512, or 64 for several lags or a switch. It does not limit the draws.

    Example:
        >>> import jax
        >>> paths = jinar.bayes.Paths(jinar.INAR(0.3, jinar.Poisson(1.0)), [2], 12)
        >>> paths.sample(jax.random.key(0), (100,)).shape
        (100, 12)
    """

    def __init__(
        self,
        process: Process | RandomCoefficientINAR | Modulated,
        history: ArrayLike | Sequence[float],
        steps: int,
        *,
        latent: ArrayLike | None = None,
        varying: Mapping[str, ArrayLike] | None = None,
        exog: ArrayLike | None = None,
        size: int | None = None,
    ) -> None:
        least = 0 if isinstance(process, Modulated) else _checked_process(process).order
        counts, steps = _series("history", history, least), whole_number("steps", steps)
        self._prepare(process, counts, counts.shape[-1] + steps, latent, varying, exog, size)
        super().__init__(batch_shape=(*counts.shape[:-1], steps))

    def log_prob(self, value: ArrayLike | Sequence[float]) -> Array:
        """The log probability of each count of the paths `value`, given those before it.

        `value` and the result have the shape (..., steps). The terms are -inf from what is not a
        count on, and NaN from a count that has passed the tables on.
        """
        counts, shape, size = self._checked(value, "pass the counts after the history")
        whole = _joined(self.history, counts)
        whole_numbers = is_traced(counts) and jnp.issubdtype(counts.dtype, jnp.integer)
        ends_known = not is_traced(self.history) and not np.isnan(self.history).any()
        gaps = (
            self.gaps
            if whole_numbers and ends_known
            else likelihood.gap_steps(whole, self.steps.example)
        )
        return self.steps.log_probs(whole, whole, size, gaps)[..., -shape[-1] :].reshape(shape)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Whole paths from the JAX `key`, of shape `sample_shape` + (steps,) or (series, steps).

        A path that explodes or passes the tables of `Process.sample` is -1 from there on.
        """
        return self._drawn(key, sample_shape, self.batch_shape[-1])


def _checked_process(process: Any) -> Any:
    if not isinstance(process, Process | RandomCoefficientINAR | Modulated):
        raise TypeError(
            f"process must be a process such as INAR(0.3, Poisson(2.0)), not {process!r:.80}"
        )
    return process


def _without_latent(process: Any, latent: Any, varying: Any, shape: Any) -> tuple[Any, Any]:
    """The process, and its varying parameters, to which those that `latent` drives are added."""
    drifting, switched = isinstance(process, RandomCoefficientINAR), isinstance(process, Modulated)
    count = process.process if switched else process
    if drifting:
        count = jax.tree.unflatten(
            jax.tree.structure(INAR(0.0, process.innovation)),
            [jnp.zeros(process._batch_shape), *jax.tree.leaves(process.innovation)],
        )
    if isinstance(count, INAR):
        count._require_independent("a distribution of its counts")
    if switched:
        count._require_order_one("a modulated likelihood")
    leading = len(process._batch_shape)
    shapes = {name: np.shape(value)[leading:] for name, value in count._values().items()}
    varying = checked_varying(varying, shapes | ({"p_on": ()} if switched else {}), shape)
    needed = drifting or (switched and "p_on" not in varying)
    if needed != (latent is not None):
        raise ValueError(
            "this process needs latent=, from jinar.bayes.latent_path"
            if needed
            else "this process takes no latent="
        )
    if not needed:
        return process, varying | ({"p_off": 1 - varying["p_on"]} if switched else {})
    z = jnp.broadcast_to(by_time("latent", latent, shape), shape)
    members = Steps.of(process, {}, shape[:-1], 1).process
    found = jax.vmap(_effects)(members, z.reshape(-1, shape[-1]))
    return count if drifting else process, {k: v.reshape(shape) for k, v in found.items()} | varying


def _effects(process: Any, z: Array) -> dict[str, Any]:
    if isinstance(process, RandomCoefficientINAR):
        return {"alpha": process.alpha(z)}
    if not isinstance(switch := process.switch, ThresholdGaussian):
        raise ValueError(_NO_GAUSSIAN)
    table = constant(paths.spectrum_table(paths.capacity(len(z)), switch.kind))
    margin = (switch.threshold - z) / jnp.sqrt(paths.white_variance(table, switch.d))
    return {"p_on": normal_cdf(margin), "p_off": normal_cdf(-margin)}


def _series(name: str, y: Any, least: int) -> Any:
    """The checked counts, with NaN for a missing one."""
    if hasattr(y, "columns"):
        raise TypeError(
            f"{name} is a frame, but a batch has a series in each row; of a wide frame pass frame.to_numpy().T"
        )
    given: Any = jnp.asarray(y) if is_traced(y) else as_array(y)
    if not given.ndim or given.shape[-1] < least or not math.prod(given.shape[:-1]):
        raise ValueError(
            f"{name} must be one series of at least {least} values, or a batch with a series in each row; "
            f"its shape is {given.shape}"
        )
    if is_traced(y):
        return given
    counts = to_counts(given)
    if len(wrong := np.argwhere(counts == INVALID)):
        *series, position = wrong[0].tolist()
        place = f"position {position}" + "".join(f" of series {k}" for k in series[-1:])
        raise ValueError(fault(given[tuple(wrong[0])], place))
    return np.where(counts < 0, np.nan, counts)


def _by_series(value: Any, batch: tuple[int, ...]) -> Array:
    value = jnp.asarray(value, float)
    if value.size not in (1, math.prod(batch)):
        raise ValueError(
            f"a batch of {value.size} processes needs a numpyro.plate of that size around latent_path"
        )
    return jnp.resize(value, batch)


def _largest(y: Any) -> int:
    return 0 if is_traced(y) else int(np.max(y, initial=0, where=np.isfinite(y)))


def _joined(first: Any, rest: Any) -> Any:
    """`first` (series, times) before each of `rest` (draws, series, times)."""
    xp = namespace((first, rest))
    return xp.concatenate([xp.broadcast_to(first, (len(rest), *first.shape)), rest], axis=-1)
