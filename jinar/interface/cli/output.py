"""One result in three forms: text for people, and a record or a table for programs."""

import sys
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import click
import pandas as pd

from jinar.data.files import writing
from jinar.data.storage.atomic import replacing
from jinar.interface.cli.description import described
from jinar.interface.cli.messages import one_line

_MOST_ROWS = 60


def model_record(model: Any) -> dict[str, Any]:
    """The keys that name a fitted model."""
    return {"innovation": model.name, "lags": model.lags} | model.options


def auto_record(auto: Any) -> dict[str, Any]:
    """The same for the result of `fit_auto`, whose candidates all start from one count."""
    chosen = {"seasons": auto.seasons, "weights": auto.weights, "scores": auto.scores}
    return {"innovation": "auto", "lags": [1]} | chosen


class Output(NamedTuple):
    paragraphs: list[str]
    record: dict[str, Any]
    table: pd.DataFrame


def deliver(output: Output, given: SimpleNamespace) -> None:
    path: Path | None = given.output
    output = output._replace(record=output.record | {"notices": given.notices()})
    if given.read is not None:
        sentence, said = described(given.read)
        output = Output(
            [one_line(sentence), *output.paragraphs],
            output.record | {"read": said},
            output.table,
        )
        if path is not None and not (given.as_json or given.quiet):  # a table has no room for it
            click.echo(output.paragraphs[0], err=True)
    if path is None or str(path) == "-":
        if given.as_json:
            click.echo(writing.as_json(output.record))
        elif path is None:
            click.echo("\n\n".join(output.paragraphs))
        elif sys.stdout.isatty():
            click.echo("\n".join(map(one_line, writing.as_csv(output.table).splitlines())))
        else:
            # Were colour codes stripped, the text that is left might be a formula.
            click.echo(writing.as_csv(output.table), nl=False, color=True)
        return
    with replacing(path) as file:
        if given.as_json or path.suffix.lower() == ".json":
            file.write(writing.as_json(output.record).encode() + b"\n")
        else:
            writing.write_table(output.table, file, path)


def first_rows(table: pd.DataFrame) -> str:
    """As much of a table as a terminal should get."""
    from jinar.interface.report.cells import Cells

    more = len(table) - _MOST_ROWS
    rest = f"\n... and {more:,} more rows, which --output or --json gives" * (more > 0)
    return str(Cells.of(table[:_MOST_ROWS])) + rest
