"""The topology file's JSON Schema, for editors. `python -m agent.topology.json_schema` prints it."""

import json
from typing import Any

from agent.topology.reading import Topology
from agent.topology.schema import READINGS

NULL = {"type": "null"}


def json_schema() -> dict[str, Any]:
    """The models' schema, widened by the short forms that reading expands before the models see them."""
    schema = Topology.model_json_schema()
    keys, entry = schema["properties"], schema["$defs"]["AgentEntry"]

    def also(key: dict[str, Any], *forms: dict[str, Any]) -> None:
        notes = {note: key.pop(note) for note in ("title", "description", "default") if note in key}
        key.pop("discriminator", None)  # OpenAPI's, not JSON Schema's.
        widened = notes | {"anyOf": [dict(key), *forms]}
        key.clear()
        key.update(widened)

    also(keys["agents"]["additionalProperties"], NULL)
    also(keys["agents"], {"type": "string"})
    also(keys["floor_plan"], {"type": "string"})
    also(keys["problem"], {"const": "ranging"}, NULL)
    also(keys["method"], {"enum": ["ensemble", "paper"]}, NULL)
    also(entry["properties"]["arrivals"]["additionalProperties"], {"type": "string"})
    for key in (keys["truth"], keys["clock"], *(entry["properties"][name] for name in (*READINGS, "params"))):
        also(key, NULL)
    # An editor takes the name 007 for a number.
    for name in next(form for form in keys["links"]["oneOf"] if "items" in form)["items"]["prefixItems"]:
        name["type"] = ["string", "number"]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=2))
