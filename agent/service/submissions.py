"""A message of readings as JSON text: reading one, and writing one, with every digit of a clock value."""

import json
import math
from collections import Counter
from typing import Any, get_args

from pydantic import ValidationError

from agent import precise
from agent.errors import InputError
from agent.files.text import compose_accents
from agent.readings import SURVEY, Kind, Reading, Submitted, listed
from agent.service.models import Submission

KINDS: tuple[Kind, ...] = get_args(Kind)


def decode(body: bytes) -> Any:
    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        named = {compose_accents(key): value for key, value in pairs}
        if len(named) < len(pairs):
            [(key, times)] = Counter(compose_accents(key) for key, _ in pairs).most_common(1)
            raise ValueError(f"the key {key[:200]!r} appears {times} times")
        return named

    try:
        return json.loads(body, object_pairs_hook=once_each, parse_float=precise.number)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the body is not valid JSON: {error}") from None


def read(content: object) -> tuple[Submission, list[tuple[str, Reading]]]:
    """A message, and its readings with no time yet."""
    if not isinstance(content, dict) or content.keys().isdisjoint(KINDS):
        raise InputError(f'the body must be like {{"ranges": {{"tag": 4.2}}}}, with any of {", ".join(KINDS)}')
    try:
        submission = Submission.model_validate(content)
    except ValidationError as error:
        raise InputError(describe(error)) from None
    readings = []
    for kind in KINDS:
        for name, value in getattr(submission, kind).items():
            if kind == "survey":
                readings.append((SURVEY, Reading(kind, value, other=name)))
            else:
                written = content[kind][name]
                written = precise.number(str(written)) if isinstance(written, int) else written
                fine = precise.fine(written) if kind == "arrivals" else 0.0
                readings.append((name, Reading(kind, value, fine=fine)))
    return submission, readings


def describe(error: ValidationError) -> str:
    """Without the value itself, which may be vast, or a NaN that JSON cannot carry."""
    first = error.errors()[0]
    where = ".".join(str(part)[:200] for part in first["loc"] if part != "[key]")
    return f"{where}: {first['msg'].removeprefix('Value error, ')}"


def bodies(readings: Submitted, *, replace: bool = False, live: bool = False) -> list[str]:
    """What to post, in order, for an agent to hold just what a simulated one would.

    None of them starts a solve, unless they are `live`: then they are taken as a sensor's own messages are.
    """
    messages: list[tuple[float | None, dict[str, dict[str, str]]]] = []
    for target, reading in listed(readings):
        name = reading.other if reading.kind == "survey" else str(target)
        if not messages or messages[-1][0] != reading.time or name in messages[-1][1].get(reading.kind, ()):
            messages.append((reading.time, {}))
        number = json.dumps(reading.value, default=float)
        if reading.kind == "arrivals" and reading.value is not None and math.isfinite(reading.value):
            number = precise.text(float(reading.value), reading.fine)
        messages[-1][1].setdefault(reading.kind, {})[name] = number
    texts = []
    messages = messages or [(None, {"ranges": {}})]
    for n, (when, kinds) in enumerate(messages):
        settings = {"time": when, "replace": replace and not n, "solve": live, "recorded": not live}
        members = {key: json.dumps(value, default=float) for key, value in settings.items()}
        texts.append(_object({kind: _object(numbers) for kind, numbers in kinds.items()} | members))
    return texts


def _object(members: dict[str, str]) -> str:
    """Of values that are JSON already: the `json` module cannot write more digits than a float has."""
    return "{" + ", ".join(f"{json.dumps(key)}: {value}" for key, value in members.items()) + "}"
