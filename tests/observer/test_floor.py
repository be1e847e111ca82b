"""The floor plan: where it comes from, what is refused, and who never sees it."""

import pytest

from agent.errors import InputError
from agent.topology import build, load
from coordinator.observer.floor import embedded, from_flags, from_topology, media_type
from tests.support.live import sensors
from tests.support.observed import PLAN, fix, save

EXTENT = [[0, 20], [-1, 9]]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "plan.svg").write_bytes(PLAN)
    (tmp_path / "plan.pdf").write_bytes(b"%PDF-1.7")
    return tmp_path


def test_a_plan_travels_with_the_document_and_is_no_business_of_the_agents(folder):
    topology = build(sensors(2, floor_plan={"image": "plan.svg", "extent": EXTENT}), folder)
    plan = from_topology(topology)
    assert (plan.image, plan.extent) == (PLAN, EXTENT)
    assert from_topology(build(topology.document(), "/")) == plan
    assert from_topology(build(sensors(2, floor_plan=embedded(topology)), "/")) == plan
    assert from_flags(folder / "plan.svg", "0, 20,-1,9") == plan
    assert topology.digest() == build(sensors(2)).digest()
    assert "floor_plan" not in topology.part("s0").document()


def test_a_plan_covers_the_region_by_default(folder):
    topology = build(sensors(2, floor_plan="plan.svg", problem={"region": EXTENT}), folder)
    assert from_topology(topology).extent == EXTENT


def test_the_recording_keeps_the_plan_and_lets_no_script_in_it_run(folder):
    saved = save(folder, sensors(2, floor_plan={"image": "plan.svg", "extent": EXTENT}), [fix("tag", 0, [1, 1])])
    (folder / "plan.svg").unlink()
    response = saved.request("/dashboard/plan")
    assert (response.content, response.headers["content-type"]) == (PLAN, "image/svg+xml")
    assert "sandbox" in response.headers["content-security-policy"]
    assert save(folder, sensors(3), []).request("/dashboard/plan").status_code == 404


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        ("plan.svg", "needs an `extent`"),
        ("{image: absent.png, extent: [[0, 1], [0, 1]]}", "absent.png: the floor plan cannot be read"),
        ("{image: plan.pdf, extent: [[0, 1], [0, 1]]}", "plan.pdf: a floor plan is a PNG"),
        ("{image: plan.svg, extent: [[0, 0], [20, 12]]}", "covers no area"),
        ("{image: plan.svg, extents: [[0, 1], [0, 1]]}", "did you mean 'extent'"),
    ],
)
def test_a_plan_that_cannot_be_used_is_named_with_its_line(folder, key, cause):
    (folder / "site.yaml").write_text(f"agents: {{a: {{position: [0, 0]}}}}\nfloor_plan: {key}\n")
    with pytest.raises(InputError, match=f"site.yaml:2: .*{cause}"):
        from_topology(load(folder / "site.yaml"))


@pytest.mark.parametrize(("extent", "cause"), [(None, "together"), ("20x12", "four numbers"), ("0,nan,0,1", "no area")])
def test_an_extent_that_cannot_be_used_is_refused(folder, extent, cause):
    with pytest.raises(InputError, match=cause):
        from_flags(folder / "plan.svg", extent)


def test_an_svg_is_known_behind_what_editors_put_first():
    assert (
        media_type(b'\xef\xbb\xbf<?xml version="1.0"?>\r\n<!-- Inkscape -->\n<!DOCTYPE svg>\n' + PLAN)
        == "image/svg+xml"
    )
    assert media_type(b"<html><script></script>" + PLAN) is None
