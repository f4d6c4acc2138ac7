"""`likelihood_ratio_test`."""

import dataclasses
from concurrent.futures import Executor
from typing import Any

import numpy as np

from jinar.data.aliases import Seed
from jinar.data.arguments import probability, seed_sequence
from jinar.data.panel import Panel
from jinar.engine import scheduling
from jinar.engine.model import DEFAULT_ITERATIONS, Model
from jinar.engine.panels import fit_panel, on_common_times
from jinar.fitting.task import Status
from jinar.inference.bootstrap import refits
from jinar.inference.bootstrap.parametric import ParametricScheme
from jinar.inference.fit import Fit
from jinar.inference.fits import Fits
from jinar.inference.hypothesis import batches, null_laws
from jinar.inference.hypothesis.result import HypothesisTest, TestOutcome, Wording
from jinar.models import law_names

# The laws that each law has as special cases or limits.
_CONTAINS = {
    "nb": ("poisson", "geometric"),
    "pig": ("poisson",),
    "genpoisson": ("poisson",),
    "good": ("geometric",),
    "cmp": ("poisson", "geometric"),
}
_TIE = 1e-5  # a gain below the solvers' precision


def likelihood_ratio_test(
    simple: Fit | Fits,
    general: Fit | Fits,
    *,
    n_resamples: int = 999,
    seed: Seed | None = 0,
    level: float = 0.95,
    executor: Executor | None = None,
    progress: bool = True,
) -> HypothesisTest:
    """Test a model against a more general one, such as NB against ZINB, by the bootstrap.

    The statistic is twice the gain in log likelihood. Its null law is simulated from the
    simple model, since the chi-squared law fails where that model lies on a boundary of the
    general one, or leaves a parameter without effect, as INAR does the decay of feedback. Both
    are fitted afresh, by Newton's method, to the values that both can explain.

    Args:
        simple: The null model, from `fit`; or from `fit_many`, for a batch.
        general: A fit to the same data, of a model that contains the simple one.
        n_resamples: How many series to simulate for each p-value.
        seed: A whole number or a JAX key. It is fixed by default, so a p-value repeats.
        level: The verdict takes p-values up to 1 - level as evidence.
        executor: A `concurrent.futures` executor for the batches; by default, threads.
        progress: Whether long work shows a bar, in a terminal or a notebook.

    Returns:
        A `HypothesisTest` with `statistic`, `pvalue`, `reject` and a `verdict` in words. For a
        batch, each is an array with an entry for each series.

    Raises:
        ValueError: If the data differ, or the general model does not contain the simple one.

    Example:
        >>> y = jinar.datasets.van_drivers()
        >>> independent = jinar.fit(y, "poisson", fixed={"alpha": 0})
        >>> dependent = jinar.fit(y, "poisson")
        >>> test = jinar.likelihood_ratio_test(independent, dependent, n_resamples=99)
        >>> round(test.statistic, 1), test.reject
        (36.7, True)
    """
    if type(simple) is not type(general) or not isinstance(simple, Fit | Fits):
        raise TypeError("give two results of fit, or two of fit_many: the simple model first")
    count, streams = refits.checked_count(n_resamples), seed_sequence(seed)
    level, one, other = probability("level", level), simple._panel, general._panel
    if not all(np.array_equal(getattr(one, k), getattr(other, k)) for k in ("values", "offsets")):
        raise ValueError("the two models were fitted to different data")
    _check_nesting(simple._model, general._model)

    single, outcome = isinstance(simple, Fit), TestOutcome.blank(len(one))
    with scheduling.progress_bar(len(one), "series", progress and not single) as advance:
        for row in np.arange(len(one))[:, None]:
            candidates = [
                _candidate(fit, row, general._model, simple._model) for fit in (simple, general)
            ]
            outcome.put(
                row, bootstrapped(candidates, count, streams, executor, progress and single)
            )
            advance(1)
    batches.report(outcome, single)
    names = simple._model.full_title, general._model.full_title
    wording = Wording(
        "Likelihood-ratio test",
        *names,
        f"No evidence that the general model fits better: keep {names[0]}.",
        {"greater": f"The general model fits better than chance allows: prefer {names[1]}."},
    )
    return HypothesisTest(wording, outcome, None if single else one.ids, level)


def _candidate(
    fit: Fit | Fits, row: np.ndarray, general: Model, simple: Model
) -> refits.RefitCandidate:
    panel = on_common_times([general, simple], fit._panel.take(row))
    model = dataclasses.replace(
        fit._model, method="newton", max_iterations=DEFAULT_ITERATIONS["newton"]
    )
    return refits.RefitCandidate(model, float(fit._estimates.penalty[row[0]]), panel)


