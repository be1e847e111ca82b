import json
import pickle
import subprocess
import sys

import numpy as np
import pytest

from agent.errors import InputError
from agent.topology import Ensemble, Paper, Ranging, build, load

NET = """\
agents:
  a: {position: [0.123456789, 0], ranges: {tag: 7.0711}, url: "http://127.0.0.1:8101/"}
  b: {data: private/b.yaml}
  c: {data: private/c.yaml, sigma: 0.25}
truth: {tag: [5, 5]}
"""


@pytest.fixture
def net(write):
    write("position: [10.987654321, 0]\nranges: {tag: 7}\n", "private/b.yaml")
    write('{"position": [0, 10]}', "private/c.yaml")
    return write(NET)


def test_only_agents_are_required(write):
    topology = load(write("agents: {a: {position: [0, 0]}}"))
    assert (topology.problem, topology.method, topology.dimension) == (Ranging(), Ensemble(), 2)


def test_short_forms_and_letter_case_change_nothing(write):
    terse = write(
        "Agents:\n  A: {Position: [0, 1e-3], ranges: }\nLINKS: Line\nproblem: {Loss: HUBER}\nmethod: Paper\nclock:"
    )
    spelt_out = {"links": "line", "problem": {"kind": "ranging", "loss": "huber"}, "method": {"name": "paper"}}
    assert load(terse) == build({"agents": {"A": {"position": [0, 0.001]}}} | spelt_out)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_names_stay_as_typed(write, encoding):
    names = ["007", "7", "no", "1e3", "null", "Küche"]
    agents = "".join(f"  {name}: {{position: [0, 0], ranges: {{{name}: 1}}}}\n" for name in names)
    links = "".join(f"  - [007, {name}]\n" for name in names[1:])
    topology = load(write(f"agents:\n{agents}links:\n{links}", encoding=encoding))
    assert [(name, *entry.ranges) for name, entry in topology.agents.items()] == [(name, name) for name in names]
    assert topology.graph.neighbours["007"] == tuple(sorted(names[1:]))


def test_a_region_may_pin_an_axis_or_cross_the_date_line():
    for longitudes in ([170, -170], [170, 190]):
        problem = {"frame": "wgs84", "region": [[5, 5], longitudes]}
        assert build({"agents": {"a": {"position": [5, 179]}}, "problem": problem}).problem.region[1] == (*longitudes,)


def test_numpy_data_is_welcome():
    entry = {"position": np.array([1.5, 2]), "ranges": {np.str_("tag"): np.float32(0.5)}}
    built = build({"seed": np.int64(3), "agents": {0: entry, 1: {"position": (0, 1)}}, "links": np.array([[0, 1]])})
    agents = {"0": {"position": [1.5, 2], "ranges": {"tag": 0.5}}, "1": {"position": [0, 1]}}
    assert built == build({"seed": 3, "agents": agents, "links": [["0", "1"]]})


def test_data_files_are_merged_in(net):
    agents = load(net).agents
    assert (agents["b"].ranges, agents["c"].position, agents["c"].sigma) == ({"tag": 7}, [0, 10], 0.25)


def test_an_agent_opens_only_its_own_file(net, write):
    whole = load(net)
    write("[ broken", "private/c.yaml")
    assert load(net, only="b") == whole.part("b")
    assert load(net, private="none").agents["b"].position is None
    with pytest.raises(InputError, match="no agent is called 'B'; did you mean 'b'"):
        load(net, only="B")


def test_an_agent_needs_its_own_private_keys_and_no_others(write):
    file = write("agents:\n  a: {position: [0, 0]}\n  b:\n  c: {}\n  d: {url: 'http://d'}\n")
    assert load(file, only="a").graph.neighbours["a"] == ("b", "d")
    with pytest.raises(InputError, match=r":3: agents\.b: needs a position"):
        load(file, only="b")


def test_an_observer_takes_the_files_that_exist(net):
    (net.parent / "private/c.yaml").unlink()
    agents = load(net, private="available").agents
    assert (agents["b"].ranges, agents["c"].position) == ({"tag": 7}, None)


def test_a_radius_needs_every_position(net, write):
    write(NET + "links: {radius: 11}")
    assert load(net).part("b").links == [("a", "b"), ("a", "c")]
    with pytest.raises(InputError, match=r":6: links: a radius needs every agent's position.* 'c'"):
        load(net, only="b")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("position: [0, 1]\nranges: {tag: x}", r"c\.yaml:2: agents\.c\.ranges\.tag: must be a number"),
        ("\nposition: [0, 1, 2]", r"c\.yaml:2: agents\.c\.position: has 3 dimensions"),
        ("position: [0, 1]\nrange: {}", r"c\.yaml:2: 'range' is not a key of a data file; did you mean 'ranges'"),
        ("position: [0, 1]\nsigma: 1", r"net\.yaml:4: agents\.c\.sigma: is also in"),
        ("- 1", r"c\.yaml:1: a data file holds"),
    ],
)
def test_a_fault_in_a_data_file_is_placed_there(net, write, text, message):
    write(text, "private/c.yaml")
    with pytest.raises(InputError, match=message):
        load(net)


def test_agents_come_from_a_table(write):
    write("Survey\n\nID;Y;X;Sigma;Room\n007;2,5;1;;hall\nno;0;-3,25;0,1;hall\n", "site/sensors.csv", "utf-16")
    expected = {"007": {"position": [1, 2.5]}, "no": {"position": [-3.25, 0], "sigma": 0.1}}
    assert load(write(r"agents: site\sensors.csv")) == build({"agents": expected})


