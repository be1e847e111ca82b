"""One ring of three real agents with a token, as a client sees it."""

import json
import socket
import time
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from prometheus_client.parser import text_string_to_metric_families
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance

from agent.limits import MAX_BODY_BYTES, MAX_HEAD_BYTES, MAX_SPECTATORS, MAX_TARGETS
from agent.service import spectators
from agent.service.client import bearer, client
from agent.service.models import History
from agent.service.wire import Splitter
from tests.support.live import Live, annealnet, eventually, sensors

TOKEN = "s3cret-token"
JSON = {"content-type": "application/json"}
SPECTATORS = 'annealnet_streams{reader="spectator"}'


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    with Live(tmp_path_factory.mktemp("ring"), sensors(3), token=TOKEN) as live:
        yield live


@pytest.fixture
def live(ring):
    """With the file's readings, and at rest."""
    for name, entry in ring.topology["agents"].items():
        ring.post(name, entry["ranges"], replace=True).raise_for_status()
    ring.settle()
    return ring


def connect(live, request):
    connection = socket.create_connection(("127.0.0.1", urlsplit(live.urls["s0"]).port), timeout=60)
    connection.sendall(request)
    return connection


def get(path):
    return f"GET {path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}\r\n\r\n".encode()


def test_state_result_and_history_agree(live):
    state, result = live.get("s0", "/state"), live.get("s0", "/result")
    assert (state["id"], state["status"], state["solve"], state["missing"]) == ("s0", "converged", result["solve"], [])
    assert {name: other["health"] for name, other in state["neighbours"].items()} == {"s1": "alive", "s2": "alive"}
    assert result["solutions"]["tag"]["x"] == pytest.approx([1, 2], abs=0.2)
    assert state["estimate"]["tag"] == pytest.approx(result["solutions"]["tag"]["x"], abs=1e-6)
    history = History.model_validate(live.get("s0", "/history", after=state["round"] - 9, chains=True))
    # An agent has no rows for the rounds that it skips to keep up with its neighbours.
    every = [row["round"] for row in live.get("s0", "/history")["rows"]]
    assert every == sorted(set(every)) and every[-1] == history.round
    assert [row.round for row in history.rows] == [round_ for round_ in every if round_ > state["round"] - 9]
    assert history.results[-1].model_dump() == result
    assert any(row["chains"] for row in live.get("s0", "/history", chains=True)["rows"])


def test_staged_readings_wait_and_a_post_starts_a_solve_everywhere(live):
    before, moved = live.get("s0", "/result"), sensors(3, target=(-3, 4))["agents"]
    for name in ("s1", "s2"):
        assert live.post(name, moved[name]["ranges"], solve=False).json()["status"] == "converged"
    assert live.get("s0", "/result") == before
    assert live.post("s0", moved["s0"]["ranges"]).json() == {"id": "s0", "status": "solving", "targets": ["tag"]}
    meanwhile = live.get("s0", "/result")
    assert meanwhile["solve"] != before["solve"] or meanwhile == before | {"status": "solving", "solving": True}
    for result in live.settle().values():
        assert result["solutions"]["tag"]["x"] == pytest.approx([-3, 4], abs=0.2)


def test_targets_are_added_withdrawn_and_replaced(live):
    assert live.post("s0", {"u\u0308": 3}, solve=False).json()["targets"] == ["tag", "\u00fc"]
    assert live.post("s0", {"\u00fc": None}, solve=False).json()["targets"] == ["tag"]
    assert [live.post(name, {}, replace=True).json()["targets"] for name in live.urls] == [[], [], []]
    assert {(result["status"], len(result["solutions"])) for result in live.settle().values()} == {("waiting", 0)}


def test_fixes_come_as_events_and_a_reader_resumes_where_it_stopped(live):
    def fix_near(point, **headers):
        seen = []
        with live.client.stream("GET", live.urls["s2"] + "/fixes?target=tag", headers=headers) as reply:
            assert reply.headers["content-type"].startswith("text/event-stream")
            for key, _, value in (line.partition(": ") for line in reply.iter_lines()):
                if key == "id":
                    seen.append(value)
                elif key == "data" and json.loads(value)["x"] == pytest.approx(point, abs=0.2):
                    return seen

    before = fix_near([1, 2])
    for point in (-3, 4), (2, -5):
        for name, entry in sensors(3, target=point)["agents"].items():
            live.post(name, entry["ranges"])
        live.settle()
    assert int(fix_near([-3, 4], **{"Last-Event-ID": before[-1]})[0]) > int(before[-1])
    assert live.client.get(live.urls["s2"] + "/fixes?after=soon").status_code == 422


