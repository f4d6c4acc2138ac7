"""`jinar simulate`."""

import math
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pandas as pd

import jinar
from jinar.interface.cli import cache, inputs
from jinar.interface.cli.inputs import refuse
from jinar.interface.cli.output import Output, deliver

MOST_VALUES = 100_000_000
_LAW_OPTIONS = "mu", "phi", "rho", "log_q", "nu"


def run(given: SimpleNamespace) -> None:
    inputs.check(given)
    if given.length * given.paths > MOST_VALUES:
        raise ValueError(
            f"--length times --paths is {given.length * given.paths:,}, and the limit is {MOST_VALUES:,}"
        )
    cache.enable()
    process = _described(given) if given.file is None else _saved(given)
    paths = jinar.simulate(process, given.length, given.paths, seed=given.seed)
    names = ["count"] if given.paths == 1 else [f"path{k + 1}" for k in range(given.paths)]
    table = pd.DataFrame(paths.T, pd.RangeIndex(1, given.length + 1, name="t"), names).reset_index()
    given.output = given.output or Path("-")
    deliver(Output([], {"process": repr(process), "paths": paths}, table), given)


def _saved(given: SimpleNamespace) -> Any:
    refuse(
        " ".join(
            ["model innovation alpha beta thinning ceiling order d p_on scale", *_LAW_OPTIONS]
        ),
        "does not go with a saved fit",
    )
    fit = jinar.load(given.file)
    if not isinstance(fit, jinar.Fit) or fit._model.terms:
        raise ValueError(
            "simulate takes the saved fit of one series without covariates, season or trend"
        )
    return fit.process


def _needed(given: SimpleNamespace, names: Any, what: str) -> None:
    if absent := [name for name in names if getattr(given, name) in (None, ())]:
        raise ValueError(
            f"{what} needs " + " and ".join(f"--{name.replace('_', '-')}" for name in absent)
        )


def _law(given: SimpleNamespace) -> Any:
    from jinar.models import law_names

    implied = ("poisson", "nb", "zip", "zinb")[
        (given.phi is not None) + 2 * (given.rho is not None)
    ]
    implied = "genpoisson" if given.thinning == "quasi_binomial" else implied
    name, template = law_names.resolve(given.innovation or implied)
    if name == "nonparametric":
        raise ValueError("nonparametric arrivals are simulated from a saved fit")
    domains = template._domains()
    refuse(" ".join(set(_LAW_OPTIONS) - set(domains)), f"is not a parameter of {name} arrivals")
    _needed(given, domains, f"the {name} law")
    base = getattr(template, "base", template)
    law = type(base)(**{key: getattr(given, key) for key in base._domains()})
    wrapper: Any = type(template)
    return law if base is template else wrapper(law, given.rho)


def _bounded(given: SimpleNamespace) -> Any:
    refuse("order thinning mu rho log_q nu", "does not go with --ceiling")
    if given.innovation is None:
        given.innovation = "binomial" if given.phi is None else "betabinomial"
    ((name, template),) = (inputs.candidates(given) or {}).items()
    refuse("phi" * ("phi" not in template._domains()), f"is not a parameter of {name}")
    _needed(given, template._domains(), name)
    values = {key: getattr(given, key) for key in template._domains()}
    return type(template)(**values | {"alpha": _one_alpha(given, name)}, total=given.ceiling)


def _one_alpha(given: SimpleNamespace, what: str) -> float:
    if len(given.alpha) > 1:
        raise ValueError(f"{what} takes one --alpha")
    return given.alpha[0]


def _described(given: SimpleNamespace) -> Any:
    model = given.model or "inar"
    own = {"inar": (), "modulated": ("d", "p_on"), "random-coefficient": ("d",)}[model]
    unused = {"inar": "d p_on scale", "modulated": "scale", "random-coefficient": "p_on order"}
    refuse(unused[model], f"does not go with --model {model}")
    refuse("beta thinning ceiling" * (model != "inar"), f"does not go with --model {model}")
    _needed(given, ("alpha", *own), f"the {model} model")
    if given.ceiling is not None:
        return _bounded(given)
    inputs.candidates(given)  # which says what a bounded law needs
    if given.beta is not None:
        refuse("order thinning", "does not go with --beta")
        return jinar.INARMA(_one_alpha(given, "a moving average"), _law(given), given.beta)
    law, alpha = _law(given), given.alpha[0] if len(given.alpha) == 1 else list(given.alpha)
    if model == "random-coefficient":
        if isinstance(alpha, list) or not 0 < alpha < 1:
            raise ValueError("a random coefficient takes one --alpha, between 0 and 1")
        scale = 1.0 if given.scale is None else given.scale
        return jinar.RandomCoefficientINAR(
            law, d=given.d, location=math.log(alpha / (1 - alpha)), scale=scale
        )
    lags = tuple(range(1, given.order + 1)) if isinstance(given.order, int) else given.order
    process = jinar.INAR(alpha, law, lags or (), given.thinning or "binomial")
    if model == "inar":
        return process
    return jinar.Modulated(process, jinar.ThresholdGaussian(d=given.d, p_on=given.p_on))
