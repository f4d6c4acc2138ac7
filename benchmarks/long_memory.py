"""Simulating and estimating the processes with long memory."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft

import jinar
from benchmarks.measure import Row, faster, memory, seconds

PATHS, N, MILLION = 10_000, 2000, 10**6
SWITCHED = "jinar.Modulated(jinar.INAR(0.6, jinar.Poisson(0.4)), jinar.ThresholdGaussian(0.4, 0.5))"
DRIFTING = "jinar.RandomCoefficientINAR(jinar.Poisson(2.0), d=0.4, location=0.6, scale=10, link='tanh', amplitude=0.1)"


def rows() -> Iterator[Row]:
    cases: list[tuple[str, str, str, Callable[[int, int], np.ndarray]]] = [
        ("switched", SWITCHED, "fit_modulated", numpy_modulated),
        ("random-coefficient", DRIFTING, "fit_random_coefficient", numpy_random_coefficient),
    ]
    for name, process, fit, rival in cases:
        for paths, n in (PATHS, N), (1, MILLION):
            # One text serves the timing here and the memory of a new process.
            law = ", 'poisson'" * (fit == "fit_modulated")
            code = f"jinar.{fit}(jinar.simulate({process}, {n}, {paths}, seed=0){law}, progress=False).params"
            work = f"Simulate and estimate {paths:,} {name} path{'s' * (paths > 1)}, n = {n:,}"
            ours = seconds(lambda code=code: exec(code, {"jinar": jinar}), 3)
            theirs = seconds(
                lambda rival=rival, size=(paths, n): rival(*size), 2 if paths > 1 else 1, warm=False
            )
            yield faster(work, ours, "NumPy", theirs, 2 if paths > 1 else 0)
            yield memory(work, f"import jinar; {code}", 2)


def numpy_farima(rng: np.random.Generator, d: float, paths: int, n: int) -> np.ndarray:
    """Circulant embedding with a real FFT of a fast length; shape (n, paths)."""
    half = fft.next_fast_len(n, real=True)
    k = np.arange(1, half + 1)
    acf = np.append(1, np.cumprod((k - 1 + d) / (k - d)))
    scale = np.sqrt(fft.dct(acf, 1) * half * (1 + (np.arange(half + 1) % half == 0)))
    noise = rng.standard_normal((paths, 2 * half + 2)).view(complex)
    noise *= scale
    return np.ascontiguousarray(fft.irfft(noise)[:, :n].T)


def numpy_modulated(paths: int, n: int) -> np.ndarray:
    """With Eqs. 11 and 13 of the paper, which are less work than the pairwise likelihood."""
    rng = np.random.default_rng(0)
    y = rng.poisson(0.4, (n, paths))
    y[0] = rng.poisson(1.0, paths)
    for t in range(1, n):
        y[t] += rng.binomial(y[t - 1], 0.6)
    y *= numpy_farima(rng, 0.4, paths, n) <= 0
    products, grid = y[1:] * y[:-1], np.linspace(0, 1, 101)[:, None]
    average = mean = y.sum(axis=0) / np.count_nonzero(y, axis=0).clip(1)
    for _ in range(100):
        mean = average * -np.expm1(-mean)
    both = 1 - 2 * np.exp(-mean) + np.exp(mean * (grid - 2))
    misfit = mean * (grid + mean) / both.clip(1e-300) - products.sum(axis=0) / np.count_nonzero(
        products, axis=0
    ).clip(1)
    return np.column_stack([grid[np.abs(misfit).argmin(axis=0), 0], mean])


def numpy_random_coefficient(paths: int, n: int, burn_in: int = 48) -> np.ndarray:
    rng = np.random.default_rng(0)
    alpha = 0.6 + 0.1 * np.tanh(10 * numpy_farima(rng, 0.4, paths, n + burn_in))
    y = rng.poisson(2.0, alpha.shape)
    for t in range(1, len(y)):
        y[t] += rng.binomial(y[t - 1], alpha[t])
    before, after = y[burn_in:-1], y[burn_in + 1 :]
    zero = before == 0
    mu = np.sum(after, axis=0, where=zero) / zero.sum(axis=0).clip(1)
    return np.column_stack([mu, np.mean((after - mu) / before.clip(1), axis=0, where=~zero)])
