"""The commands. Each imports its work when it runs, so that `--help` needs no JAX."""

import contextlib
import importlib
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import click

import jinar
from jinar.interface.cli import messages, options
from jinar.interface.cli.options import option


class Command(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Options": []}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "heading", "Options"), []).append(record)
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records, col_max=26)


class Group(click.Group):
    """A mistake in the options takes one line, as every other error does."""

    command_class = Command

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _one_line():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with _one_line():
            return super().invoke(ctx)


@contextlib.contextmanager
def _one_line() -> Iterator[None]:
    try:
        yield
    except click.exceptions.NoArgsIsHelpError:
        raise
    except click.UsageError as error:
        raise click.UsageError(messages.one_line(error.format_message())) from None


def _run(module: str, given: dict[str, Any]) -> None:
    with messages.plain(quiet=given.get("quiet", False)) as notices:
        importlib.import_module(f"jinar.interface.cli.{module}").run(
            SimpleNamespace(**given, notices=notices, read=None)
        )


@click.group(
    cls=Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(jinar.__version__)
def main() -> None:
    """INAR models for count time series.

    FILE is a CSV, TSV, Excel or Parquet file, a plain list of numbers, or - for standard
    input. It holds one series, or a wide or long panel.
    """


@main.command()
@options.file
@options.output
@options.group(
    "Options",
    option("--save", "Also save the fit, for jinar forecast or jinar.load.", type=options.PATH),
    option(
        "--stream",
        "Fit a long Parquet panel of any size in chunks, into the folder --output. "
        "The same command resumes. The default law is nb.",
        is_flag=True,
    ),
)
@options.uncertainty
@options.cluster
@options.model
@options.inference
@options.reading
def fit(**given: Any) -> None:
    """Fit the counts in FILE, with standard errors."""
    _run("fitting", given)


@main.command()
@options.file
@options.output
@options.uncertainty
@options.cluster
@options.horizon
@options.group(
    "The forecast",
    option(
        "--quantile quantiles",
        "A further quantile, such as 0.99; may be repeated.",
        type=float,
        multiple=True,
    ),
    option("--total", "Forecast the running sum.", is_flag=True),
    option("--hub", "Give the hubverse's table of 23 quantiles, for a forecast hub.", is_flag=True),
    option(
        "--target", "With --hub, the hub's name for the counts.", metavar="NAME", default="count"
    ),
    option(
        "--reference-date",
        "With --hub, the date whose horizon is 0. By default, the first that is forecast.",
        type=click.DateTime(["%Y-%m-%d"]),
        metavar="YYYY-MM-DD",
    ),
    option(
        "--stream", "As for jinar fit; the forecasts are list columns of the results.", is_flag=True
    ),
)
@options.model
@options.inference
@options.reading
def forecast(**given: Any) -> None:
    """Forecast the counts in FILE, or from a saved fit."""
    _run("forecasting", given)


@main.command()
@options.file
@options.output
@options.group(
    "Options",
    option(
        "--resamples",
        "For the p-values that are simulated, up to a million.",
        type=options.RESAMPLES,
        metavar="N",
    ),
    option("--feedback", "Also test whether arrivals follow recent counts.", is_flag=True),
)
@options.uncertainty
@options.reading
def test(**given: Any) -> None:
    """Test the counts in FILE for dependence, dispersion and extra zeros."""
    _run("testing", given)


@main.command()
@click.argument("file", type=options.PATH, required=False)
@options.output
@options.group(
    "Options",
    option(
        "--length -n",
        "The length of a series.",
        type=click.IntRange(1),
        default=100,
        show_default=True,
        metavar="N",
    ),
    option(
        "--paths",
        "How many series; each is a column.",
        type=click.IntRange(1),
        default=1,
        show_default=True,
        metavar="N",
    ),
    option("--seed", "By default, a fresh one.", **options.SEED),
)
@options.group(
    "The process",
    option(
        "--model",
        "By default, inar.",
        type=options.choice("inar", "modulated", "random-coefficient"),
    ),
    option(
        "--innovation",
        f"{options.LAWS.replace('nonparametric, ', '')}. By default, what --phi and --rho imply.",
        metavar="LAW",
    ),
    option(
        "--alpha",
        "The chance of survival; repeat it for further lags. For a random coefficient, its median.",
        type=float,
        multiple=True,
    ),
    option("--order", "The lags of those, such as 1,12.", **options.LAGS),
    option(
        "--beta",
        "The weight of a moving average; with --ceiling, the chance that a free place is taken.",
        type=float,
    ),
    option("--thinning", **options.THINNING),
    option("--ceiling", **options.CEILING),
    option("--mu", "The mean of the arrivals.", type=float),
    option("--phi", "Their dispersion.", type=float),
    option("--rho", "The weight of extra zeros, or a hurdle's chance of none.", type=float),
    option("--log-q", "For the Good law.", type=float),
    option("--nu", "For the Good and cmp laws.", type=float),
    option("--d", "The memory of a switch or a coefficient, below 0.5.", type=float),
    option("--p-on", "The chance that a modulated process is on.", type=float),
    option("--scale", "The spread of a random coefficient's logit; by default 1.", type=float),
)
def simulate(**given: Any) -> None:
    """Draw series as CSV, from a process or from the saved fit FILE.

    For example: jinar simulate --alpha 0.4 --mu 2 -n 200 | jinar fit -
    """
    _run("simulating", given)


@main.command()
@options.file
@options.group(
    "Options",
    option(
        "--output -o",
        "The page to write, or - for standard output. By default, FILE's name with .html, in this folder.",
        type=click.Path(allow_dash=True, path_type=Path),
    ),
    option(
        "--bootstrap --resamples",
        "The resamples behind the intervals of one series' INAR fit. It counts as a model option.",
        type=options.RESAMPLES,
        default=999,
        show_default=True,
        metavar="N",
    ),
)
@options.uncertainty
@options.cluster
@options.horizon
@options.model
@options.reading
def report(**given: Any) -> None:
    """Write one self-contained HTML page about the counts in FILE."""
    _run("reporting", given)
