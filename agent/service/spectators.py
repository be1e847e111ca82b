"""Frames for anyone but a neighbour. They keep the layout of wire version 1, which docs/routes.md describes."""

import json
import struct

import numpy as np

from agent.methods.base import Share
from agent.network.frames import Frame, Step, Sum

VERSION = 1
# boot, round, epoch, wanted, received, first, addressee; how many messages; the bytes of the records
HEAD = struct.Struct("<7QHI")
# kind, round, the bytes of the form
MESSAGE = struct.Struct("<BQI")
PARTIAL, TOTAL, GOSSIP = range(3)
MAX_MESSAGES = 16


def encode_for_spectators(frame: Frame) -> bytes:
    """With the frame's sums and states, and none of its other messages."""
    shown = [_message(message, frame.round) for message in frame.messages if isinstance(message, Step | Sum)]
    bodies = []
    for at in range(0, len(shown) or 1, MAX_MESSAGES):
        some = shown[at : at + MAX_MESSAGES]
        counts = frame.session, 0, frame.received, frame.first + at, frame.addressee or 0
        bodies.append(b"".join([HEAD.pack(frame.boot, frame.round, *counts, len(some), 0), *some]))
    return b"".join(struct.pack("<I", len(body)) + body for body in bodies)


def _message(message: Step | Sum, round_: int) -> bytes:
    if isinstance(message, Step):
        kind, share = GOSSIP, Share(message.x)
    else:
        kind, share = TOTAL if message.total else PARTIAL, message.share
    form = json.dumps([share.sums.shape, share.least.shape, share.names]).encode()
    numbers = b"".join(np.asarray(part, "<f8").tobytes() for part in share[:2])
    return MESSAGE.pack(kind, round_, len(form)) + form + numbers
