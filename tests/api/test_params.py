"""What is in `params` reaches the objective as it was given."""

import json
import pickle

import numpy as np
import pytest

import annealnet

PROBLEM = {"kind": "python", "objective": "model.py:make", "region": [[-20, 20]]}
PARAMS = {
    "a": np.array([1.0, np.nan, -np.inf]),
    "b": np.arange(6, dtype=np.int16).reshape(2, 3),
    "empty": np.zeros((0, 3), dtype=np.float32),
    "kinds": [np.array([True]), np.array([1j]), np.array(["é"]), np.array(["2020-01-02"], dtype="datetime64[D]")],
    "records": np.array([(1, 2.5)], dtype=[("n", "i4"), ("x", "f8")]).view(np.recarray),
    "objects": np.array([["a", None, 1.5]], dtype=object),
    "masked": np.ma.array([1.0, 2.0], mask=[True, False]),
    "scalars": [np.float32(0.1), np.int8(3), np.float64("nan"), np.array(4.0), float("nan"), float("inf"), 1 + 2j],
    "nested": {"index": (0, (1, np.ones(2)))},
}


def topology(params, folder="."):
    return annealnet.build({"agents": {"a": {"params": params}}, "problem": PROBLEM}, folder)


def test_they_survive_a_change_and_a_file(tmp_path):
    given = topology(PARAMS)
    (tmp_path / "net.json").write_text(json.dumps(given.document(), allow_nan=False))
    for copy in given, given.changed({"seed": 0}), annealnet.load(tmp_path / "net.json"):
        assert repr(copy.agents["a"].params) == repr(PARAMS)
        assert copy == given
    changed = given.changed({"agents.a.params.a": np.zeros(3, dtype=np.uint8)})
    assert repr(changed.agents["a"].params["a"]) == "array([0, 0, 0], dtype=uint8)"
    assert changed != given


def test_they_are_copied():
    array = np.zeros(2)
    given = topology({"a": array})
    array[0] = 1
    assert given.agents["a"].params["a"].tolist() == [0, 0]


def test_a_file_may_hold_nan(tmp_path):
    (tmp_path / "net.yaml").write_text(f"problem: {json.dumps(PROBLEM)}\nagents: {{a: {{params: {{y: [1, .nan]}}}}}}")
    assert repr(annealnet.load(tmp_path / "net.yaml").agents["a"].params) == "{'y': [1, nan]}"


@pytest.mark.parametrize("solve", [annealnet.simulate, annealnet.run])
def test_the_objective_gets_them(tmp_path, solve):
    (tmp_path / "model.py").write_text(
        "import pathlib, pickle, numpy as np\n"
        "def make(params):\n"
        "    pathlib.Path('got').write_bytes(pickle.dumps(params))\n"
        "    centre = np.nanmax(params['a'] + params['b'][1])\n"
        "    return lambda x: (x[0] - centre) ** 2\n"
    )
    assert solve(topology(PARAMS, tmp_path).changed({"method.budget": 200})).solutions["x"].x == pytest.approx(
        [4], 1e-3
    )
    assert repr(pickle.loads((tmp_path / "got").read_bytes())) == repr(PARAMS)
