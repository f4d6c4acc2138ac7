"""The law of the next count: a binomial number of survivors, plus arrivals."""

from typing import Any

import jax
import numpy as np

from jinar.data.covariates import Terms
from jinar.engine import buckets
from jinar.engine.scheduling import own_settings
from jinar.fitting.matching import match_moments
from jinar.forecasting.exact import inversion
from jinar.forecasting.exact.plan import Plan
from jinar.forecasting.tables import Tables
from jinar.inference.long_memory.cells import Cells
from jinar.innovations import Innovation, Poisson
from jinar.models.specification import of_law


@own_settings()
def matched_laws(innovation: Any, cells: Cells) -> Innovation:
    """For each series, the law of this family that matches the counts after its zeros."""
    model, arrived = of_law(innovation, 1, Terms()), cells.where(cells.previous == 0)
    layout, template, j = model.layout, model.template.innovation, arrived.current
    if layout.nonparametric:
        weights = np.zeros((cells.count, j.max() + 1))
        weights[arrived.series, j] = arrived.times
        return layout.arrivals.process({"p": weights})

    mean = arrived.average(j, j >= 0)
    values = np.column_stack([np.zeros(cells.count), mean])
    if layout.arrivals.family is not Poisson:
        central = [arrived.average((j - mean[arrived.series]) ** k, j >= 0) for k in (2, 3)]
        given, held = np.full(layout.size - 1, np.nan), np.zeros(layout.size, bool)
        thetas = [
            np.append(0.0, match_moments(layout.arrivals, template, target, given, held[1:])[0])
            for target in np.column_stack([mean, *central])
        ]
        with np.errstate(divide="ignore"):
            values = layout.natural(np.array(thetas), held)
    return layout.arrivals.process(layout.values(values, {}))


def next_count(last: np.ndarray, alpha: np.ndarray, laws: Innovation) -> np.ndarray:
    """A pmf for each entry of `last`; the leaves of `laws` have one row, or one for each."""
    own = np.arange(len(last))[:, None] % len(jax.tree.leaves(laws)[0])
    plan = Plan((1,), alpha[:, None, None], buckets.take(laws, own), last[:, None], 0, 1)
    found, means = Tables.empty(len(last), 1), plan.means(False)
    if len(last) * means.max() <= inversion.MOST_CELLS:
        found.groups += inversion.pmfs(plan, means, False)
    if np.isnan(pmf := found.dense()[:, 0]).any():
        raise ValueError(
            "the predictions reach too far to tabulate; try a law with a lighter tail, or fewer or smaller counts"
        )
    return pmf
