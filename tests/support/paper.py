"""Small problems for the tests of the paper's method, of studies and of checks."""

import subprocess
import sys
from pathlib import Path

from agent.topology import build, load

EXAMPLE = Path(__file__).parents[2] / "examples/paper.yaml"
COMMAND = [sys.executable, "-P", "-m", "coordinator"]
MODEL = """import numpy as np


def make(params):
    k, rng = params["k"], np.random.default_rng(params["k"])

    def f(x):
        return {}

    return f
"""
LINE_OF_F = 7


def example(changes=None):
    return load(EXAMPLE).changed(changes or {})


def objective(folder, returned, d=2, vectorized=False, **keys):
    """Three agents whose f returns an expression in x, k (1, 2 or 3) and rng, on the region [-2, 2]^d."""
    (folder / "model.py").write_text(MODEL.format(returned))
    problem = {"kind": "python", "objective": "model.py:make", "region": [[-2, 2]] * d, "vectorized": vectorized}
    agents = {f"a{k}": {"params": {"k": k}} for k in (1, 2, 3)}
    return build({"agents": agents, "problem": problem, "truth": {"x": [0] * d}} | keys, folder)


def annealnet(*arguments, cwd=None):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, cwd=cwd)
