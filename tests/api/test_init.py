"""`annealnet init`, and the rest of what a newcomer has with only the package."""

import doctest
import json
import re
from pathlib import Path

import jsonschema
import pytest
import yaml

import annealnet
from coordinator import examples
from tests.released.probe import command


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", list(examples.available()))
def test_every_example_is_whole_and_commented_where_it_is_written(name):
    steps = command("init", name).splitlines()[1:]
    assert annealnet.load("topology.yaml") == annealnet.load(examples.available()[name])
    text = Path("topology.yaml").read_text(encoding="utf-8")
    schema = json.loads(Path(re.search(r"\$schema=(.*)", text)[1]).read_text(encoding="utf-8"))
    jsonschema.validate(yaml.safe_load(text), schema)
    assert "examples/" not in text
    assert all(Path(file).exists() for step in steps for file in re.findall(r"\S+\.(?:yaml|py)\b", step))
    assert re.search(rf"(?m)^{name} +\S", command("init", "--list"))


def test_a_users_file_is_not_replaced_unasked():
    Path("model.py").write_text("mine")
    with pytest.raises(annealnet.InputError, match=r"model\.py: this file exists"):
        examples.write(examples.files("power"), force=False)
    assert [path.name for path in Path().iterdir()] == ["model.py"]
    command("init", "power", "--force")
    assert "def make" in Path("model.py").read_text()
    command("init", "power")


def test_an_unknown_example_is_answered_with_the_known_ones():
    with pytest.raises(annealnet.InputError, match="did you mean 'paper'"):
        examples.files("papr")
    with pytest.raises(annealnet.InputError, match=r"there are .*starter"):
        examples.files("../docs")


def test_the_topology_in_the_help_has_an_answer():
    Path("net.yaml").write_text(re.search(r"(?s)\n( *agents:.*links: ring)", command("--help"))[1])
    assert annealnet.simulate("net.yaml").solutions["tag"].x == pytest.approx([3, 4])


def test_the_packages_docstring_is_true():
    assert doctest.testmod(annealnet) == (0, 6)
