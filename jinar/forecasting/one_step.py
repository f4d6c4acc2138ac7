"""Each value of a fitted series against its prediction from the values before it."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jinar.data.panel import Panel
from jinar.engine import buckets, law_tables, scoring
from jinar.engine.model import Model
from jinar.engine.scheduling import own_settings
from jinar.forecasting import filtering, scores, tables
from jinar.forecasting.exact import inversion
from jinar.forecasting.exact.plan import Plan
from jinar.forecasting.tables import Tables
from jinar.process import likelihood, next_count

_SIZES = 4 ** np.arange(3, 10)
_CELLS = 2**15  # of the tables in one call
_TOO_HEAVY = "the fitted law's tail is too heavy to tabulate its predictions; try another law"

Groups = Iterator[tuple[Int[np.ndarray, " times"], Float[np.ndarray, " times"], np.ndarray]]
"""Some times, the means of their counts, and their pmfs."""


class OneStep(NamedTuple):
    """Arrays have an entry for each value of the series, NaN where none is predicted."""

    mean: np.ndarray
    variance: np.ndarray
    outcome: scores.Outcome
    log_probability: np.ndarray
    expected_frequencies: np.ndarray  # of each count, over the predicted values


@own_settings()
def one_step(model: Model, panel: Panel, params: np.ndarray) -> OneStep:
    """Predict each value of a panel's only series. Equal predictions are tabulated once."""
    y, (like, groups) = panel.counts(0), _predictions(model, panel, params, model.modelled(panel))
    columns = np.full((2 + len(scores.Outcome._fields), len(y)), np.nan)
    frequencies = np.zeros(int(panel.largest[0]) + 1)
    repeats = np.bincount(like[like >= 0], minlength=len(y))
    for times, means, pmf in groups:
        variance = np.sum(pmf * (np.arange(pmf.shape[1]) - means[:, None]) ** 2, axis=1)
        columns[:, times] = means, variance, *scores.outcome(pmf, y[times])
        frequencies = tables.added(frequencies, repeats[times] @ pmf)
    if np.isnan(columns[0, repeats > 0]).any():
        raise ValueError(_TOO_HEAVY)
    columns = np.where(like >= 0, columns[:, like], np.nan)
    with np.errstate(divide="ignore"):
        logs = scoring.log_probabilities(model, panel, 0, params)
    return OneStep(columns[0], columns[1], scores.Outcome(*columns[2:]), logs, frequencies)


@own_settings()
def distributions(model: Model, panel: Panel, params: np.ndarray, chosen: np.ndarray) -> Tables:
    """Those of the `chosen` values of a panel's only series, which must all be modelled."""
    like, groups = _predictions(model, panel, params, chosen)
    pmfs = {
        t: pmf for times, _, part in groups for t, pmf in zip(times.tolist(), part, strict=True)
    }
    if not pmfs.keys() >= set(like[chosen].tolist()):
        raise ValueError(_TOO_HEAVY)
    if (size := max(map(len, pmfs.values()))) * chosen.sum() > tables.MOST_CELLS:
        raise ValueError(
            f"{chosen.sum():,} predictions of up to {size:,} counts are too many to tabulate; "
            "ask for fewer with newer=, or count in larger units"
        )
    return Tables.of(tables.stacked([pmfs[t] for t in like[chosen].tolist()]), False)


@own_settings()
def moments(model: Model, panel: Panel, params: np.ndarray) -> Float[np.ndarray, "2 time"] | None:
    """The means and the variances of a single series' predictions, if they need no tables."""
    if model.structure.law is None or model.structure.n_lags:
        return None
    times, result = np.flatnonzero(model.modelled(panel)), np.full((2, len(panel.values)), np.nan)
    result[:, times] = law_tables.moments(plan_for(model, panel, params, times, 0).laws_at(0))
    return None if np.isnan(result[:, times]).any() else result


def plan_for(model: Model, panel: Panel, params: np.ndarray, times: np.ndarray, skip: int) -> Plan:
    """For each of some times of a single series: its step, after the `skip` unseen ones before it."""
    steps = 1 if model.structure.mergeable else skip + 1
    laws = filtering.laws_of(
        model.layout,
        _cases(model, panel, params, (times[:, None] + np.arange(steps) - skip).ravel()),
    )
    alpha, arrivals = jax.tree.map(lambda a: a.reshape(len(times), steps, *a.shape[1:]), laws[1:])
    lags = tuple(range(1, alpha.shape[2] + 1))
    return Plan(lags, alpha, arrivals, np.asarray(laws.units)[::steps, ::-1], skip, 1)


