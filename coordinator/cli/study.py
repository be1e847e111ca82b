"""`annealnet study`"""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.limits import MAX_TRIALS

if TYPE_CHECKING:
    from coordinator.study.design import Design
    from coordinator.study.running import Study

TRIALS = 100

File = Annotated[Path, typer.Argument(metavar="FILE", help="A topology file with `truth`.")]
Trials = Annotated[int, typer.Option(min=1, max=MAX_TRIALS, metavar="N", help="How many seeded trials to run.")]
At = Annotated[
    str | None, typer.Option(metavar="T,T", help="Score after so many rounds.", show_default="five, up to the end")
]
Radii = Annotated[
    str | None,
    typer.Option(metavar="R,R", help="Count the trials this near the truth.", show_default="to suit the problem"),
]
Sweep = Annotated[
    str | None, typer.Option(metavar="KEY=V,V", help="Compare values of one setting, such as method.c_gamma=0,1.")
]
Jobs = Annotated[
    int | None, typer.Option(min=1, max=1024, metavar="N", help="How many processes to use.", show_default="the cores")
]
Force = Annotated[bool, typer.Option("--force", help="Replace files of the same names in the folder.")]


def command(
    file: File,
    trials: Trials = TRIALS,
    at: At = None,
    radii: Radii = None,
    sweep: Sweep = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one line of JSON.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also write study.json, table.csv and trials.csv here.")
    ] = None,
    force: Force = False,
    jobs: Jobs = None,
    trial: Annotated[
        int | None, typer.Option(min=0, metavar="K", help="Run nothing, and print the topology of trial K for `run`.")
    ] = None,
) -> None:
    """Run many seeded trials, and count those that come near the truth."""
    from agent.topology import load
    from coordinator.study import output
    from coordinator.study.design import design

    asked = design(load(file), at, radii, sweep)
    if trial is not None:
        print(json.dumps(asked.trial(trial).document(), ensure_ascii=False))
        print(f"This is trial {trial}, and nothing was run. Save it beside {file}, for `run`.", file=sys.stderr)
        return
    if out:
        output.require_room(out, output.FILES, force)
    study = run_with_progress(asked, trials, jobs)
    print(output.as_json(study) if as_json else output.as_text(study))
    if out:
        output.write(out, output.files(study))
    raise typer.Exit(0 if study.answered else 1)


def run_with_progress(design: "Design", trials: int, jobs: int | None) -> "Study":
    from coordinator.report import progress_bar
    from coordinator.study.running import run

    with progress_bar() as update:
        return run(design, trials, jobs, lambda done: update(f"{done:.0%} of {trials} trials", done))
