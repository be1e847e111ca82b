"""A survey names what it cannot vouch for, and its errors reach the targets."""

import math
from itertools import combinations

import numpy as np
import pytest

from agent.methods.locate.survey.variance import Noise
from agent.readings import Reading
from tests.support.surveys import ROOM, Agents, joined, measured, said, statuses, surveyed, worst


def places(solution):
    return sorted(np.round([solution.x, *(other.x for other in solution.alternatives)]).tolist())


def ranges_to(target, hearers, where=ROOM):
    return {name: [Reading("ranges", math.dist(where[name], target))] for name in hearers}


@pytest.mark.parametrize("known", ["abc", ""])
def test_a_sensor_with_two_distances_could_be_flipped_and_both_places_are_named(known):
    found = surveyed(joined({"A": [6, -4]}, ["Aa", "Ab"], known=known))
    assert statuses(found) == {"A": "ambiguous"}
    assert found["A"].ambiguous
    assert places(found["A"]) == [[6, -4], [6, 4]]
    assert worst(found) < 0.1


def test_so_could_one_whose_many_neighbours_line_up():
    wall = {"p": [4, 0], "q": [8, 0.01]}
    found = surveyed(joined(wall | {"z": [6, -4]}, [a + b for a in wall for b in "cdef"] + ["za", "zb", "zp", "zq"]))
    assert statuses(found) == {"z": "ambiguous"}


def test_so_could_a_whole_wing_that_hangs_on_two_sensors():
    wing = {"w": [2, -4], "x": [9, -5], "y": [5, -9], "z": [12, -8]}
    found = surveyed(joined(wing, [a + b for a in wing for b in ["a", "b", *wing] if b < a]))
    assert statuses(found) == dict.fromkeys(wing, "ambiguous")
    assert "'w', 'x', 'y', 'z'" in said({"y": found["y"]})
    assert places(found["y"]) == [[5, -9], [5, 9]]


@pytest.mark.parametrize(
    ("pairs", "known"), [(["Xa"], "abc"), (["Xa", "Ya", "XY"], ""), (["XY"], ""), (["Xa", "Yb", "XY"], "abc")]
)
def test_sensors_that_can_move_are_not_pinned_down_and_cost_the_others_nothing(pairs, known):
    found = surveyed(joined({"X": [3, -4], "Y": [8, -5]}, pairs, known=known))
    assert statuses(found) == {"X": "too few sensors", "Y": "too few sensors"}
    assert found["X"].r95 is None
    assert "Not pinned down" in found["X"].warnings[0]
    assert worst(found) < 0.1
    assert found["d"].r95 < 0.15


def test_two_known_positions_leave_a_mirror_image_that_a_region_can_rule_out():
    agents = measured(known="ab")
    found = surveyed(agents)
    assert statuses(found) == dict.fromkeys("cdefgh", "ambiguous")
    assert places(found["d"]) == [[11, -8], [11, 8]]
    below = surveyed(agents, problem={"region": [[-5, 20], [-15, 0]]})
    assert not statuses(below)
    assert worst(below, {name: [x, -y] for name, (x, y) in ROOM.items()}) < 0.1


def test_one_known_position_leaves_the_survey_free_to_turn():
    found = surveyed(measured(known="a"))
    assert statuses(found) == dict.fromkeys("bcdefgh", "ambiguous")
    assert "can turn about 'a'" in said(found)
    assert worst(found) < 0.1


def test_a_survey_that_touches_no_known_sensor_is_not_passed_off_as_being_in_their_frame():
    found = surveyed(measured(known="") | {"far": {"position": [100, 100]}})
    assert statuses(found) == dict.fromkeys(ROOM, "too few sensors")


