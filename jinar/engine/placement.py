"""Which device runs some work.

On a machine with an accelerator, jinar works on the CPU unless the work is large enough to repay
the move. A device that the caller has chosen with `jax.default_device` gets all the work.
"""

import contextlib
import contextvars
import functools
import itertools
import math
import threading
from collections.abc import Iterator
from typing import Any

import jax
from jax.extend.backend import backends

from jinar.core.devices import in_use, on_accelerator

_CALLS = 2  # on one accelerator at once; each launches its kernels while the other waits
_BYTES = 64  # to allow for each number: XLA keeps several copies, and others need memory too

_placed = contextvars.ContextVar[Any]("placed", default=None)
"""The default device, if it was jinar that set it."""

_turn = itertools.count()


@contextlib.contextmanager
def placed(large: bool) -> Iterator[None]:
    """Work on the next accelerator if the work is `large`, and else on the CPU."""
    if not _may_choose():
        yield
        return
    cpu, *accelerators = _choices()
    device = accelerators[next(_turn) % len(accelerators)] if large else cpu
    token = _placed.set(device)
    try:
        with jax.default_device(device):
            yield
    finally:
        _placed.reset(token)


def by_default() -> contextlib.AbstractContextManager[None]:
    """Work on the CPU, unless it has been placed already."""
    return placed(large=False) if jax.default_device.value is None else contextlib.nullcontext()


def accelerates(large: bool) -> bool:
    """Whether such work will be `placed` on an accelerator."""
    return large if _may_choose() else on_accelerator()


def for_jobs() -> list[Any]:
    """The default devices that jobs on threads take in turn. With None, a job is free to choose."""
    if _may_choose():
        return [None]
    if (chosen := jax.default_device.value) is not None:
        return [chosen]
    # Naming the default device would compile every program for it a second time.
    return [None, *jax.local_devices()[1:]]


def queued() -> contextlib.AbstractContextManager[Any]:
    """Wait until the device in use has room for another call. All cores may be feeding it."""
    return _queue(in_use()) if on_accelerator() else contextlib.nullcontext()


def cells_in_a_call(most: int) -> int:
    """How many numbers, up to `most`, one call may have in hand on an accelerator."""
    device = _choices()[1] if _may_choose() else in_use()
    memory = (device.memory_stats() or {}).get("bytes_limit", math.inf)
    return int(min(most, memory / (_CALLS * _BYTES)))


@functools.cache
def _queue(device: Any) -> threading.Semaphore:
    return threading.Semaphore(_CALLS)


def _may_choose() -> bool:
    return bool(_choices()) and jax.default_device.value in (None, _placed.get())


@functools.cache
def _choices() -> list[Any]:
    """The CPU, and then each accelerator; nothing unless JAX has both kinds."""
    if jax.default_backend() == "cpu" or "cpu" not in backends():
        return []
    return [jax.local_devices(backend="cpu")[0], *jax.local_devices()]
