"""Arrivals, bearings and signal strength, against formulas that share no code with the product."""

import json
import math
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from pyproj import Geod
from scipy.optimize import least_squares

import annealnet
from agent.errors import InputError
from agent.problems.sensing import KINDS, ranges
from agent.readings import Reading
from agent.topology import build
from tests.support.lockstep import run

ROOM = [[0, 0], [12, 1], [11, 9], [1, 10], [6, -2], [-2, 5]]
HALL = [[0, 0, 0], [12, 1, 3], [11, 9, 0.5], [1, 10, 2.5], [6, -2, 5], [-2, 5, 4], [7, 6, 6]]
SOUND = {"speed": 343}


def reading(kind, distance, azimuth):
    formulas = {
        "ranges": distance,
        "arrivals": 50 + distance / 343,
        "bearings": azimuth % 360,
        "rssi": -64 - 28 * math.log10(distance),
    }
    return formulas[kind]


def seen(kind, position, target):
    east, north = target[0] - position[0], target[1] - position[1]
    return reading(kind, math.dist(position, target), math.degrees(math.atan2(east, north)))


def sensors(kinds, positions, target, **keys):
    return {
        f"s{n}": {"position": position, **{kind: {"tag": seen(kind, position, target)} for kind in kinds}, **keys}
        for n, position in enumerate(positions)
    }


def solve(agents, **problem):
    return annealnet.simulate({"agents": agents, "problem": SOUND | problem}).solutions["tag"]


def warns(solution, words):
    return any(words in warning for warning in solution.warnings)


@pytest.mark.parametrize(
    ("kinds", "positions", "target"),
    [
        (["arrivals"], ROOM[:5], [3, 7]),
        (["arrivals"], HALL[:6], [3, 7, 1]),
        (["bearings"], ROOM[:3], [0.001, 7]),
        (["rssi"], ROOM, [3, 7]),
        (["ranges", "bearings"], ROOM[:1], [3, 7]),
        (["ranges", "arrivals", "bearings", "rssi"], HALL[:3], [3, 7, 4]),
    ],
    ids=["arrivals", "arrivals in 3-D", "bearings", "rssi", "one radar", "all at each sensor"],
)
def test_exact_readings_give_the_target(kinds, positions, target):
    solution = solve(sensors(kinds, positions, target))
    assert solution.x == pytest.approx(target, abs=1e-4)
    assert (solution.status, solution.sensors) == ("ok", len(positions))


@pytest.mark.parametrize("kind", ["arrivals", "bearings", "rssi"])
def test_every_kind_works_in_degrees(kind):
    agents, target = {}, [60.0003, 179.9999]
    for n, (east, north) in enumerate(ROOM):
        lat, lon = 60 + north * 5e-5, 179.9995 + east * 1e-4
        azimuth, _, distance = Geod(ellps="WGS84").inv(lon, lat, target[1], target[0])
        agents[f"s{n}"] = {"position": [lat, lon], kind: {"tag": reading(kind, distance, azimuth)}}
    assert solve(agents, frame="wgs84").x == pytest.approx(target, abs=1e-8)


def test_a_mix_is_weighted_by_each_kinds_sigma():
    kinds, rng = ["ranges", "bearings", "rssi", "arrivals", "arrivals", "arrivals"], np.random.default_rng(0)
    sigma = {"ranges": 0.1, "arrivals": 0.001, "bearings": 2, "rssi": 2}
    values = [seen(kind, p, [3, 7]) + rng.normal(0, sigma[kind]) for kind, p in zip(kinds, ROOM, strict=True)]
    rows = list(zip(kinds, ROOM, values, strict=True))
    agents = {
        f"s{n}": {"position": p, k: {"tag": v}, "sigma": sigma, "rssi_at_1m": -64} for n, (k, p, v) in enumerate(rows)
    }
    best = least_squares(
        lambda x: [(seen(k, p, x[:2]) + x[2] * (k == "arrivals") - v) / sigma[k] for k, p, v in rows], [3, 7, 0]
    )
    solution = solve(agents, path_loss=2.8)
    assert [*solution.x, solution.cost] == pytest.approx([*best.x[:2], 2 * best.cost], abs=1e-4)


