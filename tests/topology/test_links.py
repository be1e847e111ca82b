import math
from itertools import combinations

import numpy as np
import pytest

from agent.topology import build


def links(positions, form, **problem):
    agents = {name: {"position": position} for name, position in positions.items()}
    return build({"agents": agents, "links": form, "problem": problem}).graph.links


@pytest.mark.parametrize(
    ("names", "shape", "expected"),
    [
        ("cadb", "ring", "ac ad bc bd"),
        ("cadb", "line", "ac ad bd"),
        ("cadb", "star", "ac bc cd"),
        ("cadb", "complete", "ab ac ad bc bd cd"),
        ("ba", "ring", "ab"),
        *[("a", form, "") for form in ("ring", "line", "star", "complete", [], {"radius": 1})],
        ("abc", [("b", "a"), ("a", "b"), ("c", "a")], "ab ac"),
    ],
)
def test_shapes_follow_the_order_of_the_file(names, shape, expected):
    assert ["".join(link) for link in links(dict.fromkeys(names, (0, 0)), shape)] == expected.split()


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_radius_links_exactly_the_pairs_within_it(dimension):
    points = {f"{n:03}": p for n, p in enumerate(np.random.default_rng(1).uniform(-1, 1, (200, dimension)))}
    expected = tuple((a, b) for a, b in combinations(points, 2) if math.dist(points[a], points[b]) <= 0.6)
    assert links(points, {"radius": 0.6}) == expected


def test_rounding_does_not_break_a_grid_of_ten_thousand():
    grid = {f"{i}-{j}": (i * 0.1, j * 0.1) for i in range(100) for j in range(100)}
    assert len(links(grid, {"radius": 0.1})) == 2 * 99 * 100


def test_a_radius_is_in_metres_along_the_ellipsoid_and_crosses_the_date_line():
    # Ten degrees of the equator are 1,113,195 m along it and 1,111,783 m straight through.
    equator = {"a": (0, 175), "b": (0, -175), "c": (0, 180)}
    assert len(links(equator, {"radius": 1_113_200}, frame="wgs84")) == 3
    assert links(equator, {"radius": 1_113_190}, frame="wgs84") == (("a", "c"), ("b", "c"))


def test_with_heights_a_radius_is_a_straight_line():
    mast = {"a": (52, 13, 0), "b": (52, 13, 30), "c": (52, 13, 60)}
    assert links(mast, {"radius": 31}, frame="wgs84") == (("a", "b"), ("b", "c"))
