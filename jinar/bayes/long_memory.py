"""The two models with a long-memory path: in NumPyro, and sampled."""

import dataclasses
from collections.abc import Mapping

from numpyro.distributions import Distribution

from jinar.bayes import checks, modulated
from jinar.bayes.export import NumPyroModel
from jinar.bayes.fitting import held, sampled
from jinar.bayes.latent_posteriors import ModulatedPosterior, RandomCoefficientPosterior
from jinar.bayes.posterior import Posterior
from jinar.bayes.random_coefficient import DRIVEN, LINKS, RandomCoefficient
from jinar.data import covariates, inputs
from jinar.data.aliases import Counts, Covariates, Seed
from jinar.data.arguments import one_of
from jinar.data.counts import RESCALE
from jinar.data.panel import Panel
from jinar.engine import buckets, scheduling
from jinar.engine.model import Model
from jinar.innovations import Innovation
from jinar.models.specification import of_law


@scheduling.own_settings()
def random_coefficient_model(
    y: Counts,
    innovation: str | Innovation = "nb",
    *,
    drives: str = "alpha",
    link: str = "logistic",
    exog: Covariates | None = None,
    exog_alpha: Covariates | None = None,
    exog_rho: Covariates | None = None,
    exposure: Covariates | None = None,
    season: float | None = None,
    harmonics: int = 1,
    trend: bool = False,
    priors: Mapping[str, Distribution] | None = None,
    fixed: Mapping[str, float] | None = None,
) -> NumPyroModel:
    """The model that `bayes.fit_random_coefficient` samples, as a NumPyro model.

    It is an INAR(1) whose parameters drift with a long-memory Gaussian path z.

    Args:
        y: One series of counts: a list, an array, a Series, or a frame with `ds` and `y`.
        innovation: The parametric law of the arrivals, such as "poisson", "nb" or "zip".
        drives: What drifts: "alpha"; "mu", which is then multiplied by exp(mu_scale · z); or
            "both", which rise and fall together.
        link: "logistic" for logit alpha = location + scale · z, or "tanh" for
            alpha = location + amplitude · tanh(scale · z), which takes no `exog_alpha`.
        exog, exog_alpha, exog_rho: Covariates of `log mu`, `logit alpha` and `logit rho`.
        exposure: A factor on `mu` at each time.
        season, harmonics, trend: The steps in a cycle, its number of sine and cosine pairs, and
            whether there is a linear trend; all act on `log mu`.
        priors, fixed: NumPyro distributions, and values to hold, by parameter name.

    Returns:
        A model function like that of `bayes.model`. It also has the site `z_noise`, and the
        deterministic paths `z_t` and `alpha_t`, `mu_t` or both, each of shape (n,).

    Example:
        >>> from numpyro import handlers
        >>> model = jinar.bayes.random_coefficient_model([2, 0, 1, 3, 1])
        >>> list(handlers.trace(handlers.seed(model, 0)).get_trace())
        ['d', 'scale', 'location', 'mu', 'phi', 'z_noise', 'alpha_t', 'z_t', 'y']
    """
    drives, link = one_of("drives", drives, DRIVEN), one_of("link", link, LINKS)
    if link == "tanh" and (drives == "mu" or exog_alpha is not None):
        other = "drives='mu'" if drives == "mu" else "exog_alpha"
        raise ValueError(f"link='tanh' is that of a drifting alpha, and does not go with {other}")
    supplied = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
    panel, terms = covariates.attach(inputs.read_series(y), supplied, season, harmonics, trend)
    own = of_law(innovation, 1, terms)
    if drives != "alpha":
        if "mu" not in (law := own.saved._by_mean())._domains():
            raise ValueError(f"drives={drives!r} acts on mu, which {own.name} arrivals do not have")
        own = dataclasses.replace(of_law(law, 1, terms), name=own.name)
    _require_usable(own, panel, buckets.LARGEST_CONVOLVED_COUNT)
    fixed = held(own, panel, priors, fixed)
    return NumPyroModel(own, panel, *RandomCoefficient.of(own, panel, priors, fixed, link, drives))