@pytest.mark.parametrize("wrong", [{"ad": -2.0}, {"de": 65535.0}, {"ab": 1.0}, {"de": 2.0, "fh": 3.0}])
def test_distances_that_disagree_are_named_and_left_out(wrong):
    agents = measured()
    for (a, b), error in wrong.items():
        agents[a]["survey"][b] += error
    found = surveyed(agents)
    assert worst(found) < 0.07
    assert not statuses(found)
    named = {warning for solution in found.values() for warning in solution.warnings}
    assert len(named) == len(wrong)
    for (a, b), error in wrong.items():
        [warning] = [each for each in named if f"from {a!r} to {b!r} disagrees" in each]
        size, _, way = warning.partition("it is ")[2].split()[:3]
        assert float(size) * (1 if way == "long," else -1) == pytest.approx(error, rel=0.06)


def test_where_nothing_can_tell_which_distance_is_wrong_the_sensor_is_not_ok():
    agents = joined({"z": [6, -4]}, ["za", "zb", "ze"])
    agents["z"]["survey"]["e"] += 1.5
    found = surveyed(agents)
    assert statuses(found) == {"z": "inconsistent"}
    assert all(f"from 'z' to {other!r}" in said(found) for other in "abe")


def test_a_mistyped_position_is_named():
    agents = measured(known="abcd")
    agents["d"]["position"] = [8, 11]
    found = surveyed(agents)
    assert "check its position" in said({"d": found.pop("d")})
    assert worst(found) < 0.1


def test_distances_in_another_unit_are_never_ok():
    agents = measured()
    for entry in agents.values():
        entry["survey"] = {other: 100 * distance for other, distance in entry["survey"].items()}
    assert set("defgh") <= set(statuses(surveyed(agents)))


def test_the_tail_of_students_t():
    tails = [Noise(4, freedom).chance(2 * t) for freedom, t in [(1, 12.706), (5, 6.869), (math.inf, 3.2905)]]
    assert tails == pytest.approx([0.05, 0.001, 0.001], rel=0.01)


def test_a_sensor_that_is_not_placed_does_not_spoil_a_fix():
    where = ROOM | {"X": [3, -4], "Y": [8, -5]}
    agents = Agents(joined(where, ["Xa", "Ya", "Yb"]))
    agents.solve()
    fix = agents.solve("tag", ranges_to([4, 5], "defgXY", where))["tag"]
    assert math.dist(fix.x, [4, 5]) < 0.05
    assert fix.status == "ok"
    assert "Without 'X', 'Y'" in fix.warnings[-1]


def test_a_fix_in_a_frame_that_could_be_mirrored_is_ambiguous():
    agents = Agents(measured(known="ab"))
    agents.solve()
    assert agents.solve("tag", ranges_to([4, 5], "defg"))["tag"].status == "ambiguous"


def test_r95_is_what_a_central_solver_finds_although_a_far_room_is_shifted_and_turned_as_one():
    far = {"d": [20, 1], "e": [26, 0], "f": [21, 7], "g": [27, 6], "h": [23, -3]}
    where = {"a": [0, 0], "b": [3, 0], "c": [1, 3]} | far | {"tag": [23, 3]}
    entries = measured({name: where[name] for name in "abcdefgh"}, sigma=0)
    for entry in entries.values():
        entry["sigma"] = {"survey": 0.02, "ranges": 0.02}
    agents = Agents(entries)
    found = agents.solve() | agents.solve("tag", ranges_to(where["tag"], far, far))

    names, rows = list(where), []
    for a, b in [*combinations("abcdefgh", 2), *((name, "tag") for name in far)]:
        rows.append(row := np.zeros((len(names), 2)))
        row[names.index(a)] = np.subtract(where[a], where[b]) / math.dist(where[a], where[b])
        row[names.index(b)] = -row[names.index(a)]
    slopes = np.array(rows)[:, 3:].reshape(len(rows), -1)
    covariance = 0.02**2 * np.linalg.inv(slopes.T @ slopes)
    for name, block in ("e", covariance[2:4, 2:4]), ("tag", covariance[-2:, -2:]):
        errors = np.random.default_rng(0).multivariate_normal([0, 0], block, 20_000)
        assert np.mean(np.linalg.norm(errors, axis=1) < found[name].r95) == pytest.approx(0.95, abs=0.015)
