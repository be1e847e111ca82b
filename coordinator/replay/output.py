"""Fixes as CSV, and a summary of them."""

import csv
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import TextIO

import numpy as np

from coordinator.replay.recording import Recording
from coordinator.replay.truth import Truth
from coordinator.replay.windows import Replayed
from coordinator.spreadsheet import cell


class FixWriter:
    def __init__(self, file: TextIO, dimension: int) -> None:
        axes = "xyz"[:dimension]
        self._axes, self._file = axes, file
        columns = ["time", "target", *axes, *(f"std_{axis}" for axis in axes), "status"]
        columns += ["cost", "sensors", "set_aside", "offset", "rounds", "warnings", "r95"]
        self._writer = csv.DictWriter(file, columns, lineterminator="\n")
        self._writer.writeheader()

    def write(self, fixes: list[Replayed]) -> None:
        for fix in fixes:
            row = {"time": round(fix.time, 6), "target": cell(fix.target), "status": fix.status, "rounds": fix.rounds}
            row |= {"sensors": fix.sensors, "set_aside": fix.set_aside, "warnings": cell(" ".join(fix.notes))}
            if solution := fix.solution:
                row |= {axis: f"{value:.12g}" for axis, value in zip(self._axes, solution.x, strict=True)}
                row |= {f"std_{self._axes[at]}": f"{spread:.4g}" for at, spread in enumerate(solution.deviations)}
                row |= {"cost": f"{solution.cost:.6g}", "offset": solution.offset and f"{solution.offset:.6g}"}
                row["r95"] = solution.r95 and f"{solution.r95:.4g}"
            self._writer.writerow(row)
        self._file.flush()


class Summary:
    def __init__(self, recording: Recording, truth: Truth | None, *, keep_tracks: bool, tracked: bool) -> None:
        self._wild = "far from the track" if tracked else "absurd"
        self._recording, self._truth, self._keep_tracks = recording, truth, keep_tracks
        self.statuses = Counter[str]()
        self.tracks: defaultdict[str, list[list[float]]] = defaultdict(list)
        self._rounds = Counter[int]()
        self._errors = array("d")
        self._inside = Counter[bool]()
        self._set_aside = 0
        self._offset: float | None = None
        self._flat = False

    def add(self, fix: Replayed) -> None:
        self.statuses[fix.status] += 1
        self._set_aside += fix.set_aside
        if solution := fix.solution:
            self._rounds[fix.rounds or 0] += 1
            self._offset = solution.offset
            if self._keep_tracks:
                self.tracks[fix.target].append(solution.x)
            if self._truth and (error := self._truth.error(fix.target, fix.time, solution.x)) is not None:
                self._errors.append(error)
                if solution.r95 is not None:
                    self._inside[error <= solution.r95] += 1
                self._flat = self._truth.space.dimension < len(solution.x)

    def lines(self) -> Iterator[str]:
        counts = ", ".join(f"{count} {status}" for status, count in self.statuses.most_common())
        yield f"fixes: {counts}" + (f"; median {_median(self._rounds):.0f} rounds" if self._rounds else "")
        reader, odd = self._recording.reader, +self._recording.counts
        if set_aside := reader.set_aside + Counter({self._wild: self._set_aside - reader.set_aside.total()}):
            yield f"readings set aside: {set_aside.total()} ({_listed(set_aside)})"
        if unlisted := reader.unlisted:
            names = ", ".join(f"{count} of {repr(name) if name else 'others':.60}" for name, count in unlisted.items())
            yield f"readings skipped, from sensors that are not listed: {unlisted.total()} ({names})"
        if overwritten := odd.pop("overwritten", 0):
            advice = ": a shorter --window, or `track: true`, uses them" * (2 * overwritten > self._recording.size)
            if sum(self.statuses.values()) == len(self._recording.targets) and advice:
                advice += ". All fall in one window: if the times are not seconds, say so, as in `time (days)`"
            yield f"readings overwritten by a later one in their window: {overwritten}{advice}"
        if unused := odd.pop("unused", 0):
            yield f"readings that gave their track no new fix: {unused}"
        if odd:
            yield f"readings put right: {odd.total()} ({_listed(odd)})"
        if self._offset is not None:
            yield f"range offset at the end: {self._offset:.4g}"
        if self._errors:
            median, high = np.quantile(self._errors, [0.5, 0.9])
            what = "horizontal error" if self._flat else "error"
            yield f"{what} over {len(self._errors)} fixes: median {median:.3g}, 90th percentile {high:.3g}"
        if self._inside:
            yield f"the truth is within r95 in {self._inside[True] / self._inside.total():.0%} of them"
        if not self._rounds and self.statuses["too few sensors"]:
            yield "no window holds enough sensors: try a longer --window, or set the problem's max_age"


def _listed(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {cause}" for cause, count in sorted(counts.items()))


def _median(counts: Counter[int]) -> int:
    values = sorted(counts)
    return values[int(np.searchsorted(np.cumsum([counts[value] for value in values]), counts.total() / 2))]
