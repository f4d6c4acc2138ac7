"""Covariates, higher orders and nonparametric arrivals."""

from collections.abc import Iterator

import numpy as np

import jinar
from benchmarks import rivals
from benchmarks.measure import Row, faster, memory, reference_series, row, seconds, within

SEASONAL = (
    'cocoReg("Poisson", 1, y, constrained.optim = FALSE, '
    "xreg = cbind(1, sin(2 * pi * seq_along(y) / 12), cos(2 * pi * seq_along(y) / 12)))"
)
LONG = """
import numpy as np, jinar
y = jinar.simulate(jinar.INAR(0.3, jinar.Poisson(2)), 100_000, seed=0)
jinar.fit(y, exog=np.random.default_rng(0).normal(size=(100_000, 5)))
"""


def seasonal_paths(paths: int) -> np.ndarray:
    """Series like the cuts data."""
    rng, angle = np.random.default_rng(0), 2 * np.pi * np.arange(1, 121) / 12
    y = rng.poisson(np.exp(1.25 - 0.24 * np.sin(angle) - 0.32 * np.cos(angle)), (paths, 120))
    for t in range(1, 120):
        y[:, t] += rng.binomial(y[:, t - 1], 0.41)
    return y


def rows() -> Iterator[Row]:
    panel = seasonal_paths(1000)
    cuts = reference_series("cuts", panel[0])
    theirs = rivals.r_seconds("coconots", SEASONAL, np.tile(cuts, (10, 1)))
    yield faster(
        "One seasonal fit, n = 120",
        seconds(lambda: jinar.fit(cuts, "poisson", season=12), 20),
        "coconots",
        theirs,
        1,
    )
    ours = seconds(lambda: jinar.fit_many(panel, "poisson", season=12, progress=False), 3)
    yield faster(
        "1,000 seasonal fits",
        ours,
        "coconots",
        rivals.r_seconds("coconots", SEASONAL, panel[:20], 1000),
        30,
    )

    second = jinar.simulate(jinar.INAR([0.475, 0.18], jinar.Poisson(0.54)), 380, 1000, seed=0)
    ours = seconds(lambda: jinar.fit_many(second, "poisson", order=2, progress=False), 3)
    theirs = rivals.r_seconds("spINAR", 'spinar_est_param(y, 2, "ml", "poi")', second[:5], 1000)
    yield faster("1,000 fits of order 2, n = 380", ours, "spINAR", theirs, 300)

    for name, stand_in in ("gold_particles", second[0]), ("drugs", panel[1]):
        yield from nonparametric(name.replace("_", " "), reference_series(name, stand_in))

    y = jinar.simulate(jinar.INAR(0.3, jinar.Poisson(2)), 100_000, seed=0)
    x, work = np.random.default_rng(0).normal(size=(100_000, 5)), "100,000 values, five covariates"
    tenth = seconds(lambda: jinar.fit(y[:10_000], "poisson", exog=x[:10_000]), 3)
    yield within(work, seconds(lambda: jinar.fit(y, "poisson", exog=x), 3), "10,000", tenth, 12)
    yield memory(work, LONG, 2)


def nonparametric(name: str, y: np.ndarray) -> Iterator[Row]:
    output, work = (
        rivals.r_output("spINAR", "spinar_est(y, 1)", y, "result"),
        f"Nonparametric fit, {name}",
    )
    yield faster(
        work, seconds(lambda: jinar.fit(y, "nonparametric")), "spINAR", output and output[0], 30
    )
    if output:
        ours, theirs = (
            jinar.fit(y, "nonparametric").llf,
            rivals.order_one_llf(y, output[1], np.array(output[2:])),
        )
        beside = f"spINAR: {theirs:.3f}"
        yield row(work, f"llf {ours:.3f}", beside, goal="not below", met=ours >= theirs)
