"""The gateway."""

import gzip
import json
import math
import subprocess

import httpx
import pytest

from agent.errors import InputError
from agent.readings import Reading
from agent.topology import build
from coordinator.feed import courier
from coordinator.feed.lines import Lines
from tests.support.live import COMMAND, Live, environment, eventually
from tests.support.replaying import ANCHORS, FORMS, MAY_17, SETS, TOPOLOGY, long

TEXTS = {name: text for name, (text, _) in FORMS.items() if isinstance(text, str)}


class Clock:
    def __init__(self):
        self.now = MAY_17 + 7200.0

    def __call__(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.mark.parametrize("text", TEXTS.values(), ids=TEXTS)
def test_every_form_gives_each_sensor_its_own_readings_on_our_clock(text):
    lines = Lines(build(TOPOLOGY), now=(clock := Clock()))
    heard = [each for line in text.splitlines(keepends=True) for each in lines.read(line)]
    assert [(sensor, round(got.value, 6)) for sensor, _, got in heard] == [pair for at in SETS for pair in at.items()]
    assert {(target, got.time) for _, target, got in heard} == {("tag", clock.now)}


def test_a_logs_own_clock_keeps_its_spacing_through_a_late_row_and_a_restart():
    lines, times = Lines(build(TOPOLOGY), "time sensor range", now=(clock := Clock())), []
    start = clock.now
    for wait, logged in (0, 500), (1.25, 501), (0, 500.5), (1, 0), (1, 1):
        clock.sleep(wait)
        times += [got.time - start for _, _, got in lines.read(f"{logged} 0C9A 4.5\n")]
    assert times == [0, 1, 0.5, 2.25, 3.25]


def test_a_saved_log_can_be_played_at_its_own_pace():
    lines = Lines(build(TOPOLOGY), pace=(clock := Clock()).sleep, now=clock)
    start = clock.now
    times = {got.time - start for line in TEXTS["time of day"].splitlines() for _, _, got in lines.read(line)}
    assert times == set(range(8))


def test_a_spreadsheets_days_are_played_as_seconds_once_they_show():
    lines = Lines(build(TOPOLOGY), pace=(clock := Clock()).sleep, now=clock)
    times = [got.time for line in TEXTS["serial dates"].splitlines() for _, _, got in lines.read(line)]
    assert times[-1] - times[8] == pytest.approx(5, abs=1e-3)


def test_a_target_keeps_its_first_spelling():
    lines = Lines(build(TOPOLOGY), "sensor,target,range")
    assert [lines.read(line)[0][1] for line in ["0C9A,Cart,1", "1E20,CART,9", "1E20,bin,2"]] == ["Cart", "Cart", "bin"]


def test_centimetres_under_a_bare_header_are_named_once(caplog):
    lines = Lines(build(TOPOLOGY))
    for line in long(rest="{n},tag,{cm}").splitlines() * 5:
        lines.read(line)
    assert caplog.text.count("call the column `range (cm)`") == 1


def test_arrivals_of_one_emission_share_a_time_and_no_other_does():
    lines, times = Lines(build(TOPOLOGY), "sensor,arrival", now=(clock := Clock())), []
    for line in ["0C9A,7.00000001", "1E20,7.00000002", "7150,7.10000001", "0C9A,7.10000003"]:
        clock.sleep(0.01)
        times += [got.time for _, _, got in lines.read(line)]
    assert times[0] == times[1] < times[2] == times[3]


def test_a_bad_line_costs_only_itself_and_lines_with_no_header_are_refused(caplog):
    lines = Lines(build(TOPOLOGY), "time,sensor,range")
    assert [len(lines.read(line)) for line in ["soon,0C9A,1", "1,0C9A,1,2,3", "1,0C9A,x", "2,0C9A,1"]] == [0, 0, 0, 1]
    assert "line 1 is skipped: time: 'soon'" in caplog.text
    (lines := Lines(build(TOPOLOGY))).read("2,0C9A,1")
    with pytest.raises(InputError, match="--columns"):
        lines.check()


def test_an_agent_that_is_down_gets_its_readings_when_it_is_back_and_holds_up_no_other(monkeypatch):
    monkeypatch.setattr(courier, "PATIENCE", 600)
    up, got = {"a"}, []

    def agent(request):
        if request.url.host not in up:
            raise httpx.ConnectError("refused")
        got.append((request.url.host, json.loads(request.content)["ranges"]["tag"]))
        return httpx.Response(200)

    with httpx.Client(transport=httpx.MockTransport(agent)) as http:
        a, b = (courier.Courier(name, f"http://{name}", http) for name in "ab")
        for own, value in (b, 1), (b, 2), (a, 3):
            own.send("tag", Reading("ranges", value, value))
        a.finish()
        up.add("b")
        b.finish()
    assert got == [("a", 3), ("b", 1), ("b", 2)]


def test_piped_lines_become_a_fix_while_the_pipe_is_still_open(tmp_path):
    agents = dict(list(TOPOLOGY["agents"].items())[:3])
    line = " ".join(f"{name}[{x},{y},0]={math.dist((x, y), (3, 4)):.4f}" for name, (x, y) in ANCHORS.items())
    with Live(tmp_path, {"agents": agents, "clock": {"deadline": 10}}, token="s3cret") as live:
        command, env = [*COMMAND, "feed", live.file], environment(ANNEALNET_TOKEN="s3cret")
        with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, env=env) as feed:
            feed.stdin.write(b"\xff\x00dwm> les\r\n" + line.encode() + b"\r\n")
            feed.stdin.flush()
            near = pytest.approx([3, 4], abs=1e-3)
            eventually(lambda: live.get("0C9A", "/result")["solutions"].get("tag", {}).get("x") == near)
            assert "3 delivered to 3 agents, 1 from unlisted sensors" in feed.communicate()[1].decode()
        assert feed.returncode == 0
        refused = subprocess.run(command, input=gzip.compress(line.encode()), capture_output=True, env=environment())
        assert refused.returncode == 1
        assert b"the token is missing or wrong" in refused.stderr
