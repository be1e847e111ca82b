"""CSV that is safe to open in a spreadsheet."""

import math


def cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front, and NaN is left empty."""
    if isinstance(value, str) and (value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))):
        return f"'{value}"
    return None if isinstance(value, float) and math.isnan(value) else value
