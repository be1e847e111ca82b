"""YAML text to a tree that remembers each value's line and spelling.

Only PyYAML's parser is used. Its loader would read `no` as false and `1e-3` as text, let a repeated key win, and
recurse without a limit.
"""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from agent.errors import InputError
from agent.limits import MAX_DOCUMENT_VALUES, MAX_NESTING

PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
TAG = "tag:yaml.org,2002:"
TOO_DEEP = f"values are nested more than {MAX_NESTING} deep"
TOO_MANY = f"more than {MAX_DOCUMENT_VALUES:,} values, counting every use of an alias"
WHOLE = re.compile(r"[-+]?\d+")
FRACTION = re.compile(r"\d+([eE][-+]?\d+)?")
DECIMAL_COMMA = re.compile(r"[-+]?\d[\d.]*,[\d,.]*\d([eE][-+]?\d+)?")


@dataclass(slots=True)
class Node:
    value: "str | list[Node] | dict[str, Node]"
    line: int
    column: int
    plain: bool = False  # A scalar with no quotes, whose spelling decides its type.
    size: int = 1  # With aliases expanded, as is the depth.
    depth: int = 0


def compose(text: str, path: Path) -> Node | None:
    """The file's one document, or None if it is empty."""
    try:
        return _Composer(text, path).document()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, path) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, text.find(chr(error.character))) + 1
        raise InputError(f"the control character U+{error.character:04X} is not allowed", path, line) from None


def _syntax_error(error: yaml.MarkedYAMLError, text: str, path: Path) -> InputError:
    lines = text.split("\n")
    line = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
    if re.match(r" *\t", lines[line]):
        return InputError("YAML does not allow tabs for indenting: use spaces", path, line + 1)
    if odd := re.search("(^ *|[:,-])\u00a0", text, re.MULTILINE):
        return InputError("a no-break space stands where YAML needs a space", path, text.count("\n", 0, odd.end()) + 1)
    context = f" {error.context} from line {error.context_mark.line + 1}" if error.context_mark else ""
    return InputError(f"not valid YAML: {error.problem}{context}", path, line + 1)


class _Composer:
    def __init__(self, text: str, path: Path) -> None:
        self.events = yaml.parse(text, Loader=PARSER)
        self.path = path
        self.anchors: dict[str, Node] = {}
        self.count = 0

    def document(self) -> Node | None:
        found = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                node = self.node(event, 0)
                if node.value != "":
                    if found:
                        raise InputError("a second document starts here: remove the --- above", self.path, node.line)
                    found = node
        return found

    def node(self, event: Any, level: int) -> Node:
        line, column = event.start_mark.line + 1, event.start_mark.column
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise InputError(f"the alias *{event.anchor} names nothing that is complete above it", self.path, line)
            node = self.anchors[event.anchor]
            self.admit(node.size, level + node.depth, line)
            return Node(node.value, line, -1, node.plain, node.size, node.depth)
        self.admit(1, level, line)
        if event.tag and event.tag.removeprefix(TAG) not in ("str", "int", "float", "bool", "null", "seq", "map"):
            raise InputError(f"the tag {event.tag.replace(TAG, '!!')} is not supported", self.path, line)
        if isinstance(event, yaml.ScalarEvent):
            node = Node(event.value, line, column, event.tag != TAG + "str" if event.tag else not event.style)
        else:
            before, items = self.count, []
            while not isinstance(inner := next(self.events), yaml.CollectionEndEvent):
                items.append(self.node(inner, level + 1))
            is_list = isinstance(event, yaml.SequenceStartEvent)
            self.refuse_decimal_commas(items, is_list)
            depth = 1 + max((item.depth for item in items), default=0)
            node = Node(items if is_list else self.mapping(items), line, column, False, self.count - before + 1, depth)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def admit(self, size: int, depth: int, line: int) -> None:
        self.count += size
        if self.count > MAX_DOCUMENT_VALUES or depth > MAX_NESTING:
            raise InputError(TOO_DEEP if depth > MAX_NESTING else TOO_MANY, self.path, line)

    def mapping(self, items: list[Node]) -> dict[str, Node]:
        own: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        for key, value in zip(items[::2], items[1::2], strict=True):
            if not isinstance(key.value, str):
                raise InputError("a key must be a name, not a list or a mapping", self.path, key.line)
            if key.value in own:
                cause = f"{key.value!r} appears twice; the first is on line {own[key.value].line}"
                raise InputError(cause, self.path, key.line)
            if ":" in _spelling(key) and value.plain and value.value == "":
                raise InputError(f"{key.value} has no value: put a space after the colon", self.path, key.line)
            if key.plain and key.value == "<<":
                for base in value.value if isinstance(value.value, list) else [value]:
                    if not isinstance(base.value, dict):
                        raise InputError("<< can merge only mappings", self.path, key.line)
                    merged = base.value | merged
            else:
                value.line = key.line
                own[key.value] = value
        return merged | own

    def refuse_decimal_commas(self, items: list[Node], is_list: bool) -> None:
        """In brackets YAML splits 7,07 into two values. Spacing tells that from a compact list such as [1,5]."""
        for item in items if is_list else items[1::2]:
            if DECIMAL_COMMA.fullmatch(_spelling(item)):
                raise self.decimal_comma(_spelling(item), item.line)
        gaps = [_gap(a, b) for a, b in pairwise(items)]
        # Nobody means decimals by 1,2,3, 4,5,6.
        uneven = any(gap > 1 for gap in gaps) and (1, 1) not in pairwise(gaps)
        for index in (index for index, gap in enumerate(gaps) if gap == 1):
            left, right = _spelling(items[index]), _spelling(items[index + 1])
            # In a mapping the decimals become a key with no value.
            dangling = not is_list and index % 2 == 1 and items[index + 2].value == ""
            suspect = (uneven or re.match(r"0\d", right)) if is_list else dangling
            if suspect and WHOLE.fullmatch(left) and FRACTION.fullmatch(right):
                raise self.decimal_comma(f"{left},{right}", items[index].line)

    def decimal_comma(self, spelling: str, line: int) -> InputError:
        cause = f"{spelling} looks like a number with a comma in it: write decimals with a point"
        return InputError(f"{cause}, put a space after a comma between values, or quote text", self.path, line)


def _spelling(node: Node) -> str:
    return node.value if node.plain and isinstance(node.value, str) else ""


def _gap(a: Node, b: Node) -> int:
    """The characters between two plain scalars on one line, and 0 for any other pair."""
    if not (a.plain and b.plain) or a.line != b.line or min(a.column, b.column) < 0:
        return 0
    return b.column - a.column - len(a.value)
