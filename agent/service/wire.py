"""Frames as bytes. docs/routes.md describes the format; any change to it needs a new `VERSION`.

Steps and sums are most of the traffic, and travel as raw doubles behind a fixed head. The other messages are JSON.
"""

import json
import math
import struct
from functools import cache, lru_cache
from typing import Any, TypeGuard, get_args

import numpy as np
from pydantic import BaseModel, TypeAdapter

from agent.arrays import Array
from agent.errors import PeerError
from agent.limits import MAX_FRAME_BYTES, MAX_NAME_LENGTH, MAX_REASON_LENGTH, MAX_TARGETS
from agent.methods.base import NOTHING, Share
from agent.network.frames import Claims, Frame, Kept, Message, Open, Plan, Step, Sum
from agent.network.trees import height

VERSION = 2
MAX_AXES = 8

LENGTH = struct.Struct("<I")
# boot, addressee plus 1 or else 0, round, session, received, first
HEAD = struct.Struct("<6Q")
# Each message begins with its kind, which is its place in `Message`.
KINDS: tuple[Any, ...] = get_args(Message)
# kind, run, last, failed, targets, axes
STEP = struct.Struct("<BQ??HH")
# kind, plan, number, total, step, rounds, stamp, more, the bytes of the form
SUM = struct.Struct("<BQQ?IIQBI")
# kind, the bytes of the JSON
OTHER = struct.Struct("<BI")
DOUBLE = np.dtype("<f8")

Shape = tuple[int, ...]
Names = tuple[str, ...] | None
# An `Open` with the shapes of its state in place of the state, whose numbers follow the JSON.
Opening = tuple[Plan, tuple[int, int], Claims, bool, dict[str, list[int]] | None, int, bool, Claims]


