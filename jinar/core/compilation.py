"""How programs are compiled for the device in use."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Float, Int, PyTree

from jinar.core import loops, tracing
from jinar.core.devices import on_accelerator

_PASSES = "dot-library-rewriter,cpu-parallel-task-assigner"

OPTIONS = {"xla_disable_hlo_passes": _PASSES}
"""For programs that run side by side on threads: no threads or library calls of their own."""

_INLINE_OPERATIONS = frozenset(
    """abs acos acosh add add_any and argmax argmin asin asinh atan atan2 atanh
    bitcast_convert_type broadcast_in_dim cbrt ceil checkpoint clamp closed_call concatenate cond
    convert_element_type copy copy_p cos cosh cumlogsumexp cummax cummin cumprod cumsum
    custom_jvp_call custom_vmap_call digamma div dot_general dynamic_slice dynamic_update_slice eq erf erf_inv
    erfc exp exp2 expm1 floor gather ge gt integer_pow iota is_finite jit le le_to lgamma log log1p
    logistic lt lt_to max min mul ne neg not or pad polygamma pow random_bits random_fold_in random_gamma
    random_split random_unwrap random_wrap reduce_and reduce_max reduce_min reduce_or reduce_prod
    reduce_sum rem remat2 reshape rev round rsqrt scan select_n shift_left shift_right_arithmetic
    shift_right_logical sign sin sinh slice split sqrt square squeeze stack stop_gradient sub tan
    tanh tile transpose unstack while xor""".split()  # noqa: SIM905
)
"""What XLA can compile into one function. Sorts, scatters and library calls are not among them."""

_solver_level: list[int | None] = [None]


@contextlib.contextmanager
def solvers_optimised(level: int | None) -> Iterator[None]:
    """Within this, `solver_jit` optimises at a level from 0 to 3, or the usual, on every thread.

    On a few counts a solver takes far longer to compile than to run, and level 0 halves that.
    """
    _solver_level.append(level)
    try:
        yield
    finally:
        _solver_level.pop()


def solver_jit(
    function: Callable[..., Any], *static: str, wide: bool = False
) -> Callable[..., Any]:
    """`jax.jit` for a solver, whose sums are not split into trees: that doubles the compilation.

    A `wide` solver has many small operations on thousands of rows. It keeps its library calls,
    and takes XLA's older code generator while there is one, which needs about half the time.
    """

    @functools.cache
    def jitted(level: int | None) -> Any:
        passes = "cpu-parallel-task-assigner" if wide else _PASSES
        options: dict[str, Any] = {"xla_disable_hlo_passes": f"{passes},tree_reduction_rewriter"}
        options |= {} if level is None else {"xla_backend_optimization_level": level}
        options |= _older_code_generator() if wide else {}
        return jax.jit(function, static_argnames=static, compiler_options=options)

    return functools.wraps(function)(lambda *arguments: jitted(_solver_level[-1])(*arguments))


def _older_code_generator() -> dict[str, bool]:
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def as_one_kernel(function: Callable[..., Any], *arguments: PyTree) -> tuple[Any, Array]:
    """Call `function`, asking XLA's CPU backend to compile it to one machine-code function.

    Otherwise the runtime dispatches each operation of a loop separately, which costs ten times
    more than the arithmetic of a scalar loop. The request changes no result. It is made only if
    the function's operations allow it, and the caller must be jitted with OPTIONS.

    XLA aborts on such a function if it leaves an argument unread. So this also returns a number
    made from every argument, which the jitted caller must return in turn. For the same reason no
    argument may be a constant, and `function` may close over nothing that is traced.
    """

    @jax.jit
    def reading_all(*arguments: PyTree) -> tuple[Any, Array]:
        leaves = [leaf for leaf in jax.tree.leaves(arguments) if leaf.size]
        firsts = [leaf[(0,) * leaf.ndim].astype(float) for leaf in leaves]
        return function(*arguments), sum(firsts[1:], firsts[0])

    used = tracing.operations(reading_all.trace(*arguments).jaxpr.jaxpr)
    if on_accelerator() or not used <= _INLINE_OPERATIONS:
        return reading_all(*arguments)
    return set_xla_metadata(reading_all(*arguments), xla_cpu_small_call="true", inlineable="false")


def differentiated_as_one_kernel(
    function: Callable[..., Array], free: PyTree, *data: PyTree
) -> Float[Array, ""]:
    """The number `function(free, *data)`, whose gradient in `free` comes from the same kernel."""

    def with_gradient(free: PyTree, data: PyTree) -> tuple[Array, PyTree]:
        (value, gradient), read = as_one_kernel(jax.value_and_grad(function), free, *data)
        return value + 0 * jnp.nan_to_num(read), gradient

    total = jax.custom_vjp(lambda free, data: with_gradient(free, data)[0])
    total.defvjp(with_gradient, lambda slopes, g: (jax.tree.map(lambda s: g * s, slopes), None))
    return total(free, data)


def unfused(arrays: PyTree, count: Int[Array, ""]) -> PyTree:
    """`arrays`, computed once and stored; `count` is any traced number that is not negative.

    XLA's CPU backend would otherwise fuse their arithmetic into the consumer's loop and repeat it
    for each element. It drops an `optimization_barrier` too early, but cannot see through this
    branch. An accelerator would wait at the branch, and so gets none.
    """
    if on_accelerator():
        return arrays
    return loops.cond(
        count >= 0, lambda kept: kept, lambda kept: jax.tree.map(jnp.zeros_like, kept), arrays
    )
