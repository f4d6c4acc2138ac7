"""The section on what `fit_auto` chose."""

import pandas as pd

from jinar.inference.auto import summary
from jinar.interface.report.case import Case
from jinar.interface.report.page import Section


def write(section: Section, case: Case) -> str:
    """Returns the finding."""
    fit, step = case.fit, case.periods.name
    weights = fit.weights.sort_values(ascending=False, kind="stable")
    used = weights[weights > 0]
    section.say(
        *summary.notes(fit._recipe, fit._findings, len(case.panel), step),
        f"The forecast of the next {step} {'mixes these models' if len(used) > 1 else 'comes from this model'}.",
    )
    rows = [(name, f"{weight:.0%}", summary.MEANINGS[name]) for name, weight in used.items()]
    section.tabulate(pd.DataFrame(rows, columns=["model", "weight", "note"]))
    seasons = [summary.cycle_in_words(cycle, step) for cycle in fit.seasons]
    cycles = f"a cycle of {' and one of '.join(seasons)}" if seasons else "no season"
    return f"The model was chosen automatically, and has {cycles}."
