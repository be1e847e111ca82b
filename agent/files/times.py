"""Dates and times of day as loggers and spreadsheets write them."""

import re
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from functools import lru_cache

DAY = 86400.0
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
CLOCK = r"(\d\d?):(\d\d)(?::(\d\d))?(?:[.,](\d+)|:(\d{3}))?\s?([ap])?(?:\.?m\.?)?\s?(Z|UTC|GMT)?([-+]\d\d(?::?\d\d)?)?"
STAMP = re.compile(rf"(?:([^:]{{6,32}}?)(?:T|,?\s+|_))?{CLOCK}", re.IGNORECASE)
YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
MONTH_NAMED = re.compile(
    r"(?:[a-z]+,? )??(?:(\d\d?)[-. ]+([a-z]{3,9})|([a-z]{3,9})\.? (\d\d?))[-., ]+(\d{4}|\d\d)", re.IGNORECASE
)
# The years 2000 to 2100, in seconds since 1970. No logger has been up for as many milliseconds.
EPOCHS = 946e6, 4103e6


def epoch_unit(number: float) -> str:
    """The unit of a time that states none: seconds, unless it is a date only when read in a finer one."""
    finer = {"ms": 1e3, "us": 1e6, "ns": 1e9}
    return next((unit for unit, per in finer.items() if EPOCHS[0] < number / per < EPOCHS[1]), "s")


def from_serial(days: float) -> float:
    """A spreadsheet's count of days as seconds: since 1970 for a date, or since midnight. It holds milliseconds."""
    return round((days - 25569 * (days > 25569)) * DAY, 3)


class Stamps:
    """Reads one column's timestamps, in the order of the file.

    `column` gives them all, and is called only if a date such as 01/02/2024 leaves the order of day and month open.
    """

    def __init__(self, column: Callable[[], Iterable[str]] = tuple) -> None:
        self._column = column
        self.day_first: bool | None = None
        self.guessed: str | None = None
        """A date that nothing in the file could settle, and that was read with the day first."""
        self._last: float | None = None

    def read(self, text: str) -> tuple[float, str] | None:
        """Seconds, and the form in words. They count from 1970, in UTC if no zone is named, or else from midnight."""
        if not (match := STAMP.fullmatch(text)):
            return None
        date, first, second, third, fraction, millis, half, utc, offset = match.groups()
        # A spreadsheet shows a time with fractions as 05:07.5, without its hour.
        hourless = third is None and fraction is not None
        hour, minute, seconds = map(int, (0, first, second) if hourless else (first, second, third or 0))
        if hour > (12 if half else 23) or minute > 59 or seconds > 60 or (hourless and date):
            return None
        if half:
            hour = hour % 12 + 12 * (half.lower() == "p")
        time = hour * 3600 + minute * 60 + seconds + float(f"0.{fraction or millis or 0}")
        if offset:
            time -= int(offset[:3]) * 3600 + int(offset[0] + (offset[3:].lstrip(":") or "0")) * 60
        if date is None:
            return self._unwrapped(time, 3600 if hourless else DAY), "a time of day"
        if (midnight := self._midnight(date)) is None:
            return None
        return midnight + time, f"a timestamp with {'a' if utc or offset else 'no'} time zone"

    def _unwrapped(self, time: float, period: float) -> float:
        """A clock that falls back by more than half its dial has passed midnight."""
        if self._last is not None:
            time += period * ((self._last - time + period / 2) // period if time < self._last else 0)
            # Rows from just before midnight may follow those from just after.
            time -= period * (time - self._last > 0.9 * period)
        self._last = time
        return time

    def _midnight(self, date: str) -> float | None:
        if self.day_first is None and YEAR_LAST.fullmatch(date):
            self.day_first = self._order(date)
        return _midnight(date, self.day_first is not False)

    def _order(self, first: str) -> bool:
        """The order in which every date exists, or else the one that keeps the dates closest together."""
        dates = {first} | {match[1] for text in self._column() if (match := STAMP.fullmatch(text)) and match[1]}

        def strain(day_first: bool) -> tuple[int, float]:
            days = [day for date in dates if (day := _midnight(date, day_first)) is not None]
            return -len(days), max(days, default=0) - min(days, default=0)

        if strain(True) == strain(False) and "." not in first and _midnight(first, True) != _midnight(first, False):
            self.guessed = first
        return strain(True) <= strain(False)


@lru_cache(64)
def _midnight(date: str, day_first: bool) -> float | None:
    if match := YEAR_FIRST.fullmatch(date):
        year, month, day = (int(part) for part in match.groups() if part)
    elif match := YEAR_LAST.fullmatch(date):
        day, month = (int(match[1]), int(match[3]))[:: 1 if day_first else -1]
        year = int(match[4])
    elif (match := MONTH_NAMED.fullmatch(date)) and (name := (match[2] or match[3])[:3].lower()) in MONTHS:
        year, month, day = int(match[5]), MONTHS.index(name) + 1, int(match[1] or match[4])
    else:
        return None
    try:
        return datetime(year + 2000 * (year < 100), month, day, tzinfo=UTC).timestamp()
    except ValueError:
        return None
