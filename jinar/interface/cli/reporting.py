"""`jinar report`."""

import os
import shlex
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click

from jinar.data.storage.atomic import replacing
from jinar.interface.cli import inputs, messages
from jinar.interface.cli.description import described

_WITHOUT_EFFECT = "file", "output", "quiet", "scheduler"  # on what the page says


def run(given: SimpleNamespace) -> None:
    piped = str(given.file) == "-"
    given.output = given.output or Path("report.html" if piped else f"{given.file.stem}.html")
    inputs.check(given)
    given.auto = inputs.is_automatic(given)
    with inputs.study(given) as study, messages.stage("Making the report", given.quiet):
        from jinar.interface.report import panel, series
        from jinar.interface.report.case import Case, ReportOptions

        case = Case(study, ReportOptions(given.horizon, given.level, given.bootstrap, given.seed))
        sentence, _ = described(given.read)
        page_of = (panel if study.is_panel else series).page_of
        page = page_of(case, "Standard input" if piped else given.file.name)
        with page.section("About this report") as section:
            section.say(f"{sentence}.")
            section.say(
                f"The command: {shlex.join(['jinar', 'report', given.file.name, *_options()])}"
            )
        content = page.html(given.notices()).encode()
    if str(given.output) == "-":
        click.echo(content)
        return
    with replacing(given.output) as file:
        file.write(content)
    for line in filter(None, [sentence, page.warning, *page.findings]):
        click.echo(messages.one_line(line))
    click.echo(messages.one_line(f"Wrote {given.output}"))


def _options() -> Iterator[str]:
    """Those on the command line, as they could be typed again; files go without their folders."""
    context = click.get_current_context()
    for option in context.command.params:
        if option.name in _WITHOUT_EFFECT or not inputs.typed(str(option.name)):
            continue
        value = context.params[str(option.name)]
        if isinstance(value, bool):
            yield option.opts[0] if value else option.secondary_opts[0]
            continue
        for own in value if option.multiple else [value]:
            yield from (option.opts[0], _as_typed(own))


def _as_typed(value: Any) -> str:
    if isinstance(value, tuple):  # a name and its value, or lags
        if isinstance(value[0], str):
            return "=".join(map(_as_typed, value))
        return ",".join(map(str, value)) + "," * (len(value) == 1)
    return (
        Path(value).name
        if isinstance(value, Path) or (isinstance(value, str) and os.path.isfile(value))
        else str(value).removesuffix(".0" * isinstance(value, float))
    )
