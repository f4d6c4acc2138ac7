"""`jinar report`."""

from pathlib import Path
from types import SimpleNamespace

import click

from jinar.data.storage.atomic import replacing
from jinar.interface.cli import inputs, messages


def run(given: SimpleNamespace) -> None:
    piped = str(given.file) == "-"
    given.output = given.output or Path("report.html" if piped else f"{given.file.stem}.html")
    inputs.check(given)
    with inputs.study(given) as study, messages.stage("Making the report", given.quiet):
        from jinar.interface.report import auto, panel, series

        settings = series.ReportOptions(given.horizon, given.level, given.bootstrap, given.seed)
        page_of = (auto if study.auto else panel if study.is_panel else series).page_of
        page = page_of(study, "Standard input" if piped else given.file.name, settings)
        page.read = given.read.sentence
        content = page.html(given.notices()).encode()
    if str(given.output) == "-":
        click.echo(content)
        return
    with replacing(given.output) as file:
        file.write(content)
    for line in [page.read, *page.findings, f"Wrote {given.output}"]:
        click.echo(messages.one_line(line))
