"""The table of quantiles that forecast hubs take (hubverse.io)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jinar.data.panel import Panel
from jinar.data.times import slot_of

LEVELS: Sequence[float] = (0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99)


def table(
    panel: Panel, quantiles: np.ndarray, levels: Sequence[float], target: str, reference_date: Any
) -> pd.DataFrame:
    """From `quantiles` (series, steps, levels), leaving out the series that have none."""
    series, steps, which = np.nonzero(np.isfinite(quantiles))
    firsts = panel.lengths + panel.trail
    starts = panel.labels_at(np.arange(len(panel)), firsts)
    if reference_date is None:
        reference = starts[[starts.argmax()]]
    elif isinstance(reference_date, str) or hasattr(reference_date, "year"):
        reference = pd.DatetimeIndex([str(reference_date)])
    else:
        reference = pd.Index([reference_date])
    axes = panel.axes()
    slots = {axis: slot_of(reference, *axis) for axis in {axes[k] for k in np.unique(series)}}
    if None in slots.values() or (
        reference.dtype.kind == "M" and panel.calendar().unit == "number"
    ):
        raise ValueError(f"the reference date {reference[0]} is no time of the counts' calendar")
    first_horizons = panel.lead + firsts - np.array([slots.get(axis, 0) for axis in axes])
    return pd.DataFrame(
        {
            "reference_date": _dates(reference).repeat(len(series)),
            "target": target,
            "horizon": first_horizons[series] + steps,
            "target_end_date": _dates(panel.labels_at(series, firsts[series] + steps)),
            "location": panel.ids.to_flat_index()[series],
            "output_type": "quantile",
            "output_type_id": np.asarray(levels, float)[which],
            "value": quantiles[series, steps, which].astype(np.int64),
        }
    )


def _dates(labels: pd.Index) -> pd.Index:
    """A period, such as a week, goes by its last day."""
    return (
        labels.to_timestamp(how="end").normalize() if isinstance(labels, pd.PeriodIndex) else labels
    )
