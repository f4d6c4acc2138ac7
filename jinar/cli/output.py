"""Results as tables for people and as strict JSON for programs."""

import json
import math
from typing import Any

import pandas as pd

from jinar.results import text
from jinar.results.fit import Fit


def fit_as_text(y: pd.Series, ranking: pd.DataFrame | None, fit: Fit) -> str:
    parts = [f"Column {text.printable(y.name)}: {y.count():,} counts"]
    if ranking is not None:
        rows = [["law", "parameters", "log likelihood", "AIC", "BIC", "status"]]
        for law, row in ranking.iterrows():
            scores = [
                "-" if math.isnan(row[name]) else f"{row[name]:.2f}"
                for name in ("llf", "aic", "bic")
            ]
            rows.append([str(law), row["parameters"], *scores, row["status"]])
        parts += [text.table(rows, left=(0, 5)), f"Best by AIC: {fit.innovation}"]
    return "\n\n".join([*parts, fit.summary()])


def fit_as_json(y: pd.Series, ranking: pd.DataFrame | None, fit: Fit) -> str:
    record = {"column": str(y.name)}
    record |= {
        name: getattr(fit, name)
        for name in ("innovation", "status", "nobs", "missing", "llf", "aic", "bic")
    }
    tables = {
        "params": fit.params.to_dict(),
        "bse": fit.bse.to_dict(),
        "conf_int": fit.conf_int().to_dict("index"),
        "on_boundary": fit.on_boundary.to_dict(),
    }
    if ranking is not None:
        tables["comparison"] = (
            ranking[["llf", "aic", "bic", "parameters", "status"]].reset_index().to_dict("records")
        )
    return json.dumps(_strict(record | tables), indent=2, allow_nan=False)


def _strict(value: Any) -> Any:
    """JSON has neither NaN nor infinity: both become null."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
