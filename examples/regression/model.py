"""Robust linear regression with Tukey's biweight loss, which ignores gross outliers and so is not convex."""

import csv
from pathlib import Path

import numpy as np


def make(params):
    """One agent's loss. Its rows stay in its own file, with the columns x1, x2, x3 and y."""
    with Path(params["data"]).open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    inputs = np.array([[1.0, float(row["x1"]), float(row["x2"]), float(row["x3"])] for row in rows])
    outputs = np.array([float(row["y"]) for row in rows])
    cutoff, batch = params.get("cutoff", 1.5), params.get("batch")
    rng = np.random.default_rng(params.get("seed"))

    def f(weights):
        """`weights` has the shape (K, 4). Gives K losses, and their gradients with the shape (K, 4)."""
        chosen = rng.integers(len(rows), size=batch) if batch else np.arange(len(rows))
        errors = (weights @ inputs[chosen].T - outputs[chosen]) / cutoff
        inside = np.maximum(1 - errors**2, 0)
        # A minibatch stands for all the rows.
        share = len(rows) / len(chosen)
        return share * (1 - inside**3).sum(axis=1), share * 6 / cutoff * (errors * inside**2) @ inputs[chosen]

    return f
