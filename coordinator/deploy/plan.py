"""A topology as containers, whatever runs them: each one's name, its command, and the files that only it may see."""

import hmac
import json
import os
from dataclasses import dataclass, field
from typing import Any

from agent.topology import PythonObjective, Topology
from coordinator.deploy.bundle import TOPOLOGY, Code, Data, contents
from coordinator.deploy.names import service_names

# Inside every container. The Dockerfile makes the folders and names the user.
PORT = 8000
USER = 10001
HOME = "/etc/annealnet"
RECORDINGS = "/var/lib/annealnet"
OBSERVER = "observer"


@dataclass(frozen=True)
class Container:
    name: str
    arguments: list[str]
    files: dict[str, bytes]  # By their paths under HOME.
    neighbours: list[str]

    def command(self, token_file: str | None) -> list[str]:
        access = ["--token-file", token_file] if token_file else ["--no-auth"]
        # All three platforms expand $ in a command, and all take $$ for a plain one.
        words = [*self.arguments, "--host", "0.0.0.0", "--port", str(PORT), *access]
        return [word.replace("$", "$$") for word in words]

    def revision(self, token: str) -> str:
        """Changes with the files and the token, so that the platform restarts the container."""
        return fingerprint(token, repr(sorted(self.files.items())).encode())


@dataclass
class Plan:
    agents: dict[str, Container]  # By the agents' own names.
    observer: Container
    packages: list[str] = field(default_factory=list)  # What the objective imports that the image lacks.
    notes: list[str] = field(default_factory=list)

    @property
    def containers(self) -> list[Container]:
        return [self.observer, *self.agents.values()]


def fingerprint(token: str, content: bytes) -> str:
    """Keyed, since a plain hash would let anyone who sees it test guesses at a position."""
    return hmac.new(token.encode(), content, "sha256").hexdigest()[:12]


def make_plan(topology: Topology, *, prefix: str = "", show_sensors: bool = False) -> Plan:
    names = {agent: prefix + name for agent, name in service_names(topology.agents).items()}
    urls = {agent: f"http://{name}:{PORT}" for agent, name in names.items()}
    entries = {agent: entry.model_copy(update={"url": urls[agent]}) for agent, entry in topology.agents.items()}
    topology = topology.model_copy(update={"agents": entries})

    watched = topology.public() | {"truth": topology.truth}
    if show_sensors and topology.problem.kind == "ranging":
        watched["agents"] = topology.document()["agents"]
    arguments = ["observe", TOPOLOGY, "--db", f"{RECORDINGS}/recording.db"]
    plan = Plan({}, Container(prefix + OBSERVER, arguments, {TOPOLOGY: _json(watched)}, []))

    code = Code(topology, topology.problem) if isinstance(topology.problem, PythonObjective) else None
    # Swarm refuses an empty secret, and an __init__.py is often empty.
    code_files = {name: contents(path) or b"\n" for name, path in code.files.items()} if code else {}
    mentioned, shipped = set(), set()
    for agent, name in names.items():
        part, files = topology.part(agent).document(), {}
        if code:
            data = Data(topology.agents[agent].params, topology.folder)
            part["problem"]["objective"], part["agents"][agent]["params"] = code.objective, data.params
            files = code_files | {name: contents(path) for name, path in data.files.items()}
            mentioned |= data.strings
            shipped |= set(data.files.values())
        neighbours = [names[other] for other in topology.graph.neighbours[agent]]
        arguments = ["serve", TOPOLOGY, f"--id={agent}"]
        plan.agents[agent] = Container(name, arguments, {TOPOLOGY: _json(part)} | files, neighbours)
    if code:
        plan.packages = code.packages
        plan.notes += [
            f"the objective imports {module}, which no installed package provides" for module in code.unknown
        ]
        for text in sorted(mentioned | code.strings):
            path = topology.folder / text
            if text.strip("./\\") and os.path.exists(path) and path not in shipped:  # noqa: PTH110 - takes any text
                plan.notes.append(f"{text!r} is not copied: an agent gets only the files that its params name")
    return plan


def _json(document: dict[str, Any]) -> bytes:
    """One line for each key and each agent."""

    def block(mapping: dict[str, Any], indent: str) -> str:
        lines = (
            f"{indent}  {json.dumps(key)}: {block(value, '  ') if value is document['agents'] else json.dumps(value)}"
            for key, value in mapping.items()
        )
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"

    return f"{block(document, '')}\n".encode()
