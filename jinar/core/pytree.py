"""Immutable dataclasses that JAX can trace."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any, ParamSpec, TypeVar, cast, dataclass_transform

import jax
import numpy as np

from jinar.core.numerics import constant, usual_arithmetic

P = ParamSpec("P")
T = TypeVar("T")

RANKS = "_ranks"
"""The attribute in which an instance notes the axes that its arrays had before any `vmap`."""


def register(cls: Any, is_child: Callable[[dataclasses.Field, Any], bool]) -> None:
    """Register a dataclass as a pytree. `is_child(field, value)` is false for a constant.

    JAX rebuilds pytrees around gradients and placeholders, so rebuilding skips `__init__`
    and its range checks.
    """

    @functools.cache  # read late, as cloudpickle makes a class empty and fills it in afterwards
    def fields() -> list[tuple[Any, dataclasses.Field]]:
        return [(jax.tree_util.GetAttrKey(field.name), field) for field in dataclasses.fields(cls)]

    def flatten(node: Any) -> tuple[list[tuple[Any, Any]], Any]:
        children, names, constants = [], [], []
        for key, field in fields():
            if is_child(field, value := getattr(node, field.name)):
                children.append((key, value))
                names.append(field.name)
            else:
                constants.append((field.name, value))
        if ranks := vars(node).get(RANKS):
            constants.append((RANKS, ranks))
        return children, (tuple(names), tuple(constants))

    def unflatten(static: Any, children: Iterable[Any]) -> Any:
        node, (names, constants) = object.__new__(cls), static
        vars(node).update([*zip(names, children, strict=True), *constants])
        return node

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)


def static() -> Any:
    """Declare a field that is compiled in."""
    return dataclasses.field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def traceable(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass and a pytree."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))


def over_batch(method: Callable[P, T]) -> Callable[P, T]:
    """Let a method serve a batch that `jax.vmap` made, with a result for each member.

    Otherwise the batch's axis would be taken for one of lags or counts. The class must have
    a property `_batch_shape`.
    """

    @functools.wraps(method)
    def mapped(self: Any, *arguments: Any, **options: Any) -> Any:
        if self._batch_shape:
            return jax.vmap(lambda member: mapped(member, *arguments, **options))(self)
        with usual_arithmetic():
            return method(self, *arguments, **options)

    return cast(Callable[P, T], mapped)


def require_one(node: Any, name: str) -> None:
    """Refuse a batch where a member would need arguments of its own."""
    if node._batch_shape:
        raise ValueError(
            f"{name} takes one {type(node).__name__}, but this is a batch of shape {node._batch_shape}; "
            "map over it with jax.vmap"
        )


def as_floats(tree: T) -> T:
    """With every leaf in the caller's precision, whichever it was last used in."""
    return jax.tree.map(constant, tree)


def describe(node: Any) -> str:
    """A dataclass as the call that makes it, with numbers cut to six digits."""

    def show(value: Any) -> str:
        if isinstance(value, np.ndarray) and value.ndim == 1 and value.size <= 32:
            return f"[{', '.join(map(show, value))}]"
        return f"{value:.6g}" if isinstance(value, float) else repr(value)

    fields = (f"{f.name}={show(getattr(node, f.name))}" for f in dataclasses.fields(node))
    return f"{type(node).__name__}({', '.join(fields)})"
