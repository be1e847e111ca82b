import json
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from agent.errors import PeerError
from agent.limits import MAX_AGENTS, MAX_FRAME_BYTES, MAX_NAME_LENGTH, MAX_TARGETS
from agent.methods.base import UNSET, Share
from agent.network import frames as f
from agent.network.link import Link
from agent.results import Alternative, Solution
from agent.service import wire
from agent.service.spectators import encode_for_spectators
from agent.service.wire import HEAD, OTHER, SUM, Splitter, decode, encode

seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)
integers, counts, flags = st.integers(0, 2**62), st.integers(0, 2**31), st.booleans()
names = st.text(st.characters(codec="utf-8"), max_size=8)
finite = st.floats(allow_nan=False, allow_infinity=False)
claims = st.dictionaries(names, st.builds(f.Claim, integers, integers, flags, integers), max_size=2)
points = arrays.arrays(float, arrays.array_shapes(min_dims=2, max_dims=2, max_side=3), elements=finite)
paths = st.lists(names, max_size=2).map(tuple)


@st.composite
def shares(draw):
    labels = draw(st.none() | st.lists(names, max_size=3, unique=True).map(tuple))
    rows = () if labels is None else (len(labels),)
    shapes = arrays.array_shapes(min_dims=0, max_dims=2, min_side=0, max_side=3).map(lambda shape: rows + shape)
    return Share(*(draw(arrays.arrays(float, shapes, elements=finite)) for _ in range(2)), labels)


states = st.none() | st.dictionaries(names, points | st.just(np.array(np.inf)), max_size=2)
kept = st.builds(f.Kept, st.tuples(integers, integers), claims, flags, states, integers, flags)
plans = st.builds(f.Plan, names, integers, integers, claims, st.just({"a": "b", "b": "a", "c": "a"}))
solutions = st.just({"t": Solution(x=[0.1, 1e-300], cost=1 / 3, alternatives=[Alternative(x=[1.0, 2.0], cost=2.0)])})
messages = st.one_of(
    st.builds(f.Step, integers, points, flags, flags),
    st.builds(f.Sum, names, integers, integers, flags, counts, counts, integers, st.integers(0, 4), names, shares()),
    st.builds(f.Open, plans, kept, claims),
    st.builds(f.Report, names, integers, names, claims, st.just("converged"), st.none(), solutions, counts, finite),
    st.builds(f.Records, st.dictionaries(names, st.builds(f.Record, integers, paths), max_size=2)),
    st.builds(f.Hearing, names, claims, flags),
    st.builds(f.Close, names, integers, claims),
    st.builds(f.Call, names, st.none() | st.builds(f.Claim, integers, integers, flags, integers), paths),
    st.builds(f.Introduction, names, claims, paths),
    st.builds(f.Wake, names, integers, integers),
    st.builds(f.Nudge, integers),
    st.builds(f.Ready, counts),
)


def frames():
    return st.builds(
        f.Frame, integers, st.none() | integers, *[integers] * 4, st.lists(messages, max_size=3).map(tuple)
    )


def spelt_out(value):
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, dict):
        return [(key, spelt_out(each)) for key, each in value.items()]
    return (type(value), *map(spelt_out, value)) if isinstance(value, tuple) else value


def carrying(*shares):
    return f.Frame(1, 2, 5, 0, 0, 0, tuple(f.Sum("t", 1, 0, False, 0, 1, 1, 0, "", share) for share in shares))


def body(form, numbers=b""):
    form = form if isinstance(form, bytes) else json.dumps(["t", "", *form]).encode()
    return HEAD.pack(1, 2, 5, 0, 0, 0) + SUM.pack(1, 1, 0, False, 0, 1, 1, False, len(form)) + form + numbers


def other(kind, content):
    text = content if isinstance(content, bytes) else json.dumps(content).encode()
    return HEAD.pack(1, 2, 5, 0, 0, 0) + OTHER.pack(wire.KINDS.index(kind) if kind else 99, len(text)) + text


def opening(parents, shapes=None):
    return other(f.Open, [["t", 1, 0, {}, parents], [0, 0], {}, False, shapes, 0, False, {}])


@seeded
@given(st.lists(frames(), max_size=3), st.integers(1, 200))
def test_frames_survive_to_the_bit_however_the_stream_is_cut(sent, size):
    stream, splitter = b"".join(map(encode, sent)), Splitter()
    bodies = [body for at in range(0, len(stream), size) for body in splitter.feed(stream[at : at + size])]
    assert [spelt_out(decode(body)) for body in bodies] == list(map(spelt_out, sent))


@seeded
@given(frames(), st.randoms(use_true_random=False).map(lambda random: random.getrandbits(32)))
def test_a_damaged_frame_is_refused_or_else_holds_only_finite_numbers(frame, seed):
    rng, whole = np.random.default_rng(seed), encode(frame)[4:]
    for _ in range(50):
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[rng.integers(len(whole), size=2)] = rng.choice([0, 255, 127, *b'[]",-9', rng.integers(256)], size=2)
        try:
            decoded = decode(damaged.tobytes())
        except PeerError:
            continue
        numbers = [m.x for m in decoded.messages if isinstance(m, f.Step)]
        numbers += [array for m in decoded.messages if isinstance(m, f.Sum) for array in m.share[:2]]
        assert all(np.isfinite(array).all() for array in numbers)