def test_repeated_and_out_of_order_readings_are_counted_and_change_nothing(live):
    now, own = time.time(), live.topology["agents"]["s0"]["ranges"]
    assert "flaws" not in live.post("s0", own, time=now).json()
    before = live.settle()["s0"]
    assert live.post("s0", own, time=now).json()["flaws"] == {"repeated": 1}
    assert live.post("s0", {"tag": 99}, time=now - 1).json()["flaws"] == {"out_of_order": 1}
    assert live.get("s0", "/result") == before
    assert live.metrics("s0")['annealnet_readings_flawed_total{flaw="out_of_order"}'] == 1
    refused = live.post("s0", {"new": 1}, survey={"nobody": 3})
    assert refused.status_code == 422 and "nobody" in refused.json()["detail"]


def test_bad_readings_are_refused_counted_and_change_nothing(live):
    too_many = json.dumps(dict.fromkeys(range(MAX_TARGETS), 1))
    values = ["-1", "NaN", "Infinity", "1e999", "1e31", "9" * 400, "true", '"4.2"', "[1]"]
    ranges = ['{"": 1}', '{"a\\n": 1}', '{"\\ud800": 1}', '{"a": 1, "a": 2}', too_many, "null", "[]"]
    bodies = [f'{{"ranges": {text}}}' for text in (*(f'{{"new": 1, "tag": {value}}}' for value in values), *ranges)]
    bodies += [
        "",
        "{",
        "[" * 100_000,
        "\0",
        '{"tag": 1}',
        '{"ranges": {}, "slove": true}',
        '{"ranges": {}, "solve": 0}',
    ]
    before, counted = live.get("s0", "/result"), live.metrics("s0")["annealnet_readings_rejected_total"]
    replies = [live.client.post(live.urls["s0"] + "/readings", content=body, headers=JSON) for body in bodies]
    assert [reply.status_code for reply in replies] == [422] * len(bodies)
    assert replies[0].json()["detail"] == "ranges.tag: Input should be greater than or equal to 0"
    assert live.metrics("s0")["annealnet_readings_rejected_total"] == counted + len(bodies)
    assert live.post("s0", {}, solve=False).json()["targets"] == ["tag"]
    assert live.get("s0", "/result") == before


def test_bodies_and_heads_are_capped_and_a_web_form_cannot_post(live):
    url, padding = live.urls["s0"] + "/readings", b" " * MAX_BODY_BYTES
    assert live.client.post(url, content=b'{"ranges": {}}' + padding[14:], headers=JSON).status_code == 200
    assert live.client.post(url, content=iter([b'{"ranges": {}}', padding]), headers=JSON).status_code == 413
    assert live.client.post(url, content='{"ranges": {}}', headers={"content-type": "text/plain"}).status_code == 415
    promise = get("/readings").replace(b"GET", b"POST")[:-2] + b"Content-Length: 99999999999\r\n\r\n"
    for request, status in ((promise, b"413"), (b"GET /" + b"a" * (MAX_HEAD_BYTES - 5), b"400")):
        with connect(live, request) as connection:
            assert connection.recv(100).split()[1] == status


def test_every_route_with_data_needs_the_token(live):
    url = live.urls["s0"]
    with client() as stranger:
        paths = set(stranger.get(f"{url}/openapi.json").json()["paths"])
        assert paths == {"/state", "/result", "/history", "/stream", "/readings", "/healthz", "/metrics", "/fixes"}
        for header in (
            {},
            bearer("wrong"),
            bearer(TOKEN + "x"),
            {"authorization": b"Bearer \xff"},
            {"authorization": TOKEN},
        ):
            for path in paths - {"/healthz"}:
                reply = stranger.request("POST" if path == "/readings" else "GET", url + path, headers=header)
                assert (reply.status_code, reply.headers["www-authenticate"]) == (401, "Bearer")
        assert stranger.get(f"{url}/healthz").status_code == 200
        page = stranger.get(f"{url}/docs").text
        assert "https://" not in page and "/static-offline-docs/swagger-ui.css" in page
        assert stranger.get(f"{url}/static-offline-docs/swagger-ui.css").status_code == 200
    assert TOKEN not in live.log("s0")


