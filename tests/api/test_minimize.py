"""`annealnet.minimize`, used as scipy's solvers are."""

import json
import os
import threading
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der

import annealnet
from annealnet import minimize

BOX = [(-5, 5), (-5, 5)]


def bowl(*centre):
    return lambda x: float(np.sum((x - centre) ** 2))


BOWLS = [bowl(1, 0), bowl(3, 2)]


def test_closures_give_a_result_with_scipys_names_and_a_history():
    result = minimize(iter(BOWLS), BOX)
    assert isinstance(result, annealnet.Result)
    assert result.x == pytest.approx([2, 1], abs=1e-5)
    assert (result.success, result.fun, list(result.agents)) == (True, pytest.approx(4), ["0", "1"])
    costs, spent = result.history.cost, result.history.evaluations
    assert costs[0] > costs[-1] == result.fun
    assert np.diff(costs).max() < 1e-9
    assert spent == sorted(spent)
    assert 0 < spent[0] < spent[-1] <= result.nfev
    assert json.loads(result.model_dump_json())["history"]["cost"] == costs


def test_x0_is_tried_and_the_budget_is_kept():
    calls = []

    def needle(x, depth):
        calls.append(x)
        return -depth * (np.abs(x - [1.25, -3]).max() < 1e-6)

    result = minimize(needle, Bounds(-5, 5), x0=[1.25, -3], args=7, budget=100)
    assert (result.fun, result.nfev) == (-7, len(calls))
    assert len(calls) <= 100


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("paired", [False, True])
def test_gradients_are_used_in_either_form(vectorized, paired):
    shapes = []

    def jac(x):
        shapes.append(x.shape)
        return np.apply_along_axis(rosen_der, 0, x)

    f = (lambda x: (rosen(x), jac(x))) if paired else rosen
    result = minimize(f, Bounds([-2, -2], [2, 2]), jac=paired or jac, vectorized=vectorized, budget=3000)
    assert result.x == pytest.approx([1, 1], abs=1e-4)
    assert {(len(shape), shape[0]) for shape in shapes} == {(1 + vectorized, 2)}
    assert "gradient" not in result.message


@pytest.mark.parametrize(
    ("constraints", "vectorized"),
    [
        ({"type": "ineq", "fun": lambda x, most: most - x[0] - x[1], "args": (1,)}, False),
        ({"type": "eq", "fun": lambda x, total: x[0] + x[1] - total, "args": (1,)}, True),
        ([None, LinearConstraint([[1, 1]], ub=1)], True),
        ({"b": [NonlinearConstraint(lambda x: [x[0] + x[1], x[0]], -9, [1, 4])]}, True),
    ],
)
def test_constraints_in_scipys_forms(constraints, vectorized):
    terms = {"a": lambda x: (x[0] - 2) ** 2, "b": lambda x: (x[1] - 1) ** 2}
    result = minimize(terms, BOX, constraints=constraints, vectorized=vectorized, budget=3000)
    assert result.x == pytest.approx([1, 0], abs=1e-3)
    assert (result.success, result.solutions["x"].feasible) == (True, True)


def test_constraints_that_cannot_be_met_are_no_success():
    with pytest.warns(RuntimeWarning, match="constraint"):
        assert not minimize(BOWLS, BOX, constraints=LinearConstraint([[1, 0]], lb=6), budget=300).success


@pytest.mark.parametrize("axes", [{"integrality": [False, True]}, {"integer": np.array([1])}])
def test_whole_numbers_and_logarithmic_axes(axes):
    result = minimize(lambda x: np.log(x[0] / 1e-7) ** 2 + (x[1] - 2.4) ** 2, [(1e-12, 1), (0, 9)], log=[0], **axes)
    assert result.x.tolist() == [pytest.approx(1e-7, rel=1e-3), 2]


def test_a_seed_repeats_and_none_does_not():
    def first(seed):
        return minimize(BOWLS, BOX, seed=seed, budget=50).history.cost

    assert first(1) == first(1) != first(2)
    assert first(None) != first(None)


def test_the_papers_method():
    result = minimize(BOWLS, BOX, method="paper", options={"rounds": 300, "c_gamma": 0, "c_alpha": 1})
    assert (result.status, result.x) == ("finished", pytest.approx([2, 1], abs=0.1))


def test_an_exception_names_its_line():
    def broken(x):
        return np.linalg.inv(np.zeros((2, 2)))

    with pytest.warns(RuntimeWarning, match=rf"test_minimize\.py:{broken.__code__.co_firstlineno + 1}: .*LinAlgError"):
        result = minimize([BOWLS[0], broken], BOX)
    assert (result.status, result.success, result.x) == ("stalled", False, None)


