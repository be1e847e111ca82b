"""What the observer serves."""

import csv
import io
import json

import pytest

from agent.service.client import client
from coordinator.observer import events
from coordinator.observer.models import RecordedResult, Trajectories
from coordinator.observer.routes import make_app
from coordinator.observer.source import Source
from tests.support.live import eventually, sensors
from tests.support.observed import Watched, serving

FORMULA, AWKWARD = "=1+1", 'a,"b"; \' OR 1=1 -- é'
SETTINGS = {
    "agents": {
        name: {"position": position, "ranges": {"tag": 5.0, "@cart": 6.0}}
        for name, position in {FORMULA: [0, 0], AWKWARD: [-8, 0], "c": [0, -6]}.items()
    }
}


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    """Two solves."""
    watched = Watched(tmp_path_factory.mktemp("routes"), SETTINGS)
    watched.settle()
    watched.agents.post("c", {"tag": 5.5})
    watched.agents.run(0.005)
    watched.settle()
    return watched


def points(watched, **query):
    return watched.get("/trajectories", **query)["points"]


def test_an_agents_trajectory_is_the_whole_latest_solve_in_order(watched):
    node = watched.agents.nodes[AWKWARD]
    rows = watched.agents.histories[AWKWARD].after(-1, 10**6, False)["rows"]
    expected = [
        (row["round"], AWKWARD, target, x)
        for row in rows
        for target, x in row["estimate"].items()
        if row["solves"].get(target) == node.result().solutions["tag"].solve
    ]
    reply = Trajectories.model_validate(watched.get("/trajectories", agent=AWKWARD))
    assert [(point.round, point.agent, point.target, point.x) for point in reply.points] == expected
    assert (reply.points[-1].x, reply.next) == (node.result().estimate["tag"], None)


def test_trajectories_are_chosen_by_solve_target_and_rounds(watched):
    whole = points(watched, solve=1)
    assert [point["round"] for point in whole] == sorted(point["round"] for point in whole)
    expected = [point for point in whole if point["target"] == "@cart" and 9 < point["round"] <= 11]
    assert 0 < len(expected) < len(whole) / 2
    assert points(watched, solve=1, target="@cart", after=9, until=11) == expected


def test_pages_join_up_to_the_whole(watched):
    joined, after = [], -1
    while after is not None:
        page = watched.get("/trajectories", solve=1, limit=4, after=after)
        assert 0 < len({point["round"] for point in page["points"]}) <= 4
        joined, after = joined + page["points"], page["next"]
    assert joined == points(watched, solve=1)


