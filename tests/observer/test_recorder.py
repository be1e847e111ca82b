"""What gets into the recording, whatever the agents and the observer go through."""

import json
import math
import re
import sqlite3
from contextlib import closing

import httpx
import pytest

from agent.service import history
from tests.support.live import sensors
from tests.support.observed import Agents, Saved, Watched, run

NAMES = ["s0", "s1", "s2", "s3"]
RING = sensors(4, clock={"deadline": 1})


def paper(rounds):
    return RING | {"method": {"name": "paper", "rounds": rounds, "c_alpha": 1, "start": [0, 0]}}


def stored(watched, agent):
    """(round, status, estimate) of every row in which the agent worked on a target."""
    query = "SELECT round, status, estimate FROM rounds JOIN tracks ON id = track WHERE agent = ? ORDER BY boot, round"
    with closing(sqlite3.connect(watched.db)) as db:
        rows = [(round_, status, json.loads(estimate)) for round_, status, estimate in db.execute(query, (agent,))]
    idle = {
        row["round"] for row in watched.agents.histories[agent].after(-1, 10**6, False)["rows"] if not row["solves"]
    }
    return [row for row in rows if row[0] not in idle]


def kept(watched, agent):
    """The same, from the agent's own buffer."""
    rows = watched.agents.histories[agent].after(-1, 10**6, False)["rows"]
    return [(row["round"], row["status"], row["estimate"]) for row in rows if row["solves"]]


def test_a_late_observer_catches_up_on_every_round_and_result(tmp_path):
    watched = Watched(tmp_path, RING)
    watched.agents.rows_per_reply = 7
    answers = watched.agents.settle()
    watched.agents.post("s0", {"tag": 9.5})
    watched.agents.run(0.01)
    answers += watched.settle()

    assert all(stored(watched, name) == kept(watched, name) for name in NAMES)
    recorded = {(one["result"]["id"], one["result"]["solve"]): one["result"] for one in watched.get("/results")}
    assert recorded == {(answer.id, answer.solve): answer.model_dump() for answer in answers}
    assert [solve["status"] for solve in watched.get("/solves")] == ["converged"] * 2
    assert watched.get("/gaps") == []


def test_an_observer_that_starts_again_and_again_records_each_round_once(tmp_path):
    watched = Watched(tmp_path, paper(100))
    for _ in range(8):
        watched.agents.run(0.017)
        watched.record()
        watched.restart_observer()
    watched.settle(status="finished")

    assert all(stored(watched, name) == kept(watched, name) for name in NAMES)
    assert (len(watched.get("/runs")), len(watched.get("/results")), watched.get("/gaps")) == (1, 4, [])


def test_rounds_that_an_agent_has_forgotten_are_recorded_as_gaps(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "MAX_HISTORY_ROUNDS", 30)
    watched = Watched(tmp_path, paper(200))
    watched.agents.run(0.06)
    watched.record()
    watched.settle(status="finished")

    gaps = watched.get("/trajectories", agent="s1")["gaps"]
    assert [gap["cause"] for gap in gaps] == ["late", "overrun"]
    missing = [round_ for gap in gaps for round_ in range(gap["first"], gap["last"] + 1)]
    present = [round_ for round_, *_ in stored(watched, "s1")]
    assert sorted(missing + present) == list(range(1, watched.agents.nodes["s1"].round + 1))


def test_a_result_is_kept_even_if_its_rounds_are_lost(tmp_path, monkeypatch):
    monkeypatch.setattr(history, "MAX_HISTORY_ROUNDS", 5)
    watched = Watched(tmp_path, RING)
    first = watched.agents.settle()[0]
    watched.agents.post("s0", {"tag": 9.5})
    watched.agents.run(0.01)
    second = watched.settle()[0]

    assert {one["result"]["solve"] for one in watched.get("/results")} == {first.solve, second.solve}
    assert watched.get("/trajectories")["points"][-1]["x"] == second.solutions["tag"].x


