"""From options to data. A bad file or option is refused here, before JAX is loaded."""

import contextlib
import dataclasses
import os
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import click
import pandas as pd

import jinar
from jinar.data import holidays
from jinar.data.files import coming, formats
from jinar.data.read import read_with
from jinar.data.tables.options import Options, listing
from jinar.data.tables.roles import LEAST_PANEL
from jinar.data.tables.to_frame import as_data
from jinar.interface.cli import cache

if TYPE_CHECKING:
    from jinar.interface.report.study import Study

VARIANTS = "feedback ma thinning ceiling"
_INAR_OPTIONS = (
    f"innovation orders {VARIANTS} exog_alpha exog_rho season harmonics trend method fixed"
)
MODEL_OPTIONS = f"auto holidays exog exposure {_INAR_OPTIONS}"
OTHER_FITS = "model bayes bootstrap stream"
_FEW_VALUES = 1_000


def typed(names: str) -> list[str]:
    """Those of the named options that are on the command line, as they are spelt there."""
    context = click.get_current_context()
    return [
        "/".join([parameter.opts[0], *parameter.secondary_opts])
        for parameter in context.command.params
        if parameter.name in names.split()
        and context.get_parameter_source(parameter.name) == click.core.ParameterSource.COMMANDLINE
    ]


def refuse(names: str, why: str) -> None:
    """Options that would have no effect are mistakes."""
    if found := typed(names):
        raise ValueError(f"{found[0]} {why}")


def is_automatic(given: SimpleNamespace) -> bool:
    """For `forecast` and `report`: whether `fit_auto` is asked for, or no model option is given."""
    return bool(given.auto) or not typed(f"{MODEL_OPTIONS} {OTHER_FITS}")


def check(given: SimpleNamespace) -> None:
    """What can be told before the work, so that none is lost to a slip."""
    if not 0 < getattr(given, "level", 0.95) < 1:
        raise ValueError(f"a level lies between 0 and 1, such as 0.95, but got {given.level:g}")
    if getattr(given, "holidays", None) is not None:
        refuse(
            f"{_INAR_OPTIONS} {OTHER_FITS}{' auto' * (not given.auto)}",
            "does not go with --holidays",
        )
        given.auto = True
    if getattr(given, "auto", None):
        refuse(f"{_INAR_OPTIONS} {OTHER_FITS}", "does not go with --auto")
    used = [path for path in (given.file, getattr(given, "future", None)) if path is not None]
    for path in given.output, getattr(given, "save", None):
        if path is None or str(path) == "-":
            continue
        for other in used:
            if path.resolve() == other.resolve() or (
                path.exists() and other.exists() and path.samefile(other)
            ):
                raise ValueError(f"writing {path} would replace {other}; choose another name")
        if path.is_dir() and not getattr(given, "stream", False):
            raise ValueError(f"{path} is a folder; name a file")
        if not path.exists() and not os.access(path.resolve().parent, os.W_OK):
            raise ValueError(f"{path} cannot be written: its folder is absent or read-only")
        used.append(path)
    if given.output is not None and given.output.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise ValueError(
            "--output writes .csv, .tsv, .parquet or .json; a spreadsheet opens the first"
        )


def is_saved_fit(path: Path) -> bool:
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        if file.read(43)[30:] == b"manifest.json" or path.suffix == ".jinar":
            return True
    with (
        contextlib.suppress(zipfile.BadZipFile, ValueError, OSError),
        zipfile.ZipFile(path) as archive,
    ):
        return "manifest.json" in archive.namelist()
    return False


def covariates(given: SimpleNamespace) -> dict[str, list[str]]:
    names = {key: list(getattr(given, key, ())) for key in ("exog", "exog_alpha", "exog_rho")}
    names["exposure"] = [given.exposure] if getattr(given, "exposure", None) else []
    return {key: own for key, own in names.items() if own}


def terms(given: SimpleNamespace) -> dict[str, Any]:
    keys = "feedback", "ma", "thinning", "season", "harmonics", "trend"
    found = {key: getattr(given, key, None) for key in keys}
    return {key: value for key, value in found.items() if value is not None and value is not False}


