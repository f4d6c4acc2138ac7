"""Immutable dataclasses that JAX can trace."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np


def register(cls: Any, is_child: Callable[[dataclasses.Field], bool]) -> None:
    """Register a dataclass as a pytree. The fields that are not children are static.

    JAX rebuilds pytrees around gradients and placeholders, so rebuilding skips `__init__`
    and its range checks.
    """

    # cloudpickle makes a class empty and fills it in afterwards, so the fields are read late.
    @functools.cache
    def names(of_children: bool) -> list[str]:
        return [f.name for f in dataclasses.fields(cls) if is_child(f) == of_children]

    def flatten(node: Any) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        keyed = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in names(True)]
        return keyed, tuple(getattr(node, name) for name in names(False))

    def unflatten(static_values: tuple[Any, ...], values: Iterable[Any]) -> Any:
        node = object.__new__(cls)
        vars(node).update(zip(names(True) + names(False), (*values, *static_values), strict=True))
        return node

    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)


def describe(node: Any) -> str:
    """A dataclass as the call that makes it, with numbers cut to six digits."""

    def show(value: Any) -> str:
        if isinstance(value, np.ndarray) and value.ndim == 1 and value.size <= 32:
            return f"[{', '.join(map(show, value))}]"
        return f"{value:.6g}" if isinstance(value, float) else repr(value)

    fields = (f"{f.name}={show(getattr(node, f.name))}" for f in dataclasses.fields(node))
    return f"{type(node).__name__}({', '.join(fields)})"
