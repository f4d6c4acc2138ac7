"""Fits to files and back, as docs/saving.md specifies.

Every field is named here rather than taken from a class, so that a change to the classes
cannot change the format. A change to the format raises `archive.VERSION`, and keeps this reader.
"""

import os
from typing import Any, NamedTuple

import numpy as np

from jinar.data.covariates import Terms
from jinar.data.panel import Panel
from jinar.data.storage import archive, labels
from jinar.data.storage.archive import Archive, DamageError
from jinar.engine.estimates import STATUS_NAMES, Estimates
from jinar.engine.model import Model
from jinar.fitting.task import Status
from jinar.inference import saved_model
from jinar.inference.reuse import APPLIED


class Saved(NamedTuple):
    """What a file holds. `shown` is how many parameters a `Fit` shows, and None for `Fits`."""

    model: Model
    panel: Panel
    estimates: Estimates
    shown: int | None


def save(path: str | os.PathLike[str], saved: Saved) -> None:
    model, panel, estimates, shown = saved
    record, arrays = saved_model.encode(model)
    data, of_panel, optional = panel_parts(panel)
    if estimates.left_out.any():
        optional["estimates/left_out"] = estimates.left_out
    if shown is not None and estimates.trace[0] is not None:
        optional["estimates/trace"] = np.asarray(estimates.trace[0])
    arrays |= of_panel | {
        "estimates/params": estimates.params,
        "estimates/covariance": estimates.covariance,
        "estimates/boundary": estimates.boundary,
        "estimates/llf": estimates.llf,
        "estimates/nobs": estimates.nobs,
        "estimates/free": estimates.free,
        "estimates/iterations": estimates.iterations,
        "estimates/status": estimates.status,
        "estimates/penalty": estimates.penalty,
    }
    invalid = np.flatnonzero(estimates.status == Status.INVALID)
    manifest = {
        "kind": "fits" if shown is None else "fit",
        "model": record,
        "data": data,
        "estimates": {
            "statuses": STATUS_NAMES.tolist(),
            "reasons": {str(series): estimates.reason[series] for series in invalid},
            "applied": estimates.reason[0] == APPLIED,
            "shown": shown,
        },
        "optional": list(optional),
    }
    # The oldest version that can hold the fit.
    calendars = panel.kinds is not None or len(data["calendar"]) > 2
    version = max(saved_model.version_of(record), 3 if calendars else 1, version_of(panel))
    archive.write(path, version, manifest, arrays | optional)


def version_of(panel: Panel) -> int:
    """The least version that knows the units of its calendars."""
    return 8 if any(steps.unit == "open" for steps in panel.calendars) else 1


def panel_parts(
    panel: Panel,
) -> tuple[dict[str, Any], dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The manifest's `data`, the arrays, and the optional arrays."""
    calendars = list(map(labels.encode_calendar, panel.calendars))
    record = {
        "ids": labels.encode_index(panel.ids),
        "origins": labels.encode_index(panel.origins),
        "calendar": calendars[0] if panel.kinds is None else calendars,
        "first_t": np.asarray(panel.first_t).tolist(),
        "problems": {str(series): text for series, text in panel.problems.items()},
    }
    arrays = {
        "data/values": np.maximum(panel.values, -1),
        "data/offsets": panel.offsets,
        "data/lead": panel.lead,
        "data/trail": panel.trail,
        **{f"data/regressors/{name}": rows for name, rows in panel.columns.items()},
    }
    optional = {"data/scored": panel.scored, "data/rows": panel.rows, "data/calendar": panel.kinds}
    return record, arrays, {name: own for name, own in optional.items() if own is not None}


def read(file: Archive, innovation: Any) -> Saved:
    """The contents of a file of the kind "fit" or "fits"."""
    model, single = saved_model.decode(file, innovation), file.manifest["kind"] == "fit"
    panel = panel_of(file, model.terms)
    estimates = _estimates(file, len(panel), len(model.names))
    shown = file.manifest["estimates"]["shown"]
    if single and not (len(panel) == 1 and 0 < int(shown) <= len(model.names)):
        raise DamageError("it does not hold exactly one fit")
    return Saved(model, panel, estimates, int(shown) if single else None)


def _optional(file: Archive, name: str, dtype: Any, *shape: int | None) -> np.ndarray | None:
    return file.array(name, dtype, *shape) if name in file.manifest["optional"] else None


def panel_of(file: Archive, terms: Terms) -> Panel:
    record = file.manifest["data"]
    ids, origins = labels.decode_index(record["ids"]), labels.decode_index(record["origins"])
    values, series = file.array("data/values", np.int32, None), len(ids)
    widths = terms.widths
    kinds = _optional(file, "data/calendar", np.int64, series)
    panel = Panel(
        values,
        file.array("data/offsets", np.int64, series + 1),
        ids,
        file.array("data/lead", np.int64, series),
        file.array("data/trail", np.int64, series),
        origins,
        tuple(
            map(
                labels.decode_calendar,
                [record["calendar"]] if kinds is None else record["calendar"],
            )
        ),
        kinds,
        {int(number): text for number, text in record["problems"].items()},
        _optional(file, "data/scored", bool, len(values)),
        {k: file.array(f"data/regressors/{k}", float, None, n) for k, n in widths.items()},
        _optional(file, "data/rows", np.int64, series),
        np.reshape(first, series) if isinstance(first := record["first_t"], list) else first,
    )
    sizes = np.concatenate([panel.lengths, panel.lead, panel.trail])
    if (
        len(origins) != series
        or panel.offsets[[0, -1]].tolist() != [0, len(values)]
        or sizes.min() < 0
        or (kinds is not None and not np.isin(kinds, range(len(panel.calendars))).all())
    ):
        raise DamageError("its series do not add up")
    ends = panel.lengths + (0 if panel.rows is None else panel.rows)
    if any(len(rows) < ends.max() for rows in panel.columns.values()):
        raise DamageError("its covariates are shorter than its series")
    return panel


def _estimates(file: Archive, series: int, size: int) -> Estimates:
    record = file.manifest["estimates"]
    statuses = np.array([Status[name.upper()] for name in record["statuses"]], np.int8)
    left_out = _optional(file, "estimates/left_out", bool, series, size)
    estimates = Estimates(
        params=file.array("estimates/params", float, series, size),
        covariance=file.array("estimates/covariance", float, series, size, size),
        boundary=file.array("estimates/boundary", bool, series, size),
        left_out=np.zeros((series, size), bool) if left_out is None else left_out,
        llf=file.array("estimates/llf", float, series),
        nobs=file.array("estimates/nobs", np.int64, series),
        free=file.array("estimates/free", np.int64, series),
        iterations=file.array("estimates/iterations", np.int64, series),
        status=statuses[file.array("estimates/status", np.int8, series)],
        reason=np.full(series, APPLIED if record["applied"] else "", object),
        penalty=file.array("estimates/penalty", float, series),
        trace=np.full(series, None, object),
    )
    for number, text in record["reasons"].items():
        estimates.reason[int(number)] = text
    estimates.trace[0] = _optional(file, "estimates/trace", float, None)
    return estimates
