"""Panels with seasons, gaps and lags: their first calls, and how they scale."""

import functools
from collections.abc import Callable, Iterator

import jinar
from benchmarks import trees
from benchmarks.measure import Row, faster, in_turns, memory, within
from benchmarks.panels import OPTIONS, simulated

_IMPORTS = "import jinar; from benchmarks.panels import simulated\n"


def rows() -> Iterator[Row]:
    yield from _first_calls()
    yield from _at_scale()


def _first_calls() -> Iterator[Row]:
    """In new processes, with the imports that jinar leaves until then."""
    for kind in "plain", "season", "gaps", "lags":
        work = f"timed(lambda: jinar.fit_many(y, 'poisson', **{OPTIONS[kind]}))"
        with trees.workers(f"y = simulated({kind!r})") as both:
            ours, theirs = (ask(work) for ask in both)
        yield faster(f"First call, 2,000 series: {kind}", ours, trees.NAME, theirs)


def _fits(kind: str, series: int = 2000, n: int = 200) -> Callable[[], object]:
    y = simulated(kind, series, n)
    return functools.partial(jinar.fit_many, y, "poisson", progress=False, **OPTIONS[kind])


def _at_scale() -> Iterator[Row]:
    for kind in "season", "gaps", "lags":
        *larger, base = in_turns(_fits(kind, 20_000), _fits(kind, n=2000), _fits(kind), repeats=5)
        for (series, n), ours in zip([(20_000, 200), (2000, 2000)], larger, strict=True):
            name = f"{series:,} series of {n:,}: {kind}"
            yield within(name, ours, "2,000 of 200", base, 12)
            call = (
                f"jinar.fit_many(simulated({kind!r}, {series}, {n}), 'poisson', **{OPTIONS[kind]})"
            )
            yield memory(name, _IMPORTS + call, 2)
