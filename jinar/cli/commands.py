"""The commands and their options."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

import click

import jinar


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(jinar.__version__)
def main() -> None:
    """INAR models for count time series."""


@main.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--column", metavar="NAME", help="The column of counts, where that is not plain.")
@click.option(
    "--innovation",
    metavar="LAW",
    help="The law of the arrivals: poisson, nb, pig, geometric, genpoisson, good, "
    "nonparametric, zip, zinb or zipig. By default, the one with the best AIC.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, not tables.")
def fit(file: Path, column: str | None, innovation: str | None, as_json: bool) -> None:
    """Fit the counts in the CSV file FILE, and print estimates with standard errors."""
    from jinar.cli import cache, output
    from jinar.files.series import read_series

    with _plain_messages():
        y = read_series(file, column)
        cache.enable()
        ranking = None if innovation else jinar.compare(y)
        result = jinar.fit(y, str(innovation if ranking is None else ranking.index[0]))
        click.echo((output.fit_as_json if as_json else output.fit_as_text)(y, ranking, result))


@contextlib.contextmanager
def _plain_messages() -> Iterator[None]:
    """Bad input becomes a one-line error, and each of jinar's warnings a line of its own."""
    from jinar.results.text import printable

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", jinar.JinarWarning)
        try:
            yield
        except OSError as error:
            if error.filename is None:
                raise
            raise click.ClickException(printable(f"{error.filename}: {error.strerror}")) from None
        except ValueError as error:
            raise click.ClickException(printable(str(error).strip())) from None
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        click.echo(f"Warning: {printable(message)}", err=True)
