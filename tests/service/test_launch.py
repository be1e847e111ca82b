"""`run` and the launcher behind it."""

import asyncio
import json
import os
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from agent.errors import InputError, RunError
from agent.service.client import client
from agent.topology import build, load
from coordinator.launch import Network, processes
from coordinator.simulate import simulate
from tests.support.impostor import Impostor
from tests.support.live import COMMAND, annealnet, environment, eventually, sensors

PAPER = {"name": "paper", "rounds": 300, "gradient_noise": 0.1}
MODEL = """
import os, subprocess, sys, threading
import numpy as np

def make(params):
    print("loading")
    centre = np.loadtxt(params["file"])
    if params.get("helper"):
        subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])

    def f(x):
        if params.get("crash") and threading.current_thread() is not threading.main_thread():
            os._exit(9)
        return float(((x - centre) ** 2).sum()), 2 * (x - centre)

    return f
"""
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="looks for processes in /proc")


def objective(folder, params, **settings):
    (folder / "model.py").write_text(MODEL)
    agents = {}
    for n, (name, own) in enumerate(params.items()):
        (folder / f"{n}.txt").write_text(f"{n} {2 * n}")
        agents[name] = {"params": {"file": f"{n}.txt"} | own}
    problem = {"kind": "python", "objective": "model.py:make", "region": [[-9, 9]] * 2}
    file = folder / "network.yaml"
    file.write_text(json.dumps({"agents": agents, "problem": problem, "clock": {"deadline": 10}} | settings))
    return file


def survivors(scratch):
    """The processes that inherited this temporary folder."""
    found = []
    for entry in Path("/proc").glob("[0-9]*"):
        try:
            if f"TMPDIR={scratch}\0".encode() in (entry / "environ").read_bytes():
                found.append(entry.name)
        except OSError:
            pass
    return found


