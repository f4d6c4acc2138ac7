"""`python -m jinar`."""

from jinar.cli import main

main(prog_name="jinar")
