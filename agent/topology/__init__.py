"""The topology file: its schema, reading it, and the graph."""

from agent.topology.graph import Graph
from agent.topology.reading import Topology, build, load
from agent.topology.schema import AgentEntry, Clock, Ensemble, Paper, PythonObjective, Radius, Ranging

__all__ = [
    "AgentEntry",
    "Clock",
    "Ensemble",
    "Graph",
    "Paper",
    "PythonObjective",
    "Radius",
    "Ranging",
    "Topology",
    "build",
    "load",
]
