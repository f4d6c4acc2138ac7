"""Posteriors to files and back, as docs/saving.md specifies."""

import dataclasses
import os
from typing import Any

import numpy as np

from jinar import exceptions
from jinar.bayes import saved_priors
from jinar.bayes.constant import Constant
from jinar.bayes.hierarchy import Hierarchy
from jinar.bayes.inference import Draws
from jinar.bayes.latent_posteriors import ModulatedPosterior, RandomCoefficientPosterior
from jinar.bayes.modulated import Switched
from jinar.bayes.panel_posterior import PanelPosterior
from jinar.bayes.posterior import Posterior
from jinar.bayes.random_coefficient import RandomCoefficient
from jinar.bayes.target import trimmed
from jinar.data.storage import archive
from jinar.data.storage.archive import Archive, DamageError
from jinar.engine import scheduling
from jinar.inference import saved, saved_model

_VERSION = 6
_FORMS: dict[str, tuple[Any, type[Posterior], str | None]] = {
    "constant": (Constant, Posterior, None),
    "pooled": (Hierarchy, PanelPosterior, "series"),
    "random_coefficient": (RandomCoefficient, RandomCoefficientPosterior, "z"),
    "modulated": (Switched, ModulatedPosterior, "margin"),
}
"""The target, the result, and what a draw holds beside the parameters."""


@scheduling.own_settings()
def save(path: str | os.PathLike[str], posterior: Posterior) -> None:
    target, draws, space = posterior._target, posterior._draws, posterior._space
    options = {key: getattr(target, key) for key in ("link", "drives") if hasattr(target, key)}
    model, arrays = saved_model.encode(posterior._model, options.get("drives", "alpha") != "alpha")
    data, of_panel, optional = saved.panel_parts(posterior._panel)
    points, ends = posterior.draws[:100], dict(zip(space.names, space.bounds, strict=True))
    priors = {
        name: saved_priors.encode(prior, points[name].to_numpy(), ends[name])
        for name, prior in posterior.priors.items()
    }
    if lost := [name for name, own in priors.items() if "unsaved" in own]:
        exceptions.warn(
            f"the prior of {' and '.join(lost)} cannot be written as a NumPyro class and its arguments, so the "
            "file has only its range; the loaded posterior does everything but draw from the prior"
        )
    record = {
        "form": next(name for name, own in _FORMS.items() if isinstance(target, own[0])),
        "options": options,
        "parameters": list(space.names),
        "priors": priors,
        "given": list(space.given),
        "method": draws.method,
        "statistics": list(draws.statistics),
        "seed": {
            "entropy": " ".join(map(str, np.array(draws.seed.entropy, object).flat)),
            "spawn_key": list(draws.seed.spawn_key),
        },
    }
    values = trimmed(draws.values, len(posterior._panel.values))
    arrays |= {f"draws/{name}": own for name, own in values.items()}
    arrays |= {f"statistics/{name}": own for name, own in draws.statistics.items()}
    manifest = {"kind": "posterior", "posterior": record, "model": model, "data": data}
    version = max(_VERSION, saved_model.version_of(model), saved.version_of(posterior._panel))
    archive.write(
        path, version, manifest | {"optional": list(optional)}, arrays | of_panel | optional
    )


@scheduling.own_settings()
def read(file: Archive, innovation: Any) -> Posterior:
    record, model = file.manifest["posterior"], saved_model.decode(file, innovation)
    (kind, result, latent), names = _FORMS[record["form"]], record["parameters"]
    panel = saved.panel_of(file, model.terms)
    values = {"params": file.array("draws/params", float, None, None, len(names))}
    priors = {name: saved_priors.decode(own) for name, own in record["priors"].items()}
    fixed = {k: v for k, v in zip(names, values["params"][0, 0], strict=True) if k not in priors}
    given = {name: priors[name] for name in record["given"]}
    target, _, observations = kind.of(model, panel, given, fixed, **record["options"])
    if list(target.space.names) != names:
        raise DamageError(f"its parameters are not those of {model.title}")
    space = dataclasses.replace(target.space, priors=tuple(map(priors.get, names)))
    shape, n = values["params"].shape[:2], len(panel.values)
    if latent == "series":
        values[latent] = file.array("draws/series", float, *shape, len(panel), len(model.names))
    elif latent:
        path = file.array(f"draws/{latent}", float, *shape, n)
        values[latent] = np.pad(path, ((0, 0), (0, 0), (0, target.length - n)))
    statistics = {k: file.array(f"statistics/{k}", None, *shape) for k in record["statistics"]}
    seed = np.random.SeedSequence(
        list(map(int, record["seed"]["entropy"].split())), spawn_key=record["seed"]["spawn_key"]
    )
    draws = Draws(record["method"], values, statistics, seed)
    return result(model, panel, dataclasses.replace(target, space=space), observations, draws)
