"""What the launcher starts: `serve FILE --id NAME FOLDER` for an agent, or `observe FILE ...`.

A child gets ready, takes a port, and writes one line to its standard output: its address, or an error in JSON. An
agent's first line of input says which port, if not a free one, and which broker. Once all have an address, each
agent reads its neighbours' addresses from its standard input. So no free port is raced for, and no deadline runs during
a slow start. The end of that input means that the launcher has gone, however it went.
"""

import json
import logging
import os
import pickle
import signal
import sys
import threading
from base64 import b64decode
from contextlib import redirect_stdout, suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TextIO

from agent.errors import InputError, RunError

# Seconds, on top of the deadline, from the launcher's word until the neighbours' streams must be open.
PATIENCE = 10.0


def main() -> None:
    verb, file = sys.argv[1], Path(sys.argv[2])
    # A user's objective may print or read, so the pipes move out of its way.
    orders, reports = os.dup(0), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    lines: SimpleQueue[bytes] = SimpleQueue()
    lifeline = threading.Thread(target=_follow, args=(orders, lines, file), name="lifeline", daemon=True)
    lifeline.start()
    try:
        _work(verb, file, lines, reports)
    except (OSError, json.JSONDecodeError):
        # A broken pipe, half a line or a missing file: if the launcher has gone, the lifeline ends this in silence.
        lifeline.join(PATIENCE)
        raise


def _work(verb: str, file: Path, lines: SimpleQueue[bytes], reports: TextIO) -> None:
    try:
        if verb == "serve":
            _serve(file, sys.argv[4], Path(sys.argv[5]), lines, reports)
        else:
            from coordinator.cli import build

            with redirect_stdout(reports):
                build()()
    except InputError as error:
        print(json.dumps({"input": [error.cause, error.file, error.line]}, default=str), file=reports, flush=True)
    except RunError as error:
        print(json.dumps({"run": str(error)}), file=reports, flush=True)


def _follow(orders: int, lines: SimpleQueue[bytes], file: Path) -> None:
    with suppress(OSError):
        for line in os.fdopen(orders, "rb"):
            lines.put(line)
    with suppress(OSError):
        file.unlink(missing_ok=True)
        file.parent.rmdir()
    if sys.platform != "win32":
        os.killpg(os.getpid(), signal.SIGKILL)  # with whatever the objective has started
    os._exit(1)


def _serve(file: Path, name: str, folder: Path, lines: SimpleQueue[bytes], reports: TextIO) -> None:
    from agent.service.access import TOKEN_VARIABLE
    from agent.service.addresses import LOOPBACK
    from agent.service.agent import Agent
    from agent.service.broker import Broker
    from agent.service.server import listen, log_to_stderr
    from agent.topology import build
    from agent.topology.values import address

    token = os.environ.pop(TOKEN_VARIABLE)
    document = json.loads(file.read_bytes())
    term = document.pop("term", None)
    topology = build(document, folder, only=name)
    if term:
        topology.agents[name].hold(_unpacked(term, name))
    agent = Agent(topology, name, patience=PATIENCE)
    site = json.loads(lines.get())
    host, port = address(site["url"])[:2] if site["url"] else (LOOPBACK, 0)
    listener = listen(host, port, beyond_loopback=bool(token))
    print(site["url"] or f"http://{host}:{listener.getsockname()[1]}", file=reports, flush=True)
    log_to_stderr(logging.ERROR)
    logging.getLogger("annealnet.readings").setLevel(logging.INFO)
    broker, ca = site["mqtt"] and Broker.parse(site["mqtt"]), site["ca"] and Path(site["ca"])
    agent.serve(listener, json.loads(lines.get()), token or None, broker=broker, ca=ca)


def _unpacked(term: dict[str, Any], name: str) -> Any:
    """The only pickle that an agent ever reads. Its own launcher wrote it, in a folder closed to other users."""
    sys.path += [folder for folder in term["path"] if folder not in sys.path]
    try:
        return pickle.loads(b64decode(term["pickle"]))
    except Exception as error:
        raise InputError(f"term {name} cannot be loaded in a process: {error}; leave out processes=True") from None


if __name__ == "__main__":
    main()
