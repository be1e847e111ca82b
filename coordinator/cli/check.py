"""`annealnet check`"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A topology file, with all its private data at hand.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one line of JSON.")] = False,
) -> None:
    """Check the paper's assumptions, one by one. The exit status is 0 whatever the report finds."""
    from agent.topology import load
    from coordinator.check.checklist import check
    from coordinator.report import console, progress_bar

    topology = load(file)
    with progress_bar() as update:
        report = check(topology, update)
    terminal = console()
    print(report.as_json() if as_json else report.as_text(terminal.width if terminal.is_terminal else None))
