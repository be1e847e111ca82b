"""Sensors find the layout that fits their distances best, in the frame that the manual states."""

import math
from itertools import combinations

import numpy as np
import pyproj
import pytest

from agent.methods.base import Share
from benchmarks.survey import LEEWAY, Case, pooled
from tests.support.surveys import ROOM, Agents, measured, said, statuses, surveyed, worst


@pytest.mark.parametrize(("count", "neighbours", "bent", "d"), [(24, 8, False, 2), (20, 6, True, 2), (12, 8, False, 3)])
def test_the_layout_fits_as_well_as_a_descent_from_the_truth(count, neighbours, bent, d):
    case = Case.draw(np.random.default_rng(count), count, neighbours, bent=bent, d=d)
    found = surveyed(case.agents(d + 1))
    x = np.array([found[f"s{n}"].x for n in range(d + 1, count)])
    assert (case.errors(x) ** 2).sum() <= LEEWAY * case.descend(case.truth[d + 1 :])
    assert found[f"s{count - 1}"].cost == pytest.approx((case.errors(x) ** 2).sum())
    assert pooled(case, d + 1, 1, 0)[0] == pytest.approx((case.errors(x) ** 2).sum(), rel=1e-4)


@pytest.mark.parametrize(("unit", "origin"), [(1e-6, 0), (1, 5e6)])
def test_exact_distances_give_the_exact_layout_in_any_unit(unit, origin):
    places = {name: [origin + unit * value for value in at] for name, at in ROOM.items()}
    found = surveyed(measured(places, sigma=0))
    assert list(found) == list("defgh")
    assert worst(found, places) < 1e-6 * unit
    assert not said(found)


def test_with_no_position_the_first_sensors_by_name_fix_the_frame():
    # s3 lies in line with the first two, and is passed over.
    places = {"s10": [4, -6], "s1": [3, 3], "s2": [3, 13], "s3": [3.1, 8], "s11": [9, 7], "s4": [8, 1]}
    found = surveyed(measured(places, known=(), sigma=0))
    assert worst(found, {name: [y - 3, x - 3] for name, (x, y) in places.items()}) < 1e-5
    assert "'s1' is at the origin, 's2' along +x, 's4' towards +y" in said(found)
    assert not statuses(found)
    assert (found["s1"].x, found["s1"].r95, found["s2"].x[1]) == ([0, 0], 0, 0)
    assert found["s2"].covariance[1][1] < 1e-9 * found["s2"].covariance[0][0]


def test_dimensions_makes_such_a_survey_solid():
    places = {"a": [0, 0, 0], "b": [9, 0, 0], "c": [2, 8, 0], "d": [4, 3, 5], "e": [8, 7, -3], "f": [-2, 4, 3]}
    assert worst(surveyed(measured(places, known=(), sigma=0), problem={"dimensions": 3}), places) < 1e-5


def test_on_the_globe_distances_run_along_the_ellipsoid_even_across_the_date_line():
    places = {name: [60 + y / 10, (179.5 + x / 5 + 180) % 360 - 180] for name, (x, y) in ROOM.items()}
    agents, geod = measured(places), pyproj.Geod(ellps="WGS84")
    for a, b in combinations(places, 2):
        agents[a]["survey"][b] = geod.inv(*places[a][::-1], *places[b][::-1])[2]
    assert worst(surveyed(agents, problem={"frame": "wgs84"}), places) < 1e-7


def test_with_heights_they_are_straight_and_covariances_run_north_east_and_up():
    heights = dict(zip(ROOM, [0, 900, 100, 1500, 700, 1100, 50, 1300], strict=True))
    places = {name: [47 + y / 3000, 8 + x / 200, heights[name]] for name, (x, y) in ROOM.items()}
    solid = pyproj.Transformer.from_pipeline("+proj=cart +ellps=WGS84").transform
    agents = measured({name: solid(lon, lat, up) for name, (lat, lon, up) in places.items()}, known=(), sigma=0)
    for name in "abcd":
        agents[name] |= {"position": places[name], "sigma": {"survey": 0.01}}
    found = surveyed(agents, problem={"frame": "wgs84"})
    assert worst(found, places) < 1e-3
    # The site is long from west to east, so that is the direction which its distances fix best.
    assert np.diagonal(found["g"].covariance).argmin() == 1


def test_an_offset_in_every_distance_is_learned_on_request():
    agents = measured(sigma=0.005)
    for entry in agents.values():
        entry["survey"] = {other: distance + 0.4 for other, distance in entry["survey"].items()}
    found = surveyed(agents, problem={"learn_offset": True})
    assert found["d"].offset == pytest.approx(0.4, abs=0.01)
    assert worst(found) < 0.03 < 0.2 < worst(surveyed(agents))


def test_a_distance_written_at_both_ends_counts_once_and_two_measurements_count_twice():
    agents = measured()
    once = surveyed(agents)
    for a, b in combinations(ROOM, 2):
        agents[b]["survey"][a] = agents[a]["survey"][b]
    assert surveyed(agents)["d"].r95 == pytest.approx(once["d"].r95, rel=1e-3)
    agents["d"]["survey"]["a"] += 0.001
    assert surveyed(agents)["d"].sensors == once["d"].sensors + 1


def test_each_distance_weighs_as_its_agents_sigma_says():
    agents = measured(sigma=0.001)
    agents["d"]["survey"] = {other: distance + 0.5 for other, distance in agents["d"]["survey"].items()}
    for name, entry in agents.items():
        entry["sigma"] = {"survey": 0.5 if name == "d" else 0.001}
    found = surveyed(agents)
    assert worst(found) < 0.01
    assert not said(found)


def test_no_total_holds_a_distance_and_a_clean_survey_takes_few_sums():
    agents = measured()
    distances = np.array([distance for entry in agents.values() for distance in entry["survey"].values()])
    unit = math.exp(np.log(distances).mean())
    secrets = np.concatenate([distances, distances / unit, distances**2, np.log(distances)])
    steps, total, sums = list(Agents(agents).steps().values()), None, 0
    with pytest.raises(StopIteration):
        while True:
            shares = [own.send(total) for own in steps]
            total, sums = Share(sum(s.sums for s in shares), np.min([s.least for s in shares], 0)), sums + 1
            assert np.abs(np.abs(np.concatenate(total[:2]))[:, None] - secrets).min() > 1e-10
    assert 10 < sums < 45


def test_agents_that_round_differently_stay_in_step(monkeypatch):
    from agent.methods.locate.survey import relax, starts

    rng = np.random.default_rng(0)

    def jitter(value):
        return value * (1 + 1e-13 * rng.standard_normal(value.shape))

    steps, unfolded = relax._steps.__wrapped__, starts.unfolded.__wrapped__
    monkeypatch.setattr(relax, "_steps", lambda *args: tuple(map(jitter, steps(*args))))
    monkeypatch.setattr(starts, "unfolded", lambda *args: jitter(unfolded(*args)))
    grid = {f"{x}{y}": [x, y] for x in range(3) for y in range(3)}
    assert worst(surveyed(measured(grid, known=("00", "02", "20"), sigma=0)), grid) < 1e-6
