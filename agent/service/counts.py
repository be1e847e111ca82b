"""What an agent counts. The rounds touch only plain integers."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass(slots=True)
class Counts:
    frames_sent: int = 0
    frames_unsent: int = 0
    frames_received: int = 0
    bytes_sent: int = 0
    bytes_received: int = 0
    readings_accepted: int = 0
    readings_rejected: int = 0
    solves: Counter[str] = field(default_factory=Counter)
    """By status."""
    rejected: Counter[tuple[str, str]] = field(default_factory=Counter)
    """Frames and handshakes, by neighbour and cause."""
    refused: Counter[str] = field(default_factory=Counter)
    """Requests, by cause."""
