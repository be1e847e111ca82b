"""What one check comes to."""

from typing import Literal, NamedTuple

import numpy as np

from agent.arrays import Array

Verdict = Literal["by construction", "supported by sampling", "violated", "not checkable"]


class Finding(NamedTuple):
    verdict: Verdict
    evidence: str
    advice: str | None = None
    """What to change."""
    point: Array | None = None
    """Where it shows."""


def holds(evidence: str) -> Finding:
    return Finding("by construction", evidence)


def supported(evidence: str) -> Finding:
    return Finding("supported by sampling", evidence)


def violated(evidence: str, advice: str, point: Array | None = None) -> Finding:
    return Finding("violated", evidence, advice, point)


def unknown(reason: str) -> Finding:
    return Finding("not checkable", reason)


def spell(point: Array, size: float) -> str:
    """A point's first coordinates, to a ten-thousandth of `size`."""
    decimals = 4 - int(np.floor(np.log10(size or 1)))
    shown = [f"{round(value, decimals) + 0:.12g}" for value in point.ravel()[:12].tolist()]
    return f"({', '.join(shown)}{', ...' * (point.size > 12)})"
