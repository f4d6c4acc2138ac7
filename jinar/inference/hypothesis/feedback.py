"""Whether arrivals follow recent counts: a row of `diagnose`."""

from typing import Any

import numpy as np

from jinar.data.arguments import probability
from jinar.data.covariates import Terms
from jinar.data.panel import Panel
from jinar.inference.bootstrap import refits
from jinar.inference.hypothesis import nested
from jinar.inference.hypothesis.result import HypothesisTest, TestOutcome, Wording
from jinar.models.specification import specify

_WORDING = Wording(
    "Test for feedback",
    "INAR(1) with nb arrivals",
    "arrivals that follow recent counts",
    "No evidence that arrivals follow recent counts.",
    {"greater": "Arrivals follow recent counts, or a season or a trend: fit with feedback."},
)


def feedback_test(
    panel: Panel, n_resamples: Any, seed: np.random.SeedSequence, level: float
) -> HypothesisTest:
    """The likelihood-ratio test of INAR(1) against feedback, for each series.

    NB arrivals in both models keep overdispersion alone from passing for feedback.
    """
    count = refits.checked_count(999 if n_resamples is None else n_resamples)
    models = [specify("nb", 1, Terms(), feedback=own) for own in (False, True)]
    outcome = TestOutcome.blank(len(panel))
    for row in np.arange(len(panel))[:, None]:
        candidates = [refits.RefitCandidate(model, 0.0, panel.take(row)) for model in models]
        outcome.put(row, nested.bootstrapped(candidates, count, seed, None, False))
    return HypothesisTest(_WORDING, outcome, panel.ids, probability("level", level))
