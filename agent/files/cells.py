"""Numbers as people and spreadsheets write them."""

import math
import re
from typing import Literal

Fault = Literal["empty", "not finite", "not a number"]

MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "null", "none"}
PLAIN = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": " ", "'": " "})
# East Asian keyboards type digits and signs at full width.
PLAIN |= {ord(sign) + 0xFEE0: sign for sign in "0123456789+-.,"}
# For each decimal mark: a number that uses it, perhaps with its thousands set apart.
SPELLINGS = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([ {other}]\d{{3}})+)([{mark}]\d*)?([eE][-+]?\d+)?", re.ASCII)
    for mark, other in (".,", ",.")
}


class BadNumber(ValueError):
    """A cell that holds no usable number. A reader may set its row aside, and count it under `kind`."""

    def __init__(self, kind: Fault) -> None:
        self.kind = kind
        super().__init__(kind)


def readings(text: str) -> dict[str, float]:
    """What a cell means under each decimal mark that fits it: 1,234 has two readings, and 1,5 has one."""
    if text.lower() in MISSING:
        raise BadNumber("empty")
    text = text.translate(PLAIN).strip()
    if text.lower().lstrip("+-") in ("nan", "inf", "infinity", "∞"):
        raise BadNumber("not finite")
    found = {}
    for mark in ".,":
        if SPELLINGS[mark].fullmatch(text) and re.match(r"[-+]?[.,]?\d", text):
            found[mark] = float(digits(text, mark))
    if not found:
        raise BadNumber("not a number")
    if not all(map(math.isfinite, found.values())):
        raise BadNumber("not finite")
    return found


def digits(text: str, mark: str) -> str:
    """A number that `readings` accepts under this decimal mark, as Python would spell it."""
    return text.translate(PLAIN).replace(" ", "").replace("," if mark == "." else ".", "").replace(mark, ".")
