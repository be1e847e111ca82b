"""Real processes that are late, killed, frozen, restarted and stopped."""

import signal

import numpy as np
import pytest
from scipy.optimize import least_squares

from tests.support.live import Live, annealnet, eventually, sensors


def assert_at_optimum(live, names, agents):
    positions = np.array([agents[name]["position"] for name in names])
    ranges = np.array([agents[name]["ranges"]["tag"] for name in names])
    best = least_squares(lambda x: np.linalg.norm(positions - x, axis=1) - ranges, [0.0, 1.0], xtol=1e-12).x
    for result in live.settle(names).values():
        assert result["solutions"]["tag"]["x"] == pytest.approx(best, abs=1e-4)
        assert result["missing"] == sorted(set(agents) - set(names))
        assert (result["status"], result["partial"]) == ("converged", len(names) < len(agents))


def test_a_ring_outlives_a_late_start_a_kill_a_restart_and_a_freeze(tmp_path):
    topology = sensors(4, clock={"period": 0.02, "deadline": 1})
    first, second, everyone = topology["agents"], sensors(4, target=(-2, 3))["agents"], ["s0", "s1", "s2", "s3"]
    with Live(tmp_path, topology, start=["s3", "s1", "s2"]) as live:
        assert_at_optimum(live, ["s1", "s2", "s3"], first)
        lines = annealnet("status", live.file).stdout.splitlines()
        assert "unreachable  nothing is listening" in lines[0] and "without s0  [s0 silent: nothing" in lines[1]

        live.start("s0")
        assert_at_optimum(live, everyone, first)

        live.post("s0", {})
        live.kill("s1")
        assert_at_optimum(live, ["s0", "s2", "s3"], first)
        assert "neighbour s1 is left out" in live.log("s0")

        live.start("s1")
        assert_at_optimum(live, everyone, first)

        live.processes["s2"].send_signal(signal.SIGSTOP)
        for name in ("s0", "s1", "s3"):
            live.post(name, second[name]["ranges"])
        assert_at_optimum(live, ["s0", "s1", "s3"], second)
        assert live.get("s1", "/state")["neighbours"]["s2"]["health"] == "silent"

        live.processes["s2"].send_signal(signal.SIGCONT)
        live.post("s2", second["s2"]["ranges"])
        assert_at_optimum(live, everyone, second)
        assert not any("Traceback" in live.log(name) for name in everyone)


def test_an_agent_that_is_stuck_in_its_objective_stays_alive_and_ends_on_sigterm(tmp_path):
    (tmp_path / "model.py").write_text(
        "import threading, time\n"
        "def make(params):\n"
        "    threading.Thread(target=time.sleep, args=[3600]).start()\n"
        "    def f(x):\n"
        "        if params and threading.current_thread() is not threading.main_thread():\n"
        "            time.sleep(3600)\n"
        "        return float(x @ x)\n"
        "    return f\n"
    )
    problem = {"kind": "python", "objective": "model.py:make", "region": [[-1, 1]]}
    with Live(tmp_path, {"agents": {"a": {"params": {"stuck": 1}}, "b": {}}, "problem": problem}) as live:
        eventually(lambda: live.metrics("b")["annealnet_frames_received_total"] > 20, "two deadlines of heartbeats")
        assert live.get("b", "/state")["neighbours"]["a"]["health"] == "alive"
        assert live.post("b", {"x": 1}).status_code == 422
        assert live.post("b", {}).status_code == 200
        with live.client.stream("GET", live.urls["a"] + "/stream"):
            live.processes["a"].terminate()
            # Anything that waited for the stream or a thread would take an hour.
            assert live.processes["a"].wait(30) == 0
        assert "Traceback" not in live.log("a")


def test_an_agent_with_no_neighbour_answers_requests_while_it_runs_flat_out(tmp_path):
    topology = sensors(1, method={"name": "paper", "rounds": 10**9})
    with Live(tmp_path, topology) as live:
        eventually(lambda: live.get("s0", "/state")["round"] > 100)
        # With no token, a web page must not get in by pointing a name of its own at this address.
        assert live.client.get(live.urls["s0"] + "/state", headers={"host": "pages.example"}).status_code == 403
        assert live.client.get(live.urls["s0"] + "/state", headers={"host": "localhost:1"}).status_code == 200
        live.processes["s0"].send_signal(signal.SIGINT)
        assert live.processes["s0"].wait(30) == 0
