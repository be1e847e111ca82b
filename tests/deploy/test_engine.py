"""The files that users get, on a real Docker engine."""

import fcntl
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import pytest

ROOT = Path(__file__).parents[2]
BASE_IMAGE = re.search("^ARG BASE_IMAGE=(.*)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)[1]
PORTS = {f"s{n}": 8000 + n for n in range(1, 6)}
PROJECT = f"annealnet-test-{uuid.uuid4().hex[:8]}"
PATIENCE = 180

pytestmark = pytest.mark.timeout(1200)


def run(*command, **settings):
    done = subprocess.run(command, capture_output=True, text=True, **settings)
    assert done.returncode == 0, f"{' '.join(map(str, command))}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done.stdout.strip()


def works(*command):
    try:
        return subprocess.run(command, capture_output=True, timeout=300).returncode == 0
    except (OSError, subprocess.TimeoutExpired):
        return False


def provide_base_image():
    if works("docker", "image", "inspect", BASE_IMAGE):
        if "annealnet.stand-in" not in run("docker", "image", "inspect", BASE_IMAGE):
            return
    elif works("docker", "pull", BASE_IMAGE):
        return
    elif not shutil.which("debootstrap") and shutil.which("apt-get") and os.geteuid() == 0:
        works("apt-get", "update")
        run("apt-get", "install", "--yes", "--no-install-recommends", "debootstrap")
    run(ROOT / "scripts/local-base-image", env=os.environ | {"PYTHON": sys.executable})


@pytest.fixture(scope="module")
def engine():
    """The Compose command. Tests take turns, since they share fixed ports, the base image and the build cache."""
    if not works("docker", "info"):
        pytest.skip("no Docker engine answers")
    command = next((c for c in (["docker", "compose"], ["docker-compose"]) if works(*c, "version")), None)
    if command is None:
        pytest.skip("a Docker engine answers, but Compose is not installed")
    with Path(tempfile.gettempdir(), f"annealnet-docker-tests-{os.getuid()}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        provide_base_image()
        yield command
        # Only now, so that the second project's build finds the first one's layers.
        if images := run("docker", "images", "--format", "{{.Repository}}", f"{PROJECT}*").split():
            run("docker", "rmi", *images)


@contextmanager
def project(engine, folder, suffix):
    name = f"{PROJECT}-{suffix}"
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("ANNEALNET_", "COMPOSE_"))}

    def compose(*words):
        return run(
            *engine, "--project-name", name, *words, cwd=folder, env=environment | {"COMPOSE_HTTP_TIMEOUT": "300"}
        )

    compose.name = name
    try:
        compose("up", "--detach")
        yield compose
    except BaseException:
        print(compose("logs", "--tail", "20"))
        raise
    finally:
        compose("down", "--volumes")


def get(port, route, token=None):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    return httpx.get(f"http://127.0.0.1:{port}{route}", headers=headers, trust_env=False, timeout=10)


def eventually(look, is_right):
    seen, end = None, time.monotonic() + PATIENCE
    while time.monotonic() < end:
        with suppress(httpx.TransportError):
            if is_right(seen := look()):
                return seen
        time.sleep(0.3)
    pytest.fail(f"after {PATIENCE} s: {seen}")


def answer(ports, token=None):
    """The solutions, once exactly these agents have converged together."""
    results = eventually(
        lambda: [get(port, "/result", token).json() for port in ports.values()],
        lambda seen: (
            {(r["status"], r["solve"], *r["agents"]) for r in seen} == {("converged", seen[0]["solve"], *sorted(ports))}
        ),
    )
    assert all(result["solutions"] == results[0]["solutions"] for result in results)
    return results[0]["solutions"]


def assert_at_target(*names):
    # The deceptive minimum is 15 m away.
    assert answer({name: PORTS[name] for name in names})["target"]["x"] == pytest.approx([12, 7], abs=0.15)


