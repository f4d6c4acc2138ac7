"""What the trace of a function tells: which inputs each output reads, and what reads none.

This is how a process that a user wrote gets the shortcuts of a built-in one. An operation that
holds others, such as a loop, counts as reading all its inputs, which can only cost time.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
from jax.extend import core
from jaxtyping import PyTree

from jinar.core import loops


def dependence(function: Callable[..., PyTree], inputs: Mapping[Any, PyTree]) -> list[frozenset]:
    """For each leaf of `function(inputs)`, the keys of the inputs that it reads."""
    jaxpr = jax.make_jaxpr(lambda *values: function(dict(zip(inputs, values, strict=True))))(
        *inputs.values()
    ).jaxpr
    keys = [key for key, value in inputs.items() for _ in jax.tree.leaves(value)]
    reads = {variable: frozenset([key]) for variable, key in zip(jaxpr.invars, keys, strict=True)}

    def read_by(variable: Any) -> frozenset:
        literal = isinstance(variable, core.Literal)
        return frozenset() if literal else reads.get(variable, frozenset())

    for equation in jaxpr.eqns:
        together = frozenset().union(*map(read_by, equation.invars))
        reads.update(dict.fromkeys(equation.outvars, together))
    return list(map(read_by, jaxpr.outvars))


def hoisted(function: Callable[..., PyTree], *like: PyTree) -> tuple[Callable[..., PyTree], PyTree]:
    """`function`, with all that does not depend on its arguments done now; and its result's shapes.

    It is for the body of a loop, out of which XLA moves nothing: a table that no step changes is
    then made once. Later arguments must have the shapes and types of `like`.
    """
    if loops.is_sharded():  # there, later arguments may vary over the mesh where these do not
        return function, jax.eval_shape(function, *like)
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*like)
    jaxpr, changing = closed.jaxpr, set(closed.jaxpr.invars)
    before, inside = [], []
    for equation in jaxpr.eqns:
        # To store a broadcast would only add to the memory that the loop reads.
        cheap = equation.primitive.name in ("broadcast_in_dim", "iota")
        if reads := equation.effects or changing.intersection(_variables(equation.invars)):
            changing.update(equation.outvars)
        else:
            before.append(equation)
        if reads or cheap:
            inside.append(equation)

    made_inside = changing.union(*(equation.outvars for equation in inside))
    read_inside = [*(v for equation in inside for v in equation.invars), *jaxpr.outvars]
    kept = [v for v in dict.fromkeys(_variables(read_inside)) if v not in made_inside]
    constants = _evaluate(jaxpr, before, jaxpr.constvars, kept, closed.consts)

    def rest(*arguments: PyTree) -> PyTree:
        values = [*constants, *jax.tree.leaves(arguments)]
        results = _evaluate(jaxpr, inside, [*kept, *jaxpr.invars], jaxpr.outvars, values)
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return rest, shapes


def operations(jaxpr: core.Jaxpr) -> set[str]:
    """The names of the primitives in a trace, at any depth."""
    names, seen, waiting = set(), {id(jaxpr)}, [jaxpr]
    while waiting:
        for equation in waiting.pop().eqns:
            names.add(equation.primitive.name)
            for inner in core.jaxprs_in_params(equation.params):
                if id(inner) not in seen:
                    seen.add(id(inner))
                    waiting.append(inner)
    return names


def _variables(atoms: Any) -> Iterator[core.Var]:
    return (atom for atom in atoms if not isinstance(atom, core.Literal))


def _evaluate(whole: core.Jaxpr, equations: list, inputs: Any, outputs: Any, values: Any) -> list:
    """The `outputs` of some of a trace's equations, at these `values` of their `inputs`."""
    info = whole.debug_info.with_unknown_names()
    part = whole.replace(
        constvars=[], invars=list(inputs), outvars=list(outputs), eqns=equations, debug_info=info
    )
    return core.jaxpr_as_fun(core.ClosedJaxpr(part, []))(*values)