def test_latitude_and_longitude_are_found_by_name(write):
    write("sensor,x,y,Longitude,Latitude,alt\na,1,2,127.04,37.55,12\n", "s.csv")
    assert load(write("agents: s.csv\nproblem: {frame: wgs84}")).agents["a"].position == [37.55, 127.04, 12]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("sensor,x,y\na,0,0\na,1,1", ":3: 'a' appears twice"),
        ("sensor,x,y\na,0,0\n,1,1", ":3: the sensor has no name"),
        ("sensor,x,y\na,0,0\nb,1,NaN", ":3: y: 'NaN' is not finite"),
        ("sensor,x,y,z\na,0,0,0\nb,1,1,", ":3: agents.b.position: has 2 dimensions"),
        ("sensor,x,y\na,1,1\nTotal,1,1", ":3: 'Total' looks like a spreadsheet's summary"),
        ("sensor,x (m),y (m),z (cm)\na,0,0,0", ":1: the coordinates are in different units"),
        ("sensor,lat,lon\na,0,0", ":1: .* set the problem's frame to wgs84"),
        ("sensor,x,y\n", ":1: there are no sensors"),
    ],
)
def test_a_fault_in_a_table_is_placed_there(write, table, message):
    write(table, "s.csv")
    with pytest.raises(InputError, match=rf"s\.csv{message}"):
        load(write("agents: s.csv"))


def test_a_part_and_the_public_settings_hold_nobody_elses_data(net):
    whole = load(net)
    part = whole.part("b")
    assert part.document()["agents"] == {
        "a": {"url": "http://127.0.0.1:8101"},
        "b": {"position": [10.987654321, 0], "ranges": {"tag": 7}},
        "c": {},
    }
    assert part.truth == {}
    assert not any(word in json.dumps(whole.public()) for word in ("position", "ranges", "sigma", "private/", "truth"))


def test_a_document_reads_back_equal(net, write):
    start = {"tag": [0.1 + 0.2, 5e-324]}
    whole = load(net).changed({"method": {"name": "paper", "start": start}, "problem.region": [[0, 1 / 3], [0, 1]]})
    assert load(write(json.dumps(whole.document()), "elsewhere/all.json")) == whole
    assert load(write(json.dumps(whole.part("c").document()), "elsewhere/c.json"), only="c") == whole.part("c")


def test_params_keep_their_types_through_a_document(write):
    problem = "problem: {kind: python, objective: 'm.py:make', region: [[0, 1]]}\n"
    topology = load(write(problem + "agents: {a: {params: {K: 1, x: 1.0, s: no, n: null, l: [true, {m: ~}]}}}"))
    again = build(json.loads(json.dumps(topology.document())))
    assert repr(again.agents["a"].params) == "{'K': 1, 'x': 1.0, 's': 'no', 'n': None, 'l': [True, {'m': None}]}"


def test_the_digest_covers_what_neighbours_must_agree_on(net):
    whole = load(net)
    same = [{"links": "complete"}, {"truth": {}}, {"agents.b.url": "http://b"}, {"agents.a.sigma": 2}]
    other = [{"seed": 1}, {"links": "line"}, {"link_failure": 0.1}, {"problem.loss": "huber"}, {"method": "paper"}]
    other += [{"clock.period": 1}, {"agents.d.position": [1, 1]}]
    assert {whole.changed(change).digest() for change in same} == {whole.digest()}
    assert {whole.part("a").digest(), load(net, private="none").digest()} == {whole.digest()}
    assert len({whole.changed(change).digest() for change in [{}, *other]}) == len(other) + 1


def test_the_digest_ignores_the_objectives_folder():
    def digest(objective):
        problem = {"kind": "python", "objective": objective, "region": [[0, 1]]}
        return build({"agents": {"a": {}}, "problem": problem}).digest()

    assert digest("m.py:make") == digest("/srv/m.py:make") == digest(r"C:\work\m.py:make") != digest("m.py:other")


def test_a_changed_copy_is_checked_again(net):
    whole = load(net)
    assert whole.changed({"method.name": "paper", "method.c_gamma": 0}).method == Paper(name="paper", c_gamma=0)
    assert whole.part("a").changed({"seed": np.int64(3)}).seed == 3
    with pytest.raises(InputError, match=r"^method\.efort: unknown key; did you mean 'effort'"):
        whole.changed({"method.efort": 2})


def test_a_dotted_key_finds_a_name_with_dots():
    topology = build({"agents": {"10.0.0.1": {"position": [0, 0]}}})
    assert topology.changed({"agents.10.0.0.1.sigma": 2}).agents["10.0.0.1"].sigma == 2


def test_copies_keep_their_origin_and_not_a_stale_graph(net):
    whole = load(net)
    digest = whole.digest()
    for copy in (pickle.loads(pickle.dumps(whole)), whole.model_copy(), whole.changed({"seed": 1}), whole.part("a")):
        assert (copy.folder, copy.source) == (net.parent, net)
        assert str(copy.error(("agents", "b", "url"), "is missing")) == f"{net}:3: agents.b.url: is missing"
    line = whole.model_copy(update={"links": "line"})
    assert (len(line.graph.links), line.digest() == digest) == (2, False)


def test_reading_a_topology_imports_nothing_heavy():
    code = "import sys, agent.topology; print({'numpy', 'pyproj', 'fastapi', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
