"""Errors, warnings and progress, all on standard error."""

import contextlib
import io
import sys
import warnings
from collections.abc import Callable, Iterator

import click

from jinar.data.tables.options import without_python
from jinar.escaping import printable
from jinar.exceptions import JinarWarning
from jinar.interface.cli import cache


def one_line(message: object) -> str:
    """Control characters, which a file's names may hold, show as escapes."""
    return printable(without_python(str(message).strip()))


@contextlib.contextmanager
def plain(quiet: bool) -> Iterator[Callable[[], list[str]]]:
    """Bad input becomes a one-line error, and each of jinar's warnings a line of its own.

    Yields a function that lists the warnings so far.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")

    def notices() -> list[str]:
        own = (w.message for w in caught if issubclass(w.category, JinarWarning))
        return list(dict.fromkeys(map(one_line, own)))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", JinarWarning)
        warnings.filterwarnings("always", cache.DAMAGE)
        try:
            yield notices
        except BrokenPipeError:
            raise  # click ends quietly, as `| head` expects
        except OSError as error:
            place = "" if error.filename is None else f"{error.filename}: "
            raise click.ClickException(one_line(f"{place}{error.strerror or error}")) from None
        except ValueError as error:
            raise click.ClickException(one_line(error)) from None
        except MemoryError:
            raise click.ClickException("there is not enough memory for this work") from None
    if any(str(warning.message).startswith(cache.DAMAGE) for warning in caught):
        cache.clear()
    for notice in [] if quiet else notices():
        click.echo(f"Warning: {notice}", err=True)


@contextlib.contextmanager
def stage(text: str, quiet: bool) -> Iterator[None]:
    """Say in a terminal what is being done, and take the words back when it is."""
    shown = not quiet and sys.stderr is not None and sys.stderr.isatty()
    if shown:
        click.echo(f"{text}...\r", err=True, nl=False)
    try:
        yield
    finally:
        if shown:
            click.echo(f"\r{'':{len(text) + 3}}\r", err=True, nl=False)
