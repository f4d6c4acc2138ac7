"""The result of `fit_auto` to a file and back, as docs/saving.md specifies."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from jinar.data.storage import archive
from jinar.data.storage.archive import Archive, DamageError
from jinar.fitting.task import Status
from jinar.forecasting.auto.effects import Effects
from jinar.forecasting.auto.recipe import OWN, TRACKED, Recipe, Validation
from jinar.forecasting.auto.seasons import Season
from jinar.forecasting.auto.states import Parameters, States, follow
from jinar.inference import saved, saved_model

_VERSION = 5
_EFFECTS = "centre", "scale", "mean", "variance"


def save(path: str | os.PathLike[str], recipe: Recipe, states: States, single: bool) -> None:
    (data, arrays, optional), found = saved.panel_parts(states.panel), recipe.validation
    record: dict[str, Any] = {
        "single": single,
        "covariates": {key: list(names) for key, names in recipe.terms.supplied.items()},
        "levels": recipe.terms.levels,
        "seasons": [[own.cycle, list(own.harmonics)] for own in recipe.effects.seasons],
        "processes": {
            name: {key: np.asarray(value).tolist() for key, value in process._values().items()}
            for name, process in recipe.processes.items()
        },
        "innovation": recipe.law,
        "weights": recipe.weights,
        "correlation": recipe.correlation,
        "validation": found and found._asdict() | {"scores": _nullable(found.scores)},
    }
    arrays |= {f"effects/{key}": getattr(recipe.effects, key) for key in _EFFECTS}
    arrays["series/coefficients"] = states.parameters.coefficients
    arrays |= {f"series/{name}": own.params for name, own in states.parameters.estimates.items()}
    manifest = {"kind": "auto", "auto": record, "data": data, "optional": list(optional)}
    archive.write(path, max(_VERSION, saved.version_of(states.panel)), manifest, arrays | optional)


def read(file: Archive) -> tuple[Recipe, States, bool]:
    """The memories are not in the file; one pass over the counts makes them again."""
    record = file.manifest["auto"]
    terms = saved_model.terms_of(record)
    panel, columns = saved.panel_of(file, terms), len(terms.names.get("mu", ())[1:])
    seasons = tuple(Season(cycle, tuple(harmonics)) for cycle, harmonics in record["seasons"])
    size = columns + 2 * sum(len(own.harmonics) for own in seasons)
    sizes = zip(_EFFECTS, (columns, columns, size, size), strict=True)
    weights, law, found = record["weights"], record["innovation"], record["validation"]
    if not math.isclose(sum(weights.values()), 1) or weights.keys() - {*TRACKED, *OWN, "histogram"}:
        raise DamageError("its weights do not add up")
    recipe = Recipe(
        terms,
        Effects(seasons, *(file.array(f"effects/{key}", float, n) for key, n in sizes)),
        {name: kind(**record["processes"][name]) for name, kind in TRACKED.items()},
        weights,
        law,
        tuple(record["correlation"]),
        found and _validation(found),
    )
    known = Parameters.unknown(recipe, len(panel))
    known.coefficients[:] = file.array("series/coefficients", float, len(panel), size)
    for name, own in known.estimates.items():
        own.params[:] = file.array(f"series/{name}", float, *own.params.shape)
        own.status[~np.isnan(own.params).any(axis=1)] = Status.CONVERGED
    return recipe, follow(recipe, panel, known), bool(record["single"])


def _nullable(scores: Mapping[str, float]) -> dict[str, float | None]:
    return {name: None if math.isnan(score) else score for name, score in scores.items()}


def _validation(record: dict[str, Any]) -> Validation:
    return Validation(
        record["series"],
        record["origins"],
        record["horizon"],
        record["window"],
        {name: math.nan if score is None else score for name, score in record["scores"].items()},
        tuple(record["rejected"]),
    )
