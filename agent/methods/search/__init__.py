"""The ensemble method for Python objectives."""

from agent.methods.search.method import Search

__all__ = ["Search"]