def _cases(model: Model, panel: Panel, params: np.ndarray, times: np.ndarray) -> Any:
    states = filtering.states_before(model.layout, panel, params, times)
    return (
        np.broadcast_to(params, (len(times), len(params))),
        states,
        buckets.take(panel.covariates(0), times),
    )


def _predictions(
    model: Model, panel: Panel, params: np.ndarray, chosen: np.ndarray
) -> tuple[Int[np.ndarray, " time"], Groups]:
    """For each of the `chosen` times, one with the same count and distribution, and else -1; and
    the distributions at those.
    """
    y, times = panel.values, np.flatnonzero(chosen)
    like, skips = np.full(len(y), -1), np.zeros(len(times), int)
    if model.gap_rule == "sum" and model.structure.n_lags and panel.missing[0]:
        seen = np.flatnonzero(y >= 0)
        skips = times - seen[np.searchsorted(seen, times) - 1] - 1
    like[times] = times
    if model.structure.mergeable:
        keys = np.column_stack(
            [y[(times - skips)[:, None] - np.array(model.lags)], y[times], skips]
        )
        _, firsts, which = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        like[times], times, skips = times[firsts][which.ravel()], times[firsts], skips[firsts]

    def by_formula() -> Groups:
        for skip in np.unique(skips).tolist():
            alike = times[skips == skip]
            means = (plan := plan_for(model, panel, params, alike, skip)).means(False)
            for rows, pmf in inversion.pmfs(plan, means, False):
                yield alike[rows], means[rows, 0], pmf[:, 0]

    if model.layout.example._defines("next_law"):
        return like, by_formula()
    return like, _by_tables(model, _cases(model, panel, params, times), times)


def _by_tables(model: Model, cases: Any, times: np.ndarray) -> Groups:
    """Each case takes longer tables until they hold all its mass."""
    waiting, source = np.arange(len(times)), next_count.source(model.layout.example)
    for size in _SIZES.tolist():
        most, short = max(1, _CELLS // size), []
        for rows in np.split(waiting, range(16 * most, len(waiting), 16 * most)):
            pmf = buckets.in_blocks(
                functools.partial(_pmfs, model.layout, size), buckets.take(cases, rows), most
            )
            if not ((mass := pmf.sum(axis=1)) < 1 + 1e-5).all():
                raise ValueError(tables.not_a_pmf(source))
            short.append(rows[~(held := np.abs(mass - 1) < tables.LEFT_OUT / 100)])
            if held.any():
                yield times[rows[held]], pmf[held] @ np.arange(size), pmf[held]
        if not len(waiting := np.concatenate(short)):
            return
    raise ValueError(tables.unbounded(source, _SIZES[-1]))


@jax.jit(static_argnames=("layout", "size"))
def _pmfs(layout: Any, size: int, cases: Any) -> Any:
    def pmf(case: Any) -> Any:
        return next_count.pmf(layout.in_force(layout.values(case[0], case[2])), case[1], size)

    return likelihood.each_table(pmf, cases, size**2)


def pearson_residuals(y: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """(y - mean) / standard deviation; 0 for a value that was certain."""
    error = y - mean
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.abs(error) < 1e-9, 0.0, error / np.sqrt(variance))


def quantile_residuals(
    below: np.ndarray, log_at: np.ndarray, above: np.ndarray, u: np.ndarray
) -> np.ndarray:
    """Normal quantiles of the CDF, at the share `u` of its jump (Dunn and Smyth, 1996).

    `below` and `above` are the chances of a smaller and a larger count, and `log_at` the log of
    the count's own. Each tail is worked in logarithms, so an outlier gets a finite residual.
    """
    from scipy.special import ndtri_exp

    with np.errstate(divide="ignore", invalid="ignore"):
        lower = np.logaddexp(np.log(below), np.log(u) + log_at)
        upper = np.logaddexp(np.log(above), np.log1p(-u) + log_at)
    return np.where(lower < upper, 1.0, -1.0) * ndtri_exp(np.minimum(lower, upper))
