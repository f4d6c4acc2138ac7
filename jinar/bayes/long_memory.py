"""`bayes.fit_random_coefficient` and `bayes.fit_modulated`."""

from collections.abc import Mapping
from typing import Any

from jinar.bayes import checks, modulated
from jinar.bayes.inference import Sampling
from jinar.bayes.latent_posteriors import ModulatedPosterior, RandomCoefficientPosterior
from jinar.bayes.posterior import Posterior
from jinar.bayes.random_coefficient import RandomCoefficient
from jinar.data import inputs
from jinar.data.arguments import one_of
from jinar.data.counts import RESCALE
from jinar.data.covariates import Terms
from jinar.data.panel import Panel
from jinar.engine import buckets, scheduling
from jinar.innovations import Innovation
from jinar.models.inar.host.model import InarModel


@scheduling.own_settings()
def fit_random_coefficient(
    y: Any,
    innovation: str | Innovation = "poisson",
    *,
    link: str = "logistic",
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
    """The posterior of a `RandomCoefficientINAR` process and of its whole path `alpha_t`.

    The parameters are `d`, the link's `scale` and `location`, and those of the arrivals. The
    path is FARIMA(0, d, 0), and a gradient costs O(n log n) (Beran and Droullier, 2025, pose
    the model). Gaps are summed out. The other arguments are those of `bayes.fit`.

    Args:
        link: "logistic" for logit alpha = location + scale · z, or "tanh" for the paper's
            alpha = location + amplitude · tanh(scale · z).
    """
    sampler = Sampling.of(method, draws, warmup, chains, target_accept, seed, progress)
    link = one_of("link", link, ["logistic", "tanh"])
    model, panel = _read(y, innovation, buckets.LARGEST_CONVOLVED_COUNT)
    target, metric, observations = RandomCoefficient.of(model, panel, link, priors, fixed)
    found = sampler.run(target, metric)
    return checks.warn_about(RandomCoefficientPosterior(model, panel, target, observations, found))


@scheduling.own_settings()
def fit_modulated(
    y: Any,
    innovation: str | Innovation = "poisson",
    *,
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
    """The posterior of `Modulated(INAR(alpha, innovation), ThresholdGaussian(d, p_on))`, and
    the probability `on_t` at each time that the switch was on.

    The switch and the counts that it hides are summed out along each run of zeros, as are gaps
    (Beran and Droullier, 2023, pose the model). The other arguments are those of `bayes.fit`.
    """
    sampler = Sampling.of(method, draws, warmup, chains, target_accept, seed, progress)
    model, panel = _read(y, innovation, modulated.LARGEST_COUNT)
    if panel.largest[0] == 0:
        raise ValueError(
            "the series is all zeros, so a switch that is off cannot be told from no arrivals"
        )
    target, metric, observations = modulated.Switched.of(model, panel, priors, fixed)
    found = sampler.run(target, metric)
    return checks.warn_about(ModulatedPosterior(model, panel, target, observations, found))


def _read(y: Any, innovation: Any, limit: int) -> tuple[InarModel, Panel]:
    model, panel = InarModel.of_law(innovation, 1, Terms()), inputs.read_series(y).panel
    if panel.largest[0] > limit:
        place = panel.place(0, int(panel.values.argmax()))
        raise ValueError(
            f"the value {panel.largest[0]} at {place} is too large: the limit for this model is {limit:,}; {RESCALE}"
        )
    checks.require_usable(model, panel)
    return model, panel
