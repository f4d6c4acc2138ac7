"""Counts how often the accelerator form would wait for the host, by running it on a CPU.

XLA reads a flag back from the device at every turn of a loop whose length depends on data, and at
every branch. So each compiled program is run with a tick in those places.
"""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax
from jax.extend import core

from jinar.core import devices
from jinar.engine import calls
from jinar.forecasting.auto import shared_fit

_ROOMS = "jinar.engine.", "jinar.forecasting."


@contextlib.contextmanager
def accelerator_form() -> Iterator[None]:
    """Within this, jinar makes its programs as for a GPU, and runs them where it is."""
    with mock.patch.object(devices, "platform", return_value="gpu"):
        yield


def turns(work: Callable[[], object]) -> int:
    """The turns and branches in all the programs that `work` calls, in the accelerator form."""
    ticks: list[None] = []
    with contextlib.ExitStack() as stack:
        stack.enter_context(accelerator_form())
        for module, name, program in programs():
            counted = _counted(program, lambda: ticks.append(None))
            stack.enter_context(mock.patch.object(module, name, counted))
        work()
    jax.effects_barrier()
    return len(ticks)


def programs() -> Iterator[tuple[Any, str, Any]]:
    """The module, the name and the jitted function of each of the engine's programs."""
    yield calls, "advance", jax.jit(calls.advance.__wrapped__, static_argnames="job")
    yield shared_fit, "_search", jax.jit(shared_fit._search.__wrapped__)
    for module in [module for name, module in sys.modules.items() if name.startswith(_ROOMS)]:
        for name, value in list(vars(module).items()):
            if isinstance(value, jax.stages.Wrapped):
                yield module, name, value


def _counted(program: Any, tick: Callable[[], None]) -> Callable[..., Any]:
    ticking = jax.make_jaxpr(lambda: jax.debug.callback(tick))().jaxpr

    @functools.cache
    def with_ticks(jaxpr: core.ClosedJaxpr) -> Any:
        marked = _marked(jaxpr, ticking)
        return None if marked is jaxpr else jax.jit(core.jaxpr_as_fun(marked))

    def call(*arguments: Any, **static: Any) -> Any:
        traced = program.trace(*arguments, **static)
        if (marked := with_ticks(traced.jaxpr)) is None:
            return program(*arguments, **static)
        # Static arguments come first, or by name.
        results = marked(*jax.tree.leaves(arguments)[-len(traced.jaxpr.in_avals) :])
        return jax.tree.unflatten(jax.tree.structure(traced.out_info), results)

    return call


def _marked(value: Any, ticking: core.Jaxpr, ticks: bool = False) -> Any:
    """`value`, with a tick in each loop body and branch within it; the same object if it has none.

    With `ticks`, it is such a body itself.
    """
    if type(value) is tuple:
        parts = tuple(_marked(part, ticking, ticks) for part in value)
        return value if all(a is b for a, b in zip(parts, value, strict=True)) else parts
    if not isinstance(value, core.Jaxpr | core.ClosedJaxpr):
        return value

    jaxpr, changed = getattr(value, "jaxpr", value), ticks
    equations = list(ticking.eqns) * ticks
    for equation in jaxpr.eqns:
        params = {
            name: _marked(inner, ticking, name in ("body_jaxpr", "branches"))
            for name, inner in equation.params.items()
        }
        if any(params[name] is not inner for name, inner in equation.params.items()):
            effects, changed = {*equation.effects, *ticking.effects}, True
            equation = equation.replace(params=params, effects=effects)
        equations.append(equation)
    if not changed:
        return value
    marked = jaxpr.replace(eqns=equations, effects={*jaxpr.effects, *ticking.effects})
    return marked if jaxpr is value else core.ClosedJaxpr(marked, value.consts)
