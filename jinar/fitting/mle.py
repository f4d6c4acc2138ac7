"""`mle`: the fit of one series inside a user's program, and its derivatives."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core
from jaxtyping import Bool, Float, Int

from jinar.core import pytree
from jinar.core.devices import on_accelerator
from jinar.core.numerics import Numbers, usual_arithmetic
from jinar.fitting.estimators import solver_for
from jinar.fitting.layout import Layout
from jinar.fitting.likelihood import Likelihood, Theta
from jinar.fitting.rows import Form, Series
from jinar.fitting.structure import Structure
from jinar.fitting.task import Optimum, Settings, Status, Task
from jinar.kernels import products
from jinar.process import likelihood, next_count, states
from jinar.process.base import Process

_TILE, _TILE_CELLS = 16, 2**13
_LARGEST_TABLE = 2**15


class _Fitted(NamedTuple):
    process: Any
    llf: Float[Array, ""]
    status: Int[Array, ""]


class Maximum(_Fitted):
    """The result of `jinar.mle`: a named tuple of three, and the attribute `cov`."""

    cov: Float[Array, "d d"]

    @classmethod
    def of(cls, process: Any, llf: Array, status: Array, cov: Array) -> Self:
        result = cls(process, llf, status)
        result.cov = cov
        return result


jax.tree_util.register_pytree_node(
    Maximum, lambda best: ((*best, best.cov), None), lambda _, parts: Maximum.of(*parts)
)


def mle(
    process: Process,
    y: Numbers,
    *,
    size: int | None = None,
    exog: Numbers | None = None,
    fixed: Iterable[str] = (),
) -> Maximum:
    """Maximum likelihood inside JAX, in the caller's precision.

    It works under `jit`, `vmap` and `shard_map`, and `jax.grad` passes through it. The solver and
    its starts are those of `jinar.fit`, which is the faster way to fit data on the host.

    Args:
        process: An instance of the family to fit. The search starts from it; for an `INAR`,
            from the moments of `y`.
        y: One series of counts, of shape (n,). NaN marks a gap, if the process takes gaps.
        size: The length of the tables of probabilities, which must exceed every count. By default
            it is read from `y`; for a traced `y` it is 512, or 64 for an `INAR` with several lags.
        exog: For a process with `at`, a row of covariates for each value of `y`.
        fixed: The names of parameters to hold at their values in `process`.

    Returns:
        A named tuple of the fitted `process`, its log likelihood `llf` and an integer `status`: 0
        if converged, 1 on a boundary, 2 for a series that never changes, 3 if stopped short of the
        optimum, and 4 if invalid. A series is invalid if it holds anything but counts below `size`,
        or cannot occur under the model; all else is then NaN. The attribute `cov` is the inverse of
        the observed information, in the order of `jinar.fit`'s `params`, with NaN for a parameter
        that is fixed or on a boundary.

    Example:
        >>> import jax
        >>> guess = jinar.INAR(0.5, jinar.Poisson(2.0))
        >>> halves = jinar.datasets.van_drivers().to_numpy().reshape(2, -1)
        >>> best = jax.vmap(lambda y: jinar.mle(guess, y, size=32))(halves)
        >>> [round(float(mean), 1) for mean in best.process.mean], best.status.tolist()
        ([10.9, 7.1], [0, 0])
    """
    if not isinstance(process, Process):
        raise TypeError(
            f"mle takes a jinar.Process such as INAR(0.3, Poisson(2.0)), not {process!r:.80}"
        )
    pytree.require_one(process, "mle")
    if not process._domains():
        raise ValueError(f"{type(process).__name__} has no parameter to estimate")
    if isinstance(fixed, str) or hasattr(fixed, "items"):
        raise TypeError("fixed is a list of names, such as ['alpha']; the process has their values")
    if unknown := set(fixed := tuple(fixed)) - process._domains().keys():
        raise ValueError(
            f"unknown parameter in fixed: {min(unknown)!r}; there are {', '.join(process._listed())}"
        )
    return _mle(pytree.as_floats(process), *likelihood.checked(process, y, exog, size), fixed)


@jax.jit(static_argnames=("size", "gaps", "fixed"))
@usual_arithmetic()
def _mle(
    process: Process, y: Array, x: Any, size: int, gaps: int, fixed: tuple[str, ...]
) -> Maximum:
    example = states.example(process, x)
    limit = size if next_count.cells(example, size) > 1 else likelihood.NO_TABLE
    values = likelihood.Values.of(y, y, limit)
    counts, x = values.counts, values.aligned(process, x)
    layout = Layout.of(process, {name: rows.shape[1] for name, rows in x.items()})
    held = np.repeat([s.name in fixed for s in layout.slots], [s.size for s in layout.slots])
    task = Task(jnp.where(held, layout.search(layout.vector(process), held), jnp.nan), held, 0.0)

    def inside(theta: Theta) -> Theta:
        """On an edge, where some slopes are infinite, the derivatives are those of the margin."""
        theta = jnp.where(held, task.given, theta)
        return theta + lax.stop_gradient(task.box(layout).clip(theta) - theta)

    def log_likelihood(theta: Theta) -> Array:
        at = layout.in_time(layout.natural(inside(theta), held), x)
        return likelihood.terms(at, counts, size, gaps).sum()

    optimum = _constant(lambda: _maximise(layout, process, task, counts, x, size, gaps))
    on_edge = ((optimum.theta <= layout.bounds[0]) | (optimum.theta >= layout.bounds[1])) & ~held
    free = ~(on_edge | held)
    traced = jax.make_jaxpr(log_likelihood)(optimum.theta)
    theta, llf, hessian = _at_peak(traced.jaxpr, traced.consts, free, optimum[:3])

    unusable = values.impossible | values.unknown
    if example._gap_rule is None:
        unusable |= likelihood.inner_gaps(counts < 0)
    valid = jnp.isfinite(llf) & ~unusable.any()
    statuses = {
        Status.INVALID: ~valid,
        Status.DEGENERATE: jnp.all((counts == counts[0]) | (counts < 0)),
        Status.MAX_ITERATIONS: ~optimum.converged,
        Status.BOUNDARY: on_edge.any(),
    }
    status = jnp.select(list(statuses.values()), list(map(int, statuses)), int(Status.CONVERGED))

    moving = jnp.where(held, task.given, jnp.where(free, theta, lax.stop_gradient(theta)))
    estimates = layout.values(layout.reported(moving, held), {})
    estimates |= {name: process._values()[name] for name in fixed}
    jacobian = jax.jacfwd(lambda theta: layout.reported(theta, held))(inside(theta)) * free
    cov = jacobian @ _solve(hessian, free, jacobian.T)
    fitted, llf, cov = jax.tree.map(
        lambda leaf: jnp.where(valid, leaf, jnp.nan),
        (layout.process(estimates), llf, jnp.where(free[:, None] & free, cov, jnp.nan)),
    )
    return Maximum.of(fitted, llf, status, cov)


def _maximise(
    layout: Layout, process: Process, task: Task, counts: Array, x: Any, size: int, gaps: int
) -> Optimum:
    structure, dense = Structure.of(layout), on_accelerator()
    if structure.n_lags and size > _LARGEST_TABLE:
        raise ValueError(
            f"mle sums survivors only for counts below {_LARGEST_TABLE:,}; use jinar.fit with fixed={{'alpha': 0}}"
        )
    if structure.n_lags > 1:  # products could underflow, and no host would try again
        size = max(size, products.LARGEST_SIZE + 1)
    tile = len(counts) if dense else _TILE
    if structure.n_lags > 2 or not (structure.power_series or structure.mergeable):  # a table a row
        tile = int(np.clip(_TILE_CELLS // size, 1, tile))
    summed = (gaps + 1) // 2 * (layout.example._gap_rule == "sum")
    form = Form(size, tile, length=len(counts), missing=gaps > 0, dense=dense, gaps=summed)
    series = Series.of(layout.example, form, counts, jnp.ones(len(counts), bool), x)
    series = series.merged() if structure.mergeable and not dense else series
    return solver_for(Likelihood(layout, form, series, task), Settings(process), "newton").solve()


def _constant(function: Callable[[], Any]) -> Any:
    """`function()`, with no derivative in anything that it closes over."""
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    results = core.jaxpr_as_fun(core.ClosedJaxpr(traced.jaxpr, lax.stop_gradient(traced.consts)))()
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _at_peak(trace: core.Jaxpr, given: list, free: Array, peak: Any) -> tuple[Array, Array, Array]:
    """The `peak`, which is (theta, log likelihood, Hessian), as a function of all else that is
    `given` to the `trace` of the log likelihood.
    """
    return tuple(peak)


@_at_peak.defjvp
def _at_peak_jvp(trace: core.Jaxpr, primals: Any, tangents: Any) -> Any:
    """The score stays 0 in the free coordinates, so there H · d theta = -d score."""
    (given, free, _), changes = primals, tangents[0]
    theta, llf, hessian = _at_peak(trace, *primals)

    def log_likelihood(theta: Theta, given: list) -> Array:
        return core.jaxpr_as_fun(core.ClosedJaxpr(trace, given))(theta)[0]

    def with_score(given: list) -> tuple[Array, Array]:
        return log_likelihood(theta, given), jax.jacfwd(log_likelihood)(theta, given)

    _, (rise, push) = jax.jvp(with_score, (given,), (changes,))
    move = _solve(hessian, free, jnp.where(free, push, 0.0))
    second = jax.jacfwd(jax.jacfwd(log_likelihood))
    _, turn = jax.jvp(second, (theta, given), (move, changes))
    return (theta, llf, hessian), (move, rise, turn)


def _solve(hessian: Float[Array, "d d"], free: Bool[Array, " d"], right: Array) -> Array:
    """The inverse information on the `free` coordinates, times `right`; NaN if it has none."""
    information = jnp.where(free[:, None] & free, -hessian, jnp.eye(len(free)))
    return jax.scipy.linalg.cho_solve(jax.scipy.linalg.cho_factor(information), right)
