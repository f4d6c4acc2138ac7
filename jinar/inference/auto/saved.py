"""The result of `fit_auto` to a file and back, as docs/saving.md specifies."""

import math
import os
from typing import Any

import numpy as np

from jinar.data.holidays import Holidays
from jinar.data.storage import archive
from jinar.data.storage.archive import Archive, DamageError
from jinar.fitting.task import Status
from jinar.forecasting.auto.design import Design
from jinar.forecasting.auto.effects import Effects, Scaling
from jinar.forecasting.auto.leads import Lead, Leads
from jinar.forecasting.auto.recipe import Recipe
from jinar.forecasting.auto.states import Parameters, States, follow
from jinar.forecasting.auto.validation import Validation
from jinar.forecasting.auto.waves import Wave
from jinar.inference import saved, saved_model
from jinar.inference.auto import migration
from jinar.models.levels.process import Intermittent, Level

_VERSION = 9


def save(
    path: str | os.PathLike[str],
    recipe: Recipe,
    states: States,
    single: bool,
    validation: Validation | None,
) -> None:
    (data, arrays, optional), effects = saved.panel_parts(states.panel), recipe.effects
    design, lead = effects.design, recipe.leads.values
    record: dict[str, Any] = {
        "single": single,
        "covariates": {key: list(names) for key, names in recipe.terms.supplied.items()},
        "levels": recipe.terms.levels,
        "design": {
            key: getattr(design, key) for key in ("step", "first", "last", "cycles", "trend")
        },
        "holidays": None if design.holidays is None else design.holidays.names,
        "pace": effects.pace,
        "survival": recipe.survival,
        "validation": validation and validation._asdict(),
    }
    if validation:
        scores = validation.scores.items()
        record["validation"]["scores"] = {k: None if math.isnan(v) else v for k, v in scores}
    folders: dict[str, dict[str, Any]] = {
        "holidays": {k: getattr(design.holidays, k) for k in ("days", "kinds") if design.holidays},
        "effects": effects.scaling._asdict() | {"mean": effects.mean, "shares": effects.shares},
        "leads": {
            "steps": recipe.leads.steps,
            "echoes": recipe.leads.echoes,
            "shares": lead.shares,
        },
        "level": lead.level._values(),
        "intermittent": lead.intermittent._values(),
        "wave": lead.wave._asdict(),
        "series": {
            "coefficients": states.parameters.coefficients,
            "inar": states.parameters.estimates.params,
            "shared": states.signals.shared,
        },
    }
    arrays |= {f"{name}/{key}": own for name, each in folders.items() for key, own in each.items()}
    manifest = {"kind": "auto", "auto": record, "data": data, "optional": list(optional)}
    archive.write(path, _VERSION, manifest, arrays | optional)


def read(file: Archive) -> tuple[Recipe, States, bool, Validation | None]:
    """The memories are not in the file; one pass over the counts makes them again."""
    record = file.manifest["auto"]
    terms = saved_model.terms_of(record)
    panel, single = saved.panel_of(file, terms), bool(record["single"])
    if found := record["validation"]:
        scores = {name: math.nan if own is None else own for name, own in found["scores"].items()}
        found = Validation(*(found[key] for key in Validation._fields[:-1]), scores)  # type: ignore[call-arg]
    if file.manifest["version"] < _VERSION:
        return *migration.read(file, terms, panel), single, found

    effects = _effects(file, len(terms.names.get("mu", ())[1:]))
    recipe = Recipe(terms, effects, _leads(file), float(record["survival"]))
    known = Parameters.unknown(recipe, len(panel))
    known.coefficients[:] = file.array("series/coefficients", float, *known.coefficients.shape)
    known.estimates.params[:] = file.array("series/inar", float, *known.estimates.params.shape)
    known.estimates.status[~np.isnan(known.estimates.params).any(axis=1)] = Status.CONVERGED
    states = follow(recipe, panel, known)
    states.signals.shared[:] = file.array("series/shared", float, 2, len(panel))
    return recipe, states, single, found


def _effects(file: Archive, covariates: int) -> Effects:
    record, holidays = file.manifest["auto"], None
    if (names := record["holidays"]) is not None:
        days = file.array("holidays/days", np.int64, None)
        holidays = Holidays(days, file.array("holidays/kinds", np.int64, len(days)), tuple(names))
    design = Design(
        **record["design"] | {"cycles": tuple(record["design"]["cycles"])}, holidays=holidays
    )
    scaling = Scaling(*(file.array(f"effects/{key}", float, covariates) for key in Scaling._fields))
    blank = Effects.before_fitting(design, scaling, float(record["pace"]))
    blank.mean[:] = file.array("effects/mean", float, *blank.mean.shape)
    blank.shares[:] = file.array("effects/shares", float, *blank.shares.shape)
    return blank


def _leads(file: Archive) -> Leads:
    steps = file.array("leads/steps", np.int64, None)

    def by_lead(folder: str, examples: dict[str, Any]) -> dict[str, np.ndarray]:
        shapes = {key: (*np.shape(own), len(steps)) for key, own in examples.items()}
        return {key: file.array(f"{folder}/{key}", float, *shape) for key, shape in shapes.items()}

    level, intermittent = (
        usual._replace(**by_lead(folder, usual._values()))
        for folder, usual in [("level", Level.usual()), ("intermittent", Intermittent.usual())]
    )
    rest = by_lead("leads", {"shares": np.ones(3), "echoes": 0.0})
    if not np.allclose(rest["shares"].sum(axis=0), 1):
        raise DamageError("its weights do not add up")
    wave = Wave(**by_lead("wave", Wave.flat()._asdict()))
    return Leads(steps, Lead(level, intermittent, wave, rest["shares"]), rest["echoes"])