@pytest.mark.parametrize(("kind", "error"), [("arrivals", 0.015), ("bearings", 120), ("rssi", -35)])
def test_a_robust_loss_rejects_a_wild_reading_of_any_kind(kind, error):
    agents = sensors([kind], [*ROOM, [14, 5], [6, 12]], [3, 7], rssi_at_1m=-64)
    agents["s3"][kind]["tag"] += error
    robust, plain = (math.dist(solve(agents, loss=loss, path_loss=2.8).x, [3, 7]) for loss in ("cauchy", "squared"))
    assert robust < 0.05 < plain / 10


@pytest.mark.parametrize("suffix", [".yaml", ".json"])
def test_a_large_clock_loses_no_digit(tmp_path, suffix):
    agents = {f"s{n}": {"position": p, "arrivals": {"tag": f"@{n}"}} for n, p in enumerate(ROOM)}
    text = json.dumps({"agents": agents})
    for n, position in enumerate(ROOM):
        moment = Decimal("1715938200.25") + Decimal(f"{math.dist(position, [3, 7]) / 299_792_458:.13f}")
        text = text.replace(f'"@{n}"', str(moment))
    file = tmp_path / f"radio{suffix}"
    file.write_text(text if suffix == ".json" else f"# as YAML\n{text}")
    topology = annealnet.load(file)
    # Real agents get their parts as JSON.
    for form in (topology, build(json.loads(json.dumps(topology.document())))):
        assert annealnet.simulate(form).solutions["tag"].x == pytest.approx([3, 7], abs=1e-3)


@pytest.mark.parametrize("shifts", [[0, 0, 0, 0, -1, -1], [0, 0, 0, 0, 0, 1], [0, 0, 0, 0, 1e9, -50]])
def test_arrivals_of_other_emissions_are_set_aside(shifts):
    agents = sensors(["arrivals"], ROOM, [3, 7])
    for entry, shift in zip(agents.values(), shifts, strict=True):
        entry["arrivals"]["tag"] += shift
    solution = solve(agents)
    assert solution.x == pytest.approx([3, 7], abs=1e-4)
    assert solution.set_aside == np.count_nonzero(shifts)


def test_sound_taken_for_light_gives_no_fix_and_names_the_speed():
    solution = solve(sensors(["arrivals"], ROOM, [3, 7]), speed=299_792_458)
    assert solution.status == "too few sensors"
    assert warns(solution, "`speed`")


def test_three_microphones_name_both_exact_answers():
    solution = solve(sensors(["arrivals"], ROOM[:3], [-4, -2]))
    points = [solution.x, solution.alternatives[0].x]
    assert solution.status == "ambiguous"
    assert math.dist(*points) > 1
    for point in points:
        assert np.ptp([math.dist(p, point) - math.dist(p, [-4, -2]) for p in ROOM[:3]]) < 1e-5


def test_a_target_with_too_few_arrivals_costs_the_others_nothing():
    agents = sensors(["arrivals"], ROOM, [3, 7])
    agents["s0"]["arrivals"]["faint"] = agents["s1"]["arrivals"]["faint"] = 9.0
    solutions = annealnet.simulate({"agents": agents, "problem": SOUND}).solutions
    assert (solutions["tag"].status, solutions["faint"].status) == ("ok", "too few sensors")
    assert warns(solutions["faint"], "2 of the 3")


def test_bearings_count_from_the_heading_and_wrap():
    agents = sensors(["bearings"], ROOM[:3], [3, 7])
    for entry, heading in zip(agents.values(), [350, -90, 725], strict=True):
        entry["heading"], entry["bearings"]["tag"] = heading, entry["bearings"]["tag"] - heading
    assert solve(agents).x == pytest.approx([3, 7], abs=1e-6)


@pytest.mark.parametrize("bearings", [[225, 135], [0, 0], [45, 135]], ids=["both away", "parallel", "one away"])
def test_lines_that_cross_behind_a_sensor_or_never_are_no_fix(bearings):
    agents = {f"s{n}": {"position": [10 * n, 0], "bearings": {"tag": b}} for n, b in enumerate(bearings)}
    assert solve(agents).status != "ok"


def test_bearings_in_3d_need_the_height():
    agents = sensors(["bearings"], HALL[:4], [3, 7, 1])
    assert solve(agents, region=[[-20, 20], [-20, 20], [1, 1]]).x == pytest.approx([3, 7, 1])
    assert solve(agents).status != "ok"
    assert warns(solve(agents), "no height")


