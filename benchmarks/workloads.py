"""What `benchmarks.device` times. Each makes its data, and returns the work: from NumPy to numbers on the host."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

import jinar
from benchmarks import panels

Work = Callable[[], Any]

_PART = 10_000  # series that one thread draws
_FEEDBACK = jinar.Feedback(0.3, jinar.NegativeBinomial(1.5, 4.0), gain=0.4, decay=0.5)
_ZIPIG = jinar.INAR(0.1, jinar.ZeroInflated(jinar.PoissonInverseGaussian(3.0, 0.9), 0.3))


def _panel(kind: str, series: int) -> np.ndarray:
    """No two series are alike, so a large panel has its share of hard ones."""
    if kind == "feedback":
        return panels.with_feedback(series)
    sizes = np.diff([*range(0, series, _PART), series]).tolist()
    with ThreadPoolExecutor() as pool:
        parts = pool.map(lambda k: panels.simulated(kind, sizes[k], seed=k), range(len(sizes)))
        return np.concatenate(list(parts))


def fits(series: int, kind: str = "plain", law: str = "poisson") -> Work:
    y, options = _panel(kind, series), panels.OPTIONS[kind]
    return lambda: jinar.fit_many(y, law, progress=False, **options).llf.to_numpy()


def single() -> Work:
    y = _panel("plain", 1)[0]
    return lambda: jinar.fit(y, "nb").llf


def forecasts(series: int, refit: bool = True) -> Work:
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
    sales = panels.daily_sales(series, days)

    def work() -> Any:
        forecasts = jinar.fit_auto(sales, progress=False).forecast(28)
        forecasts.quantile([0.5, 0.9])
        return forecasts.mean

    return work


def posterior() -> Work:
    y = _panel("plain", 1)[0]
    return lambda: jinar.bayes.fit(y, "poisson", seed=0, progress=False).summary()["mean"]