def test_a_network_that_starts_again_is_a_new_run(tmp_path):
    watched = Watched(tmp_path, RING)
    watched.settle()
    watched.agents = Agents(watched.agents.topology, seed=1)
    watched.settle()

    assert [one["id"] for one in watched.get("/runs")] == [2, 1]
    (old,), (new,) = (watched.get("/solves", run=number) for number in (1, 2))
    assert (old["agents"], new["agents"]) == (4, 4)
    assert watched.get("/trajectories")["solve"] == new["id"]


@pytest.mark.parametrize("observer_too", [False, True])
def test_agents_that_start_again_one_by_one_stay_in_their_run(tmp_path, observer_too):
    watched = Watched(tmp_path, RING)
    watched.settle()
    for name in NAMES:
        watched.agents.kill(name)
        watched.settle(set(NAMES) - {name})
        if observer_too:
            watched.restart_observer()
        watched.agents.start(name)
        watched.settle()

    assert len(watched.get("/runs")) == 1
    assert {gap["cause"] for gap in watched.get("/gaps")} <= {"restart"}
    assert [solve["agents"] for solve in watched.get("/solves") if solve["status"]] == [4, 3] * 4 + [4]
    assert watched.get("/trajectories")["gaps"] == []


def test_an_agent_that_is_cut_off_and_starts_again_has_a_solve_each_time(tmp_path):
    watched = Watched(tmp_path, RING)
    watched.settle()
    watched.agents.split(["s0"])
    names = []
    for _ in range(2):
        watched.agents.start("s0")
        watched.agents.run(5)
        watched.record()
        names.append(watched.agents.nodes["s0"].solve_id)

    repeats = [solve["id"] for solve in watched.get("/solves") if solve["name"] in names]
    assert len(repeats) == 2
    assert watched.get("/trajectories", agent="s0")["solve"] == max(repeats)


def test_each_side_of_a_partition_has_its_own_solve_and_chains(tmp_path):
    watched = Watched(tmp_path, RING)
    watched.settle()
    watched.agents.split(["s0"])
    watched.agents.run(5)
    watched.record()

    alone, rest = (watched.get("/trajectories", agent=name)["solve"] for name in ("s0", "s2"))
    assert {point["agent"] for point in watched.get("/trajectories", solve=alone)["points"]} == {"s0"}
    assert {point["agent"] for point in watched.get("/trajectories", solve=rest)["points"]} == {"s1", "s2", "s3"}
    view = watched.get("/dashboard/view")
    assert view["solve"]["id"] == rest
    assert view["chains"]


def test_an_agent_that_the_observer_cannot_reach_is_caught_up_later(tmp_path):
    watched = Watched(tmp_path, RING)
    watched.agents.unreachable = {"s0"}
    watched.settle()
    agents = watched.get("/agents")
    assert [agent["up"] for agent in agents] == [False, True, True, True]
    assert agents[0]["problem"] == "nothing is listening there"
    chains = watched.get("/dashboard/view")["chains"]
    assert chains

    watched.agents.unreachable = set()
    watched.record()
    assert stored(watched, "s0") == kept(watched, "s0")
    assert [solve["agents"] for solve in watched.get("/solves")] == [4]
    assert watched.get("/dashboard/view")["chains"] == chains


def test_a_solve_under_way_is_shown_up_to_the_round_that_every_agent_has_given(tmp_path):
    watched = Watched(tmp_path, paper(100))
    watched.agents.run(0.03)
    watched.record()
    watched.agents.run(0.03)
    run(watched.recorder.visit("s0"))
    view = watched.get("/dashboard/view")
    assert view["rounds"][-1] == min(stored(watched, name)[-1][0] for name in NAMES) < stored(watched, "s0")[-1][0]
    assert all(path["x"][-1] for path in view["paths"])


