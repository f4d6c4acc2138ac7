"""JAX's loops and branches, in forms that also serve under `shard_map` and `vmap`.

Under `shard_map` a loop's carry must vary over the mesh as its updates do, and both sides of a
branch alike. A constant first value does not, so these functions cast it.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core
from jaxtyping import PyTree, Shaped

from jinar.core.devices import on_accelerator

Axes = frozenset[str]

_FUSED = 8  # more steps take longer to compile, and XLA stores what lies between them


def scan(
    step: Callable[..., Any], carry: PyTree, inputs: PyTree, fused: bool = False, **options: Any
) -> Any:
    """`lax.scan`. If its short steps are `fused`, an accelerator takes several at a turn.

    At each turn there, kernels read and write the whole carry. Steps that are unrolled share their
    kernels, and keep the carry in registers.
    """
    if fused and on_accelerator():
        options["unroll"] = _FUSED
    if is_sharded():
        row = jax.tree.map(lambda rows: jnp.zeros_like(rows, shape=rows.shape[1:]), inputs)
        step, carry = _varying(step, carry, row)
    return lax.scan(step, carry, inputs, **options)


def while_loop(unfinished: Callable[..., Array], step: Callable[..., Any], carry: PyTree) -> Any:
    """`lax.while_loop`."""
    if not is_sharded():
        return lax.while_loop(unfinished, step, carry)
    # Under `vmap` the test chooses between the old carry and the new, which so varies as it does.
    both, carry = _varying(lambda carry: (step(carry), unfinished(carry)), carry)
    return lax.while_loop(unfinished, lambda carry: both(carry)[0], carry)


def fori_loop(
    first: Any, stop: Any, step: Callable[..., Any], carry: PyTree, fused: bool = False
) -> Any:
    """`lax.fori_loop` with a counter of 32 bits. Its length is fixed if both ends are.

    For `fused` see `scan`. Unless the length is fixed, the last turn may then go past `stop`, where
    a step must do no harm.
    """
    if isinstance(first, int) and isinstance(stop, int):
        numbers = jnp.arange(first, stop, dtype=jnp.int32)
        return scan(lambda carry, number: (step(number, carry), None), carry, numbers, fused)[0]
    first, stop = (jnp.asarray(end, jnp.int32) for end in (first, stop))
    if fused and on_accelerator():

        def turn(number: Array, carry: PyTree) -> PyTree:
            begins = first + number * _FUSED
            return fori_loop(0, _FUSED, lambda k, carry: step(begins + k, carry), carry, fused)

        return fori_loop(0, -((first - stop) // _FUSED), turn, carry)
    if not is_sharded():
        return lax.fori_loop(first, stop, step, carry)
    first = _cast(first, _axes_of(stop))
    both, carry = _varying(lambda carry, number: (step(number, carry), None), carry, first)
    return lax.fori_loop(first, stop, lambda number, carry: both(carry, number)[0], carry)


def cond(chosen: Array, one: Callable[..., Any], other: Callable[..., Any], *operands: Any) -> Any:
    """`lax.cond`."""
    if not is_sharded():
        return lax.cond(chosen, one, other, *operands)

    # There, `vmap` fails on a branch whose choice is batched. So the batch branches as one.
    one, other = (_traced_once(branch, *operands)[0] for branch in (one, other))
    both, read = _traced_once(lambda: either(chosen, one(*operands), other(*operands)))
    return lax.cond(
        most(chosen), lambda: _cast(both(), read), lambda: _cast(other(*operands), read)
    )


def either(chosen: Array, one: PyTree, other: PyTree) -> PyTree:
    """`jnp.where` for pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(chosen, a, b), one, other)


@jax.custom_batching.custom_vmap
def most(values: Shaped[Array, "..."]) -> Shaped[Array, ""]:
    """The largest of some numbers or booleans, also across every enclosing `vmap`.

    A loop that it bounds, or a branch that it decides, is then one for the whole batch. Otherwise
    `vmap` would take both sides of a branch, and copy a loop's carry at every turn.
    """
    # An accelerator would fuse the maximum into what makes the values, and so slow that down.
    return (lax.optimization_barrier(values) if on_accelerator() else values).max()


most.def_vmap(lambda _size, _batched, values: (most(values), False))


def is_sharded() -> bool:
    """Whether this is being traced under `shard_map`."""
    return bool(jax.sharding.get_abstract_mesh().manual_axes)


def _varying(step: Callable[..., Any], carry: PyTree, *rest: PyTree) -> tuple[Callable, PyTree]:
    """`step(carry, *rest)`, which returns a carry and more; and the carry. In both, that varies
    over the axes of all that the step reads. Those are usually all the axes, so that is tried first.
    """

    def over(axes: Axes) -> tuple[Callable, Axes]:
        def cast_step(*given: PyTree) -> Any:
            following, more = step(*given)
            return _cast(following, axes), more

        return _traced_once(cast_step, _cast(carry, axes), *rest)

    every = frozenset(jax.sharding.get_abstract_mesh().manual_axes)
    traced, read = over(every)
    read |= _axes_of((carry, rest))
    return traced if read == every else over(read)[0], _cast(carry, read)


def _traced_once(function: Callable[..., Any], *example: PyTree) -> tuple[Callable, Axes]:
    """`function` as a replay of its trace, and the axes of what it closes over.

    To trace it again at each depth of nested loops would take minutes.
    """
    trace, shapes = jax.make_jaxpr(function, return_shape=True)(*example)

    def replay(*arguments: PyTree) -> Any:
        results = core.jaxpr_as_fun(trace)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return replay, _axes_of(trace.consts)


def _cast(tree: PyTree, axes: Axes) -> PyTree:
    def cast(value: Any) -> Any:
        missing = axes - _axes_of(value)
        return lax.pcast(value, tuple(missing), to="varying") if missing else value

    return jax.tree.map(cast, tree)


def _axes_of(tree: PyTree) -> Axes:
    """The axes of the mesh over which any leaf varies."""
    types = map(jax.typeof, jax.tree.leaves(tree))
    return frozenset().union(*(kind.manual_axis_type.varying for kind in types))
