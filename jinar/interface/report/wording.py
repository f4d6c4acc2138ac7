"""Numbers, models and parameters in plain words."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jinar.engine.model import Model
from jinar.interface.report.cells import ranking_table
from jinar.interface.report.periods import Periods
from jinar.models import law_names

_LAWS = {
    "poisson": "the Poisson law",
    "nb": "the negative binomial law",
    "pig": "the Poisson inverse Gaussian law",
    "geometric": "the geometric law",
    "genpoisson": "the generalized Poisson law",
    "good": "Good's law",
    "cmp": "the Conway-Maxwell-Poisson law",
    "nonparametric": "a law of free shape",
    "BinomialAR": "the binomial law",
    "BetaBinomialAR": "the beta-binomial law",
}
_PARAMETERS = {
    r"alpha": "chance that a unit is still counted the next {period}",
    r"alpha(\d+)": "chance that a unit is counted again {lag} later",
    r"alpha\d*:.*": "effect on the log odds of survival",
    r"rho:.*": "effect on the log odds of an extra zero",
    r"mu": "mean of the arrivals in one {period}",
    r"beta": "chance that an arrival brings one more unit the next {period}",
    r"gain": "further arrivals for each unit of the recent counts",
    r"decay": "weight of a count beside the next one, in the recent counts",
    r"phi": "dispersion: the smaller, the burstier the arrivals",
    r"rho": "chance of an extra zero among the arrivals",
    r"log_q|nu": "shape of the arrivals' law",
    r"const": "log of the arrivals' baseline mean",
    r"(?:sin|cos)\d+": "seasonal term of the arrivals' log mean",
    r"trend": "change in the arrivals' log mean from one {period} to the next",
}
_HURDLE = {
    "mu": "mean of the law from which positive arrivals come",
    "rho": "chance of no arrivals",
    "rho:": "effect on the log odds of no arrivals",
}
_OFFSPRING = {"alpha": "mean number of units that one leaves for the next {period}"}
_PLACES = {
    "alpha": "chance that a place is still in use the next {period}",
    "beta": "chance that a free place is taken the next {period}",
    "phi": "dispersion: the smaller, the more those chances vary",
}


def number(value: float) -> str:
    """Three digits, but all of the whole part."""
    if not np.isfinite(value):
        return "-" if np.isnan(value) else "-∞" if value < 0 else "∞"
    if value and not 1e-4 <= abs(value) < 1e15:
        return f"{value:.2e}"
    size = int(np.floor(np.log10(abs(float(f"{value:.3g}"))))) if value else 2
    return f"{value + 0.0:,.{max(2 - size, 0)}f}"


def amount(value: float) -> str:
    """An expected count: whole from 10 on, with one decimal from 1 on, and two below."""
    if not abs(value) < 1e15:
        return number(value)
    return f"{value:,.{int(value < 9.95) + int(value < 0.995)}f}"


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def between(lower: float, upper: float) -> str:
    return f"{lower:,.0f}" + f" to {upper:,.0f}" * bool(upper > lower)


def listing(items: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def sentence(words: str) -> str:
    return words[0].upper() + words[1:] + ("" if words.endswith(".") else ".")


def law(name: str) -> str:
    """As in "the Poisson law with extra zeros"."""
    zeros, base = law_names.parts(name)
    more = {"": "", "zi": " with extra zeros", "hurdle_": " with a hurdle at zero"}[zeros]
    return _LAWS.get(base, base) + more


def title(model: Model, periods: Periods) -> str:
    """To follow "the model is"."""
    if model.ceiling is not None:
        return f"one of {model.ceiling:,} places, which are kept and taken by {law(model.name)}"
    terms, thinning = model.terms, str(model.options.get("thinning")).replace("_", " ")
    columns = [own for key, names in terms.supplied.items() if key != "exposure" for own in names]
    extras = {
        "feedback from recent counts": model.feedback,
        f"{thinning} thinning": "thinning" in model.options,
        f"a season of {periods.count(terms.season or 0)}": terms.season,
        "a trend": terms.trend,
        f"the covariate{'s' * (len(set(columns)) > 1)} {', '.join(dict.fromkeys(columns))}": columns,
        "an exposure": "exposure" in terms.supplied,
    }
    added = listing([words for words, applies in extras.items() if applies])
    kind = model.title.partition(" with ")[0] + f" with {added}," * bool(added)
    return f"{kind} whose arrivals follow {law(model.name)}"


def explanation(model: Model) -> str:
    if model.ceiling is not None:
        return "Each count is the places that stay in use, plus the free ones that are taken."
    return "In an INAR model, each count is the survivors of earlier counts plus new arrivals."


def candidates(ranking: pd.DataFrame) -> pd.DataFrame:
    """The laws by their full names, and the statuses only if a fit went wrong."""
    table = ranking_table(ranking).drop(columns=["llf", "bic"], errors="ignore")
    if "status" in table and table["status"].isin(["converged", "boundary"]).all():
        table = table.drop(columns="status")
    names = [
        law(own).removeprefix("the ") + f" ({own})" * (own in law_names.LAWS)
        for own in table["innovation"]
    ]
    return table.assign(innovation=names)


def parameter(name: str, model: Model, periods: Periods) -> str:
    """What it means."""
    if model.name == "nonparametric" and re.fullmatch(r"p\d+", name):
        return f"chance of {name[1:]} arrival{'s' * (name != 'p1')}"
    for applies, meanings in (
        (model.feedback, {"mu": "mean of the arrivals while recent counts are 0"}),
        (model.name.startswith("zi"), {"mu": "mean of the arrivals, extra zeros aside"}),
        (model.name.startswith("hurdle_"), _HURDLE),
        (model.options.get("thinning") == "negative_binomial", _OFFSPRING),
        (model.ceiling is not None, _PLACES),
    ):
        if applies and (words := meanings.get(name.partition(":")[0] + ":" * (":" in name))):
            return words.format(period=periods.name)
    for pattern, words in _PARAMETERS.items():
        if found := re.fullmatch(pattern, name):
            lag = periods.count(int(found[1])) if found.groups() else ""
            return words.format(period=periods.name, lag=lag)
    return "effect on the arrivals' log mean"
