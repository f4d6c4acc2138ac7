"""A model in a saved file. A law or a process is saved by name, never as code."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jinar.data.covariates import Terms
from jinar.data.storage.archive import Archive, DamageError, RefusalError
from jinar.engine import probing, scheduling
from jinar.engine.model import Model
from jinar.innovations import Innovation, Nonparametric
from jinar.models import law_names
from jinar.models.chains.binomial import BetaBinomialAR, BinomialAR
from jinar.models.specification import specify
from jinar.process.base import Process
from jinar.process.states import reads_time

_PROBED_COUNTS = 32
_PROCESSES = {own.__name__: own for own in (BinomialAR, BetaBinomialAR)}
"""The processes that a file can name without the user's help."""


def encode(model: Model, driven: bool = False) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The manifest's record of a model, and its arrays.

    `driven` is whether a latent path acts on the law's `mu`.
    """
    terms, own = model.terms, model.saved
    whole = own is model.template
    built_in = type(own) in _PROCESSES.values() if whole else _is_built_in(model, driven)
    record = {
        "innovation": model.name,
        "built_in": built_in,
        "lags": list(map(int, model.lags)),
        "covariates": {key: list(names) for key, names in terms.supplied.items()},
        "season": terms.season,
        "harmonics": terms.harmonics,
        "trend": terms.trend,
        "method": model.method,
        "max_iterations": model.max_iterations,
        "penalty": model.penalty,
        "parameters": model.names,
    }
    arrays = {
        "model/law": np.concatenate([np.ravel(v) for v in own._values().values()]),
        "model/fixed": np.array([model.fixed.get(name, np.nan) for name in model.names]),
        "model/start": np.array([model.start.get(name, np.nan) for name in model.names]),
    }
    if whole:  # other records have no such key, as a stream's folder knows its job by them
        record["process"] = True
    if whole and built_in:
        record["constants"] = {k: v for k, v in vars(own).items() if k not in own._domains()}
    record |= model.options
    if driven:
        record["driven"] = True
    if terms.at:
        record["at"] = True
    if terms.levels:
        record["levels"] = terms.levels
    return record, arrays | ({} if built_in else {"model/pmf": _probe(own, terms)})


def version_of(record: dict[str, Any]) -> int:
    """The oldest version of the format that can hold an encoded model."""
    if "at" in record:
        return 8
    if record.keys() & {"ma", "thinning", "constants"}:
        return 7
    if record["built_in"] and record["innovation"].startswith(("hurdle_", "cmp", "zicmp")):
        return 7
    needs = {"driven": 6, "feedback": 4, "levels": 3, "process": 2}
    return max(needs.get(key, 1) for key in record)


def terms_of(record: dict[str, Any]) -> Terms:
    return Terms(
        {key: tuple(columns) for key, columns in record["covariates"].items()},
        at="at" in record,
        levels={
            key: {name: tuple(levels) for name, levels in own.items()}
            for key, own in record.get("levels", {}).items()
        },
    )


def decode(archive: Archive, innovation: Any) -> Model:
    """The model in a file. `innovation` is the user's own law or process, if it has one."""
    record = archive.manifest["model"]
    names = record["parameters"]
    made = {key: record[key] for key in ("season", "harmonics", "trend")}
    terms = dataclasses.replace(terms_of(record), **made)
    fixed, start = (
        {
            name: value
            for name, value in zip(
                names, archive.array(key, float, len(names)).tolist(), strict=True
            )
            if not np.isnan(value)
        }
        for key in ("model/fixed", "model/start")
    )
    if record.get("process"):
        model = _process_model(archive, terms, innovation)
    else:
        options = {key: record[key] for key in ("feedback", "ma", "thinning") if key in record}
        law = _law(archive, _by_mean(terms, "feedback" in record or "driven" in record), innovation)
        model = specify(law, record["lags"], terms, **options)
    settings = {key: record[key] for key in ("method", "max_iterations", "penalty")}
    name = record["innovation"]  # which a law taken by its mean no longer tells
    title = model.title.replace(f"with {model.name} arrivals", f"with {name} arrivals")
    model = dataclasses.replace(model, name=name, title=title, fixed=fixed, start=start, **settings)
    if model.names != names:
        raise DamageError(f"its parameters are not those of {model.title}")
    return model


