"""`jinar forecast`."""

import dataclasses
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

import jinar
from jinar.data.tables.options import Options
from jinar.exceptions import warn
from jinar.interface.cli import cache, estimating, inputs
from jinar.interface.cli.messages import one_line
from jinar.interface.cli.output import Output, auto_record, deliver, first_rows, model_record

_NEEDS_PATH = "this forecast needs the hidden path; use --bayes with --model random-coefficient, or --model modulated"


def run(given: SimpleNamespace) -> None:
    estimating.check(given)
    for quantile in given.quantiles:
        if not 0 < quantile < 1:
            raise ValueError(f"a quantile lies between 0 and 1, such as 0.99, but got {quantile:g}")
    if given.hub:
        inputs.refuse("stream level", "does not go with --hub")
    else:
        inputs.refuse("target reference_date", "needs --hub")
    if given.stream:
        deliver(estimating.streamed(given, given.horizon or 12), given)
    elif inputs.is_saved_fit(given.file):
        deliver(_from_saved(given), given)
    else:
        deliver(_from_counts(given), given)


def _from_saved(given: SimpleNamespace) -> Output:
    unused = f"{inputs.MODEL_OPTIONS} model bayes"
    if given.future is None:
        unused += "".join(f" {field.name}" for field in dataclasses.fields(Options))
    inputs.refuse(unused, "does not go with a saved fit")
    cache.enable()
    fit = jinar.load(given.file)
    if isinstance(fit, jinar.RandomCoefficientFit):
        raise ValueError(_NEEDS_PATH)
    if isinstance(fit, jinar.ModulatedFit):
        inputs.refuse("bootstrap future", "does not go with a modulated fit")
        return _from_fit(fit, {}, None, given, None)
    if isinstance(fit, jinar.AutoFit):
        inputs.refuse("bootstrap", "does not go with a fit from --auto")
    elif isinstance(fit, jinar.Fits):
        inputs.refuse("bootstrap", "takes one series")
    elif not isinstance(fit, jinar.Fit):
        inputs.refuse("bootstrap", "does not go with a posterior")
    terms = fit._recipe.terms if isinstance(fit, jinar.AutoFit) else fit._model.terms
    named = {key: list(names) for key, names in terms.supplied.items()}
    coming = None if given.future is None else inputs.coming_file(given, named)
    with inputs.executor(given.scheduler) as pool:
        return _from_fit(fit, named, coming, given, pool)


def _from_counts(given: SimpleNamespace) -> Output:
    long_memory = given.model != "inar" and not given.bayes
    if long_memory and given.model != "modulated":
        raise ValueError(_NEEDS_PATH)
    inputs.refuse("bootstrap" * long_memory, "does not go with a modulated forecast")
    given.auto = inputs.is_automatic(given)
    with inputs.study(given) as study:
        from jinar.interface.report.study import coming_covariates

        coming_covariates(
            study.covariates, study.coming, given.horizon, len(study.ids)
        )  # before the work
        classical = estimating.long_memory if long_memory else estimating.classical
        fit = (estimating.posterior if given.bayes else classical)(study, given)
        return _from_fit(fit, study.covariates, study.coming, given, study.executor)


def _from_fit(
    fit: Any, named: Any, future: pd.DataFrame | None, given: SimpleNamespace, executor: Any
) -> Output:
    from jinar.interface.report.study import coming_covariates

    h, coming = coming_covariates(named, future, given.horizon, len(fit._panel))
    model = estimating.bootstrap(fit, given, executor) if given.bootstrap else fit
    if isinstance(fit, jinar.AutoFit):
        title, record = "the automatic fit", auto_record(fit)
        failed = fit.reason[fit.reason != ""]
    elif isinstance(fit, jinar.ModulatedFit):
        title, record, table = fit._title, {"model": "modulated"}, fit.to_frame()
        failed = table["reason"][table["status"] == "invalid"]
    elif not isinstance(fit, jinar.Fit | jinar.Fits):
        title, failed = f"the posterior ({fit.method}) of {fit._title}", pd.Series()
        record = {"model": fit._family, "method": fit.method}
        record |= fit._model.options
    else:
        title = fit._model.title + (
            f" and {given.bootstrap:,} resamples" if given.bootstrap else ""
        )
        record = model_record(fit._model)
        failed = fit.reason[fit.status == "invalid"] if isinstance(fit, jinar.Fits) else pd.Series()
    if len(failed) and given.read is None:  # a new fit has said so itself
        warn(
            f"{len(failed):,} series could not be fitted and have no forecast; "
            f"the first, {failed.index[0]}: {failed.iloc[0]}"
        )
    output = _output(model.forecast(h, seed=given.seed, **coming), title, record, given)
    if isinstance(fit, jinar.AutoFit):
        output.paragraphs.append(fit.summary())
    return output


def _output(forecast: Any, title: str, record: dict[str, Any], given: SimpleNamespace) -> Output:
    from jinar.forecasting import hub
    from jinar.forecasting.forecast import assumed
    from jinar.interface.report.cells import Cells

    forecast = forecast.total() if given.total else forecast
    if given.hub:
        table = forecast.to_hub(given.target, given.reference_date, given.quantiles or hub.LEVELS)
        heading = one_line(f"Quantiles from {title}, for a forecast hub")
        return Output([heading, first_rows(table)], record | {"forecast": table}, table)
    table = forecast.to_frame(given.level, given.quantiles)
    if single := "unique_id" not in table:
        table = table.rename_axis("ds").reset_index()
    what = "Running totals" if given.total else "Forecast"
    heading = one_line(f"{what} from {title}, with {100 * given.level:g}% intervals")
    if record.get("feedback") and np.any(forecast.method == "simulated"):
        heading += "\nThe means are exact; the medians and intervals of later steps are simulated."
    if forecast.assumption:
        heading += assumed(forecast.assumption)
        record = record | {"assumption": forecast.assumption}
    shown = str(Cells.of(table)) if single else first_rows(table)
    record = record | {"level": given.level, "total": given.total, "forecast": table}
    return Output([heading, shown], record, table)
