import json
import re
from pathlib import Path

import pydantic
import pytest
from jsonschema import Draft202012Validator

from agent.files.documents import read_document
from agent.topology import build
from agent.topology.json_schema import json_schema

ROOT = Path(__file__).parents[2]
VALIDATOR = Draft202012Validator(json_schema())
ONE = {"agents": {"a": {"position": [0, 0]}}}


def test_the_published_schema_is_that_of_the_models():
    Draft202012Validator.check_schema(json_schema())
    if f"pydantic=={pydantic.VERSION}" not in (ROOT / "constraints.txt").read_text().split():
        pytest.skip("other versions of pydantic spell the same schema differently")
    published = json.loads((ROOT / "docs/topology.schema.json").read_text())
    assert published == json_schema(), "run: python -m agent.topology.json_schema > docs/topology.schema.json"


def test_the_manual_lists_every_key():
    schema, manual = json_schema(), (ROOT / "docs/topology.md").read_text(encoding="utf-8")
    keys = {key for section in [schema, *schema["$defs"].values()] for key in section["properties"]}
    assert keys <= set(re.findall(r"`\{?(\w+)", manual))


@pytest.mark.parametrize(
    "document",
    [
        read_document(ROOT / "examples/five-sensors.yaml"),
        read_document(ROOT / "examples/paper.yaml"),
        build(ONE).document(),
        {"agents": "sensors.csv", "links": {"radius": 3}, "method": "paper", "problem": {"loss": "huber"}},
        {"agents": {"7": None, "b": {"data": "b.yaml"}}, "links": [[7, "b"]], "clock": None},
        {"agents": {"a": {}}, "problem": {"kind": "python", "objective": "m.py:f", "region": [[0, 1]]}},
    ],
)
def test_the_schema_accepts_every_form(document):
    VALIDATOR.validate(document)


@pytest.mark.parametrize(
    "fault", [{"link": "ring"}, {"links": "rign"}, {"seed": -1}, {"method": {"c_gamma": 0}}, {"agents": {"a": 1}}]
)
def test_the_schema_refuses_faults(fault):
    assert not VALIDATOR.is_valid(ONE | fault)
