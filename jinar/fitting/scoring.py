"""The log probability of each value of a series, at given parameters."""

import numpy as np

from jinar.data.panel import Panel
from jinar.data.transitions import transitions
from jinar.estimators import programs
from jinar.fitting import buckets
from jinar.fitting.model import Model
from jinar.fitting.row_batch import rows_of
from jinar.numerics import LOG_ZERO
from jinar.scheduling import float64


@float64
def log_probabilities(model: Model, panel: Panel, series: int, params: np.ndarray) -> np.ndarray:
    """log P(y[t] given the past) for each t; NaN where the model explains nothing."""
    size = int(buckets.table_size(buckets.SIZES, panel.largest[series]))
    data = rows_of(model, panel, series, panel.covariates(series), merge=False)
    theta = model.layout.search(params, np.ones(len(params), bool))
    logs, _ = programs.score_rows(model.layout, size, theta, data)
    result = np.full(panel.lengths[series], np.nan)
    for times, values in zip(transitions(panel, series, model.lags), logs, strict=False):
        result[times] = np.asarray(values)[: len(times)]
    return np.where(result < LOG_ZERO / 2, -np.inf, result)