def candidates(given: SimpleNamespace) -> dict[str, Any] | None:
    """The laws or processes to choose from, by name; None for the usual laws."""
    name = given.innovation and given.innovation.lower()
    if given.ceiling is None:
        if name in ("binomial", "betabinomial"):
            raise ValueError(f"--innovation {name} needs --ceiling, the largest count that can be")
        return {name: name} if name else None
    refuse(
        "orders feedback ma thinning exog exog_rho exposure season harmonics trend",
        "does not go with --ceiling",
    )
    bounded = {
        "binomial": jinar.BinomialAR(0.5, 0.5, given.ceiling),
        "betabinomial": jinar.BetaBinomialAR(0.5, 0.5, given.ceiling, 10.0),
    }
    if name and name not in bounded:
        raise ValueError(f"with --ceiling, --innovation is binomial or betabinomial, not {name}")
    return {type(own).__name__: own for key, own in bounded.items() if name in (None, key)}


def reading(given: SimpleNamespace) -> Options:
    settings: dict[str, Any] = {
        f.name: getattr(given, f.name, ()) for f in dataclasses.fields(Options)
    }
    settings["covariates"] = tuple(
        dict.fromkeys(n for own in covariates(given).values() for n in own)
    )
    settings["decimal"] = {"point": ".", "comma": ",", None: None}[given.decimal]
    settings["separator"] = {"tab": "\t", "\\t": "\t"}.get(given.separator, given.separator)
    if (given.date_column or "").lower() == "none":
        settings["date_column"] = False
    if [name.lower() for name in given.id_column] == ["none"]:
        settings["id_column"] = False
    return Options(**settings)


def counts(given: SimpleNamespace) -> pd.Series | pd.DataFrame:
    """It leaves `given.read`, which says what was read."""
    if is_saved_fit(given.file):
        raise ValueError(f"{given.file} is a saved fit, which only forecast and simulate take")
    given.read = read = read_with(given.file, reading(given))
    if not (read.ids or given.column or given.all_columns) and 1 < len(read.labels) < LEAST_PANEL:
        raise ValueError(
            f"cannot tell which of the columns {listing(read.labels)} holds the counts; "
            "choose one with --column, or take each as a series with --all-columns"
        )
    return as_data(read)


@contextlib.contextmanager
def study(given: SimpleNamespace) -> Iterator["Study"]:
    data, named, future = counts(given), covariates(given), None
    if named:
        data, future = coming.split_off(data, given.read)
    if getattr(given, "future", None) is not None:
        future = coming_file(given, named)

    from jinar.core.compilation import solvers_optimised
    from jinar.interface.report.study import Study

    # Only INAR may go on to a bootstrap, and so needs some speed.
    level = None if data.size > _FEW_VALUES else 0 if given.auto else 1
    cache.enable()
    with solvers_optimised(level), executor(given.scheduler) as pool:
        yield Study(
            data,
            candidates(given),
            list(dict.fromkeys(given.orders)) or [1],
            named,
            future,
            terms(given),
            given.method if given.method and not getattr(given, "bayes", False) else "newton",
            dict(given.fixed) or None,
            pool,
            progress=not given.quiet,
            auto=bool(given.auto),
            holidays=_holidays(given),
        )


def _holidays(given: SimpleNamespace) -> Any:
    """A country's code has no suffix, and names no file."""
    if given.holidays is None or not ((path := Path(given.holidays)).suffix or path.is_file()):
        return given.holidays
    return holidays.of_table(formats.read_table(path, Options()), given.date_order)


def coming_file(given: SimpleNamespace, named: dict[str, list[str]]) -> pd.DataFrame:
    if not named:
        raise ValueError("--future gives coming covariates, and the model has none")
    wanted = list(dict.fromkeys(name for own in named.values() for name in own))
    return coming.read_coming(given.future, wanted, reading(given), given.read)


@contextlib.contextmanager
def executor(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    if not re.fullmatch(r"((tcp|tls|wss?)://)?[^/\s]+:\d{1,5}", address):
        raise ValueError(f"a scheduler's address is like tcp://host:8786, not {address!r}")
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask; install jinar with its extra named dask"
        ) from None
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise ValueError(f"the Dask scheduler at {address} has no workers") from None
        try:
            yield client
        except distributed.KilledWorker:
            raise ValueError("Dask's workers keep dying on one chunk; see their logs") from None
