"""`fit_parquet`."""

import collections
import contextlib
import dataclasses
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jinar.data import covariates
from jinar.data.aliases import Seed
from jinar.data.arguments import one_of, probability, seed_sequence, whole_number
from jinar.data.closed import without_closed
from jinar.data.covariates.columns import levels_of
from jinar.data.covariates.past import season_in_steps
from jinar.engine import scheduling
from jinar.engine.estimates import STATUS_NAMES
from jinar.engine.estimation import estimate
from jinar.engine.whitening import warn_of_left_out
from jinar.forecasting.forecaster import LONGEST_HORIZON
from jinar.inference import saved_model
from jinar.inference.fits import Fits
from jinar.inference.notices import Notices
from jinar.innovations import Innovation
from jinar.models.specification import specify
from jinar.process.base import Process

if TYPE_CHECKING:
    import pyarrow as pa


def fit_parquet(
    source: str | os.PathLike[str],
    output: str | os.PathLike[str],
    innovation: str | Innovation | Process = "nb",
    *,
    column: str = "y",
    id_column: str = "unique_id",
    date_column: str | None = "ds",
    read: Mapping[str, object] | None = None,
    order: int | Sequence[int] = 1,
    feedback: bool = False,
    ma: int = 0,
    thinning: str = "binomial",
    exog: str | Sequence[str] | None = None,
    exog_alpha: str | Sequence[str] | None = None,
    exog_rho: str | Sequence[str] | None = None,
    exposure: str | None = None,
    season: float | None = None,
    harmonics: int = 1,
    trend: bool = False,
    method: str = "newton",
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    max_iterations: int | None = None,
    penalty: float | str | None = None,
    h: int | None = None,
    level: float = 0.95,
    seed: Seed | None = None,
    chunk_size: int = 4_000_000,
    executor: Executor | None = None,
    progress: bool = True,
) -> pd.Series:
    """Fit one model to each series of a long Parquet panel, which need not fit in memory.

    Results are written as they come, and the same call takes up an interrupted run where it
    stopped. `pandas.read_parquet(output)` gives a row for each series, with `unique_id` and the
    columns of `Fits.to_frame`.

    Args:
        source: A Parquet file or a folder of them. The rows of a series must be together.
        output: A folder for the results that is new, empty, or left by the same call.
        innovation: The law of the arrivals, such as "poisson", "nb" or "zinb", or a whole
            `Process`; `fit` lists the laws.
        column: The column of counts.
        id_column: The column that names the series.
        date_column: The column of dates or whole numbers; None takes the rows in their order.
        read: Further arguments of `jinar.read`, such as `{"missing_dates": "zero"}`.
        order: The number of lags, or a list of them such as `[1, 12]`.
        feedback: Whether the arrivals follow recent counts, as in `Feedback`.
        ma: 1 for a moving average of the arrivals, as in `INARMA`.
        thinning: The law of the survivors: "binomial", "negative_binomial" or "quasi_binomial".
        exog, exog_alpha, exog_rho: The names of the columns that are covariates of `log mu`,
            `logit alpha` and `logit rho`.
        exposure: The name of a column that is a known factor on `mu`, the mean of the arrivals.
        season: The number of steps in a cycle, such as 12; adds a sine and a cosine to `log mu`.
        harmonics: The number of such pairs.
        trend: Whether to add a linear trend to `log mu`.
        method: The estimator: "newton", "em", "lbfgs", "moments" or "cls"; see `fit`.
        fixed: Parameters to hold in every series, such as `{"alpha": 0.3}`.
        start: Starting values for every series, by name.
        max_iterations: The solver's limit for each series; by default 200 for Newton.
        penalty: For nonparametric arrivals, the weight of a roughness penalty, or "cv" to
            choose it for each series by cross-validation.
        h: Also forecast this many steps, into the list columns `forecast_mean`,
            `forecast_median`, `forecast_lower` and `forecast_upper`. It does not go with
            covariates or an exposure from the file.
        level: The probability of the forecasts' intervals.
        seed: A whole number or a JAX key, used only for forecasts that have to be simulated.
        chunk_size: About how many rows are fitted at a time; memory grows with it.
        executor: A `concurrent.futures` executor for the chunks of series; by default, threads.
        progress: Whether long work shows a bar, in a terminal or a notebook.

    Returns:
        A Series, indexed by status, of how many series have each, those of earlier runs included.

    Example:
        >>> import pandas as pd
        >>> y = jinar.datasets.van_drivers()
        >>> era = ["early"] * 96 + ["late"] * 96
        >>> pd.DataFrame({"unique_id": era, "ds": y.index, "y": y}).to_parquet("panel.parquet")
        >>> int(jinar.fit_parquet("panel.parquet", "results")["converged"])
        2
        >>> pd.read_parquet("results")[["unique_id", "alpha", "mu"]].round(2)
          unique_id  alpha    mu
        0     early   0.17  9.06
        1      late   0.18  5.83
    """
    from jinar.data.storage.chunks import ChunkReader
    from jinar.data.storage.long_parquet import LongParquet, SeenIds
    from jinar.data.storage.parts import Parts
    from jinar.inference.columns import estimates_table, forecast_columns

    file, size = LongParquet.at(source), whole_number("chunk_size", chunk_size)
    if Path(output).expanduser().resolve().is_relative_to(Path(source).expanduser().resolve()):
        raise ValueError(f"the output {output} lies in the source; give a folder outside it")
    given = {"exog": exog, "exog_alpha": exog_alpha, "exog_rho": exog_rho, "exposure": exposure}
    supplied = {key: np.ravel(names).tolist() for key, names in given.items() if names is not None}
    extras = list(dict.fromkeys(name for names in supplied.values() for name in names))
    wanted = list(dict.fromkeys([column, *([date_column] if date_column else []), *extras]))
    for name in id_column, *wanted:
        one_of("column", name, file.columns)
    if id_column in wanted:
        raise ValueError(f"the column {id_column!r} names the series, so it cannot serve twice")
    if h is not None:
        h, level = whole_number("the horizon h", h, 1, LONGEST_HORIZON), probability("level", level)
        if supplied:
            raise ValueError("a streamed panel has no coming covariates, so h cannot go with them")
    seed = seed_sequence(seed)
    scheduling.checked_executor(executor)

    # Every chunk must give the same columns, so the levels of categories are those of the file.
    reader = ChunkReader.of(file, str(source), id_column, column, date_column, extras, read or {})
    sample = reader.source(next(file.chunks(id_column, wanted, 0, 1000)), strict=False)[1]
    terms = covariates.attach(sample, supplied, season, harmonics, trend, model=innovation)[1]
    levels = {
        key: {name: levels_of(key, name, file.distinct(name, id_column)) for name in own}
        for key, own in terms.levels.items()
    }
    terms = dataclasses.replace(terms, levels=levels)
    model = specify(innovation, order, terms, feedback, ma, thinning)
    model = model.asked(method, fixed, start, max_iterations, penalty)
    record, arrays = saved_model.encode(model)
    record |= {name: [f"{value:.9g}" for value in array] for name, array in arrays.items()}
    job = {"source": file.fingerprint, "choice of columns": [id_column, column, date_column]}
    parts = Parts(
        output,
        job
        | {"reading": dict(read) if read else None, "model": record, "forecast": h and [h, level]},
    )

    seen, tally = SeenIds(), collections.Counter[str]()
    for table in parts.finished():
        seen.add(table["unique_id"])
        tally.update(_tally(table))

    def prepared(first: int) -> Any:
        for chunk in file.chunks(id_column, wanted, first, size):
            seen.add(chunk.ids)
            # A chunk of one series is no reason to give up the others.
            ids, found = reader.source(chunk, len(chunk.ids) > 1 or len(chunk.table) == file.rows)
            found = found if supplied else without_closed(found)
            if season is not None and season_in_steps(season, found.panel) != terms.season:
                raise ValueError(
                    f"a season of {season} has no one length, as the series from {ids[0].as_py()!r} on "
                    "are closed at other times than the first; stream those of each calendar on their own"
                )
            yield ids, covariates.attach_as(terms, found, supplied), chunk.stop

    def write(ids: "pa.Array", fits: Fits, forecasts: dict[str, "pa.Array"], stop: int) -> None:
        table = estimates_table(fits).add_column(0, "unique_id", ids)
        for name, values in forecasts.items():
            table = table.append_column(name, values)
        parts.append(table, stop)
        tally.update(_tally(table))

    # While one chunk is fitted, the next is read and the last is written.
    row, series, writing, notices = parts.next_row, tally.total(), None, Notices()
    with (
        scheduling.progress_bar(file.rows - row, "rows", progress) as advance,
        contextlib.closing(scheduling.prefetched(prepared(row))) as chunks,
        ThreadPoolExecutor(1) as writer,
    ):
        for ids, panel, stop in chunks:
            sized, estimates = estimate(model, panel, executor=executor)
            warn_of_left_out(sized, estimates.left_out)
            notices.add_fits(sized, panel, estimates)
            fits = Fits(sized, panel, estimates)
            forecasts = {} if h is None else forecast_columns(fits, h, level, seed, series)
            if writing is not None:
                writing.result()
            writing = writer.submit(write, ids, fits, forecasts, stop)
            advance(stop - row)
            row, series = stop, series + len(fits)
        if writing is not None:
            writing.result()
    notices.warn()
    return pd.Series({name: tally[name] for name in STATUS_NAMES}, name="series").rename_axis(
        "status"
    )


def _tally(table: "pa.Table") -> dict[str, int]:
    return {own["values"]: own["counts"] for own in table["status"].value_counts().to_pylist()}
