"""The `annealnet` command. Each verb has a module, which imports what it needs only when the verb runs."""

import io
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from agent.errors import InputError, RunError

VERBS = (
    "init",
    "run",
    "simulate",
    "serve",
    "status",
    "observe",
    "study",
    "figures",
    "check",
    "replay",
    "feed",
    "deploy",
)

# \b keeps a paragraph's lines as they are.
HELP = """Find the global minimum of a sum of private functions, on a network with no central node.

A topology file names the agents, and what each of them knows:

\b
agents:
  a: {position: [0, 0], ranges: {tag: 5}}
  b: {position: [6, 0], ranges: {tag: 5}}
  c: {position: [3, 9], ranges: {tag: 5}}
links: ring

`annealnet init` writes one with comments, and `annealnet run topology.yaml` solves it.
"""


def _print_version(asked: bool) -> None:
    if asked:
        print("annealnet", import_module("importlib.metadata").version("annealnet"))
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def build() -> typer.Typer:
    app = typer.Typer(
        help=HELP,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(_options)
    for verb in VERBS:
        app.command(verb)(import_module(f"{__name__}.{verb}").command)
    return app


def main() -> None:
    # The matrices are tiny, and agents often share a machine: BLAS threads would only compete.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Names may hold any letter. A terminal shows what it can of them, and a file or a pipe gets UTF-8.
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="backslashreplace")
    try:
        build()(prog_name="annealnet")
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
