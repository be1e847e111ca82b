"""`annealnet observe` as a process, beside real agents."""

import json
import signal
import sqlite3
import subprocess
from contextlib import closing, contextmanager
from itertools import groupby
from operator import itemgetter

import pytest
import trustme

from agent.service.client import client
from agent.topology import build
from coordinator.simulate import simulate
from tests.support.live import COMMAND, Live, annealnet, environment, eventually, sensors

PAPER = {"name": "paper", "rounds": 600, "c_alpha": 1, "start": [0, 0]}


@contextmanager
def observer(folder, *arguments, token=""):
    """Gives the process and its address."""
    command = [*COMMAND, "observe", *map(str, arguments), "--port", "0"]
    env = environment(ANNEALNET_TOKEN=token)
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True, env=env) as process:
        try:
            yield process, process.stdout.readline().strip().rstrip("/")
        finally:
            process.kill()


def points(http, url, **query):
    return http.get(f"{url}/trajectories", params=query).raise_for_status().json()["points"]


def steps(found):
    """Each agent's points in turn. The rounds in which it takes them vary from run to run."""
    by_agent = groupby(sorted(found, key=itemgetter("agent")), itemgetter("agent"))
    return {agent: [x for x, _ in groupby(point["x"] for point in own)] for agent, own in by_agent}


def answers(results):
    """Without the solve's name, which no other run has."""
    return {
        name: (result["rounds"], result["estimate"], result["solutions"]["tag"] | {"solve": None})
        for name, result in results.items()
    }


def test_the_observer_changes_nothing_and_loses_nothing_when_it_is_killed(tmp_path):
    settings = sensors(2, method=PAPER, clock={"deadline": 60, "period": 0.005})
    with Live(tmp_path, settings) as live:
        absent = answers(live.settle())

    with Live(tmp_path, settings, start=["s0"]) as live, observer(tmp_path, live.file, "--db=whole.db") as (_, url):
        live.start("s1")
        assert answers(live.settle()) == absent
        eventually(lambda: len(live.client.get(f"{url}/results").json()) == 2, "both results are recorded")
        whole = points(live.client, url)
    assert all(len(own) >= PAPER["rounds"] for own in steps(whole).values())
    assert {point["agent"]: {"tag": point["x"]} for point in whole} == simulate(build(settings)).agents

    with Live(tmp_path, settings, start=["s0"]) as live:
        with observer(tmp_path, live.file) as (process, url):
            live.start("s1")
            eventually(lambda: live.get("s1", "/state")["round"] > 100, "the solve is under way")
            # Held, so that the solve cannot end first however slow the observer is.
            live.processes["s1"].send_signal(signal.SIGSTOP)
            served = eventually(lambda: points(live.client, url), "rows are served")
            process.kill()
        assert len(served) < len(whole)
        live.processes["s1"].send_signal(signal.SIGCONT)
        assert answers(live.settle()) == absent

        with observer(tmp_path) as (_, url):
            survivors = points(live.client, url)
        assert all(point in survivors for point in served)

        with observer(tmp_path, live.file) as (process, url):
            eventually(lambda: steps(points(live.client, url)) == steps(whole), "it has caught up")
            process.terminate()
            assert process.wait() == 0
    with closing(sqlite3.connect(tmp_path / "annealnet.db")) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert [file.name for file in tmp_path.glob("annealnet.db*")] == ["annealnet.db"]


def test_it_records_and_serves_with_a_token_and_tls(tmp_path):
    authority, ca, pem = trustme.CA(), tmp_path / "ca.pem", tmp_path / "host.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    flags = ["--cert", pem, "--key", pem, "--ca", ca]
    with (
        Live(tmp_path, sensors(1), token="secret", flags=flags, scheme="https", ca=ca) as live,
        observer(tmp_path, live.file, *flags, token="secret") as (_, url),
        client(None, ca, timeout=60) as stranger,
    ):
        assert url.startswith("https://127.0.0.1:")
        eventually(lambda: points(live.client, url, agent="s0"), "the agent is recorded")
        assert [stranger.get(url + path).status_code for path in ("/trajectories", "/healthz")] == [401, 200]


def test_it_never_runs_an_objectives_code(tmp_path):
    (tmp_path / "model.py").write_text("open('ran', 'w')\nraise SystemExit(3)\n")
    problem = {"kind": "python", "objective": "model.py:make", "region": [[0, 1]] * 4}
    settings = {"agents": {"a": {"data": "absent.yaml"}}, "problem": problem}
    with Live(tmp_path, settings, start=[]) as live, observer(tmp_path, live.file) as (_, url):
        assert live.client.get(f"{url}/dashboard/view").json()["axes"] == ["x0", "x1", "x2", "x3"]
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "there is no recording here"),
        (["live.yaml", "--db", "live.yaml"], "not an annealnet recording"),
        (["live.yaml", "--host", "0.0.0.0"], "would let other machines in"),
    ],
)
def test_a_start_that_is_refused_says_why_and_touches_no_file(tmp_path, arguments, cause):
    with Live(tmp_path, sensors(1), start=[]) as live:
        done = annealnet("observe", *arguments, "--port", 0, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert list(tmp_path.iterdir()) == [live.file]
    assert json.loads(live.file.read_text()) == live.topology
