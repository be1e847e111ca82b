"""The launcher's children and their files. See `child` for the other end of the pipes."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from base64 import b64encode
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from agent.errors import InputError, RunError
from agent.service.access import TOKEN_VARIABLE

Process = subprocess.Popen[bytes]
# Seconds that children get to end by themselves.
GRACE = 2.0
# What one agent's process does not share with the others.
AGENT_BYTES = 55_000_000


class Children:
    def __init__(self, token: str | None) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="annealnet-"))  # readable by this user alone
        self._processes: list[Process] = []
        self._environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ, TOKEN_VARIABLE: token or ""}
        root = Path(__file__).parents[2]
        if root.name not in ("site-packages", "dist-packages"):  # a checkout, which may not be installed
            self._environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(root), os.environ.get("PYTHONPATH")]))

    def start(self, verb: str, document: dict[str, Any], *arguments: str, term: object = None) -> Process:
        """`term` holds an agent's own functions, if they come from `minimize` and not from a file."""
        if term is not None:
            document = document | {"term": _packed(term, arguments[1])}
        file = self._folder / f"{len(self._processes)}.json"
        try:
            file.write_text(json.dumps(document))
            self._processes.append(self._spawn(verb, str(file), *arguments))
        except OSError as error:
            raise RunError(f"cannot start process {len(self._processes) + 1}: {error}") from None
        return self._processes[-1]

    def _spawn(self, *arguments: str) -> Process:
        # -P keeps a user's own agent.py from shadowing the package. In a process group of its own, a child does not
        # get the terminal's Ctrl-C, and can be ended together with its own children.
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "coordinator.launch.child", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=self._environment,
            process_group=None if sys.platform == "win32" else 0,
        )

    def stop(self, gently: Process | None = None) -> None:
        """Agents have nothing to save, so only `gently` is asked first."""
        try:
            if gently:
                gently.terminate()
                with suppress(subprocess.TimeoutExpired):
                    gently.wait(GRACE)
        finally:
            for process in self._processes:
                _kill(process)
            shutil.rmtree(self._folder, ignore_errors=True)
            for process in self._processes:
                with suppress(OSError), process:  # closes its pipes, and waits
                    pass


def _packed(term: object, name: str) -> dict[str, Any]:
    """With the path on which the child finds the modules that the functions use."""
    try:
        pickled = import_module("cloudpickle").dumps(term)
    except Exception as error:
        raise InputError(f"term {name} cannot be copied to a process: {error}; leave out processes=True") from None
    return {"pickle": b64encode(pickled).decode(), "path": [str(Path(folder).absolute()) for folder in sys.path]}


def require_memory(agents: int) -> None:
    """A topology that was written for `simulate` must not bring the machine down."""
    if sys.platform != "win32":
        need, have = agents * AGENT_BYTES, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        if need > have:
            raise RunError(
                f"{agents} agent processes need about {need / 1e9:.0f} GB, and this machine has {have / 1e9:.0f} GB: "
                "`simulate` gives the same answer in one process"
            )


def hear(process: Process) -> str | None:
    """A child's address once it is ready, or None if it has died. Raises the error that it reports."""
    assert process.stdout
    with process.stdout:
        line = process.stdout.readline().decode().strip()
    if line.startswith("{"):
        error = json.loads(line)
        raise InputError(*error["input"]) if "input" in error else RunError(error["run"])
    return line or None


def tell(process: Process, content: object) -> None:
    assert process.stdin
    with suppress(OSError):
        process.stdin.write(json.dumps(content).encode() + b"\n")
        process.stdin.flush()


def ending(process: Process) -> str | None:
    """How a child ended, if it has. Whatever it had started is then ended too."""
    if process.returncode is None and process.poll() is not None:
        _kill_group(process)
    status = process.returncode
    if status is None:
        return None
    return f"exited with status {status}" if status >= 0 else f"was ended by signal {-status}"


def _kill(process: Process) -> None:
    # Once a process has been waited for, its number may be another's.
    if process.returncode is None:
        _kill_group(process)
        process.kill()


def _kill_group(process: Process) -> None:
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
