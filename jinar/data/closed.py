"""Hours and weekdays at which every count is 0, as where a shop is closed."""

import dataclasses

import numpy as np
import pandas as pd

from jinar.data import frequency
from jinar.data.counts import MISSING
from jinar.data.panel import ranges
from jinar.data.source import Source, trimmed

_CHANCE = 1e-6  # of so many zeros in a row at an open time


def without_closed(source: Source) -> Source:
    """Without those slots, which a model that knows no calendar would forecast as any others."""
    panel, steps = source.panel, source.panel.calendar()
    if (
        panel.kinds is not None
        or steps.code
        or not (week := steps.in_a_week)
        or not len(panel.values)
    ):
        return source
    for series in panel.lengths.argmax(), panel.largest.argmax():  # one of these clears most panels
        if len(np.unique(np.flatnonzero(panel.counts(int(series)) > 0) % week)) == week:
            return source

    owners, values = (
        np.repeat(np.arange(len(panel)), source.slots),
        np.full(source.slots.sum(), MISSING, np.int32),
    )
    values[ranges(source.slots.cumsum() - source.slots + panel.lead, panel.lengths)] = panel.values
    ranks, times = pd.factorize(
        panel.labels_at(owners, ranges(-panel.lead, source.slots)), sort=True
    )
    busy = times[np.unique(ranks[values > 0])]
    opening = frequency.opening_times(busy, steps, _CHANCE) if len(busy) > 1 else None
    if opening is None or (kept := opening.holds(times)[ranks]).all():
        return source

    slots = np.bincount(owners[kept], minlength=len(panel))
    origins = times[ranks[kept]][(slots.cumsum() - slots).clip(max=kept.sum() - 1)]
    panel = trimmed(values[kept], slots, panel.ids, origins, [opening], dict(panel.problems))
    trail = (slots - panel.lead - panel.lengths) * source.single
    return source._replace(panel=dataclasses.replace(panel, trail=trail), slots=slots)