def test_a_thinned_trajectory_keeps_its_ends(watched):
    query = {"solve": 1, "agent": "c", "target": "tag"}
    whole = points(watched, **query)
    assert points(watched, **query, thin=3) == [whole[0], whole[(len(whole) - 1) // 2], whole[-1]]
    assert points(watched, **query, thin=10_000) == whole


def test_listings_are_newest_first_and_paged(watched):
    everything = [RecordedResult.model_validate(one) for one in watched.get("/results")]
    assert [one.solve for one in everything] == [2, 2, 2, 1, 1, 1]
    assert [one["id"] for one in watched.get("/results", before=everything[1].id, limit=2)] == [4, 3]
    assert [one["result"]["id"] for one in watched.get("/results", solve=1, agent=FORMULA)] == [FORMULA]
    assert [solve["id"] for solve in watched.get("/solves", before=2)] == [1]
    assert watched.get("/runs")[0]["settings"] == watched.known.public()


def test_the_page_is_given_a_targets_earlier_answers(watched):
    answers = [watched.get("/results", solve=solve)[0]["result"]["solutions"]["tag"]["x"] for solve in (1, 2)]
    assert watched.get("/dashboard/view", target="tag")["fixes"] == answers
    assert watched.get("/dashboard/view", target="tag", solve=1)["fixes"] == answers[:1]


def test_exports_hold_every_point_and_no_formula(watched):
    expected = [{"run": 1, "solve": solve} | point for solve in (1, 2) for point in points(watched, solve=solve)]
    assert [json.loads(line) for line in watched.request("/export.jsonl").text.splitlines()] == expected

    rows = list(csv.DictReader(io.StringIO(watched.request("/export.csv").text)))
    assert [[float(row["x"]), float(row["y"])] for row in rows] == [point["x"] for point in expected]
    assert {row["agent"] for row in rows} == {f"'{FORMULA}", AWKWARD, "c"}
    assert {row["target"] for row in rows} == {"'@cart", "tag"}


@pytest.mark.parametrize(
    ("path", "query", "status"),
    [
        ("/trajectories", {"agent": "nobody"}, 404),
        ("/trajectories", {"solve": 9}, 404),
        ("/export.csv", {"run": 9}, 404),
        ("/results", {"run": 2, "solve": 1}, 404),
        ("/trajectories", {"thin": 1}, 422),
        ("/trajectories", {"after": 10**30}, 422),
        ("/solves", {"limit": "many"}, 422),
        ("/static/nothing.js", {}, 404),
    ],
)
def test_a_bad_request_gets_one_line_that_says_why(watched, path, query, status):
    response = watched.request(path, **query)
    assert response.status_code == status
    assert isinstance(response.json()["detail"], str)


def test_an_observer_that_has_seen_nothing_gives_empty_replies(tmp_path):
    watched = Watched(tmp_path, sensors(2))
    assert [watched.get(path) for path in ("/runs", "/solves", "/results", "/gaps")] == [[]] * 4
    assert points(watched, agent="s0") == []
    assert [agent["id"] for agent in watched.get("/agents")] == ["s0", "s1"]
    assert watched.request("/export.csv").text.count("\n") == 1


def test_every_route_with_data_needs_the_token(tmp_path):
    watched = Watched(tmp_path, sensors(2), token="secret")
    paths = {*watched.get("/openapi.json")["paths"], "/dashboard/view", "/dashboard/backdrop", "/dashboard/plan"} - {
        "/healthz"
    }
    assert {"/trajectories", "/events", "/export.csv"} < paths
    for path in paths:
        assert watched.request(path, token="secret").status_code == 401, path
    for path in ("/", "/static/main.js", "/healthz"):
        assert watched.request(path).status_code == 200, path
    assert watched.request("/runs", {"Authorization": "Bearer secret"}).status_code == 200


def test_without_a_token_only_the_machines_own_names_are_answered(watched):
    assert watched.request("/runs", {"Host": "elsewhere.example"}).status_code == 403


def read_events(response):
    event = {}
    for line in response.iter_lines():
        if line:
            event.update([line.split(": ", 1)])
        else:
            yield event["event"], json.loads(event["data"])
            event = {}


def test_the_event_stream_tells_of_results_and_of_agents_that_go_down(tmp_path):
    watched = Watched(tmp_path, sensors(3))
    with watched.serving() as url, client(timeout=60) as http, http.stream("GET", f"{url}/events") as response:
        stream = read_events(response)
        assert next(stream)[1]["solve"] is None
        answer = watched.agents.settle()[0]
        result = next(data for kind, data in stream if kind == "result")
        assert result["result"]["solutions"] == answer.model_dump()["solutions"]
        watched.agents.unreachable.add("s1")
        for kind, data in stream:
            assert kind == "state", "a solve has one result event"
            if data["agents"][1]["up"] is False:
                break


def test_an_event_stream_resumes_and_gives_its_place_back(watched, monkeypatch):
    monkeypatch.setattr(events, "MAX_EVENT_STREAMS", 1)
    with serving(make_app(Source(watched.db))) as url, client(timeout=60) as http:

        def status():
            with http.stream("GET", f"{url}/events") as response:
                return response.status_code

        with http.stream("GET", f"{url}/events", headers={"Last-Event-ID": "1"}) as response:
            stream = read_events(response)
            kind, data = next(stream)
            assert (kind, data["solve"]) == ("result", 2)
            assert status() == 429
        eventually(lambda: status() == 200, "the place is free")
