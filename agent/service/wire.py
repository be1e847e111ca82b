"""Frames as bytes. docs/routes.md describes the format; any change to it needs a new `VERSION`.

The numbers travel as raw doubles. What is rare or repeats from round to round (shapes, names, records) is JSON.
"""

import json
import math
import struct
from functools import lru_cache
from typing import Any, TypeGuard

import numpy as np

from agent.errors import PeerError
from agent.limits import (
    MAX_AGENTS,
    MAX_FRAME_BYTES,
    MAX_NAME_LENGTH,
    MAX_QUEUED_MESSAGES,
    MAX_REASON_LENGTH,
    MAX_TARGETS,
)
from agent.methods.base import NOTHING, Share
from agent.network.frames import Frame, Kind, Message, Record

VERSION = 1
MAX_AXES = 8

LENGTH = struct.Struct("<I")
# boot, round, epoch, wanted, received, first, addressee; how many messages; the bytes of the records
HEAD = struct.Struct("<7QHI")
# kind, round, the bytes of the form
MESSAGE = struct.Struct("<BQI")
DOUBLE = np.dtype("<f8")
KINDS = {int(kind): kind for kind in Kind}

Shape = tuple[int, ...]
Names = tuple[str, ...] | None


def encode(frame: Frame) -> bytes:
    """A frame, with its length in front. One that is over the cap becomes two."""
    records = b"" if frame.records is None else _to_json(frame.records)
    parts = [HEAD.pack(*frame[:6], frame.addressee, len(frame.messages), len(records)), records]
    for kind, round_, (sums, least, names) in frame.messages:
        form = _write_form(sums.shape, least.shape, names)
        parts += MESSAGE.pack(kind, round_, len(form)), form, np.asarray(sums, DOUBLE).tobytes()
        if least is not NOTHING:
            parts.append(np.asarray(least, DOUBLE).tobytes())
    body = b"".join(parts)
    if len(body) > MAX_FRAME_BYTES and len(frame.messages) > 1:
        head, tail = frame.messages[:1], frame.messages[1:]
        # A frame's round promises that no message of that round is still to come.
        early = frame._replace(round=max(tail[0].round - 1, 0), messages=head)
        return encode(early) + encode(frame._replace(first=frame.first + 1, messages=tail, records=None))
    return LENGTH.pack(len(body)) + body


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
        boot, round_, epoch, wanted, received, first, addressee, count, size = HEAD.unpack_from(body)
        if (boot | round_ | epoch | wanted | received | first | addressee) >> 63:
            raise ValueError("an integer is out of range")
        if count > MAX_QUEUED_MESSAGES:
            raise ValueError(f"it holds {count} messages")
        at = HEAD.size + size
        records = _read_records(body[HEAD.size : at]) if size else None
        messages = []
        for _ in range(count):
            message, at = _read_message(body, at, round_ + 1)
            messages.append(message)
        if at != len(body):
            raise ValueError("its length does not match its contents")
    except struct.error:
        raise PeerError("malformed", "a frame is malformed: it is cut short") from None
    except (ValueError, RecursionError) as error:
        raise PeerError("malformed", f"a frame is malformed: {error}") from None
    return Frame(boot, round_, epoch, wanted, received, first, tuple(messages), records, addressee)


def _read_message(body: bytes, at: int, latest: int) -> tuple[Message, int]:
    kind, round_, size = MESSAGE.unpack_from(body, at)
    if kind not in KINDS or round_ > latest:
        raise ValueError("a message is of an unknown kind, or from a round to come")
    start = at + MESSAGE.size + size
    sums_shape, least_shape, names, split, total = _read_form(body[start - size : start])
    end = start + total
    if end > len(body):
        raise ValueError("it is cut short")
    numbers = body[start:end]  # a copy, and so aligned for doubles
    # A double can be infinite or NaN only if its top byte is one of these, and looking costs less than a call to numpy.
    tops = numbers[7::8]
    if (0x7F in tops or 0xFF in tops) and not np.isfinite(np.frombuffer(numbers, DOUBLE)).all():
        raise PeerError("not_finite", "a frame holds a number that is not finite")
    least = NOTHING if least_shape == (0,) else np.ndarray(least_shape, DOUBLE, numbers, split)
    share = Share(np.ndarray(sums_shape, DOUBLE, numbers), least, names)
    return Message(KINDS[kind], round_, share), end


@lru_cache(maxsize=16)
def _write_form(sums: Shape, least: Shape, names: Names) -> bytes:
    return _to_json([sums, least, names])


@lru_cache(maxsize=16)
def _read_form(text: bytes) -> tuple[Shape, Shape, Names, int, int]:
    """The shapes and names of a share, the bytes of its sums, and those of all its numbers."""
    if len(text) > 4 * (MAX_TARGETS + 1) * (MAX_NAME_LENGTH + 1):
        raise ValueError("a message's form is too long")
    match _from_json(text):
        case [list(sums), list(least), names] if _is_shape(sums) and _is_shape(least):
            if names is None:
                rows = None
            elif _are_names(names, MAX_TARGETS) and sums[:1] == least[:1] == [len(names)]:
                rows = tuple(names)
            else:
                raise ValueError("a message's names do not label its rows")
            split = math.prod(sums) * DOUBLE.itemsize
            return tuple(sums), tuple(least), rows, split, split + math.prod(least) * DOUBLE.itemsize
    raise ValueError("a message's shapes are not valid")


def _read_records(text: bytes) -> dict[str, Record]:
    table = _from_json(text)
    if not (isinstance(table, dict) and _are_names(list(table), MAX_AGENTS)):
        raise ValueError("its records are not a table of agents")
    records = {}
    for name, entry in table.items():
        match entry:
            case [version, silent, str(fault)] if (
                _is_count(version, 2**63) and _are_names(silent, MAX_AGENTS) and len(fault) <= MAX_REASON_LENGTH
            ):
                records[name] = Record(version, tuple(silent), fault)
            case _:
                raise ValueError("a record is not valid")
    return records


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
    return json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode(errors="surrogatepass")


def _from_json(text: bytes) -> object:
    return json.loads(text.decode(errors="surrogatepass"))
