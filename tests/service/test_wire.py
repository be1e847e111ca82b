import json
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from agent.errors import PeerError
from agent.limits import MAX_AGENTS, MAX_FRAME_BYTES, MAX_NAME_LENGTH, MAX_REASON_LENGTH, MAX_TARGETS
from agent.methods.base import UNSET, Share
from agent.network.frames import Frame, Kind, Message, Record
from agent.network.link import Link
from agent.service import wire
from agent.service.wire import HEAD, MESSAGE, Splitter, decode, encode

seeded = settings(derandomize=True, deadline=None, max_examples=80, database=None)
integers = st.integers(0, 2**63 - 1)
names = st.text(st.characters(), max_size=8)
finite = st.floats(allow_nan=False, allow_infinity=False)


@st.composite
def shares(draw):
    labels = draw(st.none() | st.lists(names, max_size=3, unique=True).map(tuple))
    rows = () if labels is None else (len(labels),)
    shapes = arrays.array_shapes(min_dims=0, max_dims=2, min_side=0, max_side=3).map(lambda shape: rows + shape)
    return Share(*(draw(arrays.arrays(float, shapes, elements=finite)) for _ in range(2)), labels)


@st.composite
def frames(draw):
    head = draw(st.tuples(*[integers] * 6))
    messages = st.lists(st.builds(Message, st.sampled_from(Kind), st.integers(0, head[1]), shares()), max_size=3)
    records = st.builds(Record, integers, st.lists(names, max_size=2, unique=True).map(tuple), names)
    return Frame(
        *head, tuple(draw(messages)), draw(st.none() | st.dictionaries(names, records, max_size=2)), draw(integers)
    )


def spelt_out(frame):
    messages = [
        (kind, round_, sums.shape, sums.tobytes(), least.shape, least.tobytes(), labels)
        for kind, round_, (sums, least, labels) in frame.messages
    ]
    return frame[:6], frame.addressee, messages, repr(frame.records)


def carrying(share):
    return Frame(1, 5, 3, 1, 0, 0, (Message(Kind.PARTIAL, 5, share),))


def body(form=None, numbers=b"", records=b"", kind=0, round_=0):
    form = form if isinstance(form, bytes | None) else json.dumps(form).encode()
    message = b"" if form is None else MESSAGE.pack(kind, round_, len(form)) + form + numbers
    return HEAD.pack(1, 5, 3, 1, 0, 0, 0, form is not None, len(records)) + records + message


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
        assert all(np.isfinite(array).all() for message in decoded.messages for array in message.share[:2])


@seeded
@given(frames())
def test_a_frame_that_is_cut_short_or_padded_is_refused(frame):
    whole = encode(frame)[4:]
    for wrong in (*(whole[:end] for end in range(0, len(whole), 3)), whole + b"\0"):
        with pytest.raises(PeerError):
            decode(wrong)


@seeded
@given(st.recursive(st.none() | st.integers(-1, 3) | st.floats() | names, st.lists, max_leaves=8))
def test_any_json_in_a_form_or_a_record_is_refused_or_carried_unchanged(value):
    for attempt in (body(value), body([value, [0], None]), body(records=json.dumps({"a": value}).encode())):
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
    "deep nesting": body(records=b"[" * 100_000),
    "a vast integer": body(records=b'{"a":[' + b"9" * 5000 + b',[],""]}'),
    "a long reason": body(records=json.dumps({"a": [1, [], "x" * (MAX_REASON_LENGTH + 1)]}).encode()),
    "too many records": body(records=json.dumps({n: [1, [], ""] for n in range(MAX_AGENTS + 1)}).encode()),
    "bad UTF-8": body(b"\xff"),
    "an unknown kind": body([[0], [0], None], kind=9),
    "a message from the future": body([[0], [0], None], round_=7),
    "a round out of range": HEAD.pack(1, 2**63, 3, 1, 0, 0, 0, 0, 0),
    "too many messages": encode(Frame(1, 5, 3, 1, 0, 0, carrying(Share(np.zeros(1))).messages * 17))[4:],
}


@pytest.mark.parametrize("case", BAD)
def test_every_bound_is_enforced(case):
    assert decode(body([[1], [0], None], bytes(8), b'{"a":[1,[],""]}')).records == {"a": Record(1)}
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
    records = {f"a{n}": Record(n, ("b", "c"), "\udcff" + "x" * (MAX_REASON_LENGTH - 1)) for n in range(MAX_AGENTS)}
    frame = carrying(share)._replace(records=records)
    assert [spelt_out(decode(body)) for body in Splitter().feed(encode(frame))] == [spelt_out(frame)]


def test_messages_that_overfill_one_frame_arrive_in_several(monkeypatch):
    monkeypatch.setattr(wire, "MAX_FRAME_BYTES", 1000)
    messages = tuple(Message(Kind.TOTAL, round_, Share(np.full(100, float(n)))) for n, round_ in enumerate([7, 9, 9]))
    pieces = list(map(decode, Splitter().feed(encode(Frame(1, 9, 3, 1, 0, 0, messages)))))
    link = Link("a", None, 0.0)
    assert all(map(link.accept, pieces))
    assert [piece.round for piece in pieces] == [8, 8, 9]
    assert [link.take(9).share.sums[0] for _ in messages] == [0, 1, 2]


def test_version_one_keeps_its_layout():
    frame = Frame(
        1, 2, 3, 4, 5, 6, (Message(Kind.GOSSIP, 2, Share(np.array([[0.5, -2.0]]))),), {"a": Record(7, ("b",))}, 8
    )
    expected = b"".join(
        [
            struct.pack("<I7QHI", 125, 1, 2, 3, 4, 5, 6, 8, 1, 18) + b'{"a":[7,["b"],""]}',
            struct.pack("<BQI", 2, 2, 16) + b"[[1,2],[0],null]" + struct.pack("<2d", 0.5, -2.0),
        ]
    )
    assert (wire.VERSION, encode(frame)) == (1, expected)
