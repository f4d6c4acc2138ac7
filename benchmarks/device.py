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
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple
from unittest import mock

os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

import jax
import numpy as np

from benchmarks import turns
from benchmarks.measure import Row, duration, print_table, row, seconds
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
_SECONDS = 420  # after which no row starts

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
    "plain Poisson fits": (fits, (4_000, 32_000)),
    "seasonal NB fits": (lambda size: fits(size, "season", "nb"), (1_000, 4_000)),
    "NB fits with feedback": (lambda size: fits(size, "feedback", "nb"), (1_000, 8_000)),
    "forecasts with feedback": (lambda size: forecasts(size, refit=False), (2_000,)),
    "paths with feedback": (paths, (4_000, 64_000)),
    "fits with gaps": (lambda size: fits(size, "gaps"), (32_000,)),
    "fits with two lags": (lambda size: fits(size, "lags"), (8_000,)),
}
TURNS: dict[str, tuple[Callable[[], Work], int]] = {  # with the most that are allowed
    "a simulation": (lambda: paths(10_000), 10),
    "64 forecasts": (lambda: forecasts(64, refit=False), 10),
    "10,000 plain fits": (lambda: fits(10_000), 200),
    "10,000 seasonal fits": (lambda: fits(10_000, "season"), 200),
    "10,000 fits with gaps": (lambda: fits(10_000, "gaps"), 200),
    "200 fits with feedback": (lambda: fits(200, "feedback", "nb"), 200),
    "10,000 fits with feedback": (lambda: fits(10_000, "feedback", "nb"), 200),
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
    """Some work that has run once on the CPU and once in its `place`, and so is compiled."""

    work: Work
    place: Place
    expected: np.ndarray
    found: np.ndarray

    @classmethod
    def of(cls, make: Callable[[], Work], place: Place) -> "Trial":
        with _on_the_cpu():
            expected = np.asarray((work := make())(), float)
        with place():
            return cls(work, place, expected, np.asarray(work(), float))

    @property
    def difference(self) -> float:
        return np.abs(self.found - self.expected).max()


def _checked(name: str, trial: Trial, allowed: float) -> Row:
    with trial.place():
        repeats = np.array_equal(trial.found, np.asarray(trial.work(), float))
    beside = "the CPU form; a second run " + ("repeats it" if repeats else "differs")
    met, goal = bool(trial.difference <= allowed and repeats), f"at most {allowed:g}"
    return row(name, f"differs by {trial.difference:.1e}", beside, goal=goal, met=met)


def _timed(name: str, trial: Trial, most: float = np.inf, target: float = 0) -> Row:
    with _on_the_cpu():
        theirs = _best(trial.work)
    with trial.place():
        ours, share = _best(trial.work), _hosts_share(trial.work)
    cells = f"{duration(ours)}, {share:.0%} on the host", f"the CPU form: {duration(theirs)}"
    ratio = f"{theirs / ours:.2f} times as fast; differs by {trial.difference:.0e}"
    goal = f"{most:g} s, " * (most < np.inf) + f"{target:g} times" if GPU and target else ""
    return row(name, *cells, ratio, goal, ours <= most and theirs / ours >= target)


def _best(work: Work) -> float:
    """The least time of the runs that start within a second and a half."""
    times = [seconds(work, 1, warm=False)]
    while sum(times) < 1.5:
        times.append(seconds(work, 1, warm=False))
    return min(times)


def _hosts_share(work: Work) -> float:
    """The share of the time in which no thread waits for a program in the accelerator form."""
    spans = []

    def watched(program: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
        began, result = time.perf_counter(), jax.block_until_ready(program(*arguments, **static))
        if on_accelerator():
            spans.append((began, time.perf_counter()))
        return result

    with contextlib.ExitStack() as stack:
        for module, name, _ in list(turns.programs()):
            program = functools.partial(watched, getattr(module, name))
            stack.enter_context(mock.patch.object(module, name, program))
        whole = seconds(work, 1, warm=False)
    busy = last = 0.0
    for began, ended in sorted(spans):
        busy, last = busy + max(ended - max(began, last), 0.0), max(ended, last)
    return 1 - busy / whole


def _counted(name: str, work: Work, most: int) -> Row:
    count = turns.turns(work)
    return row(name, f"{count} turns", goal=f"at most {most}", met=count <= most)


Job = tuple[Callable[[], Any], Callable[..., Row], tuple[Any, ...]]
"""What prepares a row; what measures it, from its name and that result; and its targets."""


def _sections() -> Iterator[dict[str, Job]]:
    def trial(make: Callable[..., Work], place: Place, *size: int) -> Callable[[], Trial]:
        return lambda: Trial.of(functools.partial(make, *size), place)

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


def rows(words: list[str]) -> Iterator[Row]:
    """With a GPU, the rows of a section compile side by side, and are then measured in turn."""

    def picked(name: str) -> bool:
        return any(word in name for word in words) if words else name != _ONLY_IF_PICKED

    end = time.monotonic() + _SECONDS
    for section in _sections():
        jobs = {name: job for name, job in section.items() if picked(name)}
        prepared = {name: prepare for name, (prepare, *_) in jobs.items()}
        if GPU and time.monotonic() < end:
            unqueued = mock.patch.object(placement, "queued", contextlib.nullcontext)
            with unqueued, ThreadPoolExecutor(workers()) as pool:
                prepared = {name: pool.submit(work).result for name, work in prepared.items()}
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
