"""The warnings about fits. A batch gives each once, with how many series it concerns."""

import collections

import numpy as np
import pandas as pd

from jinar import exceptions
from jinar.data.panel import Panel
from jinar.engine import information
from jinar.engine.estimates import Estimates
from jinar.engine.model import Model
from jinar.fitting.task import Status
from jinar.inference import summary

Category = type[exceptions.JinarWarning]
NOT_FITTED = "could not be fitted"


class Notices:
    """What there is to say of the series of one batch, which may come in several parts."""

    def __init__(self) -> None:
        self._counts = collections.Counter[str]()
        self._firsts: dict[str, tuple[object, str, Category]] = {}

    def add(
        self,
        state: str,
        marked: np.ndarray,
        ids: pd.Index,
        reason: str | np.ndarray,
        category: Category = exceptions.JinarWarning,
    ) -> "Notices":
        """The `marked` series are in this `state`, for one `reason`, or each for its own."""
        if marked.any():
            first = int(marked.argmax())
            why = reason if isinstance(reason, str) else reason[first]
            self._counts[state] += int(marked.sum())
            self._firsts.setdefault(state, (ids[first : first + 1].tolist()[0], why, category))
        return self

    def add_fits(self, model: Model, panel: Panel, estimates: Estimates) -> "Notices":
        """At most one notice for each series."""
        status, params, ids = estimates.status, estimates.params, panel.ids
        self.add(NOT_FITTED, status == Status.INVALID, ids, estimates.reason)
        constant, stopped = status == Status.DEGENERATE, status == Status.MAX_ITERATIONS
        self.add("never changed", constant, ids, summary.DEGENERATE, exceptions.DegenerateWarning)
        category: Category = exceptions.ConvergenceWarning
        self.add("did not converge", stopped, ids, summary.NOT_CONVERGED, category)

        sound = (status != Status.INVALID) & ~constant & ~stopped
        lasting = sound & information.non_stationary(model, params).any(axis=1)
        explosive = sound & ~lasting & model.explosive(panel, params)
        category = exceptions.NonStationaryWarning
        self.add("had no stationary fit", lasting, ids, summary.NOT_STATIONARY, category)
        return self.add("had an explosive fit", explosive, ids, summary.EXPLOSIVE, category)

    def warn(self, single: bool = False) -> None:
        for state, (name, why, category) in self._firsts.items():
            batch = f"{self._counts[state]:,} series {state}; the first, {name!r}: "
            exceptions.warn(why if single else batch + why, category)
