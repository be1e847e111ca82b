import pytest

from agent.errors import InputError
from agent.topology import build, load

TWO = "agents:\n  a: {position: [0, 0]}\n  b: {position: [3, 4]}\n"
PYTHON = "problem: {kind: python, objective: 'm.py:make', region: [[0, 1]]}\n"


def third(entry):
    return f"{TWO}  c: {entry}\n"


# Each fault is on line 4.
FAULTS = [
    (TWO + "link: ring", "link: unknown key; did you mean 'links'?"),
    (TWO + "loss: huber", "it belongs under `problem`"),
    (TWO + "problem: {loss: hubber}", "did you mean 'huber'?"),
    (TWO + "problem: {kind: pyton}", "problem.kind: must be one of ranging, python"),
    (TWO + "problem: {objective: 'm.py:f'}", "goes with `kind: python`"),
    (TWO + "problem: {kind: python, objective: m.py, region: [[0, 1]]}", "such as model.py:make"),
    (TWO + "problem: {kind: python, objective: 'm.py:f'}", "problem.region: this key is required"),
    (TWO + "problem: [ranging]", "problem: must be a mapping"),
    (TWO + "method: {c_gamma: 0}", "goes with `name: paper`"),
    (TWO + "method: {name: paper, first_round: 2}", "method.first_round: must be at least 3"),
    (TWO + "method: {name: paper, start: [0, x]}", "method.start[1]: must be a number, not 'x'"),
    (TWO + "method: {name: paper, start: {tag: [0, 0, 0]}}", "method.start.tag: has 3 dimensions"),
    (TWO + "seed: 1.5", "seed: must be a whole number"),
    (TWO + "seed: true", "seed: must be a number, not true"),
    (TWO + "link_failure: 1", "must be below 1"),
    (TWO + "clock: {deadline: 0}", "clock.deadline: must be above 0"),
    (TWO + "clock: {period: 1, Period: 2}", "repeats the key 'period'"),
    (TWO + "truth: {tag: [1]}", "truth.tag: has 1 dimension, but agents.a.position has 2"),
    (TWO + "problem: {region: [[0, 1], [0, 1], [0, 1]]}", "problem.region: has 3 dimensions"),
    (TWO + "problem: {region: [[0, 1], [2, 1]]}", "problem.region[1]: must be [low, high]"),
    (TWO + "problem: {region: [[0, 1], [2]]}", "problem.region[1]: must be a pair"),
    (TWO + "problem: {frame: wgs84, loss: paper}", "only in the cartesian frame"),
    (TWO + "problem: {frame: wgs84}\nmethod: paper", "only in the cartesian frame"),
    (TWO + "problem: {frame: wgs84, region: [[0, 1], [-200, 200]]}", "more than 360 degrees"),
    (third("{position: [127, 37]}") + "problem: {frame: wgs84}", "are the two swapped?"),
    (TWO + "links: rign", "did you mean 'ring'?"),
    (TWO + "links: [[a, a]]", "links[0]: links 'a' to itself"),
    (TWO + "links: [[a, B]]", "no agent is called 'B'; did you mean 'b'?"),
    (TWO + "links: [[a, b, a]]", "links[0]: must be a pair"),
    (TWO + "links: [a, b]", "links[0]: must be a pair"),
    (TWO + "links: []", "disconnected: no path leads from 'a' to 'b'"),
    (TWO + "links: {radius: 4.9}", "disconnected"),
    (TWO + "links: {radios: 5}", "links.radios: unknown key; did you mean 'radius'?"),
    (TWO + "  a: {position: [1, 1]}", "'a' appears twice"),
    (TWO + "  '': {position: [1, 1]}", "a name cannot be blank"),
    (TWO + f"  {'c' * 129}: {{position: [1, 1]}}", "at most 128 characters"),
    (third("{postion: [1, 1]}"), "agents.c.postion: unknown key; did you mean 'position'?"),
    (third("{}"), "agents.c: needs a position"),
    (third("[1, 1]"), "agents.c: must be a mapping"),
    (third("{position: [1]}"), "needs at least 2 entries"),
    (third("{position: [1, 1, 1]}"), "has 3 dimensions, but agents.a.position has 2"),
    (third("{position: [1, .nan]}"), "position[1]: must be a finite number"),
    (third("{position: [1, 1e999]}"), "must be a finite number"),
    (third(f"{{position: [1, {10**399}]}}"), "agents.c.position[1]: must be"),
    (third("{position: [1, 1e31]}"), "must be at most 1e+30"),
    (third("{position: [1, true]}"), "must be a number, not true"),
    (third("{position: [1, 1], ranges: {tag: -1}}"), "agents.c.ranges.tag: must be at least 0"),
    (third("{position: [1, 1], ranges: {tag: 7,07}}"), "7,07 looks like a number with a comma"),
    (third("{position: [1, 1], sigma: 0}"), "agents.c.sigma: must be at least"),
    (third("{position: [1, 1], params: {k: 1}}"), "goes with problems of `kind: python`"),
    (third("{position: [1, 1], url: 'ftp://host'}"), "must be a URL such as"),
    (third("{position: [1, 1], url: 'host:8101'}"), "must be a URL such as"),
    (third("{position: [1, 1], url: 'http://host:99999'}"), "not a valid URL"),
    (third("{data: absent.yaml}"), "absent.yaml does not exist"),
    (PYTHON + "agents:\n  a: {}\n  b: {sigma: 1}", "goes with problems of `kind: ranging`"),
    (PYTHON + "agents:\n  a: {}\n  b: {params: {k: {$annealnet: [array, abcd]}}}", "is damaged"),
    (PYTHON + "agents:\n  a: {}\ntruth: {tag: [1]}", "which is called x"),
    (PYTHON + "agents:\n  a: {url: 'http://localhost'}\n  b: {url: 'http://127.0.0.1:80/'}", "'a' already has"),
    ("\n\n\nagents: {}", "agents: needs at least 1 entry"),
    ("\n\n\nagents: absent.csv", "absent.csv does not exist"),
]


