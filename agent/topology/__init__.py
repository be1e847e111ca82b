"""The topology file: its schema, reading it, and the graph."""