def test_a_plain_stream_gives_frames_without_messages(live):
    with live.client.stream("GET", live.urls["s0"] + "/stream") as response:
        live.post("s0", {})
        splitter = Splitter()
        frames = (spectators.HEAD.unpack(body) for data in response.iter_raw() for body in splitter.feed(data))
        first, *others = (next(frames) for _ in range(3))
    assert response.headers["annealnet-id"] == "s0"
    assert f"{first[0]:016x}" == live.get("s0", "/state")["boot"]
    assert not any(frame[7] for frame in (first, *others))
    assert live.client.get(live.urls["s0"] + "/stream", params={"peer": "nobody"}).status_code == 404


def test_spectators_are_capped_and_neither_disturb_nor_lock_out_a_neighbour(live):
    eventually(lambda: live.metrics("s0")[SPECTATORS] == 0)
    with ExitStack() as stack:
        for n in range(MAX_SPECTATORS):
            stack.enter_context(connect(live, get("/stream?peer=s1" if n % 2 else "/stream") * (1 + n % 3)))
        eventually(lambda: live.metrics("s0")[SPECTATORS] == MAX_SPECTATORS)
        assert live.client.get(live.urls["s0"] + "/stream").status_code == 429
        other = {"annealnet-protocol": "1", "annealnet-digest": "other", "annealnet-id": "s1"}
        assert live.client.get(live.urls["s0"] + "/stream?peer=s1", headers=other).status_code == 409
        assert live.metrics("s0")['annealnet_streams{reader="neighbour"}'] == 2
        live.kill("s1")
        live.start("s1")
        assert live.settle()["s1"]["status"] == "converged"
    eventually(lambda: live.metrics("s0")[SPECTATORS] == 0, "their places are free again")


def test_metrics_parse_and_a_resting_network_takes_no_steps(live):
    text = live.client.get(live.urls["s0"] + "/metrics").text
    assert {"annealnet_frames_sent", "annealnet_round"} <= {
        family.name for family in text_string_to_metric_families(text)
    }
    beats = live.metrics("s0")["annealnet_frames_received_total"]
    before = eventually(lambda: (now := live.metrics("s0"))["annealnet_frames_received_total"] > beats + 10 and now)
    after = eventually(lambda: (now := live.metrics("s0"))["annealnet_frames_received_total"] > beats + 20 and now)
    assert after["annealnet_round"] == before["annealnet_round"] > 0
    assert (after["annealnet_members"], after['annealnet_status{status="converged"}']) == (3, 1)


def test_status_prints_a_line_for_each_agent(live):
    done = annealnet("status", live.file, env={"ANNEALNET_TOKEN": TOKEN})
    assert done.returncode == 0
    assert [line.split()[:3] for line in done.stdout.splitlines()] == [
        [*pair, "converged"] for pair in live.urls.items()
    ]
    done = annealnet("status", live.file, "--json")
    reasons = [json.loads(line)["reason"] for line in done.stdout.splitlines()]
    assert (done.returncode, reasons) == (1, ["the token is missing or wrong"] * 3)


@pytest.mark.skipif(not hasattr(schemathesis, "GenerationMode"), reason="an old FastAPI holds schemathesis back")
@pytest.mark.parametrize("name", ["positive", "negative"])
def test_schemathesis_finds_no_server_error(live, name):
    mode = schemathesis.GenerationMode(name)
    document = live.get("s0", "/openapi.json")
    # A stream has no end to wait for.
    operations = [
        found.ok()
        for found in schemathesis.openapi.from_dict(document).exclude(path=["/stream", "/fixes"]).get_all_operations()
    ]
    tried = []
    for operation in operations:
        if mode.is_negative and operation.path not in ("/history", "/readings"):
            continue

        @settings(
            max_examples=40,
            derandomize=True,
            deadline=None,
            database=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        @given(operation.as_strategy(generation_mode=mode))
        def attempt(case):
            case.headers.pop("Authorization", None)
            reply = case.call(
                base_url=live.urls["s0"], headers=bearer(TOKEN), proxies={"no_proxy": "127.0.0.1"}, timeout=60
            )
            case.validate_response(reply, checks=[not_a_server_error, response_schema_conformance])
            tried.append(reply.status_code)

        attempt()
    assert tried.count(422 if mode.is_negative else 200) > 20
    assert "Traceback" not in live.log("s0")
    assert all(live.get(name, "/healthz") for name in live.urls)
