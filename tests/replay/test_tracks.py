"""Replays with `track`, `--smooth` and the other kinds of reading."""

import math
import random
import tracemalloc

import numpy as np
import pytest

from agent.results import Solution
from agent.topology import Ranging, build
from coordinator.replay import recording, smoothed
from coordinator.replay.windows import Replayed
from tests.support.replaying import SENSORS, TOPOLOGY, table


def walk(time):
    return 2 + 0.5 * time, 3 + 0.25 * time


def in_turn(count, noise=0.05):
    """One sensor every 0.05 s."""
    rng, sensors = random.Random(0), list(SENSORS.items()) * count
    return [
        [k / 20, name, "tag", round(math.dist(at, walk(k / 20)) + rng.gauss(0, noise), 4)]
        for k, (name, at) in enumerate(sensors[:count])
    ]


def errors(done):
    return np.array([math.dist(at, walk(float(fix["time"]))) for at, fix in zip(done.points, done.fixes, strict=True)])


def test_a_track_gives_a_fix_from_a_single_reading_and_smoothing_improves_it(replay):
    rows = [row for k, row in enumerate(in_turn(240)) if k < 200 or k % 5 == 0 or k // 4 % 2]
    live = replay(rows, problem="{track: true}", window=0.2)
    smooth = replay(rows, "--smooth", window=0.2)
    assert [fix["time"] for fix in live.fixes] == [fix["time"] for fix in smooth.fixes]
    assert len(live.points) == len({int(row[0] / 0.2 + 1e-9) for row in rows})
    assert np.median(errors(smooth)) < np.median(errors(live)) < 0.1
    assert list(live.fixes[0])[-2:] == ["warnings", "r95"]
    assert np.mean(errors(live) < [float(fix["r95"]) for fix in live.fixes]) > 0.8


def test_real_agents_track_as_simulated_ones_do(replay):
    rows, flags = in_turn(24), {"problem": "{track: true}", "window": 0.2}
    simulated, real = replay(rows, **flags), replay(rows, "--network", **flags)
    assert len(real.points) == 6
    assert [fix | {"rounds": 0} for fix in real.fixes] == [fix | {"rounds": 0} for fix in simulated.fixes]


def test_kinds_mix_in_one_log(replay):
    rows = [
        [0, "007", "tag", 5, ""],
        [0, "no", "tag", "", f"{math.atan2(-7, 4):.6f} rad"],
        [0, "d", "tag", math.hypot(3, 6), math.degrees(math.atan2(3, -6))],
    ]
    done = replay(table([["time", "sensor", "target", "range", "bearing"], *rows]))
    assert done.points == [(3, 4)]
    assert "set aside" not in done.stderr


@pytest.mark.parametrize("nothing", [0, 65.535])
def test_a_placeholder_that_the_others_contradict_is_no_reading(replay, nothing):
    ranges = [round(math.dist(at, (3, 4)), 6) for at in SENSORS.values()]
    assert replay(table([["time", *SENSORS], [0, *ranges[:3], nothing]])).points == [(3, 4)]


def test_smoothing_keeps_the_order_and_holds_only_so_many_windows(monkeypatch):
    class Hoarder:
        def __init__(self, *_):
            self.held = []

        def add(self, solution):
            self.held.append(solution)
            return [self.held.pop(0)] if len(self.held) > 3 else []

        def finish(self):
            return self.held

    def windows():
        for k in range(100):
            made.append(k)
            targets = ["gone", "tag"] if k < 2 else ["tag"]
            yield [Replayed(k, name, "ok", 3, 0, Solution(x=[k, len(name)], cost=0)) for name in targets]

    made = []
    monkeypatch.setattr(smoothed, "Smoother", Hoarder)
    monkeypatch.setattr(smoothed, "MOST_WAITING", 10)
    for k, fixes in enumerate(smoothed.smoothed(windows(), Ranging())):
        assert len(made) - k <= 11
        assert [fix.x for fix in fixes] == [[k, 4], [k, 3]][k >= 2 :]
    assert k == 99


def test_a_longer_log_takes_no_more_memory(tmp_path, monkeypatch):
    def peak(seconds):
        rows = (f"{time},{name},5\n" for time in range(seconds) for name in TOPOLOGY["agents"])
        (tmp_path / "log").write_text("time,sensor,range\n" + "".join(rows))
        log = recording.Recording(tmp_path / "log", build(TOPOLOGY), 1)
        return max(tracemalloc.get_traced_memory()[0] for _ in log.windows())

    monkeypatch.setattr(recording, "SAMPLE", 100)
    tracemalloc.start()
    try:
        peak(50)
        short, long = peak(100), peak(1500)
    finally:
        tracemalloc.stop()
    # Even a packed table of the further rows would take 180 kB.
    assert long - short < 150_000
