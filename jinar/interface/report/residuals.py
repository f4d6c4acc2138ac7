"""Tests of the model that was fitted, and the one option to try next.

They all use randomised quantile residuals (Dunn and Smyth, 1996). Under the true model those are
independent and standard normal, however small the counts and whatever the seasons and covariates.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from jinar.data import correlation
from jinar.engine.model import Model
from jinar.forecasting.one_step import quantile_residuals
from jinar.inference.fit import Fit
from jinar.interface.report.case import Case
from jinar.interface.report.periods import Periods
from jinar.models import law_names

LEVEL = 0.01
_FEWEST, _FEWEST_FOR_LAGS = 12, 20
_MOST_SERIES, _MOST_ORIGINS, _ORIGINS, _VALUES = 2_000, 128, 2**15, 2**24
_LARGE_SHARE, _LARGE_RATIO = 0.1, 1.3  # of the residuals' variance; of their spread
_FARTHEST = -special.ndtri(1e-12)  # the residual of a count beyond a forecast's table
AUTO = "--auto"


class Test(NamedTuple):
    """`gain` is roughly the fall in BIC that the `option` would bring."""

    name: str
    pvalue: float
    gain: float
    large: bool  # whether a fault of this size matters in practice
    passed: str
    failed: str
    option: str

    @property
    def is_fault(self) -> bool:
        return self.pvalue < LEVEL


def of_series(case: Case) -> dict[int, np.ndarray]:
    """The residuals of the largest running series that change, by number; NaN where there is none.

    An INAR fit has them at all times. An automatic fit has them in the window that it has not seen.
    """
    rows = case.running[~case.panel.constant[case.running]][:_MOST_SERIES]
    if case.model is None and len(rows):
        return _held_out(case, rows)
    found = {}
    for row in rows.tolist():
        fit = case.fit if isinstance(case.fit, Fit) else case.fit[case.panel.ids[row]]
        try:
            found[row] = fit.residuals("quantile", case.options.seed + row).to_numpy()
        except ValueError:
            if not case.study.is_panel:
                raise
    return found


def tests(z: np.ndarray, periods: Periods, model: Model | None, compared: bool) -> list[Test]:
    """Those that residuals `z` are enough for. `compared` says that the law was chosen by AIC."""
    z = z.clip(-5, 5)  # so that one outlier decides nothing
    if (n := np.count_nonzero(~np.isnan(z))) < _FEWEST:
        return []
    found = []
    if n >= _FEWEST_FOR_LAGS:
        seasons = list(_seasons(z, periods, model))
        found += [_likeliest(seasons)] if seasons else []
        found += [_trend(z, model), _likeliest(list(_memory(z, periods, model)))]
    return [*found, _spread(z, model, compared)]


def zeros(fit: Fit, compared: bool) -> list[Test]:
    """The number of zeros against the fit's, if both they and the other counts are enough for a test.

    The binomial variance is too large where the chance of a zero varies, which errs on the safe side.
    """
    steps, model = fit._one_step, fit._model
    y = fit._panel.values[~np.isnan(steps.mean)]
    seen, due = int(np.sum(y == 0)), steps.expected_frequencies[0]
    if len(y) < _FEWEST or min(max(seen, due), len(y) - min(seen, due)) < 5:
        return []
    lower, upper = (
        special.bdtr(seen, len(y), due / len(y)),
        special.bdtrc(seen - 1, len(y), due / len(y)),
    )
    law = "hurdle_" if seen < due else "zi"
    law = (law + law_names.parts(model.name)[1]).replace("zipoisson", "zip")
    words = f"The model expects {due:,.0f} zeros, and meets {seen:,}."
    option = _other_law(law, model, compared)
    return [Test("zeros", min(1, 2 * min(lower, upper)), -np.inf, True, words, words, option)]


def next_option(failed: Sequence[Test]) -> Test:
    """The fault to mend first. A wrong mean makes the spread and the zeros look wrong too."""
    return max(failed, key=lambda test: test.gain)


def _held_out(case: Case, rows: np.ndarray) -> dict[int, np.ndarray]:
    length = case.panel.lengths[rows].mean()
    budget = max(int(min(_ORIGINS, _VALUES // length)), _FEWEST_FOR_LAGS)
    number = min(case.window, _MOST_ORIGINS, budget)
    rows = rows[: budget // number]
    found = case.replayed(rows, np.arange(number, 0, -1), 1)
    below, at, above = found.chances[:, 0].T
    u = np.random.default_rng(case.options.seed).random(len(at))
    with np.errstate(divide="ignore"):
        z = quantile_residuals(below, np.log(at), above, u).clip(-_FARTHEST, _FARTHEST)
    z[(found.reason != "") | (found.actual[:, 0] < 0)] = np.nan
    return dict(zip(rows.tolist(), z.reshape(len(rows), -1), strict=True))


def _likeliest(rivals: list[Test]) -> Test:
    """The one with the largest gain; the p-value is the least, corrected for their number."""
    least = min(test.pvalue for test in rivals)
    return next_option(rivals)._replace(pvalue=min(1.0, len(rivals) * least))


def _regressed(z: np.ndarray, columns: np.ndarray) -> tuple[float, float, bool]:
    """The p-value, gain and size of the least-squares fit of z on `columns` (times, k): an F test."""
    seen = ~np.isnan(z)
    x, y = (own[seen] - own[seen].mean(axis=0) for own in (columns, z))
    coefficients, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-9)
    left = min(np.sum((y - x @ coefficients) ** 2) / max(y @ y, 1e-300), 1.0)
    pvalue = special.betainc((len(y) - rank - 1) / 2, rank / 2, left) if rank else 1.0
    gain = -len(y) * np.log(max(left, 1e-300)) - rank * np.log(len(y))
    return float(pvalue), gain, 1 - left > _LARGE_SHARE


def _seasons(z: np.ndarray, periods: Periods, model: Model | None) -> Iterator[Test]:
    """For each cycle that fits twice into the data, its first harmonics that the model lacks."""
    own, had = (model.terms.season, model.terms.harmonics) if model else (None, 0)
    others = [cycle for cycle in periods.cycles if not own or abs(cycle / own - 1) > 0.01]
    for cycle in [own, *others] if own else others:
        first = had + 1 if cycle == own else 1
        harmonics = np.arange(first, min(first + 2, cycle // 2) + 1)
        if len(z) < 2 * cycle or not len(harmonics):
            continue
        angles = 2 * np.pi * np.outer(np.arange(len(z)), harmonics) / cycle
        if cycle == own:
            failed, option = "The season has a shape that the model misses.", f"--harmonics {first}"
        else:
            failed = f"The counts follow a cycle of {periods.count(cycle)} that the model misses."
            option = AUTO if own else _unless_bounded(f"--season {cycle:g}", model)
        found = _regressed(z, np.hstack([np.sin(angles), np.cos(angles)]))
        yield Test("season", *found, "No cycle is left in the errors.", failed, option)


def _trend(z: np.ndarray, model: Model | None) -> Test:
    times = np.arange(len(z), dtype=float)
    rising = np.nansum((z - np.nanmean(z)) * times) > 0
    failed = (
        f"Over time the counts {'rise above' if rising else 'fall below'} what the model expects."
    )
    option = AUTO if model and model.terms.trend else _unless_bounded("--trend", model)
    return Test("trend", *_regressed(z, times[:, None]), "The errors do not drift.", failed, option)


def _memory(z: np.ndarray, periods: Periods, model: Model | None) -> Iterator[Test]:
    """Each residual against the mean of the last few, and against the most telling single lag."""
    passed = "One error says nothing about the next ones."
    plain = model is not None and not model.options and model.ceiling is None
    centred, n = np.nan_to_num(z - np.nanmean(z)), int(np.sum(~np.isnan(z)))
    lately = np.convolve(centred, np.append(0, 0.7 ** np.arange(12)))[: len(z)]
    runs = centred @ lately > 0
    failed = (
        "The errors come in runs: the counts stay above or below what the model expects."
        if runs
        else "The errors alternate: the model follows the last counts too closely."
    )
    fed = runs and plain and model and model.lags == (1,) and not model.layout.nonparametric
    option = "--feedback" if fed else AUTO
    yield Test("memory", *_regressed(z, lately[:, None]), passed, failed, option)

    acf = np.nan_to_num(correlation.autocorrelations(z, min(24, n // 4))[1:])
    lag = int(np.abs(acf).argmax()) + 1
    pvalue, gain, large = _regressed(z, np.append(np.zeros(lag), centred[:-lag])[:, None])
    failed = f"An error tells of the one {periods.count(lag)} later."
    option = AUTO
    if plain and model and acf[lag - 1] > 0 and lag not in model.lags:
        option = f"--order {','.join(map(str, sorted([*model.lags, lag])))}"
    gain -= 2 * np.log(len(acf))
    yield Test("memory", min(1.0, len(acf) * pvalue), gain, large, passed, failed, option)


def _spread(z: np.ndarray, model: Model | None, compared: bool) -> Test:
    n, squares = np.count_nonzero(~np.isnan(z)), np.nansum(z**2)
    pvalue, ratio = 2 * min(special.chdtr(n, squares), special.chdtrc(n, squares)), squares / n
    more, width = ("more", "narrow") if ratio > 1 else ("less", "wide")
    wider = {"poisson": "nb", "zip": "zinb", "geometric": "nb", "nb": "pig", "zinb": "zipig"}
    law = "cmp" if ratio < 1 else wider.get(model.name if model else "", "")
    option = _other_law(law, model, compared)
    if model and model.name == "BinomialAR" and ratio > 1 and not compared:
        option = "--innovation betabinomial"
    return Test(
        "spread",
        pvalue,
        -1e300,
        max(ratio, 1 / max(ratio, 1e-300)) > _LARGE_RATIO**2,
        "The counts vary as much as the model expects.",
        f"The counts stray {more} than the model expects, so its intervals are too {width}.",
        option,
    )


def _other_law(law: str, model: Model | None, compared: bool) -> str:
    """The option for `law`, unless that is the model's, cannot serve it, or has lost to it."""
    if (
        model is None
        or model.name not in law_names.LAWS
        or law not in law_names.LAWS
        or law == model.name
    ):
        return AUTO
    bound = "thinning" in model.options or (
        "rho" in model.terms.names and not law_names.parts(law)[0]
    )
    return AUTO if bound or (compared and law in law_names.COMPARED) else f"--innovation {law}"


def _unless_bounded(option: str, model: Model | None) -> str:
    """An option that acts on the arrivals' mean, which not every model has."""
    return option if model is None or "mu" in model.template._domains() else AUTO
