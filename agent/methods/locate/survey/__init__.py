"""Sensors find their own positions from the distances between them."""

from agent.methods.locate.survey.surveying import Surveying

__all__ = ["Surveying"]