@scheduling.own_settings()
def _probe(own: Any, terms: Terms) -> np.ndarray:
    """Probabilities by which a user's law or process is known again."""
    if isinstance(own, Process):
        return probing.probabilities(own, terms).ravel()
    return np.asarray(own.pmf(_PROBED_COUNTS))


def _by_mean(terms: Terms, moved: bool) -> bool:
    """Whether something acts on the law's `mu`; `moved` is for feedback or a path."""
    return moved or "mu" in terms.names or "exposure" in terms.supplied


def _family(law: Innovation, by_mean: bool) -> Innovation:
    return law._by_mean() if by_mean else law


def _is_built_in(model: Model, driven: bool) -> bool:
    if (known := law_names.LAWS.get(model.name)) is None:
        return False
    known = _family(known, _by_mean(model.terms, model.feedback or driven))
    return len({jax.tree.structure(law) for law in (model.saved, known)}) == 1


def _law(archive: Archive, by_mean: bool, innovation: Any) -> Innovation:
    record, values = archive.manifest["model"], archive.array("model/law", float, None)
    name = record["innovation"]
    if record["built_in"]:
        if name not in law_names.LAWS:
            raise RefusalError(f"the fit has {name!r} arrivals, which need a newer jinar")
        if name == "nonparametric":
            return Nonparametric(values)
        return _holding(_family(law_names.LAWS[name], by_mean), values)
    if isinstance(innovation, Process) and not reads_time(innovation):
        innovation = specify(innovation, 1, Terms()).saved
    law = _family(innovation, by_mean) if isinstance(innovation, Innovation) else innovation
    return _recognised(archive, law, "law", Innovation)


def _process_model(archive: Archive, terms: Terms, given: Any) -> Model:
    record = archive.manifest["model"]
    if record["built_in"]:
        if (kind := _PROCESSES.get(record["innovation"])) is None:
            raise RefusalError(
                f"the fit is of a {record['innovation']!r}, which needs a newer jinar"
            )
        values = archive.array("model/law", float, None).tolist()
        named = [field.name for field in dataclasses.fields(kind) if "domain" in field.metadata]
        own = kind(**dict(zip(named, values, strict=True)), **record["constants"])
        return specify(own, 1, terms)
    process = _recognised(archive, given, "process", Process)
    model = Model(record["innovation"], record["innovation"], process, terms)
    if model.names != record["parameters"] or list(model.lags) != record["lags"]:
        raise RefusalError(
            f"{given!r} does not have the parameters and the order of {model.name!r}"
        )
    return model


def _recognised(archive: Archive, given: Any, kind: str, base: type) -> Any:
    """The user's own law or process, with the saved values, if it is the one that was fitted."""
    name = archive.manifest["model"]["innovation"]
    if given is None:
        raise RefusalError(
            f"the fit has a {kind} of your own, {name!r}, whose code is not in the file; "
            "pass an instance of it, as in jinar.load(path, innovation=...)"
        )
    values, pmf = archive.array("model/law", float, None), archive.array("model/pmf", float, None)
    alike = isinstance(given, base) and reads_time(given) == ("at" in archive.manifest["model"])
    if alike and sum(map(np.size, jax.tree.leaves(given))) == len(values):
        own = _holding(given, values)
        if np.allclose(
            _probe(own, terms_of(archive.manifest["model"])),
            pmf,
            rtol=1e-6,
            atol=1e-12,
            equal_nan=True,
        ):
            return own
    raise RefusalError(
        f"{given!r} does not give the probabilities of the {kind} {name!r} that was fitted; "
        f"pass that {kind}, with the same constants"
    )


def _holding(law: Any, values: np.ndarray) -> Any:
    """A copy of a law or a process with the parameters `values`, which lie end to end."""
    old = law._values()
    parts = np.split(values, np.cumsum([np.size(value) for value in old.values()])[:-1])
    return law._replace(
        **{name: part.reshape(np.shape(old[name])) for name, part in zip(old, parts, strict=True)}
    )
