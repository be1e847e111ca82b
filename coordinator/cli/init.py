"""`annealnet init`"""

from typing import Annotated

import typer


def command(
    example: Annotated[str, typer.Argument(metavar="[EXAMPLE]", help="Which one: see --list.")] = "starter",
    listing: Annotated[bool, typer.Option("--list", help="Describe the examples, and write nothing.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace files of the same names.")] = False,
) -> None:
    """Write a commented example that runs into the present folder."""
    from coordinator import examples

    if listing:
        names = examples.available()
        for name in names:
            print(name.ljust(max(map(len, names)) + 1), examples.summary(name))
        return
    contents = examples.files(example)
    examples.write(contents, force=force)
    print(f"Wrote {', '.join(contents)}. Next:", *examples.commands(contents), sep="\n  ")
