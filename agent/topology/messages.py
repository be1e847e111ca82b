"""Pydantic's findings, in the words of the topology file."""

import json
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from agent.files.documents import Where
from agent.topology.origin import did_you_mean
from agent.topology.schema import (
    AgentEntry,
    Clock,
    Document,
    Ensemble,
    FloorPlan,
    Paper,
    PythonObjective,
    Radius,
    Ranging,
    Section,
)

# Each section by the start of pydantic's path to it, which includes the chosen kind.
SECTIONS: dict[Where, type[Section]] = {
    (): Document,
    ("agents",): AgentEntry,
    ("problem", "ranging"): Ranging,
    ("problem", "python"): PythonObjective,
    ("method", "ensemble"): Ensemble,
    ("method", "paper"): Paper,
    ("clock",): Clock,
    ("floor_plan",): FloorPlan,
    ("links", "radius"): Radius,
}
CHOOSERS = {"problem": "kind", "method": "name"}
EXPECTED = {
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text",
    "list": "a list",
    "tuple": "a pair",
    "dict": "a mapping of keys to values",
    "model": "a mapping of keys to values",
    "finite": "a finite number",
}
BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


def explain(error: ValidationError) -> tuple[Where, str]:
    """The first fault. A misspelt key comes before the missing one that it causes."""
    found = min(error.errors(include_url=False), key=lambda found: found["type"] != "extra_forbidden")
    where = list(found["loc"])
    if where[:3] in (["method", "paper", "start"], ["method", "ensemble", "start"]):
        del where[3:4]
    if where[:1] == ["agents"] and where[2:3] == ["sigma"]:
        del where[3:4]
    if where and where[0] in ("problem", "method", "links"):
        del where[1:2]
    if found["type"] == "union_tag_invalid":
        where.append(CHOOSERS[str(where[0])])
    if where and (where[-1] == "[key]" or (found["type"] == "missing" and isinstance(where[-1], int))):
        where.pop()
    return tuple(where), _cause(found)


def _cause(found: Mapping[str, Any]) -> str:
    kind, value, context = found["type"], found["input"], found.get("ctx", {})
    match kind:
        case "extra_forbidden":
            return _unknown_key(found["loc"][:-1], str(found["loc"][-1]))
        case "missing":
            return "must be a pair" if isinstance(found["loc"][-1], int) else "this key is required"
        case "value_error":
            return str(context["error"])
        case "too_long" if context["field_type"] == "Tuple":
            return f"must be a pair, not {context['actual_length']} values"
        case "too_long":
            return f"has {context['actual_length'] or 'too many'} entries, and the most is {context['max_length']:,}"
        case "too_short":
            return f"needs at least {context['min_length']} {'entry' if context['min_length'] == 1 else 'entries'}"
        case "string_too_long":
            return f"a name has at most {context['max_length']} characters"
        case "string_unicode":
            return "is not valid text"
        case "literal_error" | "union_tag_invalid":
            word = context.get("tag", value)
            choices = context.get("expected", context.get("expected_tags")).split("'")[1::2]
            others = ", {radius: R}, a list of pairs" if found["loc"][0] == "links" else ""
            return f"must be one of {', '.join(choices)}{others}, not {_shown(word)}{did_you_mean(str(word), choices)}"
    for bound, words in BOUNDS.items():
        if bound in context:
            return f"must be {words} {context[bound]:g}, not {_shown(value)}"
    if expected := EXPECTED.get(kind.partition("_")[0]):
        return f"must be {expected}, not {_shown(value)}"
    return str(found["msg"])


def _unknown_key(section: Where, key: str) -> str:
    section = ("agents",) if section[:1] == ("agents",) else section
    keys = SECTIONS[section].model_fields
    if key.strip().lower() in keys:
        return f"repeats the key {key.strip().lower()!r}"
    homes = [place for place, model in SECTIONS.items() if key in model.model_fields]
    for home in homes:
        if home and home[:1] == section[:1]:
            chooser = CHOOSERS[str(home[0])]
            return f"this key goes with `{chooser}: {home[1]}`, and the {chooser} here is {section[1]}"
    if homes:
        places: dict[Where, str] = {(): "at the top level", ("agents",): "in an agent's entry"}
        return "unknown key here; it belongs " + (places.get(homes[0]) or f"under `{homes[0][0]}`")
    return "unknown key" + (did_you_mean(key, keys) or f"; the keys here are {', '.join(keys)}")


def _shown(value: object) -> str:
    if value is None or value == "":
        return "empty"
    text = repr(value) if isinstance(value, str | float) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 60 else f"{text[:57]}..."
