"""Running chunks of work side by side."""

import collections
import concurrent.futures
import contextlib
import contextvars
import itertools
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, TypeVar

import jax

from jinar.core.numerics import usual_arithmetic
from jinar.data.threads import workers
from jinar.engine import placement

T = TypeVar("T")

_QUIET_SECONDS = 2.0  # work that ends sooner shows no bar

_abandoned = contextvars.ContextVar[tuple[threading.Event, ...]]("abandoned", default=())
"""An event for each `run` that this thread's job belongs to."""


def in_parallel() -> bool:
    """Whether this thread runs one of several jobs, which already share out the cores."""
    return bool(_abandoned.get())


def stop_if_abandoned() -> None:
    """For a long job to call now and then: it raises once nobody waits for the result."""
    if any(event.is_set() for event in _abandoned.get()):
        raise concurrent.futures.CancelledError


def aside(function: Callable[..., T], *arguments: Any) -> T:
    """`function(*arguments)` on another thread, for work that compiles.

    On the main thread JAX can swallow Ctrl-C while it traces, and crash at exit after one in XLA.
    """
    pool = concurrent.futures.ThreadPoolExecutor(1)
    future = pool.submit(_Job(function, arguments, jax.default_device.value, ()))
    pool.shutdown(wait=False)
    return future.result()


def run(
    function: Callable[..., T], jobs: Iterable[tuple[Any, ...]], executor: Any = None
) -> Iterator[T]:
    """Yield `function(*job)` for each job in order, under `own_settings`.

    Without an executor the jobs run on threads, since XLA and NumPy release the GIL. Jobs on
    threads take the devices of `placement.for_jobs` in turn. Only a few jobs are made ahead of need, which
    bounds memory.
    """
    if executor is None and isinstance(jobs, list) and len(jobs) == 1:
        yield _Job(function, jobs[0], None, _abandoned.get())()
        return
    pool, ahead = checked_executor(executor), _jobs_ahead(executor)
    turns = [None] if is_remote(executor) else placement.for_jobs()
    over = threading.Event()
    events = () if is_remote(executor) else (*_abandoned.get(), over)
    pending: collections.deque[Any] = collections.deque()
    with contextlib.ExitStack() as stack:
        if pool is None:
            threads = max(workers(), len(turns))
            pool, ahead = concurrent.futures.ThreadPoolExecutor(threads), 4 * threads
            # After Ctrl-C nobody waits for a job that is still compiling.
            stack.push(lambda kind, *_: pool.shutdown(wait=kind is not KeyboardInterrupt))
        stack.callback(over.set)
        stack.callback(lambda: [future.cancel() for future in pending])
        for job, device in zip(jobs, itertools.cycle(turns)):
            pending.append(pool.submit(_Job(function, job, device, events)))
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


class _Job:
    """A call in one piece, so that Dask does not take its arguments apart in search of tasks."""

    __name__ = "jinar"

    def __init__(
        self, function: Callable[..., Any], arguments: tuple[Any, ...], device: Any, events: Any
    ) -> None:
        self.function, self.arguments = function, arguments
        self.device, self.events = device, events

    def __call__(self) -> Any:
        device = (
            contextlib.nullcontext() if self.device is None else jax.default_device(self.device)
        )
        token = _abandoned.set(self.events)
        try:
            with device, own_settings():
                return self.function(*self.arguments)
        finally:
            _abandoned.reset(token)


def is_remote(executor: Any) -> bool:
    """Whether jobs are copied to other processes."""
    return executor is not None and not isinstance(executor, concurrent.futures.ThreadPoolExecutor)


def checked_executor(executor: Any) -> Any:
    """A `concurrent.futures` executor from one, or from a Dask client."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor, not {executor!r}")
    context = getattr(executor, "_mp_context", None)
    if context and context.get_start_method() == "fork" and not executor._processes:
        raise ValueError(
            "JAX hangs in a forked process; make the pool with "
            "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn'))"
        )
    return executor


def _jobs_ahead(executor: Any) -> int:
    """Enough to keep every worker busy."""
    client = getattr(executor, "_client", executor)
    if hasattr(client, "nthreads"):
        return max(64, 4 * sum(client.nthreads().values()))
    return max(64, 4 * getattr(executor, "_max_workers", workers()))


def prefetched(items: Iterator[T]) -> Generator[T, None, None]:
    """The items, each made on a thread while the one before it is in use."""
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        coming = pool.submit(list, itertools.islice(items, 1))
        while made := coming.result():
            coming = pool.submit(list, itertools.islice(items, 1))
            yield made.pop()


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """JAX as the host needs it, whatever the caller has set. Also a decorator.

    That is in float64, outside any trace, and without the checks for debugging, since NaN and
    infinity are results here; and on the CPU, but for what `placement` moves. A new thread does
    not inherit these settings.
    """
    with (
        placement.by_default(),
        jax.core.eval_context(),
        jax.enable_x64(True),
        usual_arithmetic(),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
    ):
        yield


def _is_watched() -> bool:
    """Whether standard error, which may be absent or closed, is a terminal or a notebook's."""
    with contextlib.suppress(AttributeError, ValueError):
        return (
            type(sys.stderr).__module__.startswith(("ipykernel", "marimo")) or sys.stderr.isatty()
        )
    return False


@contextlib.contextmanager
def progress_bar(total: int, unit: str, shown: bool) -> Iterator[Callable[[int], Any]]:
    """Yields a function that advances a bar, which shows on long work in a terminal or notebook."""
    if not (shown and _is_watched()):
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=f" {unit}", delay=_QUIET_SECONDS, leave=False) as bar:
        yield bar.update
