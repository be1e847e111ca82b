import json

import pytest
from typer.testing import CliRunner

from coordinator.cli import build

MODEL = """\
import numpy as np

from helpers.shapes import bowl


def make(params):
    centre = np.loadtxt(params["files"][0])
    return lambda x: bowl(x - centre)
"""


@pytest.fixture
def deploy(tmp_path, monkeypatch):
    """Runs the verb with its output in tmp_path/out. An InputError comes through as it is."""
    for variable in ("ANNEALNET_MQTT", "ANNEALNET_MQTT_FILE"):
        monkeypatch.delenv(variable, raising=False)

    def deploy(platform, file, *flags):
        arguments = ["deploy", platform, str(file), "--out", str(tmp_path / "out"), *flags]
        result = CliRunner().invoke(build(), arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result

    return deploy


@pytest.fixture
def own_objective(tmp_path):
    """Three awkwardly named agents whose bowls sum to one at (2, 3). One keeps its data outside the folder."""
    files = {
        "study/model.py": MODEL,
        "study/helpers/__init__.py": "",
        "study/helpers/shapes.py": "def bowl(x):\n    return x @ x, 2 * x\n",
        "study/unrelated.py": "",
        "study/data/a.txt": "1 1",
        "study/data/b $HOME.txt": "2 7",
        "elsewhere/c.txt": "3 1",
    }
    paths = {"007": "data/a.txt", "Küche $HOME": "data/b $HOME.txt", "observer": "../elsewhere/c.txt"}
    topology = {
        "agents": {name: {"params": {"files": [path]}} for name, path in paths.items()},
        "problem": {"kind": "python", "objective": "model.py:make", "region": [[-10, 10], [-10, 10]]},
        "method": {"effort": 0.1},
        "clock": {"deadline": 5},
    }
    for name, text in (files | {"study/net.json": json.dumps(topology)}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path / "study/net.json"
