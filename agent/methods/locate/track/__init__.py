"""Tracking: `problem.track: true`, and the smoothing of what it gives."""

from agent.methods.locate.track.method import Track
from agent.methods.locate.track.smoothing import Smoother

__all__ = ["Smoother", "Track"]