def encode(frame: Frame) -> bytes:
    """A frame, with its length in front. One that is over the cap becomes several."""
    boot, addressee, round_, session, received, first, messages = frame
    body = HEAD.pack(boot, 0 if addressee is None else addressee + 1, round_, session, received, first)
    if len(messages) == 1 and type(step := messages[0]) is Step:
        body += _write_step(step)
    else:
        body += b"".join(map(_write, messages))
    if len(body) > MAX_FRAME_BYTES and (half := len(messages) // 2):
        rest = frame._replace(first=first + half, messages=messages[half:])
        return encode(frame._replace(messages=messages[:half])) + encode(rest)
    return LENGTH.pack(len(body)) + body


def _write_step(step: Step) -> bytes:
    run, x, last, failed = step
    return STEP.pack(0, run, last, failed, *x.shape) + _doubles(x)


def _write(message: Message) -> bytes:
    if type(message) is Step:
        return _write_step(message)
    if type(message) is Sum:
        sums, least, names = message.share
        form = _write_form(message.target, message.fault, sums.shape, least.shape, names)
        return b"".join((SUM.pack(1, *message[1:8], len(form)), form, _doubles(sums), _doubles(least)))
    numbers = b""
    if isinstance(message, Open):
        plan, kept, claims = message
        shapes = None if kept.state is None else {name: np.shape(part) for name, part in kept.state.items()}
        text = _to_json([plan, *kept[:3], shapes, *kept[4:], claims])
        numbers = b"".join(map(_doubles, (kept.state or {}).values()))
    else:
        text = _to_json(message)
    return OTHER.pack(KINDS.index(type(message)), len(text)) + text + numbers


def _doubles(numbers: Array) -> bytes:
    return np.asarray(numbers, DOUBLE).tobytes()


class Splitter:
    """Cuts a stream into the bodies of frames, however it arrives."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []
        self._missing = 0

    def feed(self, data: bytes) -> list[bytes]:
        """After a `PeerError` there is no telling where the next frame begins."""
        if self._pieces:
            self._pieces.append(data)
            self._missing -= len(data)
            if self._missing > 0:
                return []
            data, self._pieces = b"".join(self._pieces), []
        bodies, at, end = [], 0, len(data)
        while at < end:
            stop = start = at + LENGTH.size
            if start <= end:
                (length,) = LENGTH.unpack_from(data, at)
                if length > MAX_FRAME_BYTES:
                    raise PeerError("oversized", f"a frame of {length} bytes is over the cap of {MAX_FRAME_BYTES}")
                stop += length
            if stop > end:
                self._pieces, self._missing = [data[at:]], stop - end
                break
            bodies.append(data[start:stop])
            at = stop
        return bodies


def decode(body: bytes) -> Frame:
    """The frame in `body`, which lacks the length. Raises `PeerError`, and nothing else."""
    try:
        boot, addressee, round_, session, received, first = HEAD.unpack_from(body)
        if (boot | addressee | round_ | session | received | first) >> 63:
            raise ValueError("an integer is out of range")
        at, messages = HEAD.size, []
        while at < len(body):
            message, at = (_read_other if body[at] > 1 else _read_sum if body[at] else _read_step)(body, at)
            messages.append(message)
    except struct.error:
        raise PeerError("malformed", "a frame is malformed: it is cut short") from None
    except (ValueError, LookupError, RecursionError) as error:
        raise PeerError("malformed", f"a frame is malformed: {str(error)[:200]}") from None
    return Frame(boot, addressee - 1 if addressee else None, round_, session, received, first, tuple(messages))


def _read_step(body: bytes, at: int) -> tuple[Message, int]:
    _, run, last, failed, targets, axes = STEP.unpack_from(body, at)
    end = at + STEP.size + 8 * targets * axes
    return Step(run, np.ndarray((targets, axes), DOUBLE, _finite(body, at + STEP.size, end)), last, failed), end


def _read_sum(body: bytes, at: int) -> tuple[Message, int]:
    _, plan, number, total, step, rounds, stamp, more, size = SUM.unpack_from(body, at)
    start = at + SUM.size + size
    target, fault, sums, least, names, split, length = _read_form(body[start - size : start])
    numbers = _finite(body, start, start + length)
    share = Share(
        np.ndarray(sums, DOUBLE, numbers),
        NOTHING if least == (0,) else np.ndarray(least, DOUBLE, numbers, split),
        names,
    )
    return Sum(target, plan, number, total, step, rounds, stamp, more, fault, share), start + length


def _finite(body: bytes, start: int, end: int) -> bytes:
    if end > len(body):
        raise ValueError("it is cut short")
    numbers = body[start:end]  # a copy, and so aligned for doubles
    # A double can be infinite or NaN only if its top byte is one of these, and looking costs less than a call to numpy.
    tops = numbers[7::8]
    if (0x7F in tops or 0xFF in tops) and not np.isfinite(np.frombuffer(numbers, DOUBLE)).all():
        raise PeerError("not_finite", "a frame holds a number that is not finite")
    return numbers


def _read_other(body: bytes, at: int) -> tuple[Message, int]:
    kind, size = OTHER.unpack_from(body, at)
    at += OTHER.size + size
    if kind >= len(KINDS) or at > len(body):
        raise ValueError("a message is of an unknown kind, or cut short")
    content = _from_json(body[at - size : at])
    if KINDS[kind] is not Open:
        return _adapter(KINDS[kind]).validate_python(content), at
    plan, rank, members, unfinished, shapes, makers, midway, claims = _adapter(Opening).validate_python(content)
    height(plan.parents)  # fails unless it is a tree
    state = {}
    for name, shape in (shapes or {}).items():
        if not _is_shape(shape):
            raise ValueError("a state's shapes are not valid")
        state[name] = np.frombuffer(body[at : (at := at + 8 * math.prod(shape))], DOUBLE).reshape(shape)
    return Open(plan, Kept(rank, members, unfinished, None if shapes is None else state, makers, midway), claims), at


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


@lru_cache(maxsize=MAX_TARGETS)
def _write_form(target: str, fault: str, sums: Shape, least: Shape, names: Names) -> bytes:
    return _to_json([target, fault, sums, least, names])


@lru_cache(maxsize=64)
def _read_form(text: bytes) -> tuple[str, str, Shape, Shape, Names, int, int]:
    """A sum's target and fault, the shapes and names of its share, the bytes of the sums, and those of all numbers."""
    if len(text) > 4 * (MAX_TARGETS + 8) * (MAX_NAME_LENGTH + 1):
        raise ValueError("a message's form is too long")
    match _from_json(text):
        case [str(target), str(fault), list(sums), list(least), names] if _is_shape(sums) and _is_shape(least):
            if names is None:
                rows = None
            elif _are_names(names, MAX_TARGETS) and sums[:1] == least[:1] == [len(names)]:
                rows = tuple(names)
            else:
                raise ValueError("a message's names do not label its rows")
            split = math.prod(sums) * DOUBLE.itemsize
            length = split + math.prod(least) * DOUBLE.itemsize
            return target, fault[:MAX_REASON_LENGTH], tuple(sums), tuple(least), rows, split, length
    raise ValueError("a message's shapes are not valid")


def _is_count(value: object, limit: int) -> bool:
    return type(value) is int and 0 <= value < limit


def _is_shape(shape: list[Any]) -> bool:
    """An empty array must not have vast axes either, or padding it with rows would exhaust the memory."""
    return (
        len(shape) <= MAX_AXES
        and all(_is_count(length, MAX_FRAME_BYTES) for length in shape)
        and math.prod(filter(None, shape)) * DOUBLE.itemsize <= MAX_FRAME_BYTES
    )


def _are_names(names: object, most: int) -> TypeGuard[list[str]]:
    return (
        isinstance(names, list)
        and len(names) <= most
        and all(isinstance(name, str) and len(name) <= MAX_NAME_LENGTH for name in names)
        and len(set(names)) == len(names)
    )


def _to_json(value: object) -> bytes:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"), default=_plain).encode(errors="replace")


def _plain(value: Any) -> Any:
    return value.model_dump(exclude_defaults=True) if isinstance(value, BaseModel) else value.tolist()


def _from_json(text: bytes) -> object:
    return json.loads(text.decode())
