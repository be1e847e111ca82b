"""The example compose files and the folders that they mount. `python -m coordinator.deploy.demo` rewrites them."""

from pathlib import Path

from agent.service.broker import Broker
from agent.topology import build, load
from coordinator.deploy.compose import compose
from coordinator.deploy.folder import as_yaml
from coordinator.deploy.forms import folders
from coordinator.deploy.plan import PORT, make_plan

# Seconds a round, so that a person has time to open the dashboard and watch each example's solve.
PERIODS = {"five-sensors": 0.4, "paper": 0.005}
# Six containers that start at once can keep a laptop busy for longer than the default.
DEADLINE = 3
HEADING = """\
Five sensors and the observer. The dashboard is at http://localhost:8000 and the sensors are on 8001 to 8005.

  docker-compose up                            examples/five-sensors.yaml
  ANNEALNET_EXAMPLE=paper docker-compose up    examples/paper.yaml, with the paper's own method

There is no token, so ports are published on 127.0.0.1 only. For your own network: annealnet deploy compose FILE.
Written by `python -m coordinator.deploy.demo`, as is examples/compose/.
"""
ROOMS = {"hall": [0, 0], "kitchen": [8, 0], "study": [0, 6], "garage": [8, 6]}
MQTT_HEADING = """\
Four sensors, the observer and an MQTT broker. The dashboard is at http://localhost:8000.

  docker compose -f examples/compose/mqtt.yml up
  mosquitto_sub -t 'annealnet/fixes/#'
  for room in hall kitchen study garage; do mosquitto_pub -t annealnet/readings/$room -m '{"ranges": {"tag": 5}}'; done

Neither the agents nor the broker ask for a password, so ports are published on 127.0.0.1 only.
Written by `python -m coordinator.deploy.demo`.
"""
BROKER = {
    "image": "eclipse-mosquitto:2",
    "command": ["mosquitto", "-c", "/mosquitto-no-auth.conf"],
    "ports": ["127.0.0.1:1883:1883"],
}


def demo_files(root: Path) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    for example, period in PERIODS.items():
        topology = load(root / "examples" / f"{example}.yaml")
        plan = make_plan(topology.changed({"clock": {"period": period, "deadline": DEADLINE}}), show_sensors=True)
        files |= folders(plan, f"examples/compose/{example}")
    # The examples name their sensors alike, so one file serves both.
    document = compose(plan, {"build": "."}, "./examples/compose/${ANNEALNET_EXAMPLE:-five-sensors}", None, PORT)
    return files | {"docker-compose.yml": as_yaml(HEADING, document)} | _with_a_broker()


def _with_a_broker() -> dict[str, bytes]:
    agents = {room: {"position": position} for room, position in ROOMS.items()}
    topology = build({"agents": agents, "problem": {"max_age": 30}, "clock": {"deadline": DEADLINE}})
    plan = make_plan(topology, show_sensors=True, broker=Broker.parse("mqtt://broker"))
    document = compose(plan, {"build": "../.."}, "./mqtt", None, PORT)
    document["services"]["broker"] = BROKER
    return folders(plan, "examples/compose/mqtt") | {"examples/compose/mqtt.yml": as_yaml(MQTT_HEADING, document)}


if __name__ == "__main__":
    for name, content in demo_files(Path.cwd()).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content)