@contextmanager
def listening(port):
    """A list that grows with each fix that the agent streams."""
    fixes = []

    def listen(events):
        with suppress(httpx.HTTPError, httpx.StreamError):
            for line in events.iter_lines():
                if line.startswith("data:"):
                    fixes.append(json.loads(line[5:]))

    with httpx.stream("GET", f"http://127.0.0.1:{port}/fixes", trust_env=False, timeout=None) as events:
        threading.Thread(target=listen, args=[events], daemon=True).start()
        yield fixes


def inspect(field, *containers):
    return run("docker", "inspect", "--format", f"{{{{{field}}}}}", *containers).split()


def are_free(ports):
    with suppress(OSError), ExitStack() as stack:
        return all(stack.enter_context(socket.create_server(("127.0.0.1", port))) for port in ports)
    return False


def test_the_top_level_file_finds_the_target_through_a_stop_and_a_cut(engine):
    assert are_free(range(8000, 8006)), "this test needs the ports 8000 to 8005: is the example still up?"
    with project(engine, ROOT, "example") as compose:
        containers = compose("ps", "-q").split()
        assert_at_target(*PORTS)
        assert "<title>annealnet" in eventually(lambda: get(8000, "/"), lambda reply: reply.is_success).text
        eventually(
            lambda: get(8000, "/trajectories?agent=s1").json().get("points", []),
            lambda points: len(points) > 5 and points[-1]["x"] == pytest.approx([12, 7], abs=0.15),
        )
        eventually(lambda: inspect(".State.Health.Status", *containers), lambda seen: seen == ["healthy"] * 6)
        assert run("docker", "exec", containers[0], "id", "-u") == "10001"

        s4, network = compose("ps", "-q", "s4"), f"{compose.name}_default"
        with listening(PORTS["s1"]) as fixes:
            compose("stop", "s3")
            assert_at_target("s1", "s2", "s4", "s5")
            run("docker", "network", "disconnect", network, s4)
            assert_at_target("s1", "s2", "s5")
            compose("start", "s3")
            run("docker", "network", "connect", "--alias", "s4", network, s4)
            assert_at_target(*PORTS)
            eventually(lambda: [len(fix["agents"]) for fix in fixes], lambda sizes: 3 in sizes and sizes[-1] == 5)
        # Every fix of the others, with s3 or without, is right, and none takes the name of another.
        whole = [fix for fix in fixes if {"s3", *fix["agents"]} == set(PORTS)]
        assert {len(fix["agents"]) for fix in whole} == {4, 5}
        assert all(fix["x"] == pytest.approx([12, 7], abs=0.15) for fix in whole)
        assert len({fix["solve"] for fix in fixes}) == len(fixes)

        # A container that ignored SIGTERM would be killed after ten seconds, and show 137.
        compose("stop")
        assert set(inspect(".State.ExitCode", *containers)) <= {"0", "143"}
        compose("down", "--volumes")
        for kind in (["ps", "--all"], ["network", "ls"], ["volume", "ls"]):
            assert run("docker", *kind, "--quiet", "--filter", f"name={compose.name}") == ""


def test_a_deployed_objective_runs_behind_its_token(engine, deploy, own_objective, tmp_path):
    port = next(port for port in range(18000, 19000, 4) if are_free(range(port, port + 4)))
    deploy("compose", own_objective, "--port", str(port))
    token = (tmp_path / "out/private/token").read_text().strip()
    with project(engine, tmp_path / "out", "own"):
        ports = {"007": port + 1, "Küche $HOME": port + 2, "observer": port + 3}
        assert answer(ports, token)["x"]["x"] == pytest.approx([2, 3], abs=1e-6)
        eventually(lambda: get(port, "/trajectories?agent=007", token).json(), lambda seen: seen.get("points"))
        assert [get(port, "/trajectories").status_code, get(port + 1, "/result").status_code] == [401, 401]
