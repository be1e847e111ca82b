"""The user's floor plan: read from where the topology or a flag says, and kept in the recording."""

import json
import math
import re
import sqlite3
from base64 import b64decode, b64encode
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

from agent.errors import InputError
from agent.limits import MAX_PLAN_BYTES
from agent.topology import Topology

# By what a file holds, whatever it is called.
MEDIA = {
    rb"\x89PNG\r\n\x1a\n": "image/png",
    rb"\xff\xd8\xff": "image/jpeg",
    rb"GIF8[79]a": "image/gif",
    rb"RIFF....WEBP": "image/webp",
    rb"BM....\0\0\0\0": "image/bmp",
    rb"(\xef\xbb\xbf)?\s*(<[?!].*)?<svg[\s>]": "image/svg+xml",
}
EXTENT = "the x of its left and right edges, then the y of its bottom and top"


class Plan(NamedTuple):
    name: str
    """Differs when the image does."""
    extent: list[list[float]]
    image: bytes


def media_type(image: bytes) -> str | None:
    return next((media for start, media in MEDIA.items() if re.match(start, image[: 2**16], re.DOTALL)), None)


def from_topology(topology: Topology) -> Plan | None:
    if (given := topology.floor_plan) is None:
        return None
    extent = given.extent or (topology.problem.region or [])[:2]
    try:
        if len(extent) < 2:
            raise InputError(f"needs an `extent`, such as [[0, 20], [0, 12]]: {EXTENT}")
        if given.image.startswith("data:"):
            return _plan(b64decode(given.image.partition(",")[2]), [list(ends) for ends in extent])
        return _read(topology.folder / given.image, [list(ends) for ends in extent])
    except ValueError as error:
        raise topology.error(("floor_plan",), str(error)) from None


def from_flags(image: Path | None, extent: str | None) -> Plan | None:
    if image is None and extent is None:
        return None
    if image is None or extent is None:
        raise InputError(f"--floor-plan and --extent go together, as in --extent 0,20,0,12: {EXTENT}")
    try:
        left, right, bottom, top = map(float, re.split(r"[\s,\[\]]+", extent.strip(" []")))
    except ValueError:
        raise InputError(f"--extent takes four numbers, such as 0,20,0,12, and not {extent!r}: {EXTENT}") from None
    return _read(image, [[left, right], [bottom, top]])


def embedded(topology: Topology) -> dict[str, Any] | None:
    """The topology's `floor_plan` in a form that needs no other file."""
    if (plan := from_topology(topology)) is None:
        return None
    return {"image": f"data:{media_type(plan.image)};base64,{b64encode(plan.image).decode()}", "extent": plan.extent}


def add_plan(db: sqlite3.Connection, digest: str, plan: Plan) -> None:
    row = (digest, plan.name, json.dumps(plan.extent), plan.image)
    db.execute("INSERT OR REPLACE INTO plans VALUES (?, ?, ?, ?)", row)


def _read(file: Path, extent: list[list[float]]) -> Plan:
    try:
        with file.open("rb") as opened:
            return _plan(opened.read(MAX_PLAN_BYTES + 1), extent, file)
    except OSError as error:
        raise InputError(f"the floor plan cannot be read: {error.strerror}", file) from None


def _plan(image: bytes, extent: list[list[float]], file: Path | None = None) -> Plan:
    if media_type(image) is None:
        raise InputError("a floor plan is a PNG, JPEG, SVG, WebP, GIF or BMP image: export it as one of those", file)
    if len(image) > MAX_PLAN_BYTES:
        raise InputError(f"a floor plan takes at most {MAX_PLAN_BYTES // 2**20} MiB: scale it down", file)
    if not all(0 < abs(high - low) < math.inf for low, high in extent):
        raise InputError(f"the floor plan's extent {extent} covers no area: give {EXTENT}")
    return Plan(sha256(image).hexdigest()[:16], extent, image)
