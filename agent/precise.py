"""Clock values with more digits than a float holds. Near 1.7e9 s a float's step is 72 m of a radio wave's travel."""

import math
from decimal import Context, Decimal
from typing import Self

# Below this a float is good to a tenth of a picosecond.
LARGE = 1e3
_DIGITS = Context(prec=40)


class Precise(float):
    """A float that remembers how it was written."""

    __slots__ = ("written",)
    written: str

    def __new__(cls, written: str) -> Self:
        self = super().__new__(cls, written)
        self.written = written
        return self

    def __reduce__(self) -> tuple[type[Self], tuple[str]]:
        return type(self), (self.written,)


def number(written: str) -> float:
    """Like `float`, but `fine` can recover the digits that it drops."""
    value = float(written)
    return Precise(written) if LARGE <= abs(value) < math.inf else value


def fine(value: float) -> float:
    """What was written, less the float."""
    return float(_DIGITS.subtract(Decimal(value.written), Decimal(value))) if isinstance(value, Precise) else 0.0


def text(value: float, fine: float) -> str:
    """The digits from which `number` and `fine` give these two back."""
    return str(_DIGITS.add(Decimal(value), Decimal(fine)))
