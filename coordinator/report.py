"""Results and progress, for people at a terminal or in a notebook."""

import math
import textwrap
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module

from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from agent.results import ANSWERED, Fix, Result, Solution

# With more targets than this, only the ambiguous ones show their alternatives, and a count follows the table.
FEW = 12
# Characters of a point on one line.
POINT_WIDTH = 48
# Seconds between two updates of a notebook's bar.
NOTEBOOK_PAUSE = 0.2


def console(*, stderr: bool = False) -> Console:
    """A console that shows users' names as they are, and never as markup."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


@contextmanager
def progress_bar(*, hidden: bool = False) -> Iterator[Callable[[str, float], None]]:
    """Gives a function that shows a label and a fraction on standard error, if that is a terminal."""
    errors = console(stderr=True)
    if errors.is_jupyter and not hidden:
        yield from _notebook_bar()
        return
    if hidden or not errors.is_terminal:
        # In older versions of rich, even a disabled bar ends with a blank line.
        yield lambda label, fraction: None
        return
    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=errors, transient=True, redirect_stdout=False) as progress:
        task = progress.add_task("", total=1.0)
        yield lambda label, fraction: progress.update(task, description=label, completed=fraction)


def _notebook_bar() -> Iterator[Callable[[str, float], None]]:
    """Plain text, since rich's own needs ipywidgets."""
    handle, due = import_module("IPython.display").display({"text/plain": ""}, raw=True, display_id=True), 0.0

    def update(label: str, fraction: float) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + NOTEBOOK_PAUSE
            handle.update({"text/plain": f"{'█' * round(30 * fraction):░<30} {label}"}, raw=True)

    try:
        yield update
    finally:
        handle.update({"text/plain": ""}, raw=True)


def show(result: Result, *, as_json: bool) -> bool:
    """Print a result, and say whether it holds an answer."""
    print(result.model_dump_json() if as_json else "\n".join(_lines(result)), flush=True)
    return result.status in ANSWERED


def _lines(result: Result) -> Iterator[str]:
    agents = len(result.agents)
    spent = "" if result.evaluations is None else f" and {result.evaluations:,} evaluations"
    yield (
        f"{result.status} after {result.rounds} rounds{spent} in {result.seconds:.2f} s, "
        f"{agents} agent{'s' * (agents != 1)}" + (f": {result.reason}" if result.reason else "")
    )
    if result.missing:
        yield f"partial: without {_some(result.missing, 20)}"
    good = "best so far" if result.status == "interrupted" else "answer"
    yield from _section("sensor", result.positions, "surveyed")
    yield from _section("target", result.solutions, good)


def _section(heading: str, solutions: Mapping[str, Solution], good: str) -> Iterator[str]:
    rows = [[heading, "", "x", "std. error", "r95", "cost", "constraints"]]
    for name, solution in solutions.items():
        point = _point(solution.x, solution) if Fix.of(name, solution).x else "-"
        rows.append([name, _verdict(solution, good), point, *_figures(solution, shown=point != "-")])
        if point != "-" and (len(solutions) <= FEW or solution.ambiguous):
            for other in solution.alternatives:
                rows.append(["", "alternative", _point(other.x, solution), "", "", _cost(other.cost, solution), ""])
    if solutions:
        yield from _table(rows)
    warned = defaultdict(list)
    for name, solution in solutions.items():
        for warning in solution.warnings:
            warned[warning].append(name)
    for warning, names in list(warned.items())[: 2 * FEW]:
        yield f"warning, {_some(names, 5)}: {warning}"
    if len(warned) > 2 * FEW:
        yield f"and {len(warned) - 2 * FEW} more warnings, which --json gives"
    if len(solutions) > FEW:
        counts = Counter(_verdict(solution, "ok") for solution in solutions.values()).most_common()
        yield f"{len(solutions)} {heading}s: {', '.join(f'{count} {verdict}' for verdict, count in counts)}"


def _table(rows: list[list[str]]) -> Iterator[str]:
    """Empty columns are left out. Only a long point is folded, and never within a number."""
    lines = []
    for name, verdict, point, *figures in rows:
        first, *more = textwrap.wrap(point, POINT_WIDTH, break_on_hyphens=False)
        lines += [[name, verdict, first, *figures], *(["", "", part, *[""] * len(figures)] for part in more)]
    columns = [column for column in zip(*lines, strict=True) if any(column[1:])]
    widths = [max(map(cell_len, column)) for column in columns]
    for line in zip(*columns, strict=True):
        yield "  ".join(
            cell + " " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)
        ).rstrip()


def _verdict(solution: Solution, good: str) -> str:
    if solution.feasible is False:
        return "infeasible"
    return solution.status if solution.status != "ok" else "ambiguous" if solution.ambiguous else good


def _figures(solution: Solution, *, shown: bool) -> list[str]:
    if not shown:
        return [""] * 4
    errors = ", ".join(f"{spread:.2g}" for spread in solution.deviations)
    r95 = "" if solution.r95 is None else f"{float(f'{solution.r95:.2g}'):g}"
    met = "" if solution.feasible is None else "met" if solution.feasible else f"missed by {solution.violation:.3g}"
    return [errors, r95, _cost(solution.cost, solution), met]


def _cost(cost: float, solution: Solution) -> str:
    """An objective's cost is the answer itself, and a fix's only a check on it."""
    return f"{cost:.9g}" if solution.sensors is None else f"{cost:.4g}"


def _point(x: Sequence[float], solution: Solution) -> str:
    """Nine digits, which keep centimetres in map coordinates and in degrees.

    They are counted from the largest coordinate only where the errors show that nothing is lost by it. Otherwise each
    axis may have a unit of its own.
    """
    largest = max(map(abs, x))
    shared = solution.covariance and all(row[n] > (1e-9 * largest) ** 2 for n, row in enumerate(solution.covariance))

    def rounded(value: float) -> float:
        return round(value, max(9 - math.ceil(math.log10((largest if shared else abs(value)) or 1)), 0)) + 0

    return ", ".join(f"{rounded(value):.12g}" for value in x)


def _some(names: Sequence[str], most: int) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
