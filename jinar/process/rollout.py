"""The one loop that draws paths of any process. It is written for one path, and mapped over many."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int, PRNGKeyArray, PyTree

from jinar.core import loops, pytree, tracing
from jinar.core.numerics import (
    Real,
    entry,
    is_traced,
    namespace,
    positive_integer,
    put,
    usual_arithmetic,
)
from jinar.innovations import thinned
from jinar.kernels.draws import FAILED, Effort, Noise, as_count
from jinar.kernels.uniforms import uniform
from jinar.process import next_count, states
from jinar.process.states import MISSING, At

Drawn: TypeAlias = tuple[Int[Array, " time"], dict[str, Array]]
"""The counts of a path, and the hidden paths behind them."""

BLOCK = 16
"""The steps whose random numbers are made at once. Paths and burn-ins are whole blocks."""

FREE, UNKNOWN = -2, -3
"""Beside a count or MISSING, what a rollout may have seen: nothing yet, or what spoils a path."""

LONGEST_BURN_IN = 2**24
_TABLE_SIZES, _LAW_SIZES = (64, 512, 4096), (64, 2048, 65536)


def rollout(
    at: At,
    state: PyTree,
    key: PRNGKeyArray,
    length: int,
    effort: Effort,
    blocks: tuple[Any, Any] | None = None,
    fixed: tuple[int, int] | None = None,
    seen: Int[Array, " length"] | None = None,
) -> Int[Array, " length"]:
    """The counts at the times 0, ..., length - 1, from the `state` before them.

    Only the `blocks` from one number up to another are drawn. Those below 0 are a burn-in, all of
    it at the time 0. The loop has a fixed length if the blocks, or a `fixed` range around them, are
    constants. A path is FAILED from its first draw that `effort` cannot make. Where `seen`
    is not FREE, the path goes on from that in place of its own draw.
    """
    first, size = at(0), -(-length // BLOCK)
    opening, stop = blocks or (0, size)
    steps_key, words_key = jax.random.split(key)
    words, width = jax.random.bits(words_key, (2,), jnp.uint32), next_count.uniforms_needed(first)
    sums_out = seen is not None and first._gap_rule == "sum"

    def step(carry: tuple[Any, ...], number: Array) -> tuple[Any, Array]:
        (state, failed, unseen), t = carry, jnp.maximum(number, 0)
        # A failed path must not keep asking for the largest table.
        numbers = tuple(jnp.where(failed, 0.0, uniform(words, number, k)) for k in range(width))
        noise = Noise(numbers, steps_key, number)
        if sums_out:  # a missing count leaves survivors, of which the state knows nothing
            law: Any = next_count.law(at(t), state)
            law = law._replace(units=jnp.where(unseen < 0, law.units, unseen))
            count, kept = thinned.draw(law, noise, effort), None
        else:
            count, kept = next_count.draw(at(t), state, noise, effort)
        failed |= count == FAILED
        drawn, count = jnp.where(failed, FAILED, count), jnp.where(failed, 0, count)

        process = at(jnp.maximum(number + 1, 0))
        if seen is None:
            following = states.next_state(process, state, count, False) if kept is None else kept
            return (following, failed, unseen), drawn
        known = entry(seen, t)
        skips = (known == MISSING) & first._defines("state_after_gap")
        following = states.next_state(process, state, jnp.where((known >= 0) | skips, known, count))
        following = following if kept is None else loops.either(known == FREE, kept, following)
        failed = (known < 0) & (failed | (known == UNKNOWN))
        return (following, failed, jnp.where(known == MISSING, count, -1)), drawn

    carry = state, jnp.array(False), jnp.full((), -1, int)
    step, _ = tracing.hoisted(step, carry, jnp.int32(0))

    def block(number: Array, both: tuple[Any, Array]) -> tuple[Any, Array]:
        numbers = number * BLOCK + jnp.arange(BLOCK, dtype=jnp.int32)
        carry, counts = loops.scan(step, both[0], numbers)
        carry = loops.either(number >= opening, carry, both[0])
        return carry, _with_block(both[1], jnp.maximum(number, 0), counts)

    earliest = -loops.most(-opening) if is_traced(opening) else opening
    _, counts = loops.fori_loop(
        *(fixed or (earliest, stop)), block, (carry, jnp.zeros((size, BLOCK), int))
    )
    return counts.ravel()[:length]


@jax.custom_batching.custom_vmap
def _with_block(counts: Int[Array, "... blocks steps"], number: Array, block: Array) -> Array:
    """All paths are at the same block, so `vmap` need not scatter."""
    return put(counts, number, block, -2)


@_with_block.def_vmap
def _with_blocks(size: int, batched: list[bool], counts: Array, number: Array, block: Array) -> Any:
    counts, block = (
        part if has else lax.broadcast(part, (size,))
        for part, has in zip((counts, block), batched[::2], strict=True)
    )
    return _with_block(counts, number[0] if batched[1] else number, block), True


def path(
    at: At,
    key: PRNGKeyArray,
    n: int,
    start: Int[Array, " order"] | None,
    effort: Effort,
    size: int | None = None,
    blocks: tuple[Any, Any] | None = None,
    fixed: tuple[int, int] | None = None,
) -> Int[Array, " n"]:
    """n counts from `start`, which opens the path; or else after a burn-in.

    `size` is as in `states.first_state`. `blocks` and `fixed` are as in `rollout`.
    """
    if start is not None:
        state, order = states.last_state(at, start, len(start), size), len(start)
        drawn = rollout(lambda t: at(t + order), state, key, n, effort, blocks, fixed)
        return jnp.concatenate([start, drawn])[:n]

    state, steps = settled(at(0), size)
    settles = steps < LONGEST_BURN_IN
    if blocks is None:
        burn_in = jnp.where(settles, steps, 0).astype(int) if is_traced(steps) else int(steps)
        blocks = -burn_in // BLOCK, -(-n // BLOCK)
    return jnp.where(settles, rollout(at, state, key, n, effort, blocks, fixed), FAILED)


def settled(process: Any, size: int | None = None) -> tuple[PyTree, Real]:
    """A state, and the steps after which a path from it counts as stationary."""
    zeros = jnp.zeros(process.order, int)
    state = states.last_state(lambda _: process, zeros, process.order, size)
    if not process._defines("_settled"):
        return state, process.burn_in
    given, steps = process._settled()
    if given is not None:
        state = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), given, state)
    return state, steps


def steps_to_forget(memory: Real) -> Real:
    """The steps after which under 1e-14 of a start's effect is left, if a step leaves `memory`."""
    xp = namespace(memory)
    steps = 2 + xp.log(1e-14) / xp.log(xp.clip(memory, 1e-9, 1 - 1e-6))
    return xp.where(memory < 1 - 1e-6, steps, np.inf)


