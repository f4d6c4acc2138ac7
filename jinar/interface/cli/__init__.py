"""The command line. Commands import the library when they run, so `--help` is quick."""

from jinar.interface.cli.commands import main

__all__ = ["main"]
