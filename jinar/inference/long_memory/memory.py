"""The memory parameter d, from the periodogram's lowest frequencies."""

import math
from typing import Any

import numpy as np
import pandas as pd
import scipy.fft

from jinar.data import frames, inputs
from jinar.data.correlation import with_nan
from jinar.data.counts import INVALID, as_array, to_counts
from jinar.data.tables import names, of_frame
from jinar.inference.long_memory.batches import Found
from jinar.models.modulated.conditional_moments import bisect

METHODS = {"whittle": "local Whittle", "log_periodogram": "log-periodogram regression"}
FEWEST_FREQUENCIES = 3
_WHITTLE_RANGE = -0.5, 1.0  # where the estimator is consistent
_VALUES = 2**19  # transformed at a time

_ANY = "gaps", "running", "totals"  # no doubt about counts concerns other numbers


def _labels(name: Any) -> bool:
    """Whether a column of this name labels the rows."""
    key = names.key_of(str(name))
    return names.is_time(key) or bool(names.ID.fullmatch(key))


def read(y: Any) -> tuple[list[np.ndarray], pd.Index, dict[int, str], bool]:
    """Series as floats with NaN in gaps, their keys, their problems, and whether there is one.

    Unlike the models, a periodogram takes any numbers, such as residuals. They are read as
    their positions, so that dates, gaps and shapes are treated as they are for counts; doubled,
    so that no column seems to number the rows.
    """
    y, pool = frames.as_pandas(y), [np.zeros(0)]

    def positions(part: Any) -> Any:
        if isinstance(part := frames.as_pandas(part), pd.DataFrame):
            return of_frame.settle(
                part.apply(lambda x: x if _labels(x.name) else positions(x)), _ANY
            )
        if isinstance(part, dict):
            return {key: positions(item) for key, item in part.items()}
        if isinstance(part, list | tuple) and not inputs.is_flat(part):
            return [positions(item) for item in part]
        values = as_array(part)
        if values.dtype.kind == "O" and all(
            x is None or isinstance(x, int | float) for x in values.flat
        ):
            values = values.astype(float)
        if values.dtype.kind not in "biuf":
            return part
        first = sum(map(len, pool))
        pool.append(values.astype(float).ravel())
        numbers = np.where(
            np.isfinite(values), 2 * (first + np.arange(values.size).reshape(values.shape)), values
        )
        if not isinstance(part, pd.Series):
            return numbers
        return of_frame.settle(pd.Series(numbers, part.index, name=part.name), _ANY)

    placed = positions(y)
    numbers = np.concatenate([*pool, [np.nan]])
    if (to_counts(numbers) == INVALID).any():
        panel, single = inputs.read_counts(placed)
        values = numbers.take(panel.values // 2, mode="wrap")
    else:
        panel, single = inputs.read_counts(y)
        values = with_nan(panel.values)
    return np.split(values, panel.offsets[1:-1]), panel.ids, dict(panel.problems), single


def periodogram(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Fourier frequencies in (0, pi), and |DFT|² / (2 pi n) there. Gaps get the mean."""
    n = y.shape[-1]
    centred = np.nan_to_num(y - np.nanmean(y, axis=-1, keepdims=True), copy=False)
    transform = scipy.fft.rfft(centred)[..., 1 : (n + 1) // 2]
    power = (transform.real**2 + transform.imag**2) / (2 * math.pi * n)
    return 2 * math.pi * np.arange(1, (n + 1) // 2) / n, power


def estimate(
    series: list[np.ndarray], problems: dict[int, str], method: str, bandwidth: int | None
) -> Found:
    """The estimate of d for each series; its `nobs` is the number of frequencies used."""
    found, lengths = Found.invalid(len(series), 1), np.array([len(y) for y in series])
    found.reason[list(problems)] = list(problems.values())
    for n in np.unique(lengths[found.reason == ""]).tolist():
        rows, m = np.flatnonzero((lengths == n) & (found.reason == "")), bandwidth or math.isqrt(n)
        if not FEWEST_FREQUENCIES <= m < n / 2:
            needed = 2 * bandwidth + 1 if bandwidth else FEWEST_FREQUENCIES**2
            found.reason[rows] = (
                f"too few values: the estimate needs {needed:,}, and the series has {n:,}"
            )
            continue
        for chosen in np.array_split(rows, min(len(rows), -(-len(rows) * n // _VALUES))):
            found.put(chosen, _estimate(np.array([series[row] for row in chosen]), method, m))
    return found


def _estimate(y: np.ndarray, method: str, m: int) -> Found:
    """d from the periodogram I at the lowest m frequencies w, for series of one length.

    Local Whittle (Robinson, 1995) solves Σ x I exp(2 d x) = 0, where x is log w less its mean; its
    variance 1 / (4 Σ x²) is that of Hurvich and Chen (2000). Geweke and Porter-Hudak (1983) regress
    log I on -2 x, where x is log(2 sin(w / 2)) less its mean.
    """
    found, (w, power) = Found.invalid(len(y), 1), periodogram(y)
    silent = power[:, :m] <= 1e-24 * power.max(axis=1, keepdims=True)
    power = np.where(silent, 1e-300, power[:, :m])
    x = np.log(w[:m] if method == "whittle" else 2 * np.sin(w[:m] / 2))
    x -= x.mean()
    found.nobs[:], found.status[:] = m, "converged"
    if method == "whittle":
        low, high = (np.full(len(y), end) for end in _WHITTLE_RANGE)
        d = bisect(lambda d: (power * np.exp(2 * d[:, None] * x)) @ x < 0, low, high).round(12)
        variance = np.where((d == low) | (d == high), np.nan, 1 / (4 * x @ x))
    else:
        d, variance = -np.log(power) @ x / (2 * x @ x), np.full(len(y), math.pi**2 / (24 * x @ x))
    found.params[:, 0], found.covariance[:, 0, 0] = d, variance
    found.reason[np.isnan(y).any(axis=1)] = (
        "gaps were filled with the mean, which pulls d towards 0"
    )
    found.reason[d >= 0.5] = (
        "d is 0.5 or more, so the series may not be stationary; look for a trend or a break"
    )
    found.mark(np.isnan(variance), "boundary", "d is at an end of the range searched, -0.5 to 1")
    empty = silent.all(axis=1) if method == "whittle" else silent.any(axis=1)
    found.refuse(
        empty, "the periodogram is zero at low frequencies, as the series repeats itself exactly"
    )
    found.refuse(
        np.nanmin(y, axis=1) == np.nanmax(y, axis=1),
        "the series never changes, so it has no memory to measure",
    )
    return found
