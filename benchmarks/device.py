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
from typing import Any
from unittest import mock

os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

import jax
import numpy as np

import jinar
from benchmarks import panels, turns
from benchmarks.measure import Row, duration, print_table, row, seconds
from jinar.core.compilation import on_accelerator
from jinar.engine.scheduling import workers

Work = Callable[[], Any]

_SECONDS = 420  # after which no row starts
_DISTINCT = 10_000  # series; a larger panel repeats them
_FEEDBACK = jinar.Feedback(0.3, jinar.NegativeBinomial(1.5, 4.0), gain=0.4, decay=0.5)
_ZIPIG = jinar.INAR(0.1, jinar.ZeroInflated(jinar.PoissonInverseGaussian(3.0, 0.9), 0.3))


def _on_the_device() -> Any:
    return contextlib.nullcontext() if on_accelerator() else turns.accelerator_form()


def _on_the_cpu() -> Any:
    return jax.default_device(jax.devices("cpu")[0])


# Each of these makes its data, and returns the work: from NumPy to numbers on the host.


def _panel(kind: str, series: int) -> np.ndarray:
    draw = panels.with_feedback if kind == "feedback" else functools.partial(panels.simulated, kind)
    return np.resize(draw(min(series, _DISTINCT)), (series, 200))


def fits(kind: str, series: int, law: str = "poisson") -> Work:
    y, options = _panel(kind, series), panels.OPTIONS[kind]
    return lambda: jinar.fit_many(y, law, progress=False, **options).llf.to_numpy()


def forecasts(series: int, refit: bool) -> Work:
    y = _panel("feedback", series)
    fit = functools.partial(jinar.fit_many, y, "nb", feedback=True, progress=False)
    if refit:
        return lambda: fit().forecast(12, seed=0).quantile([0.5, 0.9])
    fitted = fit()
    return lambda: fitted.forecast(12, seed=0).exceedance(5)


def resamples(count: int) -> Work:
    fit = jinar.fit(jinar.simulate(_ZIPIG, 144, seed=0), "zipig")
    return lambda: fit.bootstrap(n_resamples=count, seed=0, progress=False).estimates["mu"]


def paths(count: int) -> Work:
    return lambda: jinar.simulate(_FEEDBACK, 200, count, seed=0)


def automatic(series: int, days: int) -> Work:
    sales = panels.daily_sales(min(series, _DISTINCT), days)
    sales = sales.iloc[:, np.arange(series) % _DISTINCT].set_axis(range(series), axis=1)

    def work() -> Any:
        forecasts = jinar.fit_auto(sales, progress=False).forecast(28)
        return forecasts.quantile([0.5, 0.9]), forecasts.mean

    return lambda: work()[1]


def posterior() -> Work:
    y = panels.simulated("plain", 1)[0]
    return lambda: jinar.bayes.fit(y, seed=0, progress=False).summary()["mean"]


