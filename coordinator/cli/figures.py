"""`annealnet figures`"""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from coordinator.cli.study import TRIALS, At, File, Force, Jobs, Radii, Sweep, Trials, run_with_progress


class Format(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"


def command(
    file: File,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where the files go.")] = Path("figures"),
    suffix: Annotated[Format, typer.Option("--format", case_sensitive=False, help="Of the figures.")] = Format.png,
    trials: Trials = TRIALS,
    at: At = None,
    radii: Radii = None,
    sweep: Sweep = None,
    force: Force = False,
    jobs: Jobs = None,
) -> None:
    """Run a study, print its table, and draw the paper's figures for this problem."""
    from agent.errors import SolveError, import_extra
    from agent.topology import load
    from coordinator.study import output
    from coordinator.study.design import design

    asked = design(load(file), at, radii, sweep)
    import_extra("matplotlib", "figures", "drawing figures")
    from coordinator.figures import FIGURES, render, unsuited

    skipped = unsuited(asked.variants[0].topology)
    wanted = {f"{name}.{suffix}": name for name in FIGURES if name not in skipped}
    output.require_room(out, [*wanted, *output.FILES], force)
    study = run_with_progress(asked, trials, jobs)
    print(output.as_text(study), flush=True)
    contents = output.files(study)
    for filename, name in wanted.items():
        try:
            contents[filename] = render(name, study, suffix)
        except SolveError as error:
            skipped[name] = str(error)
    output.write(out, contents)
    print(f"\nWrote in {out}: {', '.join(contents)}", file=sys.stderr)
    for name, reason in skipped.items():
        print(f"Left out {name}: {reason}", file=sys.stderr)
    raise typer.Exit(0 if study.answered else 1)
