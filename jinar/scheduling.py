"""Running chunks of work side by side."""

import collections
import concurrent.futures
import contextlib
import functools
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import jax

T = TypeVar("T")

_QUIET_SECONDS = 2.0  # work that ends sooner shows no bar


def workers() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run(
    function: Callable[..., T], jobs: Iterable[tuple[Any, ...]], executor: Any = None
) -> Iterator[T]:
    """Yield `function(*job)` for each job in order, computed in float64.

    Without an executor the jobs run on threads, since XLA and NumPy release the GIL. Only a
    few jobs are made ahead of need, which bounds memory.
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor, not {executor!r}")
    if executor is None and isinstance(jobs, list) and len(jobs) == 1:
        yield in_float64(function, *jobs[0])
        return
    ahead = 4 * workers() if executor is None else max(64, 4 * workers())
    pending: collections.deque[Any] = collections.deque()
    with contextlib.ExitStack() as stack:
        if executor is None:
            executor = stack.enter_context(concurrent.futures.ThreadPoolExecutor(workers()))
        stack.callback(lambda: [future.cancel() for future in pending])
        for job in jobs:
            pending.append(executor.submit(in_float64, function, *job))
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def in_float64(function: Callable[..., T], *arguments: Any) -> T:
    """Call `function` with JAX in float64. A new thread does not inherit that setting."""
    with jax.enable_x64(True):
        return function(*arguments)


def float64(function: Callable[..., T]) -> Callable[..., T]:
    """Decorate a host function to run with JAX in float64."""

    @functools.wraps(function)
    def wrapped(*arguments: Any, **options: Any) -> T:
        with jax.enable_x64(True):
            return function(*arguments, **options)

    return wrapped


@contextlib.contextmanager
def progress_bar(total: int, unit: str, shown: bool) -> Iterator[Callable[[int], Any]]:
    """Yields a function that advances a bar on standard error, which shows only on long work."""
    if not shown:
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=f" {unit}", delay=_QUIET_SECONDS, leave=False) as bar:
        yield bar.update
