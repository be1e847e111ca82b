"""Where a topology's values came from, so that an error can name the file and the line."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Literal

from agent.errors import InputError
from agent.files.documents import Where, dotted, line_of

Private = Literal["all", "available", "none"]


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """The end of a message, which is empty if nothing comes close."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word.lower(), by_lower, n=1, cutoff=0.65)
    return f"; did you mean {by_lower[close[0]]!r}?" if close else ""


@dataclass(frozen=True)
class Origin:
    """Holds places and never values, so a part that carries it gives nothing away."""

    folder: Path
    source: Path | None = None
    private: Private = "all"
    only: str | None = None
    # An agent's data file and the keys that it gave.
    data: dict[str, tuple[Path, frozenset[str]]] = field(default_factory=dict)
    # An agent's table and its line there.
    rows: dict[str, tuple[Path, int]] = field(default_factory=dict)

    def needs(self, name: str) -> bool:
        """Whether this agent's private keys must be at hand."""
        return self.private == "all" if self.only is None else name == self.only

    def locate(self, path: str) -> Path:
        """A path from the file. One that was written on Windows works everywhere."""
        start = self.folder if self.source is None or self.source.is_absolute() else self.source.parent
        found = start / (Path(path).expanduser() if path.startswith("~/") else path)
        return found if "\\" not in path or found.exists() else start / path.replace("\\", "/")

    def error(self, where: Where, cause: str) -> InputError:
        message = f"{dotted(where)}: {cause}" if where else cause
        match where:
            case ("agents", str(name), *_) if name in self.rows:
                return InputError(message, *self.rows[name])
            case ("agents", str(name), key, *_) if name in self.data and key in self.data[name][1]:
                file = self.data[name][0]
                return InputError(message, file, line_of(file, where[2:]))
        return InputError(message, self.source, line_of(self.source, where) if self.source else None)

    def unknown_agent(self, name: str, names: Iterable[str], where: Where = ("agents",)) -> InputError:
        names = list(names)
        listed = f"; there are {', '.join(map(repr, names[:8]))}{' and more' if names[8:] else ''}"
        return self.error(where, f"no agent is called {name!r}{did_you_mean(name, names) or listed}")
