"""The two models with a long-memory path: in NumPyro, and sampled."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jinar.bayes import checks, modulated
from jinar.bayes.export import NumPyroModel
from jinar.bayes.fitting import held, sampled
from jinar.bayes.inference import Sampling
from jinar.bayes.latent_posteriors import ModulatedPosterior, RandomCoefficientPosterior
from jinar.bayes.posterior import Posterior
from jinar.bayes.random_coefficient import DRIVEN, LINKS, RandomCoefficient
from jinar.data import covariates, inputs
from jinar.data.arguments import one_of
from jinar.data.counts import RESCALE
from jinar.data.panel import Panel
from jinar.engine import buckets, scheduling
from jinar.engine.model import Model
from jinar.innovations import Innovation
from jinar.models.inar.host.model import InarModel


@scheduling.own_settings()
def random_coefficient_model(
    y: Any,
    innovation: str | Innovation = "poisson",
    *,
    drives: str = "alpha",
    link: str = "logistic",
    exog: Any = None,
    exog_alpha: Any = None,
    exog_rho: Any = None,
    exposure: Any = None,
    season: float | None = None,
    harmonics: int = 1,
    trend: bool = False,
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, float] | None = None,
) -> NumPyroModel:
    """The NumPyro model that `bayes.fit_random_coefficient` samples, which has the arguments.

    Returns:
        A model function like that of `bayes.model`. It also has the site `z_noise`, and the
        deterministic paths `z_t` and `alpha_t`, `mu_t` or both.
    """
    drives, link = one_of("drives", drives, DRIVEN), one_of("link", link, LINKS)
    if link == "tanh" and (drives == "mu" or exog_alpha is not None):
        other = "drives='mu'" if drives == "mu" else "exog_alpha"
        raise ValueError(f"link='tanh' is that of a drifting alpha, and does not go with {other}")
    supplied = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
    panel, terms = covariates.attach(inputs.read_series(y), supplied, season, harmonics, trend)
    own = InarModel.of_law(innovation, 1, terms)
    if drives != "alpha":
        if "mu" not in (law := own.saved._by_mean())._domains():
            raise ValueError(f"drives={drives!r} acts on mu, which {own.name} arrivals do not have")
        own = dataclasses.replace(InarModel.of_law(law, 1, terms), name=own.name)
    _require_usable(own, panel, buckets.LARGEST_CONVOLVED_COUNT)
    fixed = held(own, panel, priors, fixed)
    return NumPyroModel(own, panel, *RandomCoefficient.of(own, panel, priors, fixed, link, drives))


@scheduling.own_settings()
def fit_random_coefficient(
    y: Any,
    innovation: str | Innovation = "poisson",
    *,
    drives: str = "alpha",
    link: str = "logistic",
    exog: Any = None,
    exog_alpha: Any = None,
    exog_rho: Any = None,
    exposure: Any = None,
    season: float | None = None,
    harmonics: int = 1,
    trend: bool = False,
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, float] | None = None,
    method: str = "nuts",
    sampler: str = "jinar",
    draws: int = 1000,
    warmup: int = 400,
    chains: int = 4,
    chain_method: str | None = None,
    target_accept: float = 0.8,
    seed: Any = None,
    progress: bool = True,
) -> Posterior:
    """The posterior of an INAR(1) whose parameters drift with a long-memory path z, and of that path.

    By default it is that of a `RandomCoefficientINAR` process (Beran and Droullier, 2025), with
    the parameters `d`, `scale`, `location` and those of the arrivals. The path is
    FARIMA(0, d, 0), and a gradient costs O(n log n). Gaps are summed out. The other arguments
    are those of `bayes.fit`.

    Args:
        drives: What drifts: "alpha"; "mu", which is then multiplied by exp(mu_scale · z); or
            "both", which rise and fall together.
        link: "logistic" for logit alpha = location + scale · z, or "tanh" for the paper's
            alpha = location + amplitude · tanh(scale · z).
    """
    how = Sampling.of(
        method, sampler, chain_method, draws, warmup, chains, target_accept, seed, progress
    )
    given = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
    given |= {
        "season": season,
        "harmonics": harmonics,
        "trend": trend,
        "priors": priors,
        "fixed": fixed,
    }
    defined = random_coefficient_model(y, innovation, drives=drives, link=link, **given)
    return sampled(defined, how, RandomCoefficientPosterior)


@scheduling.own_settings()
def modulated_model(
    y: Any,
    innovation: str | Innovation = "poisson",
    *,
    exog: Any = None,
    exog_alpha: Any = None,
    exog_rho: Any = None,
    exposure: Any = None,
    season: float | None = None,
    harmonics: int = 1,
    trend: bool = False,
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, float] | None = None,
) -> NumPyroModel:
    """The NumPyro model that `bayes.fit_modulated` samples, which has the arguments.

    Returns:
        A model function like that of `bayes.model`. It also has the site `z_noise`, and the
        deterministic path `p_on_t`. Its `y` includes the first count, since the hidden count
        starts from its stationary law.
    """
    supplied = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
    panel, terms = covariates.attach(inputs.read_series(y), supplied, season, harmonics, trend)
    own = InarModel.of_law(innovation, 1, terms)
    _require_usable(own, panel, modulated.LARGEST_COUNT)
    if panel.largest[0] == 0:
        raise ValueError(
            "the series is all zeros, so a switch that is off cannot be told from no arrivals"
        )
    fixed = held(own, panel, priors, fixed)
    return NumPyroModel(own, panel, *modulated.Switched.of(own, panel, priors, fixed))


@scheduling.own_settings()
def fit_modulated(
    y: Any,
    innovation: str | Innovation = "poisson",
    *,
    exog: Any = None,
    exog_alpha: Any = None,
    exog_rho: Any = None,
    exposure: Any = None,
    season: float | None = None,
    harmonics: int = 1,
    trend: bool = False,
    priors: Mapping[str, Any] | None = None,
    fixed: Mapping[str, float] | None = None,
    method: str = "nuts",
    sampler: str = "jinar",
    draws: int = 1000,
    warmup: int = 400,
    chains: int = 4,
    chain_method: str | None = None,
    target_accept: float = 0.8,
    seed: Any = None,
    progress: bool = True,
) -> Posterior:
    """The posterior of `Modulated(INAR(alpha, innovation), ThresholdGaussian(d, p_on))`, and
    the probability `on_t` at each time that the switch was on.

    The switch and the counts that it hides are summed out along each run of zeros, as are gaps
    (Beran and Droullier, 2023, pose the model). Covariates act on the count, not on the switch.
    The other arguments are those of `bayes.fit`.
    """
    how = Sampling.of(
        method, sampler, chain_method, draws, warmup, chains, target_accept, seed, progress
    )
    given = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
    given |= {
        "season": season,
        "harmonics": harmonics,
        "trend": trend,
        "priors": priors,
        "fixed": fixed,
    }
    return sampled(modulated_model(y, innovation, **given), how, ModulatedPosterior)


def _require_usable(model: Model, panel: Panel, limit: int) -> None:
    if panel.largest[0] > limit:
        place = panel.place(0, int(panel.values.argmax()))
        raise ValueError(
            f"the value {panel.largest[0]} at {place} is too large: the limit for this model is {limit:,}; {RESCALE}"
        )
    checks.require_usable(model, panel)
