"""`python -m benchmarks.device`: does the GPU give the CPU's results, and how much sooner?

Without a GPU the accelerator form runs on the CPU, at small sizes, and its turns are counted. Each
row prints as it comes, and one that fails stops no other. Words after the command pick the rows
whose names hold one of them.
"""

import contextlib
import functools
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple
from unittest import mock

os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

import jax
import numpy as np

from benchmarks import turns
from benchmarks.measure import Row, duration, print_table, row
from benchmarks.workloads import (
    Work,
    automatic,
    fits,
    forecasts,
    paths,
    posterior,
    resamples,
    single,
)
from jinar.core.devices import on_accelerator
from jinar.data.threads import workers
from jinar.engine import placement

GPU = on_accelerator()
_SECONDS, _COMPILING = 440, 150  # after which no row starts; and the most for a section's programs
_WARMING = 4_000  # series, which compile a CPU's programs for any more

CHECKS: dict[str, tuple[Callable[[], Work], float]] = {  # with the largest difference allowed
    "plain fits": (lambda: fits(64), 1e-6),
    "seasonal fits": (lambda: fits(64, "season", "nb"), 1e-6),
    "fits with gaps": (lambda: fits(64, "gaps"), 1e-6),
    "fits with feedback": (lambda: fits(64, "feedback", "nb"), 1e-6),
    "the bootstrap": (lambda: resamples(64), 1e-4),
    "simulation": (lambda: paths(64), 0),
    "forecasts": (lambda: forecasts(64, refit=False), 1e-9),
    "`fit_auto`": (lambda: automatic(20, 200), 1e-3),
    "a posterior": (posterior, 0.03),  # the chains differ, so this is Monte Carlo error
}
TIMES: dict[str, tuple[Callable[[int], Work], int, float, float]] = {
    # with a GPU's size, its most seconds, and its least speed-up
    "plain Poisson fits": (fits, 10**6, 1, 3),
    "seasonal NB fits": (lambda size: fits(size, "season", "nb"), 10**6, 5, 10),
    "NB fits with feedback, and quantiles": (forecasts, 10**5, 3, 10),
    "ZIPIG resamples": (resamples, 10**5, 1, 10),
    "series by `fit_auto`, and quantiles": (
        lambda n: automatic(n, 1900 if GPU else 200),
        30_000,
        5,
        5,
    ),
    "NB fit of one series": (lambda _: single(), 1, np.inf, 0.9),
}
SIZES: dict[
    str, tuple[Callable[[int], Work], tuple[int, ...]]
] = {  # around where a GPU draws level
    "plain Poisson fits": (fits, (1_000, 4_000, 16_000)),
    "seasonal NB fits": (lambda size: fits(size, "season", "nb"), (500, 4_000)),
    "NB fits with feedback": (lambda size: fits(size, "feedback", "nb"), (2_000, 16_000)),
    "forecasts with feedback": (lambda size: forecasts(size, refit=False), (2_000,)),
    "paths with feedback": (paths, (4_000, 16_384)),
    "fits with gaps": (lambda size: fits(size, "gaps"), (32_000,)),
    "fits with two lags": (lambda size: fits(size, "lags"), (16_000,)),
    "posterior": (lambda _: posterior(), (1,)),
    "series of 200 by `fit_auto`": (lambda size: automatic(size, 200), (20,)),
}
TURNS: dict[
    str, tuple[Callable[[], Work], int]
] = {  # with the most allowed; 2,000 take an H100 30 ms
    "a simulation": (lambda: paths(10_000), 10),
    "64 forecasts": (lambda: forecasts(64, refit=False), 10),
    "10,000 plain fits": (lambda: fits(10_000), 2000),
    "10,000 seasonal fits": (lambda: fits(10_000, "season"), 2000),
    "10,000 fits with gaps": (lambda: fits(10_000, "gaps"), 2000),
    "200 fits with feedback": (lambda: fits(200, "feedback", "nb"), 2000),
    "10,000 fits with feedback": (lambda: fits(10_000, "feedback", "nb"), 2000),
}
_ONLY_IF_PICKED = "Turns: 10,000 fits with feedback"  # which takes a CPU several minutes

Place = Callable[[], contextlib.AbstractContextManager[Any]]


def _on_the_cpu() -> Any:
    return jax.default_device(jax.devices("cpu")[0])


def _on_the_device() -> Any:
    return jax.default_device(jax.devices()[0]) if GPU else turns.accelerator_form()


def _by_default() -> Any:
    """Where jinar itself puts the work."""
    return contextlib.nullcontext() if GPU else turns.accelerator_form()


class Trial(NamedTuple):
    """Some work whose programs are compiled, for the CPU and for its `place`."""

    work: Work
    place: Place
    found: np.ndarray

    @classmethod
    def of(cls, make: Callable[..., Work], place: Place, *size: int) -> "Trial":
        with _on_the_cpu():
            work = make(*size)
            (make(_WARMING) if size and size[0] > _WARMING else work)()
        with place():
            return cls(work, place, np.asarray(work(), float))

    def difference(self, other: Any) -> float:
        return np.abs(self.found - np.asarray(other, float)).max()


