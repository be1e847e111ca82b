"""The readings' curves and the landscape are those of the problem that was solved, or are not drawn."""

import math
from base64 import b64decode

import numpy as np
import pytest
from pyproj import Geod, Transformer

from agent.topology import build
from coordinator.observer.backdrop import Backdrop, Window
from tests.support.live import sensors
from tests.support.observed import Watched

RING = sensors(4, clock={"deadline": 1})


def draw(settings, low, high, across=0, up=1):
    return Backdrop(build(settings)).draw(Window(target="tag", across=across, up=up, low=low, high=high), None, {})


def test_the_landscape_is_lowest_at_the_answer(tmp_path):
    answer = Watched(tmp_path, RING).settle()[0].solutions["tag"].x
    landscape = draw(RING, [-2, -1], [8, 4])["landscape"]
    side = landscape["side"]
    row, column = divmod(np.frombuffer(b64decode(landscape["heights"]), "<u2").argmin(), side)
    assert [-2 + 10 * column / (side - 1), 4 - 5 * row / (side - 1)] == pytest.approx(answer, abs=10 / side)


def along_the_ellipsoid(a, b):
    return Geod(ellps="WGS84").inv(a[1], a[0], b[1], b[0])[2]


def through_the_air(a, b, cartesian=Transformer.from_crs(4979, 4978)):  # noqa: B008
    return math.dist(cartesian.transform(*a), cartesian.transform(*b))


@pytest.mark.parametrize(
    ("frame", "position", "radius", "corner", "plane", "distance"),
    [
        ("cartesian", [1, 2], 5, [0, 0], (0, 1), math.dist),
        ("cartesian", [1, 2, 3], 5, [0, 5, 0], (0, 2), math.dist),
        ("wgs84", [-17, 179.9], 2e6, [-18, 179], (1, 0), along_the_ellipsoid),
        ("wgs84", [51, 0, 30], 900, [51, 0, 200], (1, 0), through_the_air),
    ],
)
def test_a_circle_is_where_the_range_meets_the_plane(frame, position, radius, corner, plane, distance):
    settings = {"agents": {"a": {"position": position, "ranges": {"tag": radius}}}, "problem": {"frame": frame}}
    (circle,) = draw(settings, corner, [value + 0.01 for value in corner], *plane)["circles"]
    assert [distance(position, x) for x in circle["points"]] == pytest.approx([radius] * 201, rel=1e-6)
    assert len({round(x[axis], 6) for x in circle["points"] for axis in {0, 1, 2} - set(plane) if x[2:]}) <= 1


CORNERS, TAG = {"a": [0, 0], "b": [10, 0], "c": [10, 8], "d": [0, 8], "e": [5, -2]}, [3, 2]
MODELS = {
    "arrivals": lambda at, x: 1000 + math.dist(at, x) / 343,
    "bearings": lambda at, x: math.degrees(math.atan2(x[0] - at[0], x[1] - at[1])),
    "rssi": lambda at, x: -45 - 28 * math.log10(math.dist(at, x)),
}


@pytest.mark.parametrize(("kind", "within"), [("arrivals", 1e-4), ("bearings", 1.0), ("rssi", 0.1)])
def test_each_kind_is_drawn_where_it_would_read_the_same(tmp_path, kind, within):
    model = MODELS[kind]
    agents = {
        name: {"position": at, kind: {"tag": model(at, TAG)}, "sigma": {kind: within / 10}}
        for name, at in CORNERS.items()
    }
    watched = Watched(tmp_path, {"agents": agents, "problem": {"speed": 343}})
    watched.settle()
    view = watched.get("/dashboard/view")
    assert (view["ranges"], view["kinds"]) == ("all", [[kind]] * 5)
    drawn = watched.get("/dashboard/backdrop", target="tag", solve=1, across=0, up=1, low=[-3, -4], high=[13, 11])
    assert drawn["landscape"]
    assert [curve["agent"] for curve in drawn["circles"]] == list("bcde" if kind == "arrivals" else "abcde")

    def reading(at, x):
        return model(at, x) - (model(CORNERS["a"], x) if kind == "arrivals" else 0)

    for curve in drawn["circles"]:
        at = CORNERS[curve["agent"]]
        points = [x for x in curve["points"] if x and math.dist(x, at) > 1]
        assert [reading(at, x) for x in points] == pytest.approx([reading(at, TAG)] * len(points), abs=within)
        assert min(math.dist(x, TAG) for x in points) < 0.2


@pytest.mark.parametrize("method", ["ensemble", {"name": "paper", "rounds": 20, "c_alpha": 1}])
@pytest.mark.parametrize(("hidden", "standing"), [([], "all"), (["s2"], "some"), (["s0", "s1", "s2", "s3"], "unknown")])
def test_a_file_with_only_some_ranges_gives_no_landscape(tmp_path, method, hidden, standing):
    settings = RING | {"method": method}
    agents = {name: {"data": "elsewhere.yaml"} if name in hidden else entry for name, entry in RING["agents"].items()}
    watched = Watched(tmp_path, settings, known=settings | {"agents": agents})
    watched.settle(status="converged" if method == "ensemble" else "finished")

    assert watched.get("/dashboard/view")["ranges"] == standing
    drawn = watched.get("/dashboard/backdrop", target="tag", solve=1, across=0, up=1, low=[0, 0], high=[1, 1])
    assert (len(drawn["circles"]), drawn["landscape"] is not None) == (4 - len(hidden), not hidden)


@pytest.mark.parametrize("loss", ["squared", "cauchy"])
def test_the_files_ranges_hold_without_a_dead_agent_but_not_after_new_readings(tmp_path, loss):
    watched = Watched(tmp_path, RING | {"problem": {"loss": loss}})
    watched.settle()
    watched.agents.kill("s3")
    watched.settle(["s0", "s1", "s2"])
    assert watched.get("/dashboard/view")["ranges"] == "all"

    watched.agents.post("s0", {"tag": 8.0}, time=1.7e9)
    watched.agents.run(0.005)
    watched.settle(["s0", "s1", "s2"])
    assert watched.get("/dashboard/view")["ranges"] == "stale"
    assert watched.get("/dashboard/view", solve=1)["ranges"] == "all"
