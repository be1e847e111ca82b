"""Where a container gets the packages that an objective imports."""

from contextlib import suppress
from functools import cached_property
from importlib.metadata import Distribution, distribution, packages_distributions
from importlib.util import find_spec
from pathlib import Path

COMPILED = (".so", ".pyd", ".dll", ".dylib")
# A copy travels with each agent's files, and those may have to fit a Secret.
MOST_COPIED_BYTES = 400_000


class Packages:
    """A name is asked of the public index only if the package came from an index: there, it could be anybody's."""

    def __init__(self) -> None:
        self.by_name: set[str] = set()
        self.notes: list[str] = []
        self._seen: set[str] = set()

    @cached_property
    def _installed(self) -> dict[str, list[str]]:
        return dict(packages_distributions())

    def provide(self, module: str) -> list[tuple[Path, Path]]:
        """The files that must be copied for a top-level module: each one's place beside the objective, and here."""
        if module in self._seen:
            return []
        self._seen.add(module)
        names = self._installed.get(module, [])
        public = [name for name in names if _from_an_index(distribution(name))]
        self.by_name.update(public)
        if names and public == names:
            return []
        files = _files(module)
        if not (files or names):
            self.notes.append(f"the objective imports {module}, which no installed package provides")
            return []
        size = sum(path.stat().st_size for _, path in files)
        if not files or public or size > MOST_COPIED_BYTES or any(path.suffix in COMPILED for _, path in files):
            advice = "build an image that has it, and name that with --image"
            self.notes.append(f"{module} came from no package index, and is too large or not plain Python: {advice}")
            return []
        self.notes.append(f"{module} came from no package index, so it is copied to each agent")
        return files


def _from_an_index(package: Distribution) -> bool:
    # An installer notes any other source in direct_url.json. Conda's builds have one too, naming the builder's folder.
    direct = package.read_text("direct_url.json") and (package.read_text("INSTALLER") or "").strip() != "conda"
    private = any(line.startswith("Private ::") for line in package.metadata.get_all("Classifier") or ())
    return bool(package.read_text("WHEEL")) and not (direct or private or "+" in package.version)


def _files(module: str) -> list[tuple[Path, Path]]:
    spec = None
    with suppress(ImportError, ValueError):
        spec = find_spec(module)  # For a top-level name this runs none of its code.
    if spec and spec.submodule_search_locations:
        return [
            (Path(module, path.relative_to(folder)), path)
            for folder in map(Path, spec.submodule_search_locations)
            for path in sorted(folder.rglob("*"))
            if path.is_file()
            and not any(part.startswith((".", "__pycache__")) for part in path.relative_to(folder).parts)
        ]
    return [(Path(Path(spec.origin).name), Path(spec.origin))] if spec and spec.origin and spec.has_location else []
