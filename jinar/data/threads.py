"""NumPy's passes over a large array, shared among the cores."""

import concurrent.futures
import os
from collections.abc import Callable
from typing import TypeVar

import numpy as np

T = TypeVar("T")

_PART, _SHARED = 2**20, 2**22  # the numbers in a part, and from how many threads repay their start


def workers() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parts(function: Callable[[slice], T], rows: int, size: int) -> list[T]:
    """`function(part)` for consecutive slices of so many `rows`, which hold `size` numbers in all."""
    if size < _SHARED:
        return [function(slice(0, rows))]
    step = max(rows * _PART // size, 1)
    parts = [slice(first, min(first + step, rows)) for first in range(0, rows, step)]
    with concurrent.futures.ThreadPoolExecutor(workers()) as pool:
        return list(pool.map(function, parts))


def least(values: np.ndarray) -> int:
    """The least of some integers, or 0 if none is negative."""
    return min(in_parts(lambda part: values[part].min(initial=0), len(values), values.size))
