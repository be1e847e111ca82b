"""Real `annealnet serve` processes on free loopback ports, to be queried, frozen, killed and started again.

with Live(tmp_path, sensors(3)) as live:
    live.settle()
    live.kill("s0")
    assert live.settle(["s1", "s2"])["s1"]["missing"] == ["s0"]
"""

import json
import math
import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from copy import deepcopy

from agent.service.client import HTTPError, client

COMMAND = [sys.executable, "-P", "-m", "coordinator"]
PATIENCE = 90  # seconds; generous, since the machine may be busy


def sensors(count, target=(1.0, 2.0), **settings):
    """A ring of sensors on a circle, whose ranges to `tag` are a little off."""
    agents = {}
    for n in range(count):
        position = [10 * math.cos(2 * math.pi * n / count), 10 * math.sin(2 * math.pi * n / count)]
        agents[f"s{n}"] = {"position": position, "ranges": {"tag": math.dist(position, target) + 0.1 * math.sin(n + 1)}}
    return {"seed": 1, "agents": agents, "clock": {"deadline": 10}} | settings


def environment(**extra):
    """This process's, without any token or broker that the developer has set."""
    own = ("ANNEALNET_TOKEN", "ANNEALNET_MQTT", "ANNEALNET_MQTT_FILE")
    return {key: value for key, value in os.environ.items() if key not in own} | extra


def annealnet(*arguments, env=None, **options):
    """Run the command to its end."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, env=environment(**env or {}), **options)


def eventually(probe, what="the condition", seconds=PATIENCE):
    """Call `probe` until it gives something true, and return that. A failed request counts as not yet."""
    give_up = time.monotonic() + seconds
    while time.monotonic() < give_up:
        with suppress(HTTPError):
            if found := probe():
                return found
        time.sleep(0.05)
    raise AssertionError(f"not within {seconds} s: {what}")


def reserve_port():
    """A bound socket that does not listen. On Linux a server can still take its port, and nothing else is given it."""
    held = socket.socket()
    held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    held.bind(("127.0.0.1", 0))
    port = held.getsockname()[1]
    if sys.platform != "linux":
        held.close()
    return held, port


class Live:
    def __init__(self, folder, topology, *, start=None, token=None, flags=(), scheme="http", ca=None):
        """`topology` is a mapping; agents without a url get one. `start` names those to start: by default, all."""
        self.folder, self.topology, self.token, self.flags = folder, deepcopy(topology), token, flags
        self.processes, self._held = {}, []
        for entry in self.topology["agents"].values():
            if "url" not in entry:
                held, port = reserve_port()
                self._held.append(held)
                entry["url"] = f"{scheme}://127.0.0.1:{port}"
        self.urls = {name: entry["url"] for name, entry in self.topology["agents"].items()}
        self.file = folder / "live.yaml"
        self.file.write_text(json.dumps(self.topology, indent=1))
        self.client = client(token, ca, timeout=30)
        self._first = list(self.urls if start is None else start)

    def __enter__(self):
        try:
            for name in self._first:
                self.start(name)
            for name in self._first:
                self.wait_until_up(name)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for name in list(self.processes):
            self.kill(name)
        for held in self._held:
            held.close()
        self.client.close()

    def start(self, name, *flags, file=None, token=None):
        command = [*COMMAND, "serve", file or self.file, "--id", name, *self.flags, *flags]
        env = environment(ANNEALNET_TOKEN=token or self.token or "")
        with self._log_file(name).open("a") as log:
            self.processes[name] = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, env=env)

    def wait_until_up(self, name):
        def up():
            assert self.processes[name].poll() is None, self.log(name)
            return self.get(name, "/healthz")

        eventually(up, f"{name} is up")

    def kill(self, name):
        process = self.processes.pop(name)
        process.kill()
        process.wait()

    def log(self, name):
        return self._log_file(name).read_text()

    def get(self, name, path, **params):
        return self.client.get(self.urls[name] + path, params=params or None).raise_for_status().json()

    def post(self, name, ranges, **options):
        """POST /readings, and give the response."""
        return self.client.post(f"{self.urls[name]}/readings", json={"ranges": ranges, **options})

    def metrics(self, name):
        """Each sample by its name and labels, as the route spells them."""
        lines = self.client.get(f"{self.urls[name]}/metrics").raise_for_status().text.splitlines()
        return {key: float(value) for key, _, value in (line.rpartition(" ") for line in lines if line[0] != "#")}

    def settle(self, names=None):
        """Each named agent's /result, once they have all ended a solve in which just they took part."""
        names = sorted(self.processes if names is None else names)

        def settled():
            results = {name: self.get(name, "/result") for name in names}
            ended = all(result["status"] != "solving" and result["agents"] == names for result in results.values())
            return ended and len({result["solve"] for result in results.values()}) == 1 and results

        return eventually(settled, f"{', '.join(names)} settle")

    def _log_file(self, name):
        return self.folder / f"agent-{list(self.urls).index(name)}.log"