def site(tags, **problem):
    """Six sensors in a zigzag. Each tag is heard by the three at one end."""
    places = {f"s{n}": [4.0 * n, 5.0 * (n % 2)] for n in range(6)}
    truth = {f"tag{k}": [1 + 12 * (k % 2) + k / 10, 2.0] for k in range(tags)}
    agents = {
        name: {
            "position": at,
            "ranges": {tag: math.dist(at, x) for tag, x in truth.items() if (x[0] > 12) == (at[0] > 10)},
        }
        for name, at in places.items()
    }
    return {"agents": agents, "problem": problem, "truth": truth}


@pytest.mark.parametrize(("tags", "answers"), [(2, "nearby"), (36, "nearby"), (36, "everywhere")])
def test_every_target_is_recorded_although_no_agent_works_on_them_all(tmp_path, monkeypatch, tags, answers):
    monkeypatch.setattr(history, "MAX_RESULTS_BYTES", 30_000)
    watched = Watched(tmp_path, site(tags, answers=answers))
    watched.agents.run(2)
    watched.record()
    found = {fix["target"]: fix["x"] for fix in watched.get("/fixes")}
    assert len(watched.get("/fixes")) == tags
    assert found == {tag: pytest.approx(x, abs=1e-4) for tag, x in watched.known.truth.items()}

    watched.agents.post("s4", {"tag1": 4.0})
    watched.agents.run(2)
    watched.record()
    *_, latest = watched.get("/fixes", target="tag1")
    view = watched.get("/dashboard/view", show="solve", target="tag1")
    assert view["result"]["solutions"]["tag1"]["x"] == latest["x"] != found["tag1"]
    assert {path["agent"]: path["x"][-1] for path in view["paths"]} == dict.fromkeys(
        ["s3", "s4", "s5"], pytest.approx(latest["x"])
    )
    assert {point["target"] for point in watched.get("/trajectories")["points"]} == {"tag1"}
    assert watched.get("/trajectories", target="tag0")["points"][-1]["x"] == pytest.approx(found["tag0"])


def test_a_survey_is_recorded_and_a_tracked_target_is_shown_by_its_last_fix(tmp_path):
    places = {name: entry["position"] for name, entry in RING["agents"].items()}
    survey = {name: math.dist(places["s3"], places[name]) for name in NAMES[:3]}
    agents = {name: {"position": places[name]} for name in NAMES[:3]} | {"s3": {"survey": survey}}
    watched = Watched(tmp_path, {"agents": agents, "problem": {"track": True}})
    watched.agents.run(2)
    for step in range(3):
        for name, place in places.items():
            watched.agents.post(name, {"tag": math.dist(place, [1 + step / 10, 2])})
        watched.agents.run(1)
    watched.record()

    view = Saved(watched.db).get("/dashboard/view")
    assert (view["show"], view["targets"]) == ("tracks", ["tag"])
    assert view["positions"] == [None, None, None, pytest.approx(places["s3"], abs=1e-3)]
    solve = watched.get("/dashboard/view", show="solve")
    assert solve["result"]["solutions"]["tag"]["x"] == view["fix"]["x"] == watched.get("/fixes")[-1]["x"]


def test_a_stalled_solve_is_the_latest_and_says_why(tmp_path):
    (tmp_path / "model.py").write_text("def make(params):\n    return lambda x: 1 / 0\n")
    problem = {"kind": "python", "objective": "model.py:make", "region": [[0, 1]]}
    watched = Watched(tmp_path, {"agents": {"a": {}, "b": {}}, "problem": problem})
    watched.agents.run(2)
    watched.record()

    view = watched.get("/dashboard/view")
    assert view["solve"]["status"] == "stalled"
    assert "division by zero" in view["result"]["reason"]


def test_agents_with_other_settings_are_not_recorded(tmp_path):
    watched = Watched(tmp_path, RING, known=RING | {"seed": 2})
    watched.settle()
    assert watched.get("/runs") == []
    assert "settings differ" in watched.get("/agents")[0]["problem"]
    assert watched.get("/healthz")["status"] == "idle"


