"""`compare`: candidate models on the same observations."""

import dataclasses
import functools
import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jinar import exceptions
from jinar.data import covariates, inputs
from jinar.data.aliases import Counts, Covariates
from jinar.data.arguments import true_or_false
from jinar.data.covariates import Terms
from jinar.engine import scheduling
from jinar.engine.estimation import estimate
from jinar.engine.model import Model
from jinar.engine.panels import on_common_times
from jinar.engine.whitening import warn_of_left_out
from jinar.fitting.task import Status
from jinar.inference import summary
from jinar.inference.fit import Fit
from jinar.innovations import Innovation
from jinar.models import law_names
from jinar.models.inar import checked_lags
from jinar.models.specification import specify
from jinar.process.base import Process
from jinar.process.states import reads_time


def compare(
    y: Counts,
    innovations: Sequence[str | Innovation | Process] | None = None,
    *,
    order: int | Sequence[int] = 1,
    orders: Sequence[int | Sequence[int]] | None = None,
    feedback: bool | Sequence[bool] = False,
    ma: int = 0,
    thinning: str = "binomial",
    exog: Covariates | None = None,
    exog_alpha: Covariates | None = None,
    exog_rho: Covariates | None = None,
    exposure: Covariates | None = None,
    season: float | None = None,
    harmonics: int = 1,
    trend: bool = False,
    method: str = "newton",
) -> pd.DataFrame:
    """Fit several models to one series and rank them, best AIC first.

    All are scored on the same counts, so their criteria can be compared. Pass the winner's
    options to `fit` to use it.

    Args:
        y: One series: a list, an array, a Series, or a frame with the columns `ds` and `y`.
        innovations: The laws of arrivals, or whole processes, to try; by default poisson, nb, pig,
            geometric, genpoisson, good, zip, zinb and zipig. With `exog_rho` the default is the
            last three, and with quasi-binomial thinning it is genpoisson.
        order: The number of lags in every model, or a list of lags such as `[1, 12]`.
        orders: In place of `order`, several to try with each law, such as `[1, 2, [1, 12]]`.
            All are scored on the values whose lags were seen for every order.
        feedback: Whether the arrivals follow recent counts; or `[False, True]`, to try each law
            without feedback, with it, and with it but `alpha` fixed at 0. Feedback is tried at
            order 1.
        ma, thinning: A moving average of the arrivals, or another law of the survivors, for every
            law; see `fit`. To rank models with and without them, list whole processes, as in
            `["nb", INARMA(0.3, Poisson(1.0), 0.3)]`.
        exog, exog_alpha, exog_rho: Covariates of `log mu`, `logit alpha` and `logit rho` in every
            model, with a row for each time; see `fit`.
        exposure: A known factor on `mu`, the mean of the arrivals, at each time.
        season: The number of steps in a cycle, such as 12; adds a sine and a cosine to `log mu`.
        harmonics: The number of such pairs.
        trend: Whether to add a linear trend to `log mu`.
        method: The estimator: "newton", "em", "lbfgs", "moments" or "cls"; see `fit`.

    Returns:
        A frame with a row for each model, and the columns `llf`, `aic`, `bic`, `parameters` (how
        many were estimated), `nobs`, `status`, and the estimates. It is indexed by law; also by
        `order` if `orders` is given; and for a list in `feedback` by `feedback` and by
        `survivors`, which is False where `alpha` is fixed. A process whose name another row has
        too is written out in full. A model that cannot be fitted comes last, with a warning.

    Raises:
        ValueError: If none of the models can be fitted; the message names the cause.

    Example:
        >>> y = jinar.datasets.van_drivers()
        >>> table = jinar.compare(y, ["poisson", "nb"])
        >>> table["aic"].round(1).to_dict()
        {'nb': 1007.1, 'poisson': 1015.5}
        >>> jinar.fit(y, table.index[0]).params.round(1).to_dict()
        {'alpha': 0.4, 'mu': 5.8, 'phi': 10.7}
    """
    supplied = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
    attached = functools.partial(
        covariates.attach, inputs.read_series(y), supplied, season, harmonics, trend
    )
    if innovations is None:
        innovations = law_names.compared(exog_rho is not None, thinning)
    elif isinstance(innovations, str | Innovation | Process):
        innovations = [innovations]
    if orders is not None and (np.isscalar(orders) or checked_lags(order) != (1,)):
        raise ValueError("give either order, or a list of orders such as orders=[1, 2]")
    lag_sets = list(dict.fromkeys(checked_lags(o) for o in ([order] if orders is None else orders)))
    # A process with `at` reads the same covariates in another form.
    forms = {reads_time(given): given for given in innovations}
    data = {form: attached(model=given) for form, given in forms.items()}
    terms = {form: terms for form, (_, terms) in data.items()}
    tried = _candidates(
        list(innovations), lag_sets, feedback, terms, method, ma=ma, thinning=thinning
    )
    models = [model for _, model in tried]
    if not models:
        raise ValueError("there is nothing to compare: innovations, orders or feedback is empty")
    panels = {form: on_common_times(models, panel) for form, (panel, _) in data.items()}

    results = list(scheduling.run(estimate, ((m, panels[m.terms.at]) for m in models)))
    failures = [(m, e.reason[0]) for m, e in results if e.status[0] == Status.INVALID]
    if len(failures) == len(results):
        raise ValueError(failures[0][1])
    if failures:
        named = (m.name if np.ndim(feedback) == 0 else m.title for m, _ in failures)
        names = ", ".join(dict.fromkeys(named))
        exceptions.warn(f"could not fit {names}: {failures[0][1]}")
    fitted, found = next((m, e) for m, e in results if e.status[0] != Status.INVALID)
    warn_of_left_out(fitted, found.left_out)
    if panels[fitted.terms.at].constant[0]:
        exceptions.warn(summary.DEGENERATE, exceptions.DegenerateWarning)

    rows = []
    for model, estimates in results:
        fit = Fit(model, panels[model.terms.at], estimates)
        scores = {"llf": fit.llf, "aic": fit.aic, "bic": fit.bic, "parameters": estimates.free[0]}
        params = (
            fit.params.iloc[: model.layout.slots[0].size]
            if model.layout.nonparametric
            else fit.params
        )
        rows.append(params.to_dict() | scores | {"nobs": fit.nobs, "status": fit.status})
    table = pd.DataFrame(rows, _index(tried, orders is not None, np.ndim(feedback) > 0))
    first = ["llf", "aic", "bic", "parameters", "nobs", "status"]
    return table[first + [name for name in table if name not in first]].sort_values(
        "aic", kind="stable"
    )