def redrawn(at: At, key: PRNGKeyArray, seen: Int[Array, " time"], size: int) -> Int[Array, " time"]:
    """seen[0], and then a draw for each later time, given what was seen or drawn before it."""
    state = states.first_state(at(1), jnp.maximum(seen[0], 0), max(size, _TABLE_SIZES[0]))
    *sizes, largest = usual_effort(at(1), None).sizes
    effort = Effort((*sizes, max(largest, 4 * size)))
    drawn = rollout(lambda t: at(t + 1), state, key, len(seen) - 1, effort, seen=seen[1:])
    started = jnp.cumsum(seen >= 0) > 0
    return jnp.where(jnp.append(started[0], started[:-1]), jnp.append(seen[0], drawn), FAILED)


def usual_effort(process: Any, size: int | None) -> Effort:
    """That of a draw inside a user's program, which cannot be tried again."""
    if size is not None:
        return Effort((size,), tabulated=np.inf)
    laws = process._defines("next_law") or process._defines("_first_state")
    return Effort(_LAW_SIZES if laws else _TABLE_SIZES)


def one_draw(process: Any, key: PRNGKeyArray, state: PyTree) -> Int[Array, ""]:
    """`Process.draw`."""
    first, second = jax.random.split(key)
    numbers = tuple(jax.random.uniform(first, (next_count.uniforms_needed(process),)))
    noise, effort = Noise(numbers, second, jnp.int32(0)), usual_effort(process, None)
    return next_count.draw(process, state, noise, effort, as_written=False)[0]


def path_of(
    process: Any, key: PRNGKeyArray, n: int, start: Any, size: int | None, x: Mapping[str, Array]
) -> Int[Array, " n"]:
    """`path`, for a process whose values in `x` have a row for each time."""
    at = states.in_time(process, x)
    return path(at, key, n, start, usual_effort(at(0), size), size)


def sample(
    process: Any, key: PRNGKeyArray, n: int, start: Any, size: int | None, exog: Any = None
) -> Drawn:
    """Check the arguments of a `sample` method, and call the process's `_path`."""
    pytree.require_one(process, "sample")
    n, size = positive_integer("n", n), None if size is None else positive_integer("size", size)
    x = states.checked_exog(process, exog, n)
    if start is not None:
        order = states.example(process, x).order
        start = jnp.asarray(start, float) if is_traced(start) else np.array(start, float)
        if start.shape not in ((), (1,), (order,)):
            raise ValueError(f"start must have {order} value(s); its shape is {start.shape}")
        if not is_traced(start) and not np.all((start >= 0) & (start == np.floor(start))):
            raise ValueError(f"start must hold counts, not {start}")
        start = namespace(start).broadcast_to(start, order)

    y, hidden = _sample(pytree.as_floats(process), key, n, start, size, x)
    if not is_traced(y) and np.asarray(y)[-1] == FAILED:
        raise ValueError(
            f"cannot draw from {process!r}: it explodes, its counts pass the table, or its probabilities "
            "do not sum to 1; give start= or a larger size="
        )
    return y, hidden


@jax.jit(static_argnames=("n", "size"))
@usual_arithmetic()
def _sample(process: Any, key: Array, n: int, start: Any, size: int | None, x: Any) -> Drawn:
    process, start, x = lax.stop_gradient((process, start, x))
    if start is None:
        return process._path(key, n, None, size, x)
    start = as_count(start)
    y, hidden = process._path(key, n, jnp.maximum(start, 0), size, x)
    return jnp.where((start == FAILED).any(), FAILED, y), hidden