@pytest.mark.parametrize(("text", "cause"), FAULTS, ids=[cause for _, cause in FAULTS])
def test_a_fault_is_refused_with_file_line_and_cause(write, text, cause):
    file = write(text)
    with pytest.raises(InputError) as refusal:
        load(file)
    assert cause in refusal.value.cause
    assert (refusal.value.file, refusal.value.line) == (file, 4)


def test_a_fault_in_json_has_its_line_too(write):
    with pytest.raises(InputError, match=r"net\.json:3: agents\.b\.position\[0\]: must be a finite number"):
        load(write('{"agents": {\n\t"a": {"position": [0, 0]},\n\t"b": {"position": [NaN, 0]}}}', "net.json"))


@pytest.mark.parametrize("text", ["", "[1, 2]", "hello", "seed: 1"])
def test_a_file_that_is_no_topology_is_told_what_it_lacks(write, text):
    with pytest.raises(InputError, match="agents"):
        load(write(text))


def heard(targets):
    return {"position": [0, 0], "ranges": dict.fromkeys(targets, 1)}


@pytest.mark.parametrize(
    ("mapping", "cause"),
    [
        ({"agents": {n: {"position": [n, 0]} for n in range(10_001)}}, "the most is 10,000"),
        (
            {"agents": {n: {"position": [0, 0], "ranges": {n: 1}} for n in range(257)}, "method": "paper"},
            "of 256 targets",
        ),
        ({"agents": {"a": {"position": [0, 0], "ranges": dict.fromkeys(range(257), 1)}}}, "the most is 256"),
        ({"agents": {n: heard(range(250 * n, 250 * n + 250)) for n in range(81)}}, "limit of 20,000 targets"),
        ({"agents": {n: {"position": [n, 0]} for n in range(1500)}, "links": "complete"}, "1,000,000 links"),
        ({"agents": {1: {}, "1": {}}}, "'1' appears twice"),
        ({"agents": {"a": {"params": {"f": print}}}}, "agents.a.params.f: must be a number, text"),
    ],
    ids=["agents", "paper", "heard", "targets", "links", "twice", "object"],
)
def test_python_data_meets_the_same_limits(mapping, cause):
    with pytest.raises(InputError, match=cause):
        build(mapping)
