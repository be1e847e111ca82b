"""The HTTP shell around a node."""
