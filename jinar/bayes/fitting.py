"""`bayes.fit` and `bayes.fit_many`."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from jinar.bayes import checks
from jinar.bayes.constant import Constant
from jinar.bayes.hierarchy import Hierarchy
from jinar.bayes.inference import Sampling
from jinar.bayes.panel_posterior import PanelPosterior
from jinar.bayes.posterior import Posterior
from jinar.core.process import Process
from jinar.data import covariates, inputs
from jinar.engine import scheduling
from jinar.engine.model import Model
from jinar.engine.whitening import Whitening, warn_of_left_out
from jinar.innovations import Innovation
from jinar.models.families import specify


@scheduling.own_settings()
def fit(
    y: Any,
    innovation: str | Innovation | Process = "poisson",
    *,
    order: int | Sequence[int] = 1,
    feedback: bool = False,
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
    draws: int = 1000,
    warmup: int = 400,
    chains: int = 4,
    target_accept: float = 0.8,
    seed: Any = None,
    progress: bool = True,
) -> Posterior:
    """The posterior of a model, which is given, with the series, as to `jinar.fit`.

    Args:
        priors: NumPyro distributions by parameter name, such as `{"alpha": dist.Beta(2, 2)}`.
            Each is cut to its parameter's range. The others keep their default, which is
            weakly informative and scales with the data.
        fixed: Parameters to hold, such as `{"alpha": 0.3}`.
        method: "nuts", or "svi" for a quick normal approximation.
        draws: The draws that each chain keeps.
        warmup: The draws that each chain spends on tuning first.
        chains: The number of chains. They run side by side on threads.
        target_accept: The acceptance rate that sets the step size. Nearer 1 is slower, and
            cures most divergences.
        seed: A whole number or a JAX key; by default, fresh entropy.
        progress: Whether long work shows a bar, in a terminal or a notebook.

    Raises:
        ValueError: If the series or an argument cannot be used; the message names the cause.
    """
    sampler = Sampling.of(method, draws, warmup, chains, target_accept, seed, progress)
    supplied = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
    panel, terms = covariates.attach(inputs.read_series(y), supplied, season, harmonics, trend)
    model = _holding(specify(innovation, order, terms, feedback=feedback), fixed)
    checks.require_usable(model, panel)
    enough = len(panel.values) > model.layout.size + model.lags[-1]
    if terms and enough and priors is None and fixed is None:
        # This refuses collinear covariates, which only a prior tells apart.
        left_out = Whitening(model, panel).left_out
        warn_of_left_out(model, left_out)
        fixed = dict.fromkeys(itertools.compress(model.names, left_out[0]), 0.0) or None
    target, metric, observations = Constant.of(model, panel, priors, fixed)
    return checks.warn_about(
        Posterior(model, panel, target, observations, sampler.run(target, metric))
    )


@scheduling.own_settings()
def fit_many(
    data: Any,
    innovation: str | Innovation | Process = "poisson",
    *,
    order: int | Sequence[int] = 1,
    feedback: bool = False,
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
    draws: int = 1000,
    warmup: int = 400,
    chains: int = 4,
    target_accept: float = 0.8,
    seed: Any = None,
    progress: bool = True,
) -> PanelPosterior:
    """One hierarchical model of a panel, in which short series borrow strength from each other.

    On the probit or log scale each series' parameter is normal around the typical series', such
    as `mu`, with a standard deviation such as `mu_spread`. The slopes of covariates are shared.
    The panel is given as to `jinar.fit_many`, and the other arguments as to `bayes.fit`.

    Raises:
        ValueError: If any series cannot be used, since each bears on all the others.
    """
    sampler = Sampling.of(method, draws, warmup, chains, target_accept, seed, progress)
    supplied = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
    panel, terms = covariates.attach(
        inputs.read_panel(data), supplied, season, harmonics, trend, pooled=True
    )
    model = _holding(specify(innovation, order, terms, feedback=feedback), fixed)
    checks.require_usable(model, panel, pooled=True)
    if len(panel) < 2:
        raise ValueError("pooling needs several series; for one use jinar.bayes.fit")
    target, metric, observations = Hierarchy.of(model, panel, priors, fixed)
    found = sampler.run(target, metric)
    return checks.warn_about(PanelPosterior(model, panel, target, observations, found))


def _holding(model: Model, fixed: Any) -> Model:
    """A fixed value may spare a model work. The posterior's `Space` checks these."""
    return (
        dataclasses.replace(model, fixed=dict(fixed.items())) if hasattr(fixed, "items") else model
    )
