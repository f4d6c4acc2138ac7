"""The classical long-memory fits to files and back, as docs/saving.md specifies."""

import os
from typing import Any

import numpy as np

from jinar.data.covariates import Terms
from jinar.data.storage import archive
from jinar.data.storage.archive import Archive, DamageError
from jinar.inference import saved, saved_model
from jinar.inference.long_memory.batches import Found
from jinar.inference.long_memory.modulated import Specification
from jinar.inference.long_memory.modulated_fit import ModulatedFit
from jinar.inference.long_memory.random_coefficient_fit import RandomCoefficientFit

KINDS = "modulated", "random_coefficient"
_VERSION = 7


def save(path: str | os.PathLike[str], fit: ModulatedFit | RandomCoefficientFit) -> None:
    covariance = fit._covariance  # first, as it may be worked out only now
    (data, arrays, optional), found = saved.panel_parts(fit._panel), fit._found
    record = {
        "single": fit._single,
        "parameters": list(fit._names),
        "statuses": found.status.tolist(),
        "reasons": {str(k): reason for k, reason in enumerate(found.reason) if reason},
    }
    manifest = {"kind": "random_coefficient", "data": data, "optional": list(optional)}
    if isinstance(fit, ModulatedFit):
        model, of_model = saved_model.encode(fit._specification.model)
        manifest |= {"kind": "modulated", "model": model}
        record["method"], arrays = fit._specification.method, arrays | of_model
    arrays |= {
        "estimates/params": found.params,
        "estimates/covariance": covariance,
        "estimates/freedom": found.freedom,
        "estimates/least_error": found.least_error,
        "estimates/nobs": found.nobs,
    }
    version = max(_VERSION, saved.version_of(fit._panel))
    archive.write(path, version, manifest | {"estimates": record}, arrays | optional)


def read(file: Archive, innovation: Any) -> ModulatedFit | RandomCoefficientFit:
    """The fit in a file of one of the `KINDS`."""
    record, panel = file.manifest["estimates"], saved.panel_of(file, Terms())
    series, names, single = len(panel), record["parameters"], bool(record["single"])
    found = Found(
        params=file.array("estimates/params", float, series, len(names)),
        covariance=file.array("estimates/covariance", float, series, len(names), len(names)),
        freedom=file.array("estimates/freedom", float, series),
        least_error=file.array("estimates/least_error", float, series),
        nobs=file.array("estimates/nobs", np.int64, series),
        status=np.array(record["statuses"], object).reshape(series),
        reason=np.full(series, "", object),
    )
    for number, text in record["reasons"].items():
        found.reason[int(number)] = text
    fit: ModulatedFit | RandomCoefficientFit
    if file.manifest["kind"] == "modulated":
        model = saved_model.decode(file, innovation)
        if not model.is_inar:
            raise DamageError("the count behind its switch is no INAR")
        fit = ModulatedFit(Specification(model, record["method"]), panel, found, single, False)
    else:
        fit = RandomCoefficientFit(panel, found, single)
    if list(fit._names) != names or (single and series != 1):
        raise DamageError("its estimates are not those of its kind of fit")
    return fit
