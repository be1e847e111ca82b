"""`annealnet deploy`"""

import re
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from agent.errors import InputError
from coordinator.cli.serve import MQTT_HELP


class Platform(StrEnum):
    compose = "compose"
    kubernetes = "kubernetes"


def command(
    platform: Annotated[Platform, typer.Argument(metavar="compose|kubernetes", help="What will run the containers.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The topology file.")],
    out: Annotated[Path | None, typer.Option(help="The folder to write. By default, deploy/ and FILE's name.")] = None,
    swarm: Annotated[bool, typer.Option("--swarm", help="With compose: write for `docker stack deploy`.")] = False,
    image: Annotated[str | None, typer.Option(help="Run this image, and write no folder to build one from.")] = None,
    port: Annotated[int, typer.Option(min=1, max=65535, help="The observer's port. The agents' ports follow.")] = 8000,
    show_sensors: Annotated[
        bool, typer.Option("--show-sensors", help="Give the observer the private positions and ranges, for its map.")
    ] = False,
    mqtt: Annotated[str | None, typer.Option(metavar="URL", help=MQTT_HELP)] = None,
    ca: Annotated[Path | None, typer.Option(help="Trust these PEM authorities for the broker's certificate.")] = None,
) -> None:
    """Write the files that run each agent in a container of its own, with only its own data."""
    from agent.service.broker import named_broker
    from agent.service.client import trusting
    from agent.topology import load
    from coordinator.deploy.folder import TOKEN
    from coordinator.deploy.forms import Options, write_compose, write_kubernetes, write_stack
    from coordinator.deploy.names import slug

    if swarm and platform is Platform.kubernetes:
        raise InputError("--swarm goes with `deploy compose`")
    broker = named_broker(mqtt)
    if broker and re.fullmatch(r"localhost|127[.\d]+|::1", broker.host):
        raise InputError(
            f"in a container, {broker} is that container itself: give an address that the agents can reach"
        )
    if ca:
        if not broker:
            raise InputError("--ca goes with --mqtt")
        trusting(ca)
    write = write_kubernetes if platform is Platform.kubernetes else write_stack if swarm else write_compose
    network = slug(file.stem, "net")
    folder = out or Path("deploy", network)
    written = write(load(file), folder, Options(network, image, port, show_sensors, broker, ca))

    plan = written.plan
    lines = [f"note: {note}" for note in plan.notes]
    if image and plan.packages:
        lines.append(f"note: the objective needs {', '.join(plan.packages)} in {image}")
    elif plan.packages:
        advice = "If one is private, build an image that has it and name that with --image"
        lines.append(f"note: the build fetches {', '.join(plan.packages)} from the public package index. {advice}.")
    if broker:
        lines.append(f"The agents use the broker at {broker}.")
    lines += [f"{name!r} runs as {own.name}" for name, own in plan.agents.items() if not own.name.endswith(name)]
    lines += [f"The token is in {folder / TOKEN}. Next:", *(f"  {step}" for step in written.steps)]
    print(written.file, flush=True)
    print(*lines, sep="\n", file=sys.stderr)
