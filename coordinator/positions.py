"""Saves a survey as a table of sensors, which a topology can take as its `agents`."""

import csv
import io
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agent.errors import InputError
from agent.results import Solution
from agent.topology import Topology
from agent.topology.schema import READINGS
from coordinator.spreadsheet import cell

log = logging.getLogger(__name__)


def check_destination(path: Path, topology: Topology) -> None:
    """Before the survey, so that a slip of the hand costs neither the wait nor the distances."""
    if path.suffix.lower() != ".csv":
        raise InputError("--save-positions writes a table: give it a name that ends in .csv", path)
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise InputError("this is a folder" if path.is_dir() else "its folder does not exist", path)
    if topology.problem.kind != "ranging":
        raise InputError("--save-positions is for sensors, and this problem is a Python objective", topology.source)
    if (table := topology.sensors_table) and table.resolve() == path.resolve():
        raise InputError("this is the topology's own table of sensors: save the positions under another name", path)


def save(path: Path, topology: Topology, surveyed: Mapping[str, Solution]) -> None:
    """Every sensor that has a position, with the settings that a table can hold."""
    if not any(solution.r95 is not None for solution in surveyed.values()):
        raise InputError("nothing was saved, since no survey has placed a sensor", path)
    axes, rows = ("lat", "lon", "height") if topology.geodetic else "xyz", []
    for name, entry in topology.agents.items():
        found = surveyed.get(name)
        x = entry.position or (found.x if found and found.status != "too few sensors" else None)
        if x is None:
            log.warning("warning: %s leaves out %r, which has no position here", path, name)
            continue
        if found and found.status != "ok":
            log.warning("warning: the position of %r in %s is %s", name, path, found.status)
        row: dict[str, Any] = {"sensor": cell(name), **dict(zip(axes, x, strict=False))}
        row |= {"r95": found and found.r95, "status": found.status if found else "known"}
        row |= {"url": entry.url, "heading": entry.heading or None, "rssi_at_1m": entry.rssi_at_1m}
        row |= {f"sigma {kind}": entry.sigma_of(kind) for kind in READINGS}
        rows.append(row)
    text = io.StringIO()
    used = [column for column in rows[0] if any(row[column] is not None for row in rows)]
    writer = csv.DictWriter(text, used, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    try:
        path.write_text(text.getvalue(), encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", path) from None