@scheduling.own_settings()
def fit_random_coefficient(
    y: Counts,
    innovation: str | Innovation = "nb",
    *,
    drives: str = "alpha",
    link: str = "logistic",
    exog: Covariates | None = None,
    exog_alpha: Covariates | None = None,
    exog_rho: Covariates | None = None,
    exposure: Covariates | None = None,
    season: float | None = None,
    harmonics: int = 1,
    trend: bool = False,
    priors: Mapping[str, Distribution] | None = None,
    fixed: Mapping[str, float] | None = None,
    method: str = "nuts",
    sampler: str = "jinar",
    draws: int = 1000,
    warmup: int = 400,
    chains: int = 4,
    chain_method: str | None = None,
    target_accept: float = 0.8,
    seed: Seed | None = None,
    progress: bool = True,
) -> Posterior:
    """Sample the posterior of an INAR(1) whose parameters drift with a long-memory path z.

    By default the model is a `RandomCoefficientINAR` process, and with the tanh link it is that of
    Beran and Droullier (2025). The path is FARIMA(0, d, 0) with variance 1, and a gradient costs
    O(n log n). Gaps are summed out, and counts go up to 1,000.

    Args:
        y: One series of counts: a list, an array, a Series, or a frame with `ds` and `y`.
        innovation: The parametric law of the arrivals, such as "poisson", "nb" or "zip".
        drives: What drifts: "alpha"; "mu", which is then multiplied by exp(mu_scale · z); or
            "both", which rise and fall together.
        link: "logistic" for logit alpha = location + scale · z, or "tanh" for
            alpha = location + amplitude · tanh(scale · z), which takes no `exog_alpha`.
        exog, exog_alpha, exog_rho: Covariates of `log mu`, `logit alpha` and `logit rho`.
        exposure: A factor on `mu` at each time.
        season, harmonics, trend: The steps in a cycle, its number of sine and cosine pairs, and
            whether there is a linear trend; all act on `log mu`.
        priors, fixed: NumPyro distributions, and values to hold, by parameter name.
        method, sampler: "nuts" or the rougher "svi"; and whose NUTS, "jinar" or "numpyro".
        draws, warmup, chains: The draws that each chain keeps, those that it first spends on
            tuning, and the number of chains.
        chain_method, target_accept: How the chains run side by side, and the acceptance rate that
            sets the step size; see `bayes.fit`.
        seed: A whole number or a JAX key; by default, fresh entropy.
        progress: Whether long work shows a bar.

    Returns:
        A `Posterior` of `d`, the link's parameters, `mu_scale` if mu drifts, and the INAR's own.
        Its `path()` has a row for each time, and `forecast(h)` continues the path. A warning says
        if the data barely inform `d`.

    Example:
        >>> y = jinar.datasets.coal_disasters()
        >>> post = jinar.bayes.fit_random_coefficient(y, drives="mu", method="svi", seed=0)
        >>> list(post.params.index)
        ['d', 'mu_scale', 'alpha', 'mu', 'phi']
        >>> mu = post.path()["mean"]
        >>> bool(mu[:"1890"].mean() > 2 * mu["1900":].mean())  # the mines became safer
        True
    """
    return sampled(random_coefficient_model, RandomCoefficientPosterior, locals())


@scheduling.own_settings()
def modulated_model(
    y: Counts,
    innovation: str | Innovation = "nb",
    *,
    exog: Covariates | None = None,
    exog_alpha: Covariates | None = None,
    exog_rho: Covariates | None = None,
    exposure: Covariates | None = None,
    season: float | None = None,
    harmonics: int = 1,
    trend: bool = False,
    priors: Mapping[str, Distribution] | None = None,
    fixed: Mapping[str, float] | None = None,
) -> NumPyroModel:
    """The model that `bayes.fit_modulated` samples, as a NumPyro model.

    It is an INAR(1) count that shows as 0 while a long-memory switch is off.

    Args:
        y: One series of counts: a list, an array, a Series, or a frame with `ds` and `y`.
        innovation: The parametric law of the arrivals, such as "poisson", "nb" or "zip".
        exog, exog_alpha, exog_rho: Covariates of `log mu`, `logit alpha` and `logit rho`.
        exposure: A factor on `mu` at each time.
        season, harmonics, trend: The steps in a cycle, its number of sine and cosine pairs, and
            whether there is a linear trend; all act on `log mu`.
        priors, fixed: NumPyro distributions, and values to hold, by parameter name.

    Returns:
        A model function like that of `bayes.model`. It also has the site `z_noise`, and the
        deterministic path `p_on_t`, of shape (n,). Its `y` includes the first count, since the
        hidden count starts from its stationary law.

    Example:
        >>> from numpyro import handlers
        >>> model = jinar.bayes.modulated_model([2, 3, 0, 0, 1])
        >>> list(handlers.trace(handlers.seed(model, 0)).get_trace())
        ['d', 'p_on', 'alpha', 'mu', 'phi', 'z_noise', 'p_on_t', 'y']
    """
    supplied = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
    panel, terms = covariates.attach(inputs.read_series(y), supplied, season, harmonics, trend)
    own = of_law(innovation, 1, terms)
    _require_usable(own, panel, modulated.LARGEST_COUNT)
    if panel.largest[0] == 0:
        raise ValueError(
            "the series is all zeros, so a switch that is off cannot be told from no arrivals"
        )
    fixed = held(own, panel, priors, fixed)
    return NumPyroModel(own, panel, *modulated.Switched.of(own, panel, priors, fixed))


