"""The fit that the options ask for, shared by `fit` and `forecast`."""

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import jinar
from jinar.data.tables.options import STREAMED
from jinar.interface.cli import cache, inputs, messages
from jinar.interface.cli.inputs import refuse
from jinar.interface.cli.output import Output

if TYPE_CHECKING:
    from jinar.interface.report.study import Study

_TERMS = "exog exog_alpha exog_rho exposure season harmonics trend"


def check(given: SimpleNamespace) -> None:
    inputs.check(given)
    if not given.bayes:
        refuse("draws warmup chains drives", "needs --bayes")
    else:
        refuse("bootstrap scheduler", "does not go with --bayes")
    if given.bootstrap is None:
        refuse("bootstrap_method block_length", "needs --bootstrap N")
    if given.model != "random-coefficient":
        refuse("drives", "needs --model random-coefficient")
    if given.model != "inar":
        unused = f"orders {inputs.VARIANTS} bootstrap_method block_length"
        unused += f" {_TERMS} fixed" * (not given.bayes)
        if given.model == "memory":
            unused += " bayes scheduler save"
        if given.model != "modulated" and not given.bayes:
            unused += " innovation bootstrap" + " method" * (given.model != "memory")
        refuse(unused, f"does not go with --model {given.model}")


def _law(given: SimpleNamespace) -> Any:
    """Where none are compared: the one named, or the usual one for the other options."""
    usual = "genpoisson" if given.thinning == "quasi_binomial" else "nb"
    return next(iter((inputs.candidates(given) or {usual: usual}).values()))


def posterior(study: "Study", given: SimpleNamespace) -> Any:
    wanted = {key: getattr(given, key) for key in ("draws", "warmup", "chains", "method")}
    settings = {key: value for key, value in wanted.items() if value is not None}
    settings |= {"fixed": study.fixed, "seed": given.seed, "progress": study.progress}
    if given.model == "inar":
        sample = jinar.bayes.fit_many if study.is_panel else jinar.bayes.fit
        return sample(study.data, **study.choice, **settings)
    if study.is_panel:
        raise ValueError(f"--model {given.model} --bayes takes one series; choose it with --column")
    law, settings = _law(given), settings | study.regressors
    if given.model == "modulated":
        return jinar.bayes.fit_modulated(study.data, law, **settings)
    return jinar.bayes.fit_random_coefficient(study.data, law, drives=given.drives, **settings)


def long_memory(study: "Study", given: SimpleNamespace) -> Any:
    method = {"method": given.method} if given.method else {}
    if given.model == "memory":
        return jinar.estimate_memory(study.data, **method)
    running = {"executor": study.executor, "progress": study.progress}
    if given.model == "random-coefficient":
        return jinar.fit_random_coefficient(study.data, **running)
    if given.bootstrap:
        running |= {"cov_type": "bootstrap", "n_resamples": given.bootstrap, "seed": given.seed}
    law = _law(given) if given.innovation else None  # its method of moments has a law of its own
    return jinar.fit_modulated(study.data, law, **method, **running)


def classical(study: "Study", given: SimpleNamespace) -> Any:
    if study.is_panel:
        refuse("bootstrap", "takes one series; choose it with --column")
    with messages.stage("Fitting", given.quiet):
        return study.result


def bootstrap(fit: Any, given: SimpleNamespace, executor: Any) -> Any:
    return fit.bootstrap(
        given.bootstrap_method or "parametric",
        given.bootstrap,
        block_length=given.block_length,
        seed=given.seed,
        executor=executor,
        progress=not given.quiet,
    )


def streamed(given: SimpleNamespace, h: int | None) -> Output:
    """The results are in the folder --output; this is only their tally."""
    unused = "all_columns sheet encoding separator header_row blank_rows year_start count_rows "
    unused += "model bootstrap bayes save future total quantiles"
    refuse(unused, "does not go with --stream")
    if given.output is None:
        raise ValueError("--stream needs a folder for its results, as --output FOLDER")
    if max(len(given.column), len(given.id_column), len(given.orders)) > 1:
        raise ValueError("--stream takes one --column, one --id-column and one --order")
    folder, given.output, date = given.output, None, given.date_column or "ds"
    regressors: dict[str, Any] = inputs.covariates(given) | inputs.terms(given)
    options = inputs.reading(given)
    cache.enable()
    with inputs.executor(given.scheduler) as pool:
        tally = jinar.fit_parquet(
            given.file,
            folder,
            _law(given),
            column=(*given.column, "y")[0],
            id_column=(*given.id_column, "unique_id")[0],
            date_column=None if date.lower() == "none" else date,
            read={key: getattr(options, key) for key in STREAMED if inputs.typed(key)},
            order=(*given.orders, 1)[0],
            method=given.method or "newton",
            fixed=dict(given.fixed),
            h=h,
            level=given.level,
            seed=given.seed,
            executor=pool,
            progress=not given.quiet,
            **regressors,
        )
    counts = ", ".join(f"{n:,} {status}" for status, n in tally.items() if n)
    line = messages.one_line(f"{tally.sum():,} series ({counts}); the results are in {folder}")
    count, name = (*given.column, "y")[0], (*given.id_column, "unique_id")[0]
    named = f"counts from {count!r}; times from {date!r}; series from {name!r}"
    read = messages.one_line(f"Read {named}, each on the calendar of its own times")
    return Output([read, line], {"output": str(folder), "status": tally}, tally.reset_index())
