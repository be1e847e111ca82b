"""A topology as containers, whatever runs them: each one's name, its command, and the files that only it may see."""

import hmac
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from agent.service.broker import BROKER_VARIABLE, Broker
from agent.topology import PythonObjective, Topology
from coordinator.deploy.bundle import OUTSIDE, TOPOLOGY, Code, Data, contents
from coordinator.deploy.names import service_names
from coordinator.observer.floor import embedded

# Inside every container. The Dockerfile makes the folders and names the user.
PORT = 8000
USER = 10001
HOME = "/etc/annealnet"
RECORDINGS = "/var/lib/annealnet"
OBSERVER = "observer"
# Under HOME. The broker's URL may hold a password, so it travels as private data does, and in no command or variable.
BROKER_FILE, AUTHORITY_FILE = f"{OUTSIDE}/mqtt", f"{OUTSIDE}/ca.pem"


@dataclass(frozen=True)
class Container:
    name: str
    arguments: list[str]
    files: dict[str, bytes]  # By their paths under HOME.
    neighbours: list[str]
    environment: dict[str, str] = field(default_factory=dict)

    def command(self, token_file: str | None) -> list[str]:
        access = ["--token-file", token_file] if token_file else ["--no-auth"]
        # :: is IPv4 and IPv6, or whichever of them there is.
        words = [*self.arguments, "--host", "::", "--port", str(PORT), *access]
        # All three platforms expand $ in a command, and all take $$ for a plain one.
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
    broker: Broker | None = None

    @property
    def containers(self) -> list[Container]:
        return [self.observer, *self.agents.values()]


def fingerprint(token: str, content: bytes) -> str:
    """Keyed, since a plain hash would let anyone who sees it test guesses at a position."""
    return hmac.new(token.encode(), content, "sha256").hexdigest()[:12]


def make_plan(
    topology: Topology,
    *,
    prefix: str = "",
    show_sensors: bool = False,
    broker: Broker | None = None,
    ca: Path | None = None,
) -> Plan:
    names = {agent: prefix + name for agent, name in service_names(topology.agents).items()}
    urls = {agent: f"http://{name}:{PORT}" for agent, name in names.items()}
    entries = {agent: entry.model_copy(update={"url": urls[agent]}) for agent, entry in topology.agents.items()}
    topology = topology.model_copy(update={"agents": entries})

    chosen = topology.model_dump(mode="json", exclude={"agents", "links", "truth"}, exclude_defaults=True)

    def brief(document: dict[str, Any]) -> dict[str, Any]:
        """Without the settings that are as by default, so that the file reads like the user's own."""
        kept = {key: document[key] for key in ("agents", "links", *chosen) if key in document}
        return kept | {
            key: {name: kept[key][name] for name in chosen[key] if name in kept[key]}
            for key in ("problem", "method", "clock")
            if key in chosen
        }

    watched = brief(topology.public()) | {"truth": topology.truth}
    if show_sensors and topology.problem.kind == "ranging":
        watched["agents"] = topology.document()["agents"]
    if floor_plan := embedded(topology):
        watched["floor_plan"] = floor_plan
    arguments = ["observe", TOPOLOGY, "--db", f"{RECORDINGS}/recording.db"]
    plan = Plan({}, Container(prefix + OBSERVER, arguments, {TOPOLOGY: _json(watched)}, []), broker=broker)

    code = Code(topology, topology.problem) if isinstance(topology.problem, PythonObjective) else None
    # Swarm refuses an empty secret, and an __init__.py is often empty.
    code_files = {name: contents(path) or b"\n" for name, path in code.files.items()} if code else {}
    mentioned, shipped = set(), set()
    for agent, name in names.items():
        part, files = brief(topology.part(agent).document()), {}
        if code:
            data = Data(part["agents"][agent].get("params", {}), topology.folder)
            part["problem"]["objective"], part["agents"][agent]["params"] = code.objective, data.params
            files = code_files | {name: contents(path) for name, path in data.files.items()}
            mentioned |= data.strings
            shipped |= set(data.files.values())
        neighbours = [names[other] for other in topology.graph.neighbours[agent]]
        arguments = ["serve", TOPOLOGY, f"--id={agent}"]
        environment = {}
        if broker:
            files[BROKER_FILE] = f"{broker.url.strip()}\n".encode()
            environment[f"{BROKER_VARIABLE}_FILE"] = f"{HOME}/{BROKER_FILE}"
        if ca:
            files[AUTHORITY_FILE] = contents(ca)
            arguments += ["--ca", AUTHORITY_FILE]
        plan.agents[agent] = Container(name, arguments, {TOPOLOGY: _json(part)} | files, neighbours, environment)
    if code:
        plan.packages = sorted(code.packages.by_name)
        plan.notes += code.packages.notes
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