@scheduling.own_settings()
def fit_modulated(
    y: Counts,
    innovation: str | Innovation = "nb",
    *,
    exog: Covariates | None = None,
    exog_alpha: Covariates | None = None,
    exog_rho: Covariates | None = None,
    exposure: Covariates | None = None,
    season: float | None = None,
    harmonics: int = 1,
    trend: bool = False,
    priors: Mapping[str, Distribution] | None = None,
    fixed: Mapping[str, float] | None = None,
    method: str = "nuts",
    sampler: str = "jinar",
    draws: int = 1000,
    warmup: int = 400,
    chains: int = 4,
    chain_method: str | None = None,
    target_accept: float = 0.8,
    seed: Seed | None = None,
    progress: bool = True,
) -> Posterior:
    """Sample the posterior of an INAR(1) count that shows as 0 while a long-memory switch is off.

    The model is `Modulated(INAR(alpha, innovation), ThresholdGaussian(d, p_on))`, which Beran and
    Droullier (2023) pose. The switch, the counts that it hides and gaps are summed out. Covariates
    act on the count, not on the switch. Counts go up to 200.

    Args:
        y: One series of counts: a list, an array, a Series, or a frame with `ds` and `y`.
        innovation: The parametric law of the arrivals, such as "poisson", "nb" or "zip".
        exog, exog_alpha, exog_rho: Covariates of `log mu`, `logit alpha` and `logit rho`.
        exposure: A factor on `mu` at each time.
        season, harmonics, trend: The steps in a cycle, its number of sine and cosine pairs, and
            whether there is a linear trend; all act on `log mu`.
        priors, fixed: NumPyro distributions, and values to hold, by parameter name.
        method, sampler: "nuts" or the rougher "svi"; and whose NUTS, "jinar" or "numpyro".
        draws, warmup, chains: The draws that each chain keeps, those that it first spends on
            tuning, and the number of chains.
        chain_method, target_accept: How the chains run side by side, and the acceptance rate that
            sets the step size; see `bayes.fit`.
        seed: A whole number or a JAX key; by default, fresh entropy.
        progress: Whether long work shows a bar.

    Returns:
        A `Posterior` of `d`, `p_on` and the INAR's parameters. Its `path()` has a row for each
        time, with the probability that the switch was on. A warning says if the data barely
        inform `d`.

    Example:
        >>> y = [3, 4, 2, 3, 0, 0, 0, 0, 0, 0, 0, 0, 2, 3, 5, 4, 0, 3, 2]  # too short to learn d
        >>> post = jinar.bayes.fit_modulated(y, fixed={"d": 0.4}, chains=2, seed=0)
        >>> (post.path()["mean"][2:7] > 0.5).tolist()  # was the switch probably on?
        [True, True, False, False, False]
    """
    return sampled(modulated_model, ModulatedPosterior, locals())


def _require_usable(model: Model, panel: Panel, limit: int) -> None:
    if panel.largest[0] > limit:
        place = panel.place(0, int(panel.values.argmax()))
        raise ValueError(
            f"the value {panel.largest[0]} at {place} is too large: the limit for this model is {limit:,}; {RESCALE}"
        )
    checks.require_usable(model, panel)
