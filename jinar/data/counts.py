"""From whatever users hold to integer counts."""

import decimal
import numbers
from typing import Any

import numpy as np
import pandas as pd

from jinar.data import threads

MISSING = -1
INVALID = -2
_LARGEST = np.iinfo(np.int32).max


def as_array(values: Any) -> np.ndarray:
    """An array of the values, in which masked values and pandas' NA are NaN."""
    if isinstance(values, np.ma.MaskedArray):
        kind = float if values.dtype.kind in "biuf" else object
        return np.ma.filled(values.astype(kind), np.nan)
    if isinstance(values, pd.DataFrame):
        plain = all(isinstance(t, np.dtype) and t.kind in "iuf" for t in set(values.dtypes))
        return values.to_numpy() if plain else values.astype(object).to_numpy()
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
            return np.asarray(values)
        if pd.api.types.is_numeric_dtype(values.dtype) and values.dtype.kind != "c":
            return values.to_numpy(dtype=float, na_value=np.nan)
        return np.asarray(values.astype(object))
    try:
        array = np.asarray(values)
    except ValueError:  # ragged
        return np.fromiter(values, dtype=object)
    # One string in a list turns its numbers into strings too; keep each as it was.
    return np.asarray(values, dtype=object) if array.dtype.kind in "USc" else array


def to_counts(array: np.ndarray) -> np.ndarray:
    """int32 counts of the same shape, with MISSING for blanks and INVALID for the rest."""
    if array.dtype.kind not in "biuf":
        array = np.array([as_float(value) for value in array.flat]).reshape(array.shape)
    counts = np.empty(array.shape, np.int32)
    threads.in_parts(lambda rows: _convert(array[rows], counts[rows]), len(array), array.size)
    return counts


def _convert(numbers: np.ndarray, counts: np.ndarray) -> None:
    with np.errstate(invalid="ignore"):
        counts[...] = numbers
    # One pass checks both ends: a negative value, or one past the limit, sets a high bit.
    if numbers.dtype.kind != "f" and 0 <= np.bitwise_or.reduce(numbers, axis=None) <= _LARGEST:
        return
    wrong = (counts != numbers) | (counts < 0)
    if wrong.any():
        counts[wrong] = np.where(np.isnan(numbers[wrong]), MISSING, INVALID)


def fault(value: Any, place: str) -> str:
    """Why `value`, which `to_counts` marked INVALID, is no count."""
    value = value.item() if isinstance(value, np.generic) and value.dtype.kind != "M" else value
    if not isinstance(value, numbers.Real | decimal.Decimal):
        cause = "is not a number"
    elif abs(as_float(value)) == np.inf:
        cause = "is infinite"
    elif as_float(value) < 0:
        cause = "is negative"
    elif as_float(value) > _LARGEST:
        return f"the value {value!r} at {place} is too large; {RESCALE}"
    else:
        cause = "is not a whole number"
    return f"the value {value!r} at {place} {cause}; counts are 0, 1, 2, ..."


RESCALE = (
    "divide the series by a unit such as 1,000 and round it, or use a model for continuous data"
)


def as_float(value: Any) -> float:
    """NaN for a blank, and -inf, which no count equals, for what is not a number."""
    if value is None or value is pd.NA or value is np.ma.masked:
        return np.nan
    if isinstance(value, np.timedelta64) or not isinstance(
        value, numbers.Real | decimal.Decimal | np.bool_
    ):
        return -np.inf
    try:
        return float(value)
    except OverflowError:
        return np.inf
