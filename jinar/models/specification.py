"""From the arguments of a fit to the `Model` that they name."""

import functools
from typing import Any, TypeAlias

import jax
import numpy as np

from jinar.core import pytree
from jinar.core.parameters import REAL_LINE
from jinar.data.arguments import true_or_false, whole_number
from jinar.data.covariates import Terms
from jinar.engine import buckets, probing
from jinar.engine.model import Limit, Model
from jinar.engine.scheduling import own_settings
from jinar.innovations import Innovation
from jinar.models import law_names
from jinar.models.chains.binomial import BinomialAR
from jinar.models.feedback import Feedback, not_proportional
from jinar.models.inar import INAR, checked_lags, checked_thinning
from jinar.models.inarma.process import INARMA
from jinar.models.modulated.process import Modulated
from jinar.models.random_coefficient.process import RandomCoefficientINAR
from jinar.process import next_count, states
from jinar.process.base import Process

AnyProcess: TypeAlias = Process | Modulated | RandomCoefficientINAR

_OWN_FITS = {Modulated: "fit_modulated", RandomCoefficientINAR: "fit_random_coefficient"}
_TARGETS = {
    "mu": ("exog, exposure, season and trend act", np.inf, "[0, inf)"),
    "alpha": ("exog_alpha acts", 1.0, "[0, 1]"),
    "rho": ("exog_rho acts", 1.0, "[0, 1]"),
}


def specify(
    innovation: Any,
    order: Any,
    terms: Terms,
    feedback: Any = False,
    ma: Any = 0,
    thinning: Any = "binomial",
) -> Model:
    """The model that these arguments of a fit name. `Model.asked` adds how it is to be fitted.

    A law, or its name, stands for INAR with such arrivals.
    """
    options = checked_options(feedback, ma, thinning)
    for family, function in _OWN_FITS.items():
        if isinstance(innovation, family):
            raise TypeError(
                f"a {type(innovation).__name__} process has a hidden path; "
                f"fit it with jinar.{function} or jinar.bayes.{function}"
            )
    if not isinstance(innovation, Process):
        return of_law(innovation, order, terms, options)

    pytree.require_one(innovation, "a fit")
    model = _of_process(innovation, terms)
    if checked_lags(order) not in ((1,), model.lags):
        raise ValueError(f"order is for laws of arrivals; {type(innovation).__name__} has its own")
    if options in ({}, model.options):
        return model
    if not model.is_inar:
        raise ValueError(
            f"{min(options)} is for laws of arrivals; {model.title} is a whole process"
        )
    return of_law(model.saved, model.lags, terms, options)


def checked_options(feedback: Any, ma: Any, thinning: Any) -> dict[str, Any]:
    """As `Model.options`: the one of these, if any, that asks for more than INAR."""
    if (thinning := checked_thinning(thinning)) == "multinomial":
        raise ValueError(
            "a fit needs independent thinning; multinomial thinning can only be simulated"
        )
    options = {
        "feedback": true_or_false("feedback", feedback),
        "ma": whole_number("ma", int(ma) if isinstance(ma, bool) else ma, 0, 1),
        "thinning": thinning != "independent" and thinning,
    }
    if len(options := {name: value for name, value in options.items() if value}) > 1:
        raise ValueError(f"{' and '.join(options)} do not go together; choose one")
    return options


def of_law(
    innovation: Any, order: Any, terms: Terms, options: dict[str, Any] | None = None
) -> Model:
    """INAR with arrivals of a law or its name, or the relative that `options` ask for."""
    (name, law), lags, options = law_names.resolve(innovation), checked_lags(order), options or {}
    if "mu" in terms.names or "exposure" in terms.supplied:
        law = law._by_mean()
        if "mu" not in law._domains():
            raise ValueError(
                f"exog, exposure, season and trend act on mu, which {name} arrivals do not have"
            )
    if "exposure" in terms.supplied and not law._scales_with_mu:
        raise ValueError(
            f"an exposure would not scale the mean of {name} arrivals; give its logarithm as exog and exog_rho"
        )
    if "rho" in terms.names and "rho" not in law._domains():
        raise ValueError(f"exog_rho needs a zero-inflated law such as 'zip', not {name}")

    title = f"INAR({len(lags) if lags[-1] == len(lags) else list(lags)}) with {name} arrivals"
    if not options:
        return Model(name, title, _inar(law, lags, "independent"), terms, True)
    if "feedback" in options:
        if lags != (1,):
            raise ValueError("feedback is for order 1; its decay takes the place of further lags")
        process, limit = _feedback(law)
        return Model(name, f"{title} and feedback", process, terms, True, options, limit)

    asked = "ma=1" if "ma" in options else f"{options['thinning']} thinning"
    if lags != (1,):
        raise ValueError(f"{asked} is for order 1")
    if any(map(np.ndim, law._values().values())):
        raise ValueError(f"{asked} needs a law whose parameters are single numbers, unlike {name}")
    if "ma" in options:
        title, template = f"INARMA(1, 1) with {name} arrivals", _as_arrays(INARMA(0.5, law, 0.5))
    else:
        title, template = f"{title} and {asked}", _inar(law, lags, options["thinning"])
    limit = Limit(buckets.LARGEST_CONVOLVED_COUNT, f" for {title}")
    return Model(name, title, template, terms, True, options, limit)


