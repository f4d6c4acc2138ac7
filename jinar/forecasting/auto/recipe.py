"""What `fit_auto` has learnt of a panel, and which of its series that can serve."""

import dataclasses

import numpy as np

from jinar.data.covariates import Terms
from jinar.data.covariates.terms import NO_EXPOSURE
from jinar.data.panel import Panel
from jinar.forecasting.auto.effects import Effects
from jinar.forecasting.auto.leads import CANDIDATES, Leads


@dataclasses.dataclass(frozen=True, eq=False)
class Recipe:
    terms: Terms
    effects: Effects
    leads: Leads
    survival: float = 0.0  # the weight of each series' own INAR

    @property
    def weights(self) -> dict[str, float]:
        """One step ahead. A wave and INAR are listed only if they have any weight, at any lead."""
        shares = self.leads.values.shares * (1 - self.survival)
        found = dict(zip(CANDIDATES[: 2 + shares[2].any()], shares[:, 0].tolist(), strict=False))
        return found | ({"inar": self.survival} if self.survival else {})

    def only(self, name: str) -> "Recipe":
        """With all the weight on one candidate."""
        if name == "inar":
            return dataclasses.replace(self, survival=1.0)
        shares = np.outer(np.equal(CANDIDATES, name), np.ones(len(self.leads.steps)))
        leads = self.leads._replace(values=self.leads.values._replace(shares=shares))
        return Recipe(self.terms, self.effects, leads)


def screened(panel: Panel) -> Panel:
    """With a problem for each series whose counts are impossible, or say nothing."""
    problems = dict.fromkeys(np.flatnonzero(panel.lengths == 0).tolist(), "there are no counts")
    if "exposure" in panel.columns:
        silent = panel.reduce(np.logical_and, _closed(panel) | (panel.values < 0))
        problems |= dict.fromkeys(np.flatnonzero(silent).tolist(), "exposure is 0 at every count")
    return dataclasses.replace(panel, problems=problems | dict(possible(panel).problems))


def possible(panel: Panel) -> Panel:
    """With a problem for each series that has a positive count where its exposure is 0."""
    if "exposure" not in panel.columns:
        return panel
    problems = {}
    for slot in np.flatnonzero(_closed(panel) & (panel.values > 0))[::-1].tolist():
        series = int(panel.offsets.searchsorted(slot, "right")) - 1
        place = panel.place(series, slot - panel.offsets[series])
        problems[series] = f"exposure is 0 at {place}, yet the count is {panel.values[slot]}"
    return dataclasses.replace(panel, problems=problems | dict(panel.problems))


def _closed(panel: Panel) -> np.ndarray:
    return panel.regressors()["exposure"][:, 0] <= NO_EXPOSURE
