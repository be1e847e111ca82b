"""What a Decawave DWM1001 tag prints after `les` or `lec`: one line for each round of ranges, in metres.

1151[5.00,8.00,2.25]=6.48 0CA8[0.00,8.00,2.25]=6.51 le_us=2576 est[2.57,1.98,1.68,100]
DIST,2,AN0,1151,5.00,8.00,2.25,6.44,AN1,0CA8,0.00,8.00,2.25,6.50,POS,2.55,2.01,1.71,98
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import IO, NamedTuple

from agent.files.text import plain_line

NAME, NUMBER = "([0-9A-Fa-f]{4})", r" *(-?\d{1,9}(?:\.\d+)?)"
LES = re.compile(rf"(?<![0-9A-Fa-f]){NAME}\[{NUMBER},{NUMBER},{NUMBER}\]={NUMBER}(?![^\s\x1b\"])")
LEC = re.compile(rf"AN\d+,{NAME},{NUMBER},{NUMBER},{NUMBER},{NUMBER}(?![^,\s\x1b\"])")
# The shell's greeting and help may come first.
PREAMBLE_CHARACTERS = 2**16

Position = tuple[float, float, float]


class Anchor(NamedTuple):
    name: str
    position: Position
    range: float


def holds_ranges(text: str) -> bool:
    return bool(LES.search(text) or ("DIST," in text and LEC.search(text)))


def is_log(file: IO[str]) -> bool:
    head = file.read(PREAMBLE_CHARACTERS)
    file.seek(0)
    return holds_ranges(head)


def parse(line: str) -> tuple[str, list[Anchor]]:
    """What a terminal program put in front of the line, such as the time, and the anchors that the line names."""
    line = plain_line(line)
    found = list(LES.finditer(line)) or list(LEC.finditer(line))
    if not found:
        return "", []
    before = line[: found[0].start()].partition("DIST,")[0].replace("dwm>", "").strip(' \t[]()<>-:,;|"')
    # The device always prints two decimals, so a last line with fewer was cut in the middle of a range.
    if found[-1].end() == len(line) and len(found[-1][5].partition(".")[2]) < 2:
        found.pop()
    return before, [Anchor(m[1], (float(m[2]), float(m[3]), float(m[4])), float(m[5])) for m in found]


def anchors(lines: Iterable[str]) -> dict[str, tuple[int, Position]]:
    """Each anchor's first line, and the position that it is given most often, since a serial link garbles some."""
    first: dict[str, int] = {}
    positions = defaultdict[str, Counter[Position]](Counter)
    for number, line in enumerate(lines, 1):
        for name, position, _ in parse(line)[1]:
            first.setdefault(name, number)
            positions[name][position] += 1
    return {name: (line, positions[name].most_common(1)[0][0]) for name, line in first.items()}