def test_no_statement_needs_a_recent_sqlite(tmp_path):
    statements, watched = [], Watched(tmp_path, RING)
    watched.store._db.set_trace_callback(statements.append)
    watched.settle()
    assert any("INTO fixes" in statement for statement in statements)
    assert not [one for one in statements if re.search(r"\b(RETURNING|MATERIALIZED|ON CONFLICT DO UPDATE)\b|->>", one)]


@pytest.mark.parametrize(
    ("error", "problem"),
    [
        (httpx.ConnectError("[Errno -2] Name or service not known"), "name"),
        (httpx.ConnectError("[Errno 113] No route to host"), "host"),
        (httpx.ReadError("[Errno 104] Connection reset by peer"), "connection"),
    ],
)
def test_a_dead_agent_is_described_in_words(tmp_path, error, problem):
    def fail(request):
        raise error

    watched = Watched(tmp_path, RING)
    watched.agents.answer = fail
    watched.record()
    assert re.fullmatch(f"[^[0-9]*{problem}[^[0-9]*", watched.get("/agents")[0]["problem"], re.IGNORECASE)


@pytest.mark.parametrize(
    ("reply", "problem"),
    [
        (httpx.Response(200, text="<html>"), "not that of an annealnet agent"),
        (httpx.Response(401), "token is missing or wrong"),
        (httpx.Response(500), "HTTP status 500"),
    ],
)
def test_something_else_at_an_agents_address_is_named_and_holds_up_no_other(tmp_path, reply, problem):
    watched = Watched(tmp_path, RING)
    answer = watched.agents.answer
    watched.agents.answer = lambda request: reply if request.url.port == 8001 else answer(request)
    watched.settle()
    assert problem in watched.get("/agents")[0]["problem"]
    assert stored(watched, "s1") == kept(watched, "s1")


def test_a_number_that_overflowed_is_recorded_as_null(tmp_path):
    watched = Watched(tmp_path, RING)
    watched.agents.settle()
    node = watched.agents.nodes["s0"]
    estimate = node.estimate._replace(cost=node.estimate.cost + math.inf)
    watched.agents.histories["s0"].add_round(node.round + 1, "solving", [(node.solve_id, True, estimate)])
    watched.record()
    assert watched.get("/trajectories", agent="s0")["points"][-1]["cost"] is None


def test_a_full_disk_is_reported_and_then_made_good(tmp_path):
    watched = Watched(tmp_path, paper(300))
    watched.store._db.execute("PRAGMA max_page_count = 1")
    watched.settle(status="finished")
    assert "cannot be written: database or disk is full" in watched.get("/agents")[0]["problem"]
    health = watched.request("/healthz")
    assert (health.status_code, health.json()["status"]) == (503, "failing")

    watched.store._db.execute("PRAGMA max_page_count = 100000")
    watched.record()
    assert watched.get("/healthz") == {"status": "ok"}
    assert all(stored(watched, name) == kept(watched, name) for name in NAMES)


def test_no_private_data_is_recorded(tmp_path):
    watched = Watched(tmp_path, RING | {"truth": {"tag": [1.0123456, 2]}})
    watched.settle()
    watched.store.close()
    content, entry = watched.db.read_bytes(), RING["agents"]["s1"]
    assert b"converged" in content
    for private in (entry["ranges"]["tag"], entry["position"][0], 1.0123456, '"position"', '"ranges"'):
        assert str(private).encode() not in content


def test_of_many_targets_only_one_agent_is_asked_for_the_fixes_that_it_was_told_of(tmp_path):
    watched, given = Watched(tmp_path, site(36)), {}
    answer = watched.agents.answer

    def noting(request):
        reply = answer(request)
        if request.url.path == "/history":
            given.setdefault(reply.json()["id"], set()).update(fix["target"] for fix in reply.json()["fixes"])
        return reply

    watched.agents.answer, watched.agents.unreachable = noting, {"s3", "s4", "s5"}
    watched.agents.run(2)
    watched.record()
    assert {name: len(targets) for name, targets in given.items()} == {"s0": 36, "s1": 18, "s2": 18}
    assert len(watched.get("/fixes")) == 36
