"""A model in a saved file. A law is saved by name, never as code."""

from typing import Any

import jax
import numpy as np

from jinar.data.covariates import Terms
from jinar.data.storage.archive import Archive, DamageError, RefusalError
from jinar.engine import scheduling
from jinar.engine.model import Model
from jinar.innovations import Innovation, Nonparametric, laws
from jinar.models.inar.process import checked_lags

_PROBED_COUNTS = 32


def encode(model: Model) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    terms, built_in = model.terms, _is_built_in(model)
    record = {
        "innovation": model.innovation,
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
        "model/law": np.concatenate([np.ravel(v) for v in model.template._values().values()]),
        "model/fixed": np.array([model.fixed.get(name, np.nan) for name in model.names]),
        "model/start": np.array([model.start.get(name, np.nan) for name in model.names]),
    }
    return record, arrays | ({} if built_in else {"model/pmf": probe(model.template)})


def decode(archive: Archive, innovation: Innovation | None) -> Model:
    record = archive.manifest["model"]
    names = record["parameters"]
    terms = Terms(
        {key: tuple(columns) for key, columns in record["covariates"].items()},
        record["season"],
        record["harmonics"],
        record["trend"],
    )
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
    model = Model(
        record["innovation"],
        _law(archive, terms, innovation),
        checked_lags(record["lags"]),
        terms,
        record["method"],
        fixed,
        start,
        record["max_iterations"],
        record["penalty"],
    )
    if model.names != names:
        raise DamageError(f"its parameters are not those of {model.title}")
    return model


@scheduling.float64
def probe(law: Innovation) -> np.ndarray:
    """Probabilities by which a user's law is known again."""
    return np.asarray(law.pmf(_PROBED_COUNTS))


def _family(law: Innovation, terms: Terms) -> Innovation:
    return law._by_mean() if "mu" in terms.names or "exposure" in terms.supplied else law


def _is_built_in(model: Model) -> bool:
    if (known := laws.LAWS.get(model.innovation)) is None:
        return False
    return bool(model.layout.structure == jax.tree.structure(_family(known, model.terms)))


def _law(archive: Archive, terms: Terms, innovation: Innovation | None) -> Innovation:
    record, values = archive.manifest["model"], archive.array("model/law", float, None)
    name = record["innovation"]
    if record["built_in"]:
        if name not in laws.LAWS:
            raise RefusalError(f"the fit has {name!r} arrivals, which need a newer jinar")
        if name == "nonparametric":
            return Nonparametric(values)
        return _holding(_family(laws.LAWS[name], terms), values)
    if innovation is None:
        raise RefusalError(
            f"the fit has a law of your own, {name!r}, whose code is not in the file; "
            "pass an instance of it, as in jinar.load(path, innovation=...)"
        )
    law, pmf = _family(innovation, terms), archive.array("model/pmf", float, _PROBED_COUNTS)
    if sum(map(np.size, law._values().values())) == len(values):
        law = _holding(law, values)
        if np.allclose(probe(law), pmf, rtol=1e-6, atol=1e-12, equal_nan=True):
            return law
    raise RefusalError(
        f"{innovation!r} does not give the probabilities of the law {name!r} that was fitted; "
        "pass that law, with the same constants"
    )


def _holding(law: Innovation, values: np.ndarray) -> Innovation:
    old = law._values()
    parts = np.split(values, np.cumsum([np.size(value) for value in old.values()])[:-1])
    return law._replace(
        **{name: part.reshape(np.shape(old[name])) for name, part in zip(old, parts, strict=True)}
    )
