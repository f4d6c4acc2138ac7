"""The models that `jinar.fit` takes, for one series or pooled: in NumPyro, and sampled."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numpyro.distributions import Distribution

from jinar.bayes import checks
from jinar.bayes.constant import Constant
from jinar.bayes.export import NumPyroModel
from jinar.bayes.hierarchy import Hierarchy
from jinar.bayes.inference import Sampling
from jinar.bayes.panel_posterior import PanelPosterior
from jinar.bayes.posterior import Posterior
from jinar.data import covariates, inputs
from jinar.data.aliases import Counts, Covariates, ManyCounts, Seed
from jinar.data.panel import Panel
from jinar.engine import scheduling
from jinar.engine.model import Model
from jinar.engine.whitening import Whitening, warn_of_left_out
from jinar.innovations import Innovation
from jinar.models.specification import specify
from jinar.process.base import Process


@scheduling.own_settings()
def model(
    y: Counts,
    innovation: str | Innovation | Process = "nb",
    *,
    order: int | Sequence[int] = 1,
    feedback: bool = False,
    ma: int = 0,
    thinning: str = "binomial",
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
    """The model that `bayes.fit` samples, as a NumPyro model for any sampler, guide or handler.

    Args:
        y: One series of counts: a list, an array, a Series, or a frame with `ds` and `y`.
        innovation: The parametric law of the arrivals, such as "poisson", "nb" or "zip", or a
            `Process` as the whole model; see `jinar.fit`.
        order: The number of lags, or a list of them.
        feedback, ma, thinning: Arrivals that follow recent counts, a moving average of the
            arrivals, or another kind of thinning; one at most. See `jinar.fit`.
        exog, exog_alpha, exog_rho: Covariates of `log mu`, `logit alpha` and `logit rho`.
        exposure: A factor on `mu` at each time.
        season, harmonics, trend: The steps in a cycle, its number of sine and cosine pairs, and
            whether there is a linear trend; all act on `log mu`.
        priors, fixed: NumPyro distributions, and values to hold, by parameter name.

    Returns:
        A model function that needs no arguments. It has a site for each free parameter, and the
        observed site `y`, with a log probability for each count but the first `order` and the
        missing ones. Called with `observed=False`, which `Predictive` passes on, it draws a whole
        new series from the same first values. Its quickest kernels need `jax.enable_x64`.

    Example:
        >>> from numpyro import infer
        >>> model = jinar.bayes.model([2, 0, 1, 3, 1], "poisson")
        >>> terms = infer.log_likelihood(model, {"alpha": 0.3, "mu": 1.0}, batch_ndims=0)
        >>> [round(term, 2) for term in terms["y"].tolist()]
        [-1.71, -1.0, -2.32, -1.24]
    """
    supplied = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
    panel, terms = covariates.attach(
        inputs.read_series(y), supplied, season, harmonics, trend, model=innovation
    )
    own = _holding(specify(innovation, order, terms, feedback, ma, thinning), fixed)
    checks.require_usable(own, panel)
    return NumPyroModel(
        own, panel, *Constant.of(own, panel, priors, held(own, panel, priors, fixed))
    )


@scheduling.own_settings()
def fit(
    y: Counts,
    innovation: str | Innovation | Process = "nb",
    *,
    order: int | Sequence[int] = 1,
    feedback: bool = False,
    ma: int = 0,
    thinning: str = "binomial",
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
    """Sample the posterior of an INAR model, or of any `Process`, given one series of counts.

    Args:
        y: One series of counts: a list, an array, a Series, or a frame with `ds` and `y`.
            Missing values are treated as by `jinar.fit`.
        innovation: The parametric law of the arrivals, such as "poisson", "nb" or "zip", or a
            `Process` as the whole model; see `jinar.fit`.
        order: The number of lags, or a list of them.
        feedback, ma, thinning: Arrivals that follow recent counts, a moving average of the
            arrivals, or another kind of thinning; one at most. See `jinar.fit`.
        exog, exog_alpha, exog_rho: Covariates of `log mu`, `logit alpha` and `logit rho`.
        exposure: A factor on `mu` at each time.
        season, harmonics, trend: The steps in a cycle, its number of sine and cosine pairs, and
            whether there is a linear trend; all act on `log mu`.
        priors: NumPyro distributions by parameter name, such as `{"alpha": dist.Beta(2, 2)}`.
            Each is cut to its parameter's range. The others keep their default, which is
            weakly informative and scales with the data.
        fixed: Parameters to hold, such as `{"alpha": 0.3}`.
        method: "nuts", or "svi" for a quick normal approximation.
        sampler: "jinar" for its own NUTS, which is the faster, or "numpyro" for NumPyro's.
        draws: The draws that each chain keeps.
        warmup: The draws that each chain spends on tuning first.
        chains: The number of chains.
        chain_method: "parallel" runs them on threads, and "vectorized" as one program. The
            default is the first on a CPU, and the second on an accelerator.
        target_accept: The acceptance rate that sets the step size. Nearer 1 is slower, and
            cures most divergences.
        seed: A whole number or a JAX key; by default, fresh entropy.
        progress: Whether long work shows a bar, in a terminal or a notebook.

    Returns:
        A `Posterior`, with `chains` × `draws` rows in `draws`, the means in `params`, `summary()`,
        `forecast(h)`, and `idata` for ArviZ. Draws that diverge, disagree between chains or are
        effectively too few bring a `ConvergenceWarning`.

    Raises:
        ValueError: If the series or an argument cannot be used; the message names the cause.

    Example:
        >>> post = jinar.bayes.fit(jinar.datasets.coal_disasters(), "zip", seed=0)
        >>> post.params[["alpha", "rho"]].round(1).to_dict()
        {'alpha': 0.4, 'rho': 0.4}
        >>> post.draws.shape
        (4000, 3)
    """
    return sampled(model, Posterior, locals())


@scheduling.own_settings()
def panel_model(
    data: ManyCounts,
    innovation: str | Innovation | Process = "nb",
    *,
    order: int | Sequence[int] = 1,
    feedback: bool = False,
    ma: int = 0,
    thinning: str = "binomial",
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
    """The hierarchical model that `bayes.fit_many` samples, as a NumPyro model.

    Args:
        data: Two or more series: a 2-D array with one in each row, a list or dict of them, or a
            wide or long frame; see `jinar.fit_many`.
        innovation: The parametric law of the arrivals, such as "poisson", "nb" or "zip", or a
            `Process` as the whole model; see `jinar.fit`.
        order: The number of lags, or a list of them.
        feedback, ma, thinning: Arrivals that follow recent counts, a moving average of the
            arrivals, or another kind of thinning; one at most. See `jinar.fit`.
        exog, exog_alpha, exog_rho: Covariates of `log mu`, `logit alpha` and `logit rho`: one
            table for all series, or one for each; see `jinar.fit_many`.
        exposure: A factor on `mu` at each time.
        season, harmonics, trend: The steps in a cycle, its number of sine and cosine pairs, and
            whether there is a linear trend; all act on `log mu`.
        priors, fixed: NumPyro distributions, and values to hold, by parameter name.

    Returns:
        A model function like that of `bayes.model`. It also has the site `series_noise`, and
        each series' parameters as deterministic sites of shape (series,), such as `mu_series`.
        In `y` the modelled counts lie end to end, series after series.

    Example:
        >>> from numpyro import handlers
        >>> model = jinar.bayes.panel_model([[2, 0, 1, 3], [5, 7, 4]], "poisson", fixed={"alpha": 0.3})
        >>> list(handlers.trace(handlers.seed(model, 0)).get_trace())
        ['mu', 'mu_spread', 'series_noise', 'mu_series', 'y']
    """
    supplied = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
    panel, terms = covariates.attach(
        inputs.read_panel(data), supplied, season, harmonics, trend, pooled=True, model=innovation
    )
    own = _holding(specify(innovation, order, terms, feedback, ma, thinning), fixed)
    checks.require_usable(own, panel, pooled=True)
    if len(panel) < 2:
        raise ValueError("pooling needs several series; for one use jinar.bayes.fit")
    return NumPyroModel(own, panel, *Hierarchy.of(own, panel, priors, fixed))


@scheduling.own_settings()
def fit_many(
    data: ManyCounts,
    innovation: str | Innovation | Process = "nb",
    *,
    order: int | Sequence[int] = 1,
    feedback: bool = False,
    ma: int = 0,
    thinning: str = "binomial",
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
    target_accept: float | None = None,
    seed: Seed | None = None,
    progress: bool = True,
) -> PanelPosterior:
    """Sample one hierarchical model of a panel, in which short series borrow strength.

    On the probit or log scale each series' parameter is normal around the typical series', such
    as `mu`, with a standard deviation such as `mu_spread`. The slopes of covariates are shared.

    Args:
        data: Two or more series: a 2-D array with one in each row, a list or dict of them, or a
            wide or long frame; see `jinar.fit_many`.
        innovation: The parametric law of the arrivals, such as "poisson", "nb" or "zip", or a
            `Process` as the whole model; see `jinar.fit`.
        order: The number of lags, or a list of them.
        feedback, ma, thinning: Arrivals that follow recent counts, a moving average of the
            arrivals, or another kind of thinning; one at most. See `jinar.fit`.
        exog, exog_alpha, exog_rho: Covariates of `log mu`, `logit alpha` and `logit rho`: one
            table for all series, or one for each; see `jinar.fit_many`.
        exposure: A factor on `mu` at each time.
        season, harmonics, trend: The steps in a cycle, its number of sine and cosine pairs, and
            whether there is a linear trend; all act on `log mu`.
        priors, fixed: NumPyro distributions, and values to hold, by parameter name.
            A spread held at 0 makes the series share that parameter.
        method, sampler: "nuts" or the rougher "svi"; and whose NUTS, "jinar" or "numpyro".
        draws, warmup, chains: The draws that each chain keeps, those that it first spends on
            tuning, and the number of chains.
        chain_method, target_accept: How the chains run side by side, and the acceptance rate that
            sets the step size; see `bayes.fit`.
            That rate is by default 0.8, or 0.95 where phi varies between the series.
        seed: A whole number or a JAX key; by default, fresh entropy.
        progress: Whether long work shows a bar.

    Returns:
        A `PanelPosterior`. Its `summary()` describes the typical series and the spreads,
        `by_series()` has a row for each series, and `forecast(h)` gives `Forecasts`.

    Raises:
        ValueError: If any series cannot be used, since each bears on all the others.

    Example:
        >>> years = jinar.datasets.van_drivers().to_numpy().reshape(16, 12)
        >>> post = jinar.bayes.fit_many(years, fixed={"alpha": 0.1}, chains=2, seed=0)
        >>> list(post.params.index)
        ['mu', 'phi', 'mu_spread', 'phi_spread']
        >>> post.by_series()["mean", "mu"].shape
        (16,)
    """
    return sampled(panel_model, PanelPosterior, locals())


def sampled(
    define: Callable[..., NumPyroModel], result: type[Posterior], arguments: Mapping[str, Any]
) -> Any:
    """The posterior, after a warning for each thing that makes it untrustworthy.

    `arguments` are all those of a fit function. The fields of `Sampling` among them say how to
    sample, and the rest go to `define`, the fit's model function.
    """
    how = Sampling(*(arguments[name] for name in Sampling._fields)).checked()
    defined = define(**{k: v for k, v in arguments.items() if k not in Sampling._fields})
    if arguments["target_accept"] is None and "phi_spread" in defined._target.space.free:
        how = how._replace(target_accept=0.95)  # phi's likelihood may be flat above and steep below
    draws = how.run(defined._target, defined._metric)
    parts = defined._model, defined._panel, defined._target, defined._observations
    return checks.warn_about(result(*parts, draws))


def held(model: Model, panel: Panel, priors: Any, fixed: Any) -> Any:
    """The values to hold: `fixed`, if the user gave that or priors.

    Otherwise the slope of a covariate that never varies is held at 0, and collinear covariates,
    which only a prior tells apart, are refused.
    """
    enough = len(panel.values) > model.layout.size + model.lags[-1]
    if not (model.terms and enough and priors is None and fixed is None):
        return fixed
    left_out = Whitening(model, panel).left_out
    warn_of_left_out(model, left_out)
    return dict.fromkeys(itertools.compress(model.names, left_out[0]), 0.0) or None


def _holding(model: Model, fixed: Any) -> Model:
    """The model with its fixed values, which may spare it work. `Space.of` checks them later."""
    return (
        dataclasses.replace(model, fixed=dict(fixed.items())) if hasattr(fixed, "items") else model
    )