def test_a_callback_sees_each_better_point_and_may_stop():
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result.fun)
        if len(seen) == 2:
            raise StopIteration

    result = minimize(rosen, BOX, callback=callback)
    assert (result.status, result.history.cost, result.fun) == ("interrupted", seen, rosen(result.x))
    assert minimize(rosen, BOX, callback=lambda x: x.shape == (2,)).history.cost == seen[:1]


def test_ctrl_c_gives_the_best_point_so_far():
    costs = []

    def f(x):
        if len(costs) == limit:
            raise KeyboardInterrupt
        costs.append(rosen(x))
        return costs[-1]

    limit = 300
    result = minimize(f, [(-5, 5)] * 4)
    assert (result.status, result.success, result.fun) == ("interrupted", False, rosen(result.x))
    assert result.fun <= min(costs[: result.nfev])
    limit, costs = 1, []
    with pytest.raises(KeyboardInterrupt):
        minimize(f, BOX)


def test_on_processes_each_gets_its_own_closure_and_the_answer_is_the_same(tmp_path):
    def noting(name, *centre):
        class Marker:
            def __reduce__(self):
                return eval, (f"open({str(tmp_path / name)!r} + '-%d' % __import__('os').getpid(), 'w').close()",)

        marker = Marker()
        return lambda x: (marker, float(np.sum((x - centre) ** 2)))[1]

    terms, limits = [noting("a", 1, 0), noting("b", 3, 2)], [None, LinearConstraint([[1, 0]], ub=1.5)]
    real, simulated = (minimize(terms, BOX, constraints=limits, budget=400, processes=on) for on in (True, False))
    assert (real.x.tolist(), real.nfev) == (simulated.x.tolist(), simulated.nfev)
    assert (real.history.cost, real.history.evaluations) == (simulated.history.cost, simulated.history.evaluations)
    names, pids = zip(*(path.name.split("-") for path in tmp_path.iterdir()), strict=True)
    assert (sorted(names), len({*pids, str(os.getpid())})) == (["a", "b"], 3)


def test_a_term_that_cannot_be_copied_is_named():
    lock = threading.Lock()
    with pytest.raises(annealnet.InputError, match="term guarded cannot be copied"):
        minimize({"guarded": lambda x: lock.locked()}, BOX, processes=True)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"terms": []}, "terms is empty"),
        ({"terms": [BOWLS[0], 3.0]}, r"terms\[1\] must be a function of x, not a float"),
        ({"terms": [lambda x: x]}, r"test_minimize\.py:\d+: .*must be one number"),
        ({"terms": [lambda x: x.sum(axis=1)], "vectorized": True}, "one point in each column"),
        ({"bounds": (0, 1)}, r"\(low, high\) for each axis"),
        ({"bounds": [(0, 1), (0, None)]}, r"bounds\[1\] has an open end"),
        ({"bounds": [(0, 1), (2, 1)]}, r"^bounds\[1\]: must be"),
        ({"x0": [0, 9]}, r"^x0\[1\]: 9 is outside"),
        ({"x0": [0, 0, 0]}, "^x0: has 3 coordinates, but bounds has 2"),
        ({"jac": rosen_der}, "each of the 2 terms"),
        ({"constraints": [[], [], []]}, "entries for 3 agents"),
        ({"constraints": {"c": []}}, "no term has that name"),
        ({"constraints": [None, rosen]}, r"constraints of terms\[1\]: constraint 0: must be"),
        ({"integrality": [2]}, "true or false for each"),
        ({"options": {"efort": 2}}, "did you mean 'effort'"),
    ],
)
def test_bad_arguments_are_named(changes, cause):
    with pytest.raises(annealnet.InputError, match=cause):
        minimize(**{"terms": BOWLS, "bounds": BOX} | changes)


def test_the_notebook_runs(tmp_path, monkeypatch):
    notebook = json.loads((Path(__file__).parents[2] / "examples/minimize.ipynb").read_text(encoding="utf-8"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {"__name__": "__main__"}
    for number, cell in enumerate(notebook["cells"]):
        if cell["cell_type"] == "code":
            exec(compile("".join(cell["source"]), f"cell {number}", "exec"), names)
    assert names["fit"].x == pytest.approx(names["truth"], rel=0.05)
    assert names["capped"].success
    assert names["capped"].x[0] == pytest.approx(1.5, abs=1e-3)
