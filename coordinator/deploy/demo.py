"""The top-level compose file and the folders that it mounts. `python -m coordinator.deploy.demo` rewrites them."""

from pathlib import Path

from agent.topology import load
from coordinator.deploy.compose import compose
from coordinator.deploy.forms import folders
from coordinator.deploy.output import as_yaml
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


def demo_files(root: Path) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    for example, period in PERIODS.items():
        topology = load(root / "examples" / f"{example}.yaml")
        plan = make_plan(topology.changed({"clock": {"period": period, "deadline": DEADLINE}}), show_sensors=True)
        files |= folders(plan, f"examples/compose/{example}")
    # The examples name their sensors alike, so one file serves both.
    document = compose(plan, {"build": "."}, "./examples/compose/${ANNEALNET_EXAMPLE:-five-sensors}", None, PORT)
    return files | {"docker-compose.yml": as_yaml(HEADING, document)}


if __name__ == "__main__":
    for name, content in demo_files(Path.cwd()).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_bytes(content)