CHECKS: dict[str, tuple[Callable[[], Work], float]] = {  # with the largest difference allowed
    "plain fits": (lambda: fits("plain", 64), 1e-6),
    "seasonal fits": (lambda: fits("season", 64, "nb"), 1e-6),
    "fits with gaps": (lambda: fits("gaps", 64), 1e-6),
    "fits with feedback": (lambda: fits("feedback", 64, "nb"), 1e-6),
    "the bootstrap": (lambda: resamples(64), 1e-4),
    "simulation": (lambda: paths(64), 0),
    "forecasts": (lambda: forecasts(64, False), 1e-9),
    "`fit_auto`": (lambda: automatic(20, 200), 1e-3),
    "a posterior": (posterior, 0.03),  # the chains differ, so this is Monte Carlo error
}
TIMES: dict[str, tuple[Callable[[int], Work], int, float]] = {  # with a GPU's size and speed-up
    "plain Poisson fits": (lambda size: fits("plain", size), 10**6, 3),
    "seasonal NB fits": (lambda size: fits("season", size, "nb"), 10**6, 10),
    "NB fits with feedback, and quantiles": (lambda size: forecasts(size, True), 10**5, 10),
    "ZIPIG resamples": (resamples, 10**5, 10),
    "series by `fit_auto`, and quantiles": (
        lambda size: automatic(size, 1900) if on_accelerator() else automatic(20, 200),
        30_000,
        5,
    ),
}
TURNS: dict[str, tuple[Callable[[], Work], int]] = {  # with the most that are allowed
    "a simulation": (lambda: paths(10_000), 10),
    "64 forecasts": (lambda: forecasts(64, False), 10),
    "10,000 plain fits": (lambda: fits("plain", 10_000), 200),
    "10,000 seasonal fits": (lambda: fits("season", 10_000), 200),
    "10,000 fits with gaps": (lambda: fits("gaps", 10_000), 200),
    "200 fits with feedback": (lambda: fits("feedback", 200, "nb"), 200),
    "10,000 fits with feedback": (lambda: fits("feedback", 10_000, "nb"), 200),
}
_ONLY_IF_PICKED = "Turns: 10,000 fits with feedback"  # which takes a CPU several minutes


def _checked(name: str, make: Callable[[], Work], allowed: float) -> Row:
    with _on_the_cpu():
        expected = np.asarray((work := make())(), float)
    with _on_the_device():
        first, second = (np.asarray(work(), float) for _ in range(2))
    difference, repeats = np.abs(first - expected).max(), np.array_equal(first, second)
    beside = "the CPU form; a second run " + ("repeats it" if repeats else "differs")
    met = bool(difference <= allowed and repeats)
    return row(name, f"differs by {difference:.1e}", beside, goal=f"at most {allowed:g}", met=met)


def _timed(name: str, make: Callable[[int], Work], size: int, target: float) -> Row:
    work = make(size)
    with _on_the_cpu():
        theirs = seconds(work, 1)
    with _on_the_device():
        ours, share = seconds(work, 1), _hosts_share(work)
    cells = f"{duration(ours)}, {share:.0%} on the host", f"the CPU form: {duration(theirs)}"
    goal, ratio = f"at least {target:g}" if on_accelerator() else "", theirs / ours
    return row(name, *cells, f"{ratio:.2f} times as fast", goal, ratio >= target)


def _hosts_share(work: Work) -> float:
    """The share of the time in which no thread waits for one of the engine's programs."""
    spans = []

    def watched(program: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
        began, result = time.perf_counter(), jax.block_until_ready(program(*arguments, **static))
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


def _counted(name: str, make: Callable[[], Work], most: int) -> Row:
    count = turns.turns(make())
    return row(name, f"{count} turns", goal=f"at most {most}", met=count <= most)


def rows(words: list[str]) -> Iterator[Row]:
    jobs: dict[str, tuple[Any, ...]] = {f"Same: {k}": (_checked, *v) for k, v in CHECKS.items()}
    for name, (make, size, target) in TIMES.items():
        size = size if on_accelerator() else 20 if "fit_auto" in name else 64
        jobs[f"Time: {size:,} {name}"] = _timed, make, size, target
    if not on_accelerator():
        jobs |= {f"Turns: {name}": (_counted, *given) for name, given in TURNS.items()}

    end = time.monotonic() + _SECONDS
    for name, (measure, *given) in jobs.items():
        if not (any(word in name for word in words) if words else name != _ONLY_IF_PICKED):
            continue
        try:
            yield measure(name, *given) if time.monotonic() < end else row(name, "out of time")
        except Exception as error:
            traceback.print_exc()
            yield row(name, f"fails: {type(error).__name__}", goal="runs", met=False)


if __name__ == "__main__":
    print(f"JAX {jax.__version__}, {jax.devices()[0].device_kind}, {workers()} cores")
    print_table("device", rows(sys.argv[1:]))
