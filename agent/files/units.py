"""The units that a header or a cell may state."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache

Scale = Mapping[str, float]

METRES: Scale = {"mm": 0.001, "cm": 0.01, "dm": 0.1, "m": 1.0, "km": 1000.0, "in": 0.0254, "ft": 0.3048, "yd": 0.9144}
SECONDS: Scale = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
DEGREES: Scale = {"deg": 1.0, "rad": 180 / math.pi, "mrad": 0.18 / math.pi}
DECIBELS: Scale = {"dbm": 1.0, "db": 1.0}
SPELT_OUT = {
    "mm": "millimet.*",
    "cm": "centimet.*",
    "m": "met(er|re).*",
    "km": "kilomet.*",
    "in": "inch.*",
    "ft": "feet|foot",
    "yd": "yards?",
    "ps": "picos.*",
    "ns": "nsecs?|nanos.*",
    "us": "[\u00b5\u03bc]s|usecs?|micros.*",
    "ms": "msecs?|millis.*",
    "s": "secs?|seconds?",
    "min": "mins|minutes?",
    "h": "hours?",
    "d": "days?",
    "deg": "[\u00b0\u00ba]|degrees?",
    "rad": "radians?",
}
AFTER_NUMBER = re.compile(r"(.*\d\.?)\s*([^\W\d_]+|\u00b0)")
IN_BRACKETS = re.compile(r"(.*?)\s*[(\[\uff08](.*)[)\]\uff09]")
AFTER_NAME = re.compile(r"(.+?)(?: in)?[ _/]([^ _/]{1,12})")


@lru_cache(256)
def symbol(text: str) -> str | None:
    """The usual short form of a unit, or None if it is no unit that is known here."""
    text = text.strip().lower()
    if any(text in scale for scale in (METRES, SECONDS, DEGREES, DECIBELS)):
        return text
    return next((unit for unit, spellings in SPELT_OUT.items() if re.fullmatch(spellings, text)), None)


def split_cell(text: str) -> tuple[str, str]:
    """`421 cm` as its number and its unit. Any other text has no unit."""
    match = None if text[-1:].isdigit() else AFTER_NUMBER.fullmatch(text)
    return (match[1], unit) if match and (unit := symbol(match[2])) else (text, "")


def split_header(header: str) -> tuple[str, str]:
    """`Range (mm)` or `range_mm` as its name and its unit. Whatever stands in brackets counts as one."""
    if match := IN_BRACKETS.fullmatch(header):
        return match[1], symbol(match[2]) or match[2].strip().lower()
    match = AFTER_NAME.fullmatch(header)
    # In `range_min` and `anchor_d` the last word means something else.
    if match and (unit := symbol(match[2])) and unit not in ("min", "h", "d", "in"):
        return match[1], unit
    return header, ""