def _checked(name: str, trial: Trial, allowed: float) -> Row:
    with _on_the_cpu():
        difference = trial.difference(trial.work())
    with trial.place():
        repeats = trial.difference(trial.work()) == 0
    beside = "the CPU form; a second run " + ("repeats it" if repeats else "differs")
    met, goal = bool(difference <= allowed and repeats), f"at most {allowed:g}"
    return row(name, f"differs by {difference:.1e}", beside, goal=goal, met=met)


def _timed(name: str, trial: Trial, most: float = np.inf, target: float = 0) -> Row:
    with _on_the_cpu():
        theirs, _, expected = _best(trial.work)
    with trial.place():
        ours, share, _ = _best(trial.work)
    cells = f"{duration(ours)}, {share:.0%} on the host", f"the CPU form: {duration(theirs)}"
    ratio = f"{theirs / ours:.2f} times as fast; differs by {trial.difference(expected):.0e}"
    goal = f"{most:g} s, " * (most < np.inf) + f"{target:g} times" if GPU and target else ""
    return row(name, *cells, ratio, goal, ours <= most and theirs / ours >= target)


def _best(work: Work) -> tuple[float, float, Any]:
    """The quickest of the runs that start within a second and a half."""
    runs = [_run(work)]
    while sum(run[0] for run in runs) < 1.5:
        runs.append(_run(work))
    return min(runs, key=lambda run: run[0])


def _run(work: Work) -> tuple[float, float, Any]:
    """The seconds; their share in which no thread waits for the accelerator; and the result."""
    spans = []

    def watched(program: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
        began, result = time.perf_counter(), program(*arguments, **static)
        if on_accelerator():
            jax.block_until_ready(result)
            spans.append((began, time.perf_counter()))
        return result

    with contextlib.ExitStack() as stack:
        for module, name, _ in list(turns.programs()):
            program = functools.partial(watched, getattr(module, name))
            stack.enter_context(mock.patch.object(module, name, program))
        start, result = time.perf_counter(), work()
        whole = time.perf_counter() - start
    busy = last = 0.0
    for began, ended in sorted(spans):
        busy, last = busy + max(ended - max(began, last), 0.0), max(ended, last)
    return whole, 1 - busy / whole, result


def _counted(name: str, work: Work, most: int) -> Row:
    count = turns.turns(work)
    return row(name, f"{count} turns", goal=f"at most {most}", met=count <= most)


Job = tuple[Callable[[], Any], Callable[..., Row], tuple[Any, ...]]
"""What prepares a row; what measures it, from its name and that result; and its targets."""


def _sections() -> Iterator[dict[str, Job]]:
    def trial(make: Callable[..., Work], place: Place, *size: int) -> Callable[[], Trial]:
        return functools.partial(Trial.of, make, place, *size)

    yield {
        f"Same: {name}": (trial(make, _on_the_device), _checked, (allowed,))
        for name, (make, allowed) in CHECKS.items()
    }
    times: dict[str, Job] = {}
    for name, (make, size, *targets) in TIMES.items():
        size = size if GPU else min(size, 20 if "fit_auto" in name else 64)
        times[f"Time: {size:,} {name}"] = trial(make, _by_default, size), _timed, tuple(targets)
    yield times
    if GPU:
        yield {
            f"Size: {size:,} {name}": (trial(make, _on_the_device, size), _timed, ())
            for name, (make, sizes) in SIZES.items()
            for size in sizes
        }
    else:
        yield {f"Turns: {name}": (make, _counted, (most,)) for name, (make, most) in TURNS.items()}


def _side_by_side(jobs: dict[str, Callable[[], Any]]) -> dict[str, Callable[[], Any]]:
    """What returns the result of each job, once all have run on threads."""
    pool = ThreadPoolExecutor(workers())
    with mock.patch.object(placement, "queued", contextlib.nullcontext):
        futures = {name: pool.submit(job) for name, job in jobs.items()}
        wait(futures.values(), _COMPILING)
    pool.shutdown(wait=False)
    return {name: functools.partial(future.result, 0) for name, future in futures.items()}


def rows(words: list[str]) -> Iterator[Row]:
    """With a GPU, the rows of a section compile side by side, and are then measured in turn."""

    def picked(name: str) -> bool:
        return any(word in name for word in words) if words else name != _ONLY_IF_PICKED

    end = time.monotonic() + _SECONDS
    for section in _sections():
        jobs = {name: job for name, job in section.items() if picked(name)}
        prepared = {name: prepare for name, (prepare, *_) in jobs.items()}
        if GPU and time.monotonic() < end:
            prepared = _side_by_side(prepared)
        for name, (_, measure, targets) in jobs.items():
            try:
                late = time.monotonic() > end
                yield (
                    row(name, "out of time")
                    if late
                    else measure(name, prepared.pop(name)(), *targets)
                )
            except Exception as error:
                traceback.print_exc()
                yield row(name, f"fails: {type(error).__name__}", goal="runs", met=False)


if __name__ == "__main__":
    print(f"JAX {jax.__version__}, {jax.devices()[0].device_kind}, {workers()} cores")
    print_table("device", rows(sys.argv[1:]))
