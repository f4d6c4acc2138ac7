"""What `fit_auto` found, in words."""

import textwrap

import numpy as np

from jinar.data.panel import Panel
from jinar.escaping import printable
from jinar.forecasting.auto.recipe import Recipe
from jinar.forecasting.auto.validation import Validation
from jinar.inference import text
from jinar.inference.auto.findings import Finding

MEANINGS = {
    "level": "counts around a level that drifts",
    "intermittent": "how often there is any count, and how large it is, followed apart",
    "wave": "rises and falls that go on for a while, and then turn",
    "inar": "survivors of the last count, plus arrivals",
}
_NAMED = 3  # holidays


def of_fit(
    recipe: Recipe, panel: Panel, findings: list[Finding], validation: Validation | None
) -> str:
    rows = [["", "weight", "score", ""]]
    for name, weight in recipe.weights.items():
        score = validation.scores.get(name, np.nan) if validation else np.nan
        rows.append(
            [name, f"{weight:.2f}", "-" if np.isnan(score) else f"{score:.3f}", MEANINGS[name]]
        )
    said = notes(recipe, findings, len(panel)), [_verdict(validation), *_problems(panel)]
    above, below = ("\n".join(textwrap.fill(printable(own), 100) for own in each) for each in said)
    return "\n\n".join([_heading(panel), above, text.table(rows, left=(0, 3)), below])


def _heading(panel: Panel) -> str:
    counts = int((panel.lengths - panel.missing).sum())
    return f"Automatic fit to {len(panel):,} series with {counts:,} count{'s' * (counts != 1)}"


def cycle_in_words(cycle: str | int, step: str = "step") -> str:
    """As in "a year" or "12 steps"."""
    return f"a {cycle}" if isinstance(cycle, str) else f"{cycle} {step}s"


def notes(recipe: Recipe, findings: list[Finding], series: int, step: str = "step") -> list[str]:
    """Sentences on the calendar and the covariates of so many `series`. A count covers a `step`."""
    effects, shown = recipe.effects, [own.effect for own in findings]
    said = [_sentence(own, series, step) for own in findings]
    if absent := [cycle_in_words(own, step) for own in effects.design.cycles if own not in shown]:
        said.append(f"No cycle of {' or of '.join(absent)} stands out from the noise.")
    elif not effects.design.cycles:
        said.append("There is no season: that takes two cycles of data, and counts that follow it.")
    if effects.design.holidays is not None and "holidays" not in shown:
        said.append("Holidays make no difference that stands out from the noise.")
    idle = idle_covariates(recipe)
    for name, mean, scale in zip(
        _covariates(recipe), effects.mean, effects.scaling.scale, strict=False
    ):
        factor = np.exp(np.clip(mean / scale, -50, 50))
        used = f"multiplies a typical series' mean by {factor:.3g} for each unit"
        said.append(
            f"The covariate {name} {'never varies, and is left out' if name in idle else used}."
        )
    if "exposure" in recipe.terms.supplied:
        said.append("The mean is proportional to the exposure.")
    return said


def _sentence(finding: Finding, series: int, step: str) -> str:
    where = (
        f"In {finding.series:,} of the {series:,} series, the" if finding.series < series else "The"
    )
    factors = finding.factors
    if finding.effect == "trend":
        rate = factors["next"] / factors["now"] - 1
        return f"{where} counts have a steady trend, now of {100 * rate:+.2g}% a {step}."
    if finding.effect == "holidays":
        sizes = np.abs(np.log(factors)).nlargest(_NAMED)
        plainest = factors[sizes.index[sizes >= sizes.max() / 10]]
        named = ", ".join(f"{factor:.2f} on {name}" for name, factor in plainest.items())
        return f"{where} counts change on holidays, by a factor of {named}."
    return (
        f"{where} counts follow a cycle of {cycle_in_words(finding.effect, step)}, from "
        f"{factors.min():.2f} times their average ({factors.idxmin()}) to {factors.max():.2f} "
        f"({factors.idxmax()})."
    )


def _problems(panel: Panel) -> list[str]:
    if not panel.problems:
        return []
    first = min(panel.problems)
    return [
        f"{len(panel.problems):,} series cannot be forecast (see .reason); the first, "
        f"{panel.ids[[first]].tolist()[0]!r}: {panel.problems[first]}."
    ]


def idle_covariates(recipe: Recipe) -> list[str]:
    scales = zip(_covariates(recipe), recipe.effects.scaling.scale, strict=True)
    return [name for name, scale in scales if np.isinf(scale)]


def _covariates(recipe: Recipe) -> tuple[str, ...]:
    return recipe.terms.names.get("mu", ())[1:]


def _verdict(found: Validation | None) -> str:
    if found is None:
        return "There are too few counts to score any forecasts."
    how = (
        f"The weights are those of the first step. The scores are of up to {found.horizon} steps from "
        f"{found.origins} origins in the last {found.window:,} "
        f"steps{f' of {found.series:,} series' * (found.series > 1)}."
    )
    if np.isnan(score := found.scores["pool"]):
        return f"{how} The histogram of the earlier counts was never wrong there."
    beside = (
        f"{abs(1 - score):.0%} {'better' if score < 1 else 'worse'} than"
        if abs(1 - score) > 0.005
        else "about as well as"
    )
    return (
        f"{how} The pool scored {beside} the histogram of the earlier counts, but was fitted to those "
        "steps too; a backtest is the fair test. Scores are ranked probability scores, over the histogram's."
    )
