"""The posteriors that are timed. Run as a script, it times one under whichever jinar it finds.

That may be the last release's tree, so import only what its `benchmarks` has too.
"""

import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

import jinar
from benchmarks.measure import reference_series


def drifting_series(n: int, d: float = 0.1) -> np.ndarray:
    """The plain model is at its best with little memory; at d = 0.4 it takes many minutes."""
    return jinar.simulate(
        jinar.RandomCoefficientINAR(jinar.Poisson(2.0), d=d, location=0.4), n, seed=0
    )


def zip_series() -> np.ndarray:
    process = jinar.INAR(0.2, jinar.ZeroInflated(jinar.Poisson(3.5), 0.5))
    return reference_series("drugs", jinar.simulate(process, 144, seed=0))


def switched_series(mu: float, n: int) -> np.ndarray:
    process = jinar.Modulated(jinar.INAR(0.5, jinar.Poisson(mu)), jinar.ThresholdGaussian(0.3, 0.6))
    return jinar.simulate(process, n, seed=0)


def seasonal_panel(series: int) -> np.ndarray:
    rng, season = np.random.default_rng(0), np.exp(0.4 * np.sin(2 * np.pi * np.arange(60) / 12))
    alpha = special.ndtr(rng.normal(-0.4, 0.3, series))
    mu = 2 * rng.lognormal(0, 0.5, (series, 1)) * season
    y = rng.poisson(np.column_stack([mu[:, 0] / (1 - alpha), mu[:, 1:]]))
    for t in range(1, 60):
        y[:, t] += rng.binomial(y[:, t - 1], alpha)
    return y


_SHORT = {"chains": 2, "warmup": 150, "draws": 250}
WORKS: dict[str, tuple[str, Callable[[], np.ndarray], dict[str, Any]]] = {
    "zip": ("fit", zip_series, {"innovation": "zip"}),
    "drifting": ("fit_random_coefficient", lambda: drifting_series(2000), {}),
    "modulated": ("fit_modulated", lambda: switched_series(2.0, 2000), {}),
    "large": ("fit_modulated", lambda: switched_series(62.0, 500), {}),
    "seasonal": ("fit_many", lambda: seasonal_panel(500), {"season": 12, **_SHORT}),
    "pooled": ("fit_many", lambda: seasonal_panel(100), {"season": 12}),
    "lasting": ("fit_random_coefficient", lambda: drifting_series(2000, 0.4), {}),
    "ridge": ("fit", lambda: jinar.simulate(jinar.INAR(0.3, jinar.Poisson(400.0)), 50, seed=0), {}),
    "edge": ("fit", lambda: np.random.default_rng(0).poisson(3, 200), {"innovation": "zip"}),
}


def measured(work: str, **more: Any) -> dict[str, float]:
    """The least bulk ESS and the seconds. In a new process they include all compilation."""
    name, data, options = WORKS[work]
    fit, y = getattr(jinar.bayes, name), data()  # imports are not timed, nor are they for R
    options = {"innovation": "poisson"} | options
    start = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jinar.JinarWarning)
        summary = fit(y, seed=0, progress=False, **options, **more).summary()
    return {"ess": float(summary["ess_bulk"].min()), "seconds": time.perf_counter() - start}


def in_new_process(work: str, tree: Path, script: str = __file__, *more: str) -> dict[str, float]:
    environment = os.environ | {"PYTHONPATH": str(tree), "JAX_ENABLE_COMPILATION_CACHE": "false"}
    command = [sys.executable, "-P", script, work, *more]
    return json.loads(
        subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout
    )


if __name__ == "__main__":
    print(json.dumps(measured(sys.argv[1])))
