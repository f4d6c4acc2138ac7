"""Where every fit enters the engine. It first settles a nonparametric support and penalty."""

import dataclasses
from typing import Any

import numpy as np

from jinar.data.panel import Panel
from jinar.engine.estimates import Estimates
from jinar.engine.model import Model
from jinar.engine.panels import fit_panel, sized_for
from jinar.engine.scoring import log_probabilities
from jinar.fitting.task import Status

CANDIDATES = np.array([0.0, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0])
FOLDS = 5
_FLOOR = np.log(1e-6)  # a held-out count that a fit rules out costs this much, not infinity


def estimate(model: Model, panel: Panel, **options: Any) -> tuple[Model, Estimates]:
    """Settle what the model leaves to the data, and fit it."""
    model = sized_for(model, panel)
    penalty = choose_penalties(model, panel) if model.penalty == "cv" else None
    return model, fit_panel(model, panel, penalty=penalty, **options)


def choose_penalties(model: Model, panel: Panel) -> np.ndarray:
    """For each series, the candidate with the best likelihood on held-out blocks of time."""
    chosen = np.zeros(len(panel))
    for series in range(len(panel)):
        if series in panel.problems:
            continue
        copies = panel.take(np.full(len(CANDIDATES) * FOLDS, series))
        n = panel.lengths[series]
        held_out = np.arange(n) * FOLDS // max(n, 1) == (np.arange(len(copies)) % FOLDS)[:, None]
        scored = True if copies.scored is None else copies.scored
        training = dataclasses.replace(copies, scored=scored & ~held_out.ravel())
        fits = fit_panel(model, training, penalty=np.repeat(CANDIDATES, FOLDS))
        scores = np.zeros(len(copies))
        for copy in np.flatnonzero(fits.status != Status.INVALID).tolist():
            terms = log_probabilities(model, copies, copy, fits.params[copy])
            scores[copy] = np.nansum(np.maximum(terms[held_out[copy]], _FLOOR))
        chosen[series] = CANDIDATES[np.argmax(scores.reshape(-1, FOLDS).sum(axis=1))]
    return chosen
