"""python -m mottle."""

from .runs.cli import main

main(prog_name="mottle")
