"""Surveys in topology files, and the table of sensors that they leave."""

import json
import math
from pathlib import Path

import pytest
from typer.testing import CliRunner

from agent.errors import InputError, PeerError
from agent.service.handshake import Handshake
from agent.topology import build, load
from coordinator import cli, positions
from coordinator.check.checklist import check
from coordinator.deploy.plan import make_plan
from tests.support.surveys import ROOM, joined, measured, surveyed

HALL = Path(__file__).parents[2] / "examples/hall.yaml"
PAIR = {"a": {"position": [0, 0], "survey": {"bee": 5}}, "bee": {}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"agents": PAIR | {"c": {"survey": {"bea": 1}}}}, "agents.c.survey.bea: no agent is called 'bea'; did you"),
        ({"agents": PAIR | {"c": {"survey": {"tag": 1}}}}, "the distance to a target goes under `ranges`"),
        ({"agents": PAIR | {"c": {"survey": {"c": 1}}}}, "no distance to itself"),
        ({"agents": PAIR | {"c": {"survey": {"a": -1}}}}, "agents.c.survey.a: "),
        ({"agents": PAIR | {"c": {"survey": [1]}}}, "agents.c.survey: "),
        ({"agents": PAIR | {"c": {}}}, "agents.c: needs a position, here or in its data file, or a `survey`"),
        ({"agents": {f"s{n}": {"survey": {}} for n in range(501)}}, "limit of 500 sensors"),
        ({"method": "paper"}, "the paper's method needs every position"),
        ({"links": {"radius": 9}}, "list the links or name a shape"),
        ({"problem": {"dimensions": 3}}, "position: has 2 dimensions, but problem.dimensions has 3"),
        ({"problem": {"dimensions": 4}}, "problem.dimensions: "),
        ({"agents": measured(known=""), "truth": {"tag": [1, 2, 3]}}, "set problem.dimensions"),
        ({"agents": measured(known=""), "problem": {"frame": "wgs84"}}, "distances alone give no latitude"),
    ],
)
def test_a_bad_survey_is_refused_with_its_place_and_cause(changes, message):
    with pytest.raises(InputError) as caught:
        build({"agents": PAIR} | changes)
    assert message in str(caught.value)


def test_each_deployed_part_loads_and_holds_only_its_own_distances():
    topology = build({"agents": PAIR})
    parts = {
        name: build(json.loads(next(iter(container.files.values()))), only=name)
        for name, container in make_plan(topology).agents.items()
    }
    assert parts["a"].agents["a"].survey == {"bee": 5}
    assert not parts["bee"].agents["a"].survey
    Handshake(parts["a"], "a").check(Handshake(parts["bee"], "bee").headers, "bee")
    Handshake(parts["bee"], "bee").check(Handshake(parts["a"], "a").headers, "a")
    other = build({"agents": PAIR, "seed": 1}, only="bee")
    with pytest.raises(PeerError):
        Handshake(parts["a"], "a").check(Handshake(other, "bee").headers, "bee")


def test_an_agent_may_be_named_only_in_a_data_file_that_it_cannot_see(tmp_path):
    assert build({"agents": {"a": {"data": "a.yaml"}, "bee": {}}}, tmp_path, only="bee").agents["bee"].survey == {}


def test_the_hall_surveys_itself_and_its_table_can_take_the_surveys_place(tmp_path):
    done = CliRunner().invoke(
        cli.build(), ["simulate", str(HALL), "--json", "--save-positions", str(tmp_path / "sensors.csv")]
    )
    result = json.loads(done.stdout)
    assert math.dist(result["solutions"]["cart"]["x"], [14, 6]) < result["solutions"]["cart"]["r95"] < 0.2
    saved = build({"agents": "sensors.csv"}, tmp_path).agents
    for name, entry in load(HALL).agents.items():
        assert saved[name].position == (entry.position or result["positions"][name]["x"])


def test_the_table_keeps_names_and_settings_and_leaves_out_what_is_not_placed(tmp_path, caplog):
    agents = joined(
        {"=1+1": [6, -4], 'é, "x"': [3, -3], "X": [9, 9]},
        [*(("=1+1", b) for b in "abe"), *(('é, "x"', b) for b in "abe"), "Xa"],
    )
    agents["d"] |= {"url": "http://10.0.0.4:8101", "heading": 90, "sigma": {"ranges": 0.1, "bearings": 2}}
    positions.save(tmp_path / "s.csv", build({"agents": agents}), surveyed(agents))
    saved = build({"agents": "s.csv"}, tmp_path).agents
    assert list(saved) == [*ROOM, "=1+1", 'é, "x"']
    assert "\n=" not in (tmp_path / "s.csv").read_text(encoding="utf-8")
    assert (saved["d"].url, saved["d"].heading, saved["d"].sigma) == ("http://10.0.0.4:8101", 90, agents["d"]["sigma"])
    assert "leaves out 'X'" in caplog.text


@pytest.mark.parametrize(("pairs", "flipped"), [(["Aa", "Ab"], True), (["Aa", "Ab", "Ae"], False)])
def test_check_names_a_sensor_that_could_be_flipped(pairs, flipped):
    finding = check(build({"agents": joined({"A": [6, -4]}, pairs)})).findings["mirror"]
    assert (finding.verdict == "violated", "for the sensor A" in finding.evidence) == (flipped, flipped)


def test_saving_never_costs_another_file(tmp_path):
    (tmp_path / "s.csv").write_text("sensor,x,y\na,0,0\n")
    topology = build({"agents": "s.csv"}, tmp_path)
    for name, message in ("s.csv", "own table"), ("site.yaml", "ends in .csv"), ("no/s.csv", "does not exist"):
        with pytest.raises(InputError, match=message):
            positions.check_destination(tmp_path / name, topology)
    with pytest.raises(InputError, match="nothing was saved"):
        positions.save(tmp_path / "s.csv", topology, {})
    assert (tmp_path / "s.csv").read_text() == "sensor,x,y\na,0,0\n"
