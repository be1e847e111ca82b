"""What `deploy` writes in each form, and the commands that start it."""

import shlex
from dataclasses import dataclass
from pathlib import Path

from agent.service.broker import Broker
from agent.topology import Topology
from coordinator.deploy import kubernetes
from coordinator.deploy.compose import compose, stack
from coordinator.deploy.folder import PRIVATE, TOKEN, Output, as_yaml
from coordinator.deploy.image import build_context
from coordinator.deploy.plan import PORT, Plan, make_plan

HEADING = "Written by `annealnet deploy`, which will not replace this file once it is edited."
# In a real cluster the image comes from the user's registry.
LOCAL_IMAGE = "annealnet:local"


@dataclass(frozen=True)
class Options:
    network: str
    image: str | None = None
    port: int = PORT
    show_sensors: bool = False
    broker: Broker | None = None
    ca: Path | None = None

    def plan(self, topology: Topology, prefix: str = "") -> Plan:
        return make_plan(topology, prefix=prefix, show_sensors=self.show_sensors, broker=self.broker, ca=self.ca)


@dataclass(frozen=True)
class Written:
    file: Path
    plan: Plan
    steps: list[str]


def write_compose(topology: Topology, folder: Path, options: Options) -> Written:
    plan, output = options.plan(topology), Output(folder)
    # Every service builds for itself. The cache makes that cheap, and Compose v2 can fail when builds share a tag.
    build = {"context": "./image"} | ({"args": {"PACKAGES": " ".join(plan.packages)}} if plan.packages else {})
    origin = {"image": options.image} if options.image else {"build": build}
    document = compose(plan, origin | {"restart": "unless-stopped"}, f"./{PRIVATE}", output.token, options.port)
    output.write("compose", {"docker-compose.yml": as_yaml(HEADING, document)} | folders(plan) | _image(options))
    file = folder / "docker-compose.yml"
    steps = [
        f"docker compose -f {_word(file)} up{'' if options.image else ' --build'} --remove-orphans",
        f'curl -H "Authorization: Bearer $(cat {_word(folder / TOKEN)})" localhost:{options.port + 1}/result',
    ]
    return Written(file, plan, steps)


def write_stack(topology: Topology, folder: Path, options: Options) -> Written:
    plan, output = options.plan(topology), Output(folder)
    document = stack(plan, options.image or LOCAL_IMAGE, f"./{PRIVATE}", output.token, options.port)
    output.write("swarm", {"docker-stack.yml": as_yaml(HEADING, document)} | folders(plan) | _image(options))
    file = folder / "docker-stack.yml"
    start = f"docker stack deploy --prune -c {_word(file)} {options.network}"
    return Written(file, plan, [*_build_step(plan, folder, options), start])


def write_kubernetes(topology: Topology, folder: Path, options: Options) -> Written:
    plan, output = options.plan(topology, f"{options.network}-"), Output(folder)
    objects = kubernetes.objects(plan, options.network, options.image or LOCAL_IMAGE, output.token)
    # It holds every agent's Secret.
    name = f"{PRIVATE}/kubernetes.yaml"
    output.write("kubernetes", {name: as_yaml(HEADING, *objects)} | _image(options))
    steps = [
        # A plain apply copies each Secret into an annotation, and those hold 256 KiB.
        f"kubectl apply --server-side -f {_word(folder / name)}",
        f"kubectl port-forward service/{plan.observer.name} {options.port}:{PORT}",
    ]
    return Written(folder / name, plan, [*_build_step(plan, folder, options), *steps])


def folders(plan: Plan, parent: str = PRIVATE) -> dict[str, bytes]:
    return {f"{parent}/{own.name}/{path}": content for own in plan.containers for path, content in own.files.items()}


def _image(options: Options) -> dict[str, bytes]:
    return {} if options.image else {f"image/{name}": content for name, content in build_context().items()}


def _build_step(plan: Plan, folder: Path, options: Options) -> list[str]:
    packages = f" --build-arg PACKAGES={_word(' '.join(plan.packages))}" if plan.packages else ""
    return [] if options.image else [f"docker build -t {LOCAL_IMAGE}{packages} {_word(folder / 'image')}"]


def _word(text: Path | str) -> str:
    return shlex.quote(str(text))
