"""The message that carries readings."""

from fractions import Fraction

import pytest

from agent.errors import InputError
from agent.readings import SURVEY, Reading
from agent.service.submissions import bodies, decode, read


def test_every_kind_is_read():
    body = b'{"ranges": {"a": 1}, "bearings": {"a": -30}, "rssi": {"b": null}, "survey": {"s1": 9.5}, "time": 7}'
    submission, readings = read(decode(body))
    assert submission.time == 7 and readings == [
        ("a", Reading("ranges", 1)),
        ("a", Reading("bearings", -30)),
        ("b", Reading("rssi", None)),
        (SURVEY, Reading("survey", 9.5, other="s1")),
    ]


@pytest.mark.parametrize(
    "written", ["1766574000.123456789012", "1.766574000123456789e9", "9007199254740993", "12.0431"]
)
def test_an_arrival_keeps_its_digits_also_when_it_is_sent_on(written):
    _, readings = read(decode(b'{"arrivals": {"tag": %b}}' % written.encode()))
    [(_, reading)] = readings
    assert abs(Fraction(reading.value) + Fraction(reading.fine) - Fraction(written)) < 1e-14
    assert [read(decode(body.encode()))[1] for body in bodies(readings)] == [readings]


def test_a_recordings_readings_are_posted_in_order_with_their_times_and_replace_once():
    readings = [("a", Reading("ranges", value, time)) for value, time in ((1.0, 0.0), (2.0, 0.0), (3.0, 0.5))]
    posted = [read(decode(body.encode()))[0] for body in bodies(readings, replace=True)]
    assert [(each.ranges["a"], each.time, each.replace) for each in posted] == [
        (1, 0, True),
        (2, 0, False),
        (3, 0.5, False),
    ]
    assert all(each.recorded and not each.solve for each in posted)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('{"time": 1}', "with any of ranges, arrivals"),
        ('{"rssi": {"a": "-60"}}', "rssi.a: Input should be a valid number"),
        ('{"arrivals": {"a": 1e999}}', "arrivals.a: "),
        ('{"bearings": {"a": NaN}}', "bearings.a: "),
        ('{"survey": {"b": -1}}', "survey.b: "),
        ('{"ranges": {}, "time": "12:00"}', "time: "),
    ],
)
def test_a_bad_value_is_named(body, cause):
    with pytest.raises(InputError, match=cause):
        read(decode(body.encode()))
