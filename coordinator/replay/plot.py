"""The tracks of a replay, seen from above."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from agent.errors import InputError, import_extra
from agent.results import Solution
from agent.topology import Topology
from coordinator.replay.truth import Truth

FORMATS = (".png", ".svg", ".pdf")
# With more than this many, names would hide the tracks.
MOST_LABELS = 16


class TrackPlot:
    def __init__(self, path: Path) -> None:
        """Finds what would stop the drawing now, rather than after the replay."""
        if path.suffix.lower() not in FORMATS:
            raise InputError(f"--plot writes {', '.join(FORMATS)}", path)
        if path.is_dir() or not path.parent.is_dir():
            raise InputError("is a folder" if path.is_dir() else "its folder does not exist", path)
        self._path, self._figures = path, import_extra("matplotlib.figure", "figures", "--plot")

    def draw(
        self,
        topology: Topology,
        surveyed: Mapping[str, Solution],
        tracks: Mapping[str, list[list[float]]],
        truth: Truth | None,
    ) -> None:
        placed = {name: entry.position for name, entry in topology.agents.items() if entry.position}
        placed |= {name: solution.x for name, solution in surveyed.items()}
        sensors = np.reshape(list(placed.values()), (len(placed), topology.dimension or 2))

        def from_above(points: object) -> np.ndarray:
            x, y = np.array(points).T[:2]
            if not topology.geodetic:
                return np.array([x, y])
            return np.array([y - 360 * np.round((y - sensors[0, 1]) / 360), x])

        figure = self._figures.Figure(figsize=(8, 5.5), layout="constrained")
        axes, legend = figure.subplots(), {}
        for target, track in tracks.items():
            [dots] = axes.plot(*from_above(track), ".", markersize=3, alpha=0.7)
            if len(tracks) <= MOST_LABELS:
                legend[dots] = target
        for number, true in enumerate(truth.tracks.values() if truth else ()):
            still = not np.ptp(true[:, 1:], axis=0).any()
            [line] = axes.plot(*from_above(true[:, 1:]), "k+" if still else "k-", linewidth=0.7)
            if number == 0:
                legend[line] = "truth"
        legend[axes.plot(*from_above(sensors), "m^")[0]] = "sensors"
        if len(sensors) <= MOST_LABELS:
            for name, point in zip(placed, from_above(sensors).T, strict=True):
                axes.annotate(name, point, (4, 4), textcoords="offset points", fontsize=8, parse_math=False)
        for text in figure.legend(legend, legend.values(), loc="outside right upper").get_texts():
            text.set_parse_math(False)
        if topology.geodetic:
            axes.set(xlabel="longitude", ylabel="latitude", aspect=1 / max(math.cos(math.radians(sensors[0, 0])), 0.01))
        else:
            axes.set(xlabel="x", ylabel="y", aspect="equal")
        try:
            figure.savefig(self._path, dpi=130)
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror}", self._path) from None
