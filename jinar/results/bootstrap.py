"""A model refitted to resamples of its data."""

from typing import Any

import numpy as np
import pandas as pd

from jinar.data.panel import Panel
from jinar.fitting.estimates import STATUS_NAMES, Estimates, Status
from jinar.fitting.model import Model
from jinar.forecasting.mixture import Mixture
from jinar.innovations.domain import PROBABILITY
from jinar.resampling.refits import Refits
from jinar.results.forecast import Forecast, outlook_of
from jinar.results.replicates import Replicates


class Bootstrap(Replicates):
    """The result of `fit.bootstrap`.

    Attributes:
        params: The estimates from the data.
        estimates: The estimates from each resample, a row each. A refit that failed is a row
            of NaN, and counts in no statistic; every other refit counts.
        status: The status of each refit, as in `Fits.status`.
        method: How the resamples were made.
        block_length: The length of the blocks, or None for the parametric bootstrap.
    """

    def __init__(
        self,
        model: Model,
        panel: Panel,
        fitted: Estimates,
        refits: Refits,
        method: str,
        block_length: int | None,
    ) -> None:
        self.method, self.block_length = method, block_length
        self._panel, self._fitted, self._usable = panel, fitted, refits.status != Status.INVALID
        size = shown = max(refits.params.shape[1], model.layout.size)
        self._draws = np.pad(refits.params, ((0, 0), (0, size - refits.params.shape[1])))
        params, domains = np.pad(fitted.params[0], (0, size - model.layout.size)), model.domains
        if model.layout.nonparametric:
            first = model.layout.slots[1].first
            model = model.with_support(size - first)
            reached = np.flatnonzero((self._draws > 0).any(axis=0)).max(initial=0)
            shown = int(max(reached, first + panel.largest[0])) + 1
            domains = dict.fromkeys(model.names, PROBABILITY)
        self._model, names = model, model.names[:shown]
        self._on_boundary = dict(
            zip(names, refits.boundary[self._usable].sum(axis=0), strict=False)
        )

        index = pd.RangeIndex(len(refits.status), name="resample")
        self.status = pd.Series(STATUS_NAMES[refits.status], index, name="status")
        scheme = method if block_length is None else f"{method} block (length {block_length})"
        counts = ", ".join(f"{n:,} {status}" for status, n in self.status.value_counts().items())
        heading = (
            f"{scheme.capitalize()} bootstrap of {model.title}\n{len(index):,} resamples: {counts}"
        )
        if not self._usable.all():
            heading += f"\nthe first failure: {refits.reason[~self._usable][0]}"
        super().__init__(
            pd.Series(params[:shown], names, name="estimate"),
            pd.DataFrame(
                np.where(self._usable[:, None], self._draws[:, :shown], np.nan), index, names
            ),
            heading,
            domains,
        )

    def forecast(
        self,
        h: int,
        *,
        exog: Any = None,
        exog_alpha: Any = None,
        exog_rho: Any = None,
        exposure: Any = None,
        seed: Any = None,
    ) -> Forecast:
        """Like `Fit.forecast`, averaged over the resamples' estimates (4,000 of them at most)."""
        supplied = {
            "exog": exog,
            "exog_alpha": exog_alpha,
            "exog_rho": exog_rho,
            "exposure": exposure,
        }
        plain = outlook_of(self._model, self._panel, self._fitted, h, supplied, seed)
        draws = self._draws[self._usable]
        return Forecast(
            Mixture(plain.layout, plain.panel, draws, plain.future, plain.horizon, plain.seed)
        )

    def _remarks(self, name: Any) -> list[str]:
        remarks, count = super()._remarks(name), self._on_boundary.get(name, 0)
        if name in self._model.fixed:
            return ["fixed"]
        if count > np.isinf(self.estimates[name]).sum():
            remarks.insert(0, f"{count:,} on the boundary")
        return remarks