@pytest.mark.parametrize(
    ("kind", "mistake", "words"),
    [("rssi", abs, "minus sign"), ("bearings", lambda degrees: 90 - degrees, "clockwise")],
)
def test_readings_in_another_convention_are_no_fix_and_the_right_one_is_named(kind, mistake, words):
    agents = sensors([kind], ROOM, [3, 7])
    for entry in agents.values():
        entry[kind]["tag"] = mistake(entry[kind]["tag"])
    solution = solve(agents)
    assert solution.status == "inconsistent"
    assert warns(solution, words)


@pytest.mark.parametrize("kind", ["arrivals", "bearings", "rssi"])
def test_a_sound_fix_has_no_warning_and_sensors_at_one_point_give_none(kind):
    assert solve(sensors([kind], ROOM, [3, 7])).warnings == []
    assert solve(sensors([kind], [[1, 1]] * 5, [3, 7])).status == "ambiguous"


def test_a_plain_sigma_beside_no_range_is_pointed_out():
    assert warns(solve(sensors(["bearings"], ROOM, [3, 7], sigma=2)), "sigma: {bearings: ...}")


def test_degrees_taken_for_metres_are_pointed_out():
    positions = [[48.1372 + y * 1e-4, 11.5756 + x * 1e-4] for x, y in ROOM]
    assert warns(solve(sensors(["bearings"], positions, [48.1379, 11.5759])), "wgs84")


def test_with_5_db_of_noise_the_estimate_beats_the_best_point_and_the_centroid():
    rng, positions = np.random.default_rng(0), np.array(ROOM)
    truth = {f"t{k}": point for k, point in enumerate(rng.uniform(0, 11, (16, 2)))}
    levels = {name: np.array([seen("rssi", p, x) + rng.normal(0, 5) for p in ROOM]) for name, x in truth.items()}
    agents = {f"s{n}": {"position": p, "rssi": {t: v[n] for t, v in levels.items()}} for n, p in enumerate(ROOM)}
    errors = []
    for name, solution in annealnet.simulate({"agents": agents}).solutions.items():
        centroid = np.average(positions, 0, 10 ** (levels[name] / 10))
        best = solution.alternatives[0].x if solution.alternatives else solution.x
        errors.append([math.dist(x, truth[name]) for x in (solution.x, best, centroid)])
    estimate, best, centroid = np.mean(errors, 0)
    assert estimate < min(best, centroid)


def test_the_manuals_new_kind_settles_a_mirror_pair(monkeypatch):
    [code] = re.findall(r"```python\n(class Heights.*?)```", Path("docs/architecture.md").read_text(), re.DOTALL)
    names = vars(ranges).copy()
    exec(code, names)
    monkeypatch.setitem(KINDS, "heights", names["Heights"])
    ceiling = [[*position, 3] for position in ROOM]
    lengths = [math.dist(position, [3, 7, 1]) for position in ceiling]
    solution = run(ceiling, lengths, others=[Reading("heights", -2.0)]).solution
    assert (solution.x, solution.status) == (pytest.approx([3, 7, 1]), "ok")


@pytest.mark.parametrize("name", ["microphones", "flat"])
def test_the_examples_hold_their_truth(name):
    topology = annealnet.load(f"examples/{name}.yaml")
    for target, solution in annealnet.simulate(topology).solutions.items():
        assert solution.status == "ok"
        assert math.dist(solution.x, topology.truth[target]) < solution.r95 < 3


@pytest.mark.parametrize(
    ("entry", "rest", "message"),
    [
        ({"sigma": {"bearing": 2}}, {}, "agents.a.sigma.bearing: must be one of .* did you mean 'bearings'"),
        ({"arrivals": {"tag": "soon"}}, {}, "agents.a.arrivals.tag: must be a number"),
        ({"rssi": {"tag": -60}}, {"method": "paper"}, "agents.a.rssi: the paper's method takes only ranges"),
    ],
)
def test_a_fault_is_named(entry, rest, message):
    with pytest.raises(InputError, match=message):
        build({"agents": {"a": {"position": [0, 0]} | entry}} | rest)