@contextmanager
def launched(tmp_path, *arguments):
    """`run` in the background. Afterwards it must have left no process and no file."""
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    with subprocess.Popen(
        [*COMMAND, "run", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=environment(TMPDIR=str(scratch)),
    ) as launcher:
        try:
            yield launcher, scratch
        finally:
            launcher.kill()
    eventually(lambda: not survivors(scratch), "every process has gone")
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("link_failure", [0, 0.3])
@pytest.mark.parametrize("method", ["ensemble", PAPER], ids=["ensemble", "paper"])
def test_real_agents_give_the_simulators_numbers(method, link_failure):
    topology = build(sensors(4 if link_failure else 3, method=method, link_failure=link_failure))
    with Network(topology) as network:
        real, simulated = network.wait(), simulate(topology)
    assert (real.status, real.rounds, real.missing) == (simulated.status, simulated.rounds, [])
    assert real.solutions["tag"].x == pytest.approx(simulated.solutions["tag"].x, abs=1e-9, rel=0)
    for name, own in simulated.agents.items():
        assert real.agents[name]["tag"] == pytest.approx(own["tag"], abs=1e-9, rel=0)


def test_a_network_takes_readings_from_another_thread_inside_an_event_loop():
    moved = {name: entry["ranges"] for name, entry in sensors(3, target=(-3, 4))["agents"].items()}

    extremes = {"problem": {"max_age": 1e-6}, "clock": {"deadline": 1e30}}

    async def notebook():
        with Network(build(sensors(3, **extremes))) as network, client() as stranger:
            assert stranger.get(network.urls["s0"] + "/state").status_code == 401
            parts = [json.loads(Path(process.args[5]).read_text()) for process in network.processes.values()]
            assert [[name for name, entry in part["agents"].items() if entry] for part in parts] == [
                ["s0"],
                ["s1"],
                ["s2"],
            ]
            assert network.solve(moved).solutions["tag"].x == pytest.approx([-3, 4], abs=0.2)
            assert set(network.solve({"s0": {"other": 1.0}}, replace=True).solutions) == {"other"}
            assert network.solve({}, replace=True).status == "waiting"
            with pytest.raises(InputError, match=r"s1: ranges\.tag"):
                network.solve({"s1": {"tag": np.nan}})
        return [process.poll() for process in network.processes.values()]

    with ThreadPoolExecutor() as pool:
        assert None not in pool.submit(asyncio.run, notebook()).result()


def test_run_works_behind_a_proxy_and_beside_a_users_own_modules(tmp_path):
    (tmp_path / "case").mkdir()
    file = objective(tmp_path / "case", {"-a b": {}, "\u00fc/?&#%": {}})
    for module in ("agent.py", "coordinator.py"):
        (tmp_path / module).write_text("raise SystemExit('shadowed')")
    with Impostor() as proxy:
        variables = dict.fromkeys(["HTTP_PROXY", "http_proxy", "ALL_PROXY"], proxy.url) | {
            "NO_PROXY": "",
            "no_proxy": "",
        }
        done = annealnet("run", "case/network.yaml", "--json", cwd=tmp_path, env=variables)
    # The two agents print at once, and a line's end may come after the other's word.
    assert (done.returncode, "".join(done.stderr.split()), proxy.requests) == (0, "loading" * 2, [])
    real, simulated = json.loads(done.stdout), simulate(load(file))
    assert real["solutions"]["x"]["x"] == pytest.approx([0.5, 1], abs=1e-6)
    assert (real["rounds"], real["agents"]) == (simulated.rounds, simulated.agents)


def test_bad_input_that_only_the_agents_find_is_reported_once_with_status_2(tmp_path):
    file = objective(tmp_path, {"a": {}, "b": {}})
    (tmp_path / "model.py").write_text("\nimport nothing_by_this_name\n")
    done = annealnet("run", file)
    [line] = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (2, "") and "model.py:2: ModuleNotFoundError" in line


def test_an_objective_that_fails_stalls_the_run_with_its_reason(tmp_path):
    file = objective(tmp_path, {"a": {}, "b": {}})
    (tmp_path / "1.txt").write_text("nan nan")
    with Network(load(file)) as network:
        result = network.wait()
    assert (result.status, result.solutions) == ("stalled", {}) and re.match("b: model.py.*not finite", result.reason)


@on_linux
def test_the_rest_carry_on_when_an_agent_crashes(tmp_path):
    file = objective(tmp_path, {"a": {"crash": True, "helper": True}, "b": {}, "c": {}}, clock={"deadline": 1})
    with launched(tmp_path, file, "--json") as (launcher, _):
        out, errors = launcher.communicate()
    assert launcher.returncode == 0 and errors.count("warning: agent a exited with status 9") == 1
    assert json.loads(out)["missing"] == ["a"]
    assert json.loads(out)["solutions"]["x"]["x"] == pytest.approx([1.5, 3], abs=1e-6)


def test_a_run_fails_when_no_agent_is_left():
    with Network(build(sensors(1, method={"name": "paper", "rounds": 10**9}))) as network:
        network.processes["s0"].kill()
        with pytest.raises(RunError, match="no agent is left: s0 was ended by signal 9"):
            network.wait()


@on_linux
@pytest.mark.parametrize(("number", "processes_up"), [(signal.SIGINT, 4), (signal.SIGKILL, 4), (signal.SIGKILL, 3)])
def test_ending_the_launcher_leaves_nothing_behind(tmp_path, number, processes_up):
    """With three processes the agents are still starting; the fourth is one that an objective has started."""
    file = objective(tmp_path, {"a": {"helper": True}, "b": {}}, clock={"period": 1})
    with launched(tmp_path, file) as (launcher, scratch):
        eventually(lambda: len(survivors(scratch)) >= processes_up)
        launcher.send_signal(number)
        _, errors = launcher.communicate()
    assert launcher.returncode == (130 if number == signal.SIGINT else -number) and "Traceback" not in errors


@on_linux
def test_run_observe_records_the_solve_and_stays_up_until_ctrl_c(tmp_path):
    (tmp_path / "ring.yaml").write_text(json.dumps(sensors(2)))
    flags = ["--json", "--observe", "--port", 0, "--db", tmp_path / "ring.db"]
    with launched(tmp_path, tmp_path / "ring.yaml", *flags) as (launcher, _), client(timeout=60) as http:
        first, _, dashboard = (launcher.stderr.readline().split()[-1] for _ in range(3))
        result = json.loads(launcher.stdout.readline())
        assert http.get(f"{first}/result").json()["solutions"] == result["solutions"]
        eventually(lambda: len(http.get(f"{dashboard}results").json()) == 2, "both results are recorded")
        launcher.send_signal(signal.SIGINT)
        assert launcher.wait(60) == 0


@on_linux
def test_more_agents_than_the_memory_can_hold_are_refused(monkeypatch):
    monkeypatch.setattr(processes, "AGENT_BYTES", os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with pytest.raises(RunError, match="`simulate` gives the same answer"), Network(build(sensors(2))):
        pass