def _candidates(
    innovations: list[Any],
    lag_sets: list[tuple[int, ...]],
    feedback: Any,
    terms: Mapping[bool, Terms],
    method: str,
    **options: Any,
) -> list[tuple[Any, Model]]:
    """The models to try, each as a pair: the law or process that was given, and its `Model`."""
    several = np.ndim(feedback) > 0
    kinds = [true_or_false("feedback", own) for own in (feedback if several else [feedback])]
    mixed, tried = not all(isinstance(given, Process) for given in innovations), []
    for given, fed in itertools.product(innovations, dict.fromkeys(kinds)):
        whole = isinstance(given, Process)
        if several and whole and fed != kinds[0]:
            continue  # a process is tried once, as it is
        lags_wanted = [(1,)] if (mixed and whole) or (several and fed) else lag_sets
        for lags in lags_wanted:
            variant = {} if mixed and whole else options
            fed_here = fed and not (several and whole)
            model = specify(given, lags, terms[reads_time(given)], fed_here, **variant).asked(
                method
            )
            tried.append((given, model))
            if several and fed and not whole and "alpha" in model.names:
                tried.append((given, dataclasses.replace(model, fixed={"alpha": 0.0})))
    return tried


def _index(tried: list[tuple[Any, Model]], by_order: bool, by_feedback: bool) -> pd.Index:
    """The labels of the table's rows."""
    shared, models = Counter(model.name for _, model in tried), [model for _, model in tried]
    levels: dict[str, list[Any]] = {
        "innovation": [
            repr(own) if isinstance(own, Process) and shared[m.name] > 1 else m.name
            for own, m in tried
        ]
    }
    if by_order:
        levels["order"] = [len(m.lags) if m.lags[-1] == len(m.lags) else m.lags for m in models]
    if by_feedback:
        levels["feedback"] = [model.feedback for model in models]
        levels["survivors"] = [not model.fixed for model in models]
    indexes = [pd.Index(own, name=name, tupleize_cols=False) for name, own in levels.items()]
    return pd.MultiIndex.from_arrays(indexes) if len(indexes) > 1 else indexes[0]
