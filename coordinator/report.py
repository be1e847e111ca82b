"""Results and progress, for people at a terminal."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from agent.results import ANSWERED, Result, Solution


def console(*, stderr: bool = False) -> Console:
    """A console that shows users' names as they are, and never as markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


@contextmanager
def progress_bar(*, hidden: bool = False) -> Iterator[Callable[[str, float], None]]:
    """Gives a function that shows a label and a fraction on standard error, if that is a terminal."""
    errors = console(stderr=True)
    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns, console=errors, transient=True, disable=hidden or not errors.is_terminal, redirect_stdout=False
    ) as progress:
        task = progress.add_task("", total=1.0)
        yield lambda label, fraction: progress.update(task, description=label, completed=fraction)


def show(result: Result, *, as_json: bool) -> bool:
    """Print a result, and say whether it holds an answer."""
    if as_json:
        print(result.model_dump_json(), flush=True)
    else:
        _print_table(result)
    return result.status in ANSWERED


def _print_table(result: Result) -> None:
    out = console()
    agents = len(result.agents)
    out.print(
        f"{result.status} after {result.rounds} rounds in {result.seconds:.2f} s, "
        f"{agents} agent{'s' * (agents != 1)}" + (f": {result.reason}" if result.reason else ""),
        soft_wrap=True,
    )
    if result.missing:
        out.print(f"partial: without {', '.join(result.missing)}", soft_wrap=True)
    if not result.solutions:
        return
    table = Table(box=None, pad_edge=False)
    for heading in ("target", "", "x", "std. error", "cost"):
        table.add_column(heading, overflow="fold")
    for target, solution in result.solutions.items():
        verdict = "ambiguous" if solution.ambiguous else "answer"
        table.add_row(target, verdict, _point(solution.x), _errors(solution), f"{solution.cost:.4g}")
        for other in solution.alternatives:
            table.add_row("", "alternative", _point(other.x), "", f"{other.cost:.4g}", style="dim")
    out.print(table)
    for target, solution in result.solutions.items():
        for warning in solution.warnings:
            out.print(f"warning, {target}: {warning}", soft_wrap=True)


def _point(x: Sequence[float]) -> str:
    """Nine digits of the largest coordinate, which keeps centimetres in map coordinates and in degrees."""
    decimals = max(9 - math.ceil(math.log10(max(map(abs, x)) or 1)), 0)
    return ", ".join(f"{round(value, decimals) + 0:.12g}" for value in x)


def _errors(solution: Solution) -> str:
    return ", ".join(f"{math.sqrt(row[axis]):.2g}" for axis, row in enumerate(solution.covariance or ())) or "-"
