"""An objective that works as a script works here."""

import json
import subprocess
import sys
from textwrap import dedent

import numpy as np
import pytest

from agent.problems.objective import load_objective
from agent.topology import PythonObjective
from tests.support.live import annealnet

PROBLEM = {"kind": "python", "objective": "model.py:make", "region": [[-5, 5]], "vectorized": True}
CLASS = "class Centre:\n    at = 2\n"


def write(folder, **files):
    for name, text in files.items():
        path = folder / f"{name.replace('__', '/')}.py"
        path.parent.mkdir(exist_ok=True)
        path.write_text(dedent(text))


def value(folder, params=None):
    return load_objective(PythonObjective(**PROBLEM), params or {}, folder).values(np.zeros((1, 1)))[0]


@pytest.mark.parametrize(
    ("module", "before", "load"),
    [
        ("shapes", "", "pickle.loads(data)"),
        ("shapes", "import shapes", "pickle.loads(data)"),
        ("shapes", "", "np.load('saved', allow_pickle=True)"),
        ("shapes", "", "importlib.import_module('shapes').Centre()"),
        ("lib.shapes", "", "pickle.loads(data)"),
        ("lib.shapes", "", "np.load('saved', allow_pickle=True)"),
        ("agent", "", "pickle.loads(data)"),
        ("agent", "import agent", "np.load('saved', allow_pickle=True)"),
    ],
)
def test_a_scripts_pickle_of_a_siblings_class_loads_as_this_agents_own(tmp_path, module, before, load):
    (tmp_path / "saved").write_text(f"c{module}\nCentre\n(tR.")
    model = f"""
        import importlib, pathlib, pickle, numpy as np
        {before}
        def make(params):
            data = pathlib.Path("saved").read_bytes()
            centre = {load}
            from {module} import Centre
            Centre.at += params["add"]
            return lambda x: x[:, 0] + centre.at
    """
    write(tmp_path, model=model, **{module.replace(".", "__"): CLASS})
    held = sys.modules.get(module)
    assert [value(tmp_path, {"add": add}) for add in (1, 5)] == [3, 7]
    assert sys.modules.get(module) is held


@pytest.mark.parametrize("module", ["model", "__main__"])
def test_f_loads_a_pickle_of_a_class_in_its_own_file(tmp_path, module):
    load = f"pickle.loads(b'c{module}\\nCentre\\n(tR.')"
    write(tmp_path, model=f"import pickle\n{CLASS}make = lambda params: lambda x: x[:, 0] + {load}.at")
    assert value(tmp_path) == 2
    assert not hasattr(sys.modules["__main__"], "Centre")


POOL = """
    import multiprocessing, pathlib, pickle
    from concurrent.futures import ProcessPoolExecutor
    import agent

    SCALE = float(pathlib.Path("scale.txt").read_text())

    def one(pair):
        x, centre = pair
        again = pickle.loads(b"cagent\\nCentre\\n(tR.")
        return agent.Cost(SCALE * (x - (centre.at + again.at) / 2) ** 2)

    def make(params):
        pool = {pool}
        return lambda x: [cost.value for cost in pool.map(one, [(row[0], agent.Centre()) for row in x])]
"""
SIBLING = CLASS + "class Cost:\n    def __init__(self, value):\n        self.value = value\n"


def pooled(folder, pool):
    folder.mkdir()
    write(folder, model=POOL.format(pool=pool), agent=SIBLING)
    (folder / "scale.txt").write_text("3")
    (folder / "net.yaml").write_text(json.dumps({"agents": {"a": {}}, "problem": PROBLEM, "method": {"budget": 150}}))
    return folder / "net.yaml"


@pytest.mark.parametrize(
    ("verb", "pool"),
    [
        ("run", "multiprocessing.get_context('spawn').Pool(1)"),
        # Its worker starts only in f, and so in another folder than the file was imported in.
        ("simulate", "ProcessPoolExecutor(1, multiprocessing.get_context('forkserver'))"),
    ],
)
def test_a_pool_whose_workers_start_afresh(tmp_path, verb, pool):
    done = annealnet(verb, pooled(tmp_path / "work", pool), "--json")
    assert done.returncode == 0, done.stdout + done.stderr
    assert json.loads(done.stdout)["solutions"]["x"]["x"] == pytest.approx([2], abs=1e-3)


def test_a_pool_under_a_script_that_lies_beside_an_agent_py(tmp_path):
    pooled(folder := tmp_path / "work", "multiprocessing.get_context('spawn').Pool(1)")
    write(folder, go="import annealnet\nif __name__ == '__main__':\n    print(annealnet.simulate('net.yaml').status)")
    done = subprocess.run([sys.executable, "go.py"], cwd=folder, capture_output=True, text=True, timeout=240)
    assert done.stdout == "converged\n", done.stderr
