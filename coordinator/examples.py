"""The examples that come with the package, as files for a folder of the user's."""

import os
import re
from pathlib import Path

from agent.errors import InputError
from agent.topology.origin import did_you_mean

ROOT = Path(__file__).parents[1]
MAIN, SCHEMA = "topology.yaml", "topology.schema.json"
# A wheel has both inside the package: see pyproject.toml.
INSTALLED = (ROOT / "annealnet/examples").is_dir()
EXAMPLES = ROOT / ("annealnet/examples" if INSTALLED else "examples")


def available() -> dict[str, Path]:
    """Each example's topology file, by its name."""
    found = {path.stem: path for path in EXAMPLES.glob("*.yaml")}
    return dict(sorted((found | {path.parent.name: path for path in EXAMPLES.glob(f"*/{MAIN}")}).items()))


def summary(name: str) -> str:
    """The first sentence of its opening comment."""
    opening = re.match(r"(#.*\n)*", available()[name].read_text(encoding="utf-8"))
    text = " ".join(re.sub(r"(?m)^#", "", opening[0] if opening else "").split())
    return re.split(r"(?<=[.:])\s", text)[0].rstrip(".:")


def files(name: str) -> dict[str, bytes]:
    examples = available()
    if not examples:
        raise InputError("this installation was made without the examples")
    if name not in examples:
        hint = did_you_mean(name, examples) or f"; there are {', '.join(examples)}"
        raise InputError(f"no example is called {name!r}{hint}")
    main = examples[name]
    paths = {MAIN: main}
    if main.parent != EXAMPLES:
        found = (path for path in sorted(main.parent.rglob("*")) if path.is_file() and "__pycache__" not in path.parts)
        paths |= {path.relative_to(main.parent).as_posix(): path for path in found}
    contents = {file: path.read_bytes() for file, path in paths.items()}
    for file in (file for file in contents if file.endswith((".yaml", ".py"))):
        # Their comments give commands as they are typed in a checkout.
        text = contents[file].decode().replace(f"examples/{name}/", "").replace(f"examples/{name}.yaml", MAIN)
        contents[file] = text.replace("From the project's root", "From this folder").encode()
    contents[MAIN] = f"# yaml-language-server: $schema={SCHEMA}\n".encode() + contents[MAIN]
    return contents | {SCHEMA: (ROOT / ("annealnet" if INSTALLED else "docs") / SCHEMA).read_bytes()}


def write(contents: dict[str, bytes], *, force: bool) -> None:
    """Into the present folder. If one file is in the way, none is written."""
    try:
        for path in map(Path, contents):
            same = path.is_file() and path.read_bytes() == contents[path.as_posix()]
            if os.path.lexists(path) and not (same or force):
                raise InputError("this file exists: use an empty folder, or replace it with --force", path)
        for file, content in contents.items():
            Path(file).parent.mkdir(parents=True, exist_ok=True)
            Path(file).write_bytes(content)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", error.filename) from None


def commands(contents: dict[str, bytes]) -> list[str]:
    """What to try: the commands that its comments give on lines of their own, or else `run`."""
    return re.findall(r"(?m)^# {2,}(annealnet .*)", contents[MAIN].decode()) or [f"annealnet run {MAIN}"]
