"""The test for runs of zeros, which Beran and Droullier (2023) leave to future work."""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import jinar
from benchmarks.replication import modulated
from benchmarks.replication.tables import markdown

N, RESAMPLES, FOR_SIZE, FOR_POWER = 200, 199, 4_000, 500
NULLS: dict[str, tuple[jinar.INAR, dict[str, Any]]] = {
    "Poisson(0.4), alpha 0.2": (jinar.INAR(0.2, jinar.Poisson(0.4)), {}),
    "Poisson(0.4), alpha 0.6": (jinar.INAR(0.6, jinar.Poisson(0.4)), {}),
    "NB(1, phi 1), alpha 0.4": (
        jinar.INAR(0.4, jinar.NegativeBinomial(1.0, 1.0)),
        {"innovation": "nb"},
    ),
    "Poisson(0.4), alpha 0.2 and 0.2": (jinar.INAR([0.2, 0.2], jinar.Poisson(0.4)), {"order": 2}),
    "Poisson(0.4), alpha 0.6 and 0.2": (jinar.INAR([0.6, 0.2], jinar.Poisson(0.4)), {"order": 2}),
}


def rejections(y: np.ndarray, innovation: str = "poisson", **model: Any) -> dict[str, str]:
    """A series without a p-value counts as not rejected."""
    with warnings.catch_warnings(action="ignore", category=jinar.JinarWarning):
        fits = jinar.fit_many(y, innovation, **model, progress=False)
        tests = {
            "`zero_run_test`": jinar.zero_run_test(fits, n_resamples=RESAMPLES, progress=False),
            "`zero_inflation_test`": jinar.zero_inflation_test(y),
        }
    return {name: f"{100 * test.reject.mean():.1f}" for name, test in tests.items()}


def sections() -> Iterator[str]:
    yield (
        "# Runs of zeros\n\nBeran and Droullier (2023) end by asking for a test that uses the runs of zeros. "
        f"These are rejections in per cent, at a nominal 5%, of series of {N} values. `zero_run_test` takes "
        f"{RESAMPLES} resamples, and `zero_inflation_test` its defaults."
    )
    sizes = {
        name: rejections(jinar.simulate(process, N, FOR_SIZE, seed=seed), **model)
        for seed, (name, (process, model)) in enumerate(NULLS.items())
    }
    yield (
        f"## Size\n\nThere is no switch, and the true family is fitted. With {FOR_SIZE:,} series the standard "
        "error is 0.35. `zero_inflation_test` is valid in the first two rows only."
    )
    yield markdown(pd.DataFrame(sizes).T.rename_axis("process"))
    power = {
        (str(alpha), str(p_on), str(d)): rejections(modulated.paths(alpha, p_on, d)[:FOR_POWER, :N])
        for alpha, (p_on, d) in itertools.product(modulated.ALPHAS, modulated.TESTED[1:])
    }
    yield (
        "## Power\n\nThe settings are those of [the paper's Table 4](modulated.md), and Poisson INAR(1) is "
        f"fitted. Both tests see the same {FOR_POWER} series; the standard error is at most 2.2."
    )
    yield markdown(pd.DataFrame(power).T.rename_axis(["alpha", "p_on", "d"]))