@seeded
@given(messages)
def test_a_message_that_is_cut_short_or_padded_is_refused(message):
    whole = encode(f.Frame(1, 2, 3, 0, 0, 0, (message,)))[4:]
    for wrong in (*(whole[:end] for end in range(1, len(whole), 3)), whole + b"\0"):
        with pytest.raises(PeerError):
            decode(wrong)


@seeded
@given(st.recursive(st.none() | st.integers(-1, 3) | names, st.lists, max_leaves=8))
def test_any_json_in_a_message_is_refused_or_carried_unchanged(value):
    for attempt in (body([value]), body([value, [0], None]), *(other(kind, value) for kind in wire.KINDS[2:])):
        try:
            frame = decode(attempt)
        except PeerError:
            continue
        assert spelt_out(decode(encode(frame)[4:])) == spelt_out(frame)


BAD = {
    "a vast shape": body([[2**40], [0], None]),
    "a vast empty shape": body([[0, 2**20, 2**20], [0], None]),
    "a negative shape": body([[-1], [0], None]),
    "a shape of booleans": body([[True], [0], None], bytes(8)),
    "too many axes": body([[1] * 40, [0], None], bytes(8)),
    "names without rows": body([[0], [0], ["a"]]),
    "a name twice": body([[2, 0], [2, 0], ["a", "a"]]),
    "a long name": body([[1, 0], [1, 0], ["a" * (MAX_NAME_LENGTH + 1)]]),
    "too many names": body([[MAX_TARGETS + 1, 0]] * 2 + [list(map(str, range(MAX_TARGETS + 1)))]),
    "deep nesting": other(f.Records, b"[" * 100_000),
    "a vast integer": other(f.Ready, b"[" + b"9" * 5000 + b"]"),
    "bad UTF-8": body(b"\xff"),
    "an unknown kind": other(None, []),
    "a round out of range": HEAD.pack(1, 2, 2**63, 0, 0, 0),
    "a plan that is no tree": opening({"a": "b", "b": "c", "c": "a"}),
    "a vast state": opening({"a": "a"}, {"x": [2**40]}),
}


@pytest.mark.parametrize("case", BAD)
def test_every_bound_is_enforced(case):
    assert decode(body([[1], [0], None], bytes(8))).messages and decode(opening({"a": "a"})).messages
    with pytest.raises(PeerError) as caught:
        decode(BAD[case])
    assert caught.value.kind == "malformed"


@pytest.mark.parametrize("number", [np.nan, np.inf, -np.inf])
def test_a_number_that_is_not_finite_is_refused(number):
    for share in (Share(np.array([1.0, number])), Share(np.ones(2), np.array([number]))):
        with pytest.raises(PeerError) as caught:
            decode(encode(carrying(share))[4:])
        assert caught.value.kind == "not_finite"


def test_an_oversized_frame_is_refused_on_its_length_alone():
    with pytest.raises(PeerError) as caught:
        Splitter().feed(struct.pack("<I", MAX_FRAME_BYTES + 1))
    assert caught.value.kind == "oversized"


def test_the_largest_honest_frame_is_carried():
    labels = tuple(chr(0x1F300 + n) * MAX_NAME_LENGTH for n in range(MAX_TARGETS))
    share = Share(np.arange(3.0 * MAX_TARGETS).reshape(3, -1).T, np.full((MAX_TARGETS, 2), UNSET), labels)
    records = f.Records({f"a{n}": f.Record(n, ("b", "c")) for n in range(MAX_AGENTS)})
    frame = carrying(share)._replace(messages=(*carrying(share).messages, records))
    assert [spelt_out(decode(body)) for body in Splitter().feed(encode(frame))] == [spelt_out(frame)]


def test_messages_that_overfill_one_frame_arrive_in_several(monkeypatch):
    monkeypatch.setattr(wire, "MAX_FRAME_BYTES", 1000)
    pieces = Splitter().feed(encode(carrying(*(Share(np.full(100, float(n))) for n in range(3)))))
    link = Link("a", 0.0)
    assert [[message.share.sums[0] for message in link.accept(decode(piece))] for piece in pieces] == [[0], [1], [2]]


def test_version_two_keeps_its_layout():
    frame = f.Frame(1, 2, 3, 4, 5, 6, (f.Step(7, np.array([[0.5, -2.0]]), True), f.Ready(8)))
    step = struct.pack("<BQ??HH2d", 0, 7, True, False, 1, 2, 0.5, -2.0)
    expected = struct.pack("<I6Q", 87, 1, 3, 3, 4, 5, 6) + step + struct.pack("<BI", 11, 3) + b"[8]"
    assert (wire.VERSION, encode(frame)) == (2, expected)


def test_a_spectator_gets_the_layout_of_version_one():
    frame = f.Frame(1, 8, 2, 3, 5, 6, (f.Step(7, np.array([[0.5, -2.0]])), f.Ready(8)))
    message = struct.pack("<BQI", 2, 2, 19) + b"[[1, 2], [0], null]" + struct.pack("<2d", 0.5, -2.0)
    assert encode_for_spectators(frame) == struct.pack("<I7QHI", 110, 1, 2, 3, 0, 5, 6, 8, 1, 0) + message
