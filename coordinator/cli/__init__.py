"""The `annealnet` command. Each verb has a module, which imports what it needs only when the verb runs."""

import io
import os
import sys
from importlib import import_module

import typer

from agent.errors import InputError, RunError

VERBS = ("run", "simulate", "serve", "status", "observe", "study", "figures", "check", "replay", "feed", "deploy")


def build() -> typer.Typer:
    app = typer.Typer(
        help="Find the global minimum of a sum of private functions, on a network with no central node.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    app.callback()(lambda: None)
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
