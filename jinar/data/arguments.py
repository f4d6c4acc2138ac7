"""Checks on the scalar arguments that many functions share."""

import difflib
import numbers
from collections.abc import Collection
from typing import Any

import jax
import numpy as np


def whole_number(name: str, value: Any, least: int = 1, most: float = np.inf) -> int:
    if isinstance(value, np.ndarray | jax.Array) and value.ndim == 0:
        value = value.item()
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not float(value).is_integer()
    ):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if not least <= float(value) <= most:
        limits = f"at least {least}" if most == np.inf else f"between {least} and {most:,}"
        raise ValueError(f"{name} must be {limits}, not {value!r}")
    return int(float(value))


def true_or_false(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} is True or False, not {value!r}")
    return bool(value)


def probability(name: str, value: Any) -> float:
    """A level or the like, strictly between 0 and 1."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"a {name} lies between 0 and 1, such as 0.95, but got {value!r}")
    return float(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    close = difflib.get_close_matches(str(value).lower(), choices, n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    raise ValueError(f"unknown {name} {value!r}{hint}; choose from {', '.join(choices)}")


def seed_sequence(seed: Any) -> np.random.SeedSequence:
    """From a whole number, a JAX key, or None for fresh entropy. `key(7)` acts as 7 does."""
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if seed is None:
        return np.random.SeedSequence()
    if isinstance(seed, jax.Array) and jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key):
        seed = jax.random.key_data(seed)
    if isinstance(seed, jax.Array | np.ndarray) and seed.ndim == 1 and seed.dtype == np.uint32:
        seed = int.from_bytes(np.asarray(seed).astype(">u4").tobytes())
    elif isinstance(seed, jax.Array | np.ndarray) and seed.ndim == 0:
        seed = seed.item()
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"seed must be a whole number from 0 up, or one JAX key, not {seed!r}")
    return np.random.SeedSequence(int(seed))


def substream(seed: np.random.SeedSequence, purpose: int) -> np.random.SeedSequence:
    """An independent stream, the same each time; `SeedSequence.spawn` would count its calls."""
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, purpose))