def _of_process(process: Process, terms: Terms) -> Model:
    """A subclass is of its parent's family, unless it changes the law of the counts."""
    name, unchanged = type(process).__name__, process._defines("_settled") and not terms.at
    if unchanged and isinstance(process, INAR):
        process._require_independent("a fit")
        other = process.thinning not in ("independent", "multinomial")
        return of_law(
            process.innovation, process.lags, terms, {"thinning": process.thinning} if other else {}
        )
    if unchanged and isinstance(process, Feedback | INARMA):
        options = {"feedback": True} if isinstance(process, Feedback) else {"ma": 1}
        return of_law(process.innovation, 1, terms, options)

    domains, values = process._domains(), process._values()
    if not domains:
        raise ValueError(f"{name} has no parameter to estimate; declare one with jinar.parameter")
    for target in {*terms.names, *(["mu"] if "exposure" in terms.supplied else [])}:
        (subject, upper, shown), domain = _TARGETS[target], domains.get(target, REAL_LINE)
        if domain.lower < 0 or domain.upper != upper or np.ndim(values[target]):
            raise ValueError(
                f"{subject} on one number {target} in {shown}, which {name} does not have"
            )
    if unchanged and isinstance(process, BinomialAR):
        limit = Limit(process.total, f" for {name}", "check the value, or raise the total")
        title = f"{name} with a total of {process.total:,}"
        return Model(name, title, _as_arrays(process), terms, limit=limit, ceiling=process.total)

    states.check_indices(process, terms.widths.get(states.EXOG, 0))
    model = Model(name, name, _as_arrays(process), terms)
    if model.gap_rule == "sum" and model.markov and not model.structure.thins_last_count:
        raise ValueError(
            f"{name} sets sums_over_gaps, but its next_law does more with the last count than thin it"
        )
    probabilities = probing.probabilities(model.template, terms)
    if model.structure.n_lags and np.isnan(probabilities).all(axis=1).any():
        raise ValueError(
            f"{name}.next_law gives NaN; its units must be a whole number, and its alpha in [0, 1]"
        )
    if (total := probabilities[0].sum()) > 1 + 1e-5:
        raise ValueError(
            f"the probabilities of {next_count.source(model.layout.example)} sum to {total:g}; "
            "it must return the logarithms of a pmf"
        )
    return model


# Making these anew would take a tenth of a small fit. Laws hash by identity.


@functools.lru_cache(64)
def _inar(law: Innovation, lags: tuple[int, ...], thinning: str) -> INAR:
    return _as_arrays(INAR(np.zeros(len(lags)), law, lags, thinning))


@functools.lru_cache(64)
@own_settings()
def _feedback(law: Innovation) -> tuple[Feedback, Limit]:
    name, law = type(law).__name__, law._by_mean()
    if "mu" not in law._domains():
        raise ValueError(f"feedback acts on mu, which {name} arrivals do not have")
    if any(map(np.ndim, law._values().values())):
        raise ValueError(f"feedback needs a law whose parameters are single numbers, unlike {name}")
    if not np.isclose(law._replace(mu=3.0).mean, 3 * law._replace(mu=1.0).mean, 1e-6):
        raise ValueError(not_proportional(name))
    limit = Limit(case=", unless alpha is fixed at 0," * next_count.is_pointwise(law))
    return _as_arrays(Feedback(0.0, law, 0.0, 0.0)), limit


def _as_arrays(process: Any) -> Any:
    return jax.tree.map(lambda leaf: np.array(leaf, float), process)
