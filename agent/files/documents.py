"""YAML and JSON files as plain data. Keys are always the text that was typed; values have YAML 1.2's types."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from agent.errors import InputError
from agent.files.nodes import TOO_DEEP, TOO_MANY, Node, compose
from agent.files.text import read_text
from agent.limits import MAX_DOCUMENT_BYTES, MAX_DOCUMENT_VALUES, MAX_NESTING
from agent.precise import number

# The keys and indices that lead to a value.
Where = tuple[str | int, ...]

WORDS = {
    spell(word): value
    for word, value in {"": None, "~": None, "null": None, "true": True, "false": False}.items()
    for spell in (str.lower, str.title, str.upper)
}
INTEGER = re.compile(r"[-+]?[0-9]{1,400}")
OTHER_BASE = re.compile(r"0o[0-7]{1,400}|0x[0-9a-fA-F]{1,400}")
FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?")
NOT_FINITE = re.compile(r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)")


def read_document(path: Path, names: str | None = None) -> Any:
    """Read YAML or JSON. Lists under the top-level key `names` hold names, which stay text however they look."""
    text = read_text(path, MAX_DOCUMENT_BYTES)
    named_json = path.suffix.lower() == ".json"
    if text.strip() and (named_json or text.lstrip().startswith("{")):
        # JSON is YAML too, but its own parser is far quicker. Whatever is in doubt goes the slow way.
        try:
            data = json.loads(text, object_pairs_hook=_unique, parse_float=number)
            if not _uneven_commas(text):
                return plain(data)
        except json.JSONDecodeError as error:
            if named_json:
                raise InputError(f"not valid JSON: {error.msg} at column {error.colno}", path, error.lineno) from None
        except (ValueError, RecursionError):
            pass
    root = compose(text, path)
    if root and isinstance(root.value, dict):
        return {key: _value(node, key.lower() == names) for key, node in root.value.items()}
    return root and _value(root, False)


def parse(text: str) -> Any:
    """YAML from the command line, read as a file's would be."""
    root = compose(text, Path("the command line"))
    return root and _value(root, False)


def line_of(path: Path, where: Where) -> int | None:
    """The line of a value, or of the nearest one around it. The file is read again, as only an error needs this."""
    node = None
    with suppress(InputError):
        node = compose(read_text(path, MAX_DOCUMENT_BYTES), path) if path.is_file() else None
    if node is None:
        return None
    for step in where:
        inner = node.value
        if isinstance(inner, dict):
            found = inner.get(str(step)) or {key.lower(): item for key, item in inner.items()}.get(str(step))
        else:
            found = inner[step] if isinstance(inner, list) and isinstance(step, int) and step < len(inner) else None
        if found is None:
            break
        node = found
    return node.line


def plain(data: object, verbatim: Callable[[Where], bool] = lambda _: False) -> Any:
    """A copy of Python data as a file would give it: arrays and tuples become lists, and keys become text.

    Values at the places for which `verbatim` holds are left as they are.
    """
    count = 0

    def copy(value: object, where: Where) -> Any:
        nonlocal count
        count += 1
        if count > MAX_DOCUMENT_VALUES or len(where) > MAX_NESTING:
            raise InputError(TOO_DEEP if len(where) > MAX_NESTING else TOO_MANY)
        if verbatim(where):
            return value
        if hasattr(value, "tolist"):
            value = value.tolist()
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, Decimal):
            return number(str(value))
        if isinstance(value, PathLike):
            return fspath(value)
        if isinstance(value, Mapping):
            return _unique([(str(key), copy(item, (*where, str(key)))) for key, item in value.items()])
        if isinstance(value, Sequence) and not isinstance(value, bytes):
            return [copy(item, (*where, index)) for index, item in enumerate(value)]
        raise InputError(f"{dotted(where)}: must be a number, text, a list or a mapping, not a {type(value).__name__}")

    return copy(data, ())


def dotted(where: Where) -> str:
    """For messages: agents.a.position[1]."""
    steps = (
        f"[{step}]" if isinstance(step, int) else f".{step if step.isprintable() and step else repr(step):.130}"
        for step in where
    )
    return "".join(steps).removeprefix(".")


def _uneven_commas(text: str) -> bool:
    """Whether valid JSON may hold a decimal comma, as in [1,5, 2]."""
    bare = re.sub(r'"(?:[^"\\]|\\.)*+"', "", text)
    return ", " in bare and re.search(r"\d,\d", bare) is not None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"{key!r} appears twice")
        mapping[key] = value
    return mapping


def _value(node: Node, names: bool) -> Any:
    if isinstance(node.value, dict):
        return {key: _value(item, False) for key, item in node.value.items()}
    if isinstance(node.value, list):
        return [_value(item, names) for item in node.value]
    return _scalar(node.value) if node.plain and not names else node.value


def _scalar(text: str) -> Any:
    if text in WORDS:
        return WORDS[text]
    if INTEGER.fullmatch(text):
        return int(text)
    if FLOAT.fullmatch(text):
        return number(text)
    if OTHER_BASE.fullmatch(text):
        return int(text, 0)
    return float(text.replace(".", "")) if NOT_FINITE.fullmatch(text) else text
