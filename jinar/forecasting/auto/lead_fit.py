"""The parameters that a panel shares at each lead, from forecasts of its own past."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jinar.data.panel import Panel
from jinar.engine import scheduling
from jinar.forecasting.auto import shared_fit
from jinar.forecasting.auto.calendar_fit import LONGEST
from jinar.forecasting.auto.effects import Effects
from jinar.forecasting.auto.history import History
from jinar.forecasting.auto.leads import OWNERS, Lead, Leads
from jinar.forecasting.auto.shared_fit import Observed
from jinar.forecasting.auto.waves import Signals, Wave
from jinar.models.levels.process import Intermittent, Level, Tracking

_LEADS = np.array([1, 2, 4, 12, 36, 108])
_ORIGINS = 2**16  # that the cases are picked from
_FEW_CASES, _LATER_CASES = 2**12, 2**13  # for one series; and for a panel, after the first lead
_RECENCY = 3.0  # the log of the newest count's weight over the oldest's
_FEWEST_ZEROS = 0.05  # as a share, for `Intermittent` to be worth its time
_USUAL_WAVE = 0.1  # its share, which it must exceed to stay


class _Sample(NamedTuple):
    observed: Observed
    signals: Signals


def leads_for(
    effects: Effects,
    sample: Panel,
    coefficients: np.ndarray,
    known: Sequence[Tracking] = (),
    shares: np.ndarray | None = None,
) -> Leads:
    """A `Level` and an `Intermittent` may be `known` for the first lead, and their `shares`."""
    length, stream = min(sample.lengths.max(), LONGEST), np.random.RandomState(0)
    weights = np.exp(-_RECENCY * np.arange(length) / length)
    ages, weights = _picked(weights, _ORIGINS // len(sample), stream)
    history = History.of(effects, sample, coefficients, ages)
    weights = weights[ages.searchsorted(history.counts.shape[1] - 1 - history.steps)]

    steps, samples = _LEADS[: max(np.sum(length >= 3 * _LEADS), 1)], []
    for lead in steps.tolist():
        origins = history.usable(lead)
        most = _FEW_CASES if len(sample) == 1 else _LATER_CASES if lead > 1 else shared_fit.COUNTS
        picked, kept = _picked(weights[origins], most, stream)
        # Forecasts from nearby origins overlap, and so tell less.
        kept = kept * len(kept) / (kept.sum() or 1.0) / lead**0.6
        cases, signals, counts = history.ahead(origins[picked], lead)
        samples.append(_Sample(Observed(cases, counts, kept), signals))

    seen = history.counts[history.counts >= 0]
    typical = np.median(seen[seen > 0]) * effects.pace if seen.any() else 1.0
    # `Intermittent` counts its positive steps one by one, and so cannot keep a slower pace.
    sparse = np.mean(seen == 0) > _FEWEST_ZEROS and effects.pace == 1
    even = np.array([0.5, 0.5, 0.0] if sparse else [1.0, 0.0, 0.0])
    usual = even if shares is None else shares
    starts = known or (Level.usual(typical), Intermittent.usual(typical))
    padded = [own.observed.padded() for own in samples]
    jobs = [
        (own, padded, bool(known), share > 0) for own, share in zip(starts, usual, strict=False)
    ]
    fitted = zip(*scheduling.run(_tracked, jobs), strict=True)
    each = [Lead(level, intermittent, Wave.flat(), usual) for level, intermittent in fitted]
    if shares is None:
        each = list(map(_mixed, each, samples))
    leads = Leads(steps, jax.tree.map(lambda *own: np.stack(own, -1), *each), np.zeros(len(steps)))
    return leads._replace(echoes=_echoes(leads, history, weights, stream))


def _tracked(
    start: Tracking, samples: list[Observed | None], known: bool, used: bool
) -> list[Tracking]:
    """At each lead, with a prior around the one before. One that is not `used` gets the first alone."""
    found = [jax.tree.map(lambda leaf: np.array(leaf, float), start)]
    for number, observed in enumerate(samples):
        if observed is None or (not used if number else known):
            found.append(found[-1])
        else:
            found.append(shared_fit.fitted(found[-1], 0.7 if number else 1.0, observed))
    return found[1:]


def _mixed(lead: Lead, sample: _Sample) -> Lead:
    """With a wave where the counts swing, and the shares under which the mixture is likeliest.

    Their prior is centred on those of the `lead`, so a candidate that has none there gets none.
    """
    (cases, counts, weights), signals = sample
    usual = lead.shares
    if signals.swing:
        # An old wave tells nearly as much as a new one, and errors at its height cost the most.
        evened = weights**0.3 * np.exp(signals.height.clip(-3, 3) / 2)
        weights = evened * weights.sum() / evened.sum()
        lead = lead._replace(wave=Wave.fitted(signals, cases.factor, counts, weights))
        usual = np.append(usual[:2] * (1 - _USUAL_WAVE), _USUAL_WAVE)
    if np.count_nonzero(usual) == 1 or not len(counts):
        return lead

    copies = jax.tree.map(lambda leaf: np.multiply.outer(leaf, np.ones(len(counts))), lead)
    by_law = sample.observed.chances(copies.laws(cases, signals))
    chances = np.array([by_law[owner == OWNERS].mean(axis=0) for owner in range(len(usual))])
    shares, prior = usual, 10 + weights.sum() / 50
    for _ in range(30):  # the EM algorithm
        times = shares * (chances @ (weights / (shares @ chances)))
        shares = (times + prior * usual) / (weights.sum() + prior)
    shares[2] *= shares[2] > _USUAL_WAVE
    return lead._replace(shares=shares / shares.sum())


def _echoes(
    leads: Leads, history: History, weights: np.ndarray, stream: np.random.RandomState
) -> np.ndarray:
    """The correlation of the error at each lead with that of the first step."""
    origins, weights = _picked(weights, _LATER_CASES, stream)
    errors = history.errors(leads, origins, leads.steps) * np.sqrt(weights / weights.max())
    seen, errors = np.isfinite(errors + errors[0]), np.nan_to_num(errors)
    squares = [np.sum(own**2 * seen, axis=1) + 10 for own in (errors, errors[0])]
    return errors @ errors[0] / np.sqrt(squares[0] * squares[1])


def _picked(
    weights: np.ndarray, most: int, stream: np.random.RandomState
) -> tuple[np.ndarray, np.ndarray]:
    """At `most` so many places, with weights that stand for all (Duffield et al., 2007)."""
    priorities = weights / stream.random(len(weights))
    least = np.sort(priorities)[-most - 1] if len(weights) > most else 0.0
    return np.flatnonzero(priorities > least), np.maximum(weights, least)[priorities > least]
