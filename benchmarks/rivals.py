"""What jinar is timed beside: the R packages where they are installed, SciPy and NumPy."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import optimize, special, stats

_R_TIMER = """
if (!requireNamespace("{package}", quietly = TRUE)) quit(status = 3)
suppressMessages(library({package}))
series <- as.matrix(read.table("series.txt"))
work <- function(y) {{ invisible(capture.output(result <- {call})); result }}
result <- work(as.numeric(series[1, ]))
elapsed <- system.time(for (k in seq_len(nrow(series))) work(as.numeric(series[k, ])))[["elapsed"]]
cat(format(c(elapsed / nrow(series), {extra}), digits = 15))
"""


def r_output(
    package: str, call: str, series: np.ndarray, extra: str = "NULL"
) -> list[float] | None:
    """The warm seconds per series of `call`, which reads `y`, and then the numbers `extra`."""
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder) / "series.txt", np.atleast_2d(series), fmt="%d")
        (Path(folder) / "run.R").write_text(
            _R_TIMER.format(package=package, call=call, extra=extra)
        )
        done = subprocess.run(
            ["Rscript", "run.R"], cwd=folder, capture_output=True, text=True, check=False
        )
    if done.returncode == 3:
        return None
    if done.returncode:
        raise RuntimeError(done.stderr)
    return [float(word) for word in done.stdout.split()]


def r_seconds(package: str, call: str, series: np.ndarray, times: int = 1) -> float | None:
    """The seconds for `times` series, scaled up from the sample `series`."""
    output = r_output(package, call, series)
    return None if output is None else output[0] * times


def order_one_llf(y: np.ndarray, alpha: float, arrivals: np.ndarray) -> float:
    k = np.arange(y.max() + 1)[:, None]
    survivors = stats.binom.pmf(k, y[:-1], alpha)
    return np.log(
        np.sum(survivors * arrivals[np.maximum(y[1:] - k, 0)] * (k <= y[1:]), axis=0)
    ).sum()


def scipy_fit(y: np.ndarray, zipig: bool = False) -> np.ndarray:
    """A Poisson or ZIPIG fit as one would write it with `scipy.optimize`."""
    k = np.arange(y.max() + 1)

    def arrivals(mu: float, phi: float = 0, rho: float = 0) -> np.ndarray:
        if not zipig:
            return stats.poisson.pmf(k, mu)
        root = np.sqrt(phi * (phi + 2 * mu))
        log = k * np.log(mu * phi) - (k - 0.5) * np.log(root) - special.gammaln(k + 1) + phi - root
        return rho * (k == 0) + (1 - rho) * np.sqrt(2 / np.pi) * np.exp(log) * special.kve(
            k - 0.5, root
        )

    size = 4 if zipig else 2
    bounds = [(1e-6, 0.99), (0.01, 100), (0.05, 100), (0, 0.99)][:size]
    start = [0.2, y.mean(), 1.0, 0.2][:size]
    return optimize.minimize(
        lambda x: -order_one_llf(y, x[0], arrivals(*x[1:])), start, bounds=bounds
    ).x


def numpy_paths(alpha: float, mu: float, n: int, paths: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    y = rng.poisson(mu, (n, paths))
    y[0] = rng.poisson(mu / (1 - alpha), paths)
    for t in range(1, n):
        y[t] += rng.binomial(y[t - 1], alpha)
    return y.T