def bootstrapped(
    candidates: list[refits.RefitCandidate],
    count: int,
    seed: np.random.SeedSequence,
    executor: Any,
    progress: bool,
) -> TestOutcome:
    """The test of one series, which both candidates hold; the simple one comes first."""
    outcome, fits = TestOutcome.blank(1), []
    for model, penalty, panel, _ in candidates:
        assert isinstance(panel, Panel)
        fits.append(fit_panel(model, panel, penalty=np.array([penalty])))
        if fits[-1].status[0] in (Status.INVALID, Status.DEGENERATE):
            outcome.reason[0] = fits[-1].reason[0] or batches.CONSTANT
            return outcome
    gain = 2 * (fits[1].llf - fits[0].llf)
    if gain[0] < -0.1 and not candidates[1].penalty:
        outcome.reason[0] = "the general model fits worse, so it cannot contain the simple one"
        return outcome

    model, _, panel, _ = candidates[0]
    assert isinstance(panel, Panel)
    scheme = ParametricScheme.of(model, panel, fits[0].params[0])
    under, over = refits.refit(scheme, candidates, count, seed, executor, progress)
    gains = 2 * (over.llf - under.llf)
    null = np.sort(np.where(gains < _TIE, 0.0, gains)[~np.isnan(gains)])
    outcome.statistic[:], outcome.greater[:] = np.where(gain < _TIE, 0.0, gain), True
    outcome.pvalue[:] = null_laws.ranked(outcome.statistic, null, "greater")
    outcome.method[:] = null_laws.bootstrap_method(count, count - len(null))
    return outcome


def _check_nesting(simple: Model, general: Model) -> None:
    def free(model: Model) -> float:
        lags = len(model.lags) - model.held.sum()
        return (
            1e6 + lags if model.layout.nonparametric else float(np.sum(~model.held & ~model.idle))
        )

    lost = [
        name
        for target, names in simple.terms.names.items()
        for name in names
        if name not in general.terms.names.get(target, ())
    ]
    # A simple model without a gain holds that at 0, and any decay suits it.
    gainless = not simple.feedback or simple.fixed.get("gain") == 0
    values = {**simple.fixed, **({"gain": 0.0} if gainless else {})}
    shared = {*simple.names, "gain"} - ({"decay"} if gainless else set())
    held = [k for k, v in general.fixed.items() if k in shared and values.get(k) != v]
    # At phi = inf, quasi-binomial thinning is binomial.
    poisson_limit = simple.name == "poisson" and _survivors(simple) == (None, None)
    poisson_limit &= general.options.get("thinning") == "quasi_binomial"
    faults = {
        "it lacks feedback": not (gainless or general.feedback),
        f"it holds {' and '.join(held)} fixed": general.feedback and bool(held),
        "it lacks the moving average": "ma" in simple.options.keys() - general.options.keys()
        and simple.fixed.get("beta") != 0,
        "its survivors follow another law": _survivors(general) != _survivors(simple)
        and not poisson_limit,
        "it has no more free parameters": free(general) <= free(simple),
        "it lacks some of its lags": not set(simple.lags) <= set(general.lags),
        f"it lacks the covariates {lost}": bool(lost),
        "its arrivals do not include that law": not _contains(general, simple),
    }
    for fault, found in faults.items():
        if found:
            raise ValueError(
                f"{general.full_title} does not contain {simple.full_title}: {fault}; "
                "give the simple model first, or rank the two with compare"
            )


def _survivors(model: Model) -> Any:
    """What decides the law of the survivors, beside parameters: the thinning and the ceiling."""
    return model.options.get("thinning"), model.ceiling


def _contains(general: Model, simple: Model) -> bool:
    """Whether the general law of arrivals includes the simple one. A user's own is trusted."""
    if general.name == "nonparametric" or not {general.name, simple.name} <= set(law_names.LAWS):
        return True
    (outer_zeros, outer), (inner_zeros, inner) = (
        law_names.parts(m.name) for m in (general, simple)
    )
    if outer_zeros == "hurdle_" and inner_zeros != "hurdle_":
        zeros = "mu" not in simple.terms.names  # a hurdle's zeros do not follow mu
    else:
        zeros = inner_zeros in ("", outer_zeros)
    return zeros and inner in (outer, *_CONTAINS.get(outer, ()))
