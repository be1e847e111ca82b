"""What a log does not say about itself, judged from its first readings: its units, and whether its clocks agree."""

import logging
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from agent.arrays import Array
from agent.files.times import EPOCHS
from agent.files.units import METRES, split_header
from agent.problems.space import Globe
from agent.topology import Topology
from coordinator.replay.entries import Entry, Reader

log = logging.getLogger(__name__)

# In the year 2100 a spreadsheet's dates reach this.
LAST_SERIAL = 73_050
# No sensor reports on one target more often than this, in seconds. In days it is 43 s.
SHORTEST_PERIOD = 5e-4
# Whole numbers that step by this much, and by this many windows, look like milliseconds.
MILLISECOND_STEP = 20
# A range this many times the median says nothing about the unit.
WILD = 10


def places(topology: Topology) -> dict[str, Array]:
    """The known positions, in coordinates between which distances are those that the sensors measure."""
    known = {name: entry.position for name, entry in topology.agents.items() if entry.position}
    points = np.array(list(known.values()))
    if known and topology.geodetic:
        points = Globe(points.shape[1], None).embed(points)
    return dict(zip(known, points, strict=True))


def steps(sample: Sequence[Entry]) -> Array:
    """For each reading, how far its time and its value are from those of the one before it of the same source."""
    sources = defaultdict(list)
    for entry in sample:
        if entry.value == entry.value:
            sources[entry.sensor, entry.target, entry.kind].append((entry.time or 0.0, entry.value))
    found: Array = np.concatenate([np.zeros((0, 2)), *(np.diff(sorted(each), axis=0) for each in sources.values())])
    return np.abs(found[found[:, 0] > 0])


def counts_days(sample: Sequence[Entry], window: float) -> bool:
    """Whether bare numbers are a spreadsheet's dates or times of day, which as seconds would be far too close."""
    times, gaps = np.array([entry.time or 0.0 for entry in sample]), steps(sample)[:, 0]
    dates = 36_526 <= np.median(times) < LAST_SERIAL
    if not (len(gaps) and (dates or 0 <= times.min() <= times.max() < 2)):
        return False
    return bool(np.median(gaps) < min(SHORTEST_PERIOD * (4 if dates else 1), window / 20))


def counts_milliseconds(sample: Sequence[Entry], window: float) -> bool:
    """Whether bare numbers may be milliseconds since power-on. A slow logger's seconds look the same."""
    times, gaps = np.array([entry.time or 0.0 for entry in sample]), steps(sample)[:, 0]
    whole = len(gaps) and (times % 1 == 0).all() and times.max() < EPOCHS[0]
    return bool(whole and np.median(gaps) >= MILLISECOND_STEP * max(window, 1))


def check_lengths(reader: Reader, sample: Sequence[Entry], topology: Topology) -> None:
    """Two ranges to one target differ by no more than the sensors' distance, and add up to no less."""
    at, last, pairs = places(topology), dict[str, Entry](), []
    ranges = [entry for entry in sample[:2000] if entry.kind == "ranges" and _is_measured(entry.value)]
    longest = WILD * np.median([entry.value for entry in ranges] or [0.0])
    for entry in sorted(ranges, key=lambda entry: entry.time or 0.0):
        if entry.value < longest and entry.sensor in at:
            if (other := last.get(entry.target)) and other.sensor != entry.sensor:
                pairs.append((entry.value, other.value, np.linalg.norm(at[entry.sensor] - at[other.sensor])))
            last[entry.target] = entry
    one, two, apart = np.array(pairs, float).reshape(-1, 3).T

    def misfit(factor: float) -> float:
        impossible = (np.abs(one - two) * factor > 1.25 * apart) | ((one + two) * factor < 0.8 * apart)
        return float(impossible.mean()) if len(pairs) >= 3 else np.nan

    path = reader.path
    if reader.assumed:
        unit, refusal = reader.assumed
        if not misfit(1) < min(0.2, misfit(1 / METRES[unit]) - 0.2):
            raise refusal
        log.warning("note: %s: the positions state no unit, and are taken as metres, which the ranges fit", path)
    elif misfit(1) > 0.5:
        fitting = [unit for unit in ("mm", "cm", "in", "ft", "km") if misfit(METRES[unit]) < 0.2]
        best = min(fitting, key=lambda unit: misfit(METRES[unit]), default=None)
        advice = "check the units of both"
        if best:
            header = f"{split_header(reader.range_header)[0]} ({best})"
            advice = f"if they are in {best} and the positions in metres, call the column `{header}`"
        log.warning("note: %s: the ranges cannot be in the unit of the sensors' positions: %s", path, advice)


def _is_measured(length: float) -> bool:
    """A device with nothing to report gives 0, or the largest 16-bit number in a unit of its own."""
    return length > 0 and not f"{length:.4e}".startswith("6.5535")


def clock_errors(sample: Sequence[Entry], window: float) -> dict[str, float]:
    """Sensors whose times are steadily far from those of the rows around them, and by how much.

    One whose rows are only delivered late is not among them: its times begin when the others' do.
    """
    names, who = np.unique([entry.sensor for entry in sample], return_inverse=True)
    times = np.array([entry.time or 0.0 for entry in sample])
    reach = min(len(names), 15)
    if len(names) < 3 or len(times) < 4 * reach:
        return {}
    around = np.lib.stride_tricks.sliding_window_view(np.pad(times, reach, "reflect"), 2 * reach + 1)
    ahead = times - np.median(around, axis=1)
    gaps = steps(sample)[:, 0]
    slack = max(window, 1.5 * np.median(gaps) if len(gaps) else np.inf)
    wrong = np.array([abs(np.median(ahead[who == n])) > slack for n in range(len(names))])
    sound = np.flatnonzero(~wrong[who])
    # Only a log that was written as the readings came can show it.
    if 2 * wrong.sum() >= len(names) or np.mean(np.abs(ahead[sound]) <= slack) < 0.8:
        return {}
    errors = {}
    for n in np.flatnonzero(wrong):
        own = np.flatnonzero(who == n)
        # Its rows are set against those that follow them if it reports first, and else against those before.
        beside = sound[np.clip(np.searchsorted(sound, own) - (own[0] > sound[0]), 0, len(sound) - 1)]
        offsets = times[own] - times[beside]
        offset = float(np.median(offsets))
        steady = len(own) >= 3 and np.median(np.abs(offsets - offset)) < abs(offset) / 4
        if steady and (offset > 0 or times[own].min() < times[sound].min() + offset / 2):
            errors[str(names[n])] = offset
    return errors
