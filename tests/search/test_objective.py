"""Loading and calling a user's objective."""

import gc
import sys
import threading
from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest

from agent.errors import InputError, SolveError
from agent.problems.objective import load_objective
from agent.topology import PythonObjective

POINTS = np.array([[1.0, 2.0], [-3.0, 0.5]])


def load(folder, source, params=None, region=((-5, 5), (-5, 5)), vectorized=False, encoding="utf-8", **siblings):
    folder.mkdir(exist_ok=True)
    for name, text in {"model": source, **siblings}.items():
        (folder / f"{name}.py").write_text(dedent(text), encoding=encoding)
    problem = PythonObjective(kind="python", objective="model.py:make", region=region, vectorized=vectorized)
    return load_objective(problem, params or {}, folder)


def returning(expression):
    """f is defined on line 3, and returns on line 4."""
    return f"import numpy as np\ndef make(params):\n    def f(x):\n        return {expression}\n    return f\n"


@pytest.mark.parametrize(
    ("expression", "vectorized", "has_gradient"),
    [
        ("x @ x, 2 * x", False, True),
        ("[np.array(x @ x), list(2 * x)]", False, True),
        ("np.array([x @ x]), 2 * x[:, None]", False, True),
        ("x @ x", False, False),
        ("x @ x, None", False, False),
        ("__import__('fractions').Fraction(x @ x)", False, False),
        ("(x * x).sum(1), 2 * x", True, True),
        ("(x * x).sum(1, keepdims=True)", True, False),
        ("[float(row @ row) for row in x]", True, False),
        ("np.square(x, out=x).sum(-1)", True, False),
        ("np.square(x, out=x).sum()", False, False),
    ],
)
@pytest.mark.parametrize("count", [1, 2])
def test_every_way_to_write_f_gives_the_same_numbers(tmp_path, expression, vectorized, has_gradient, count):
    objective, points = load(tmp_path, returning(expression), vectorized=vectorized), POINTS[:count].copy()
    values, gradients = objective.evaluate(points)
    assert objective.has_gradient == has_gradient
    assert values.tolist() == objective.values(points).tolist() == [5, 9.25][:count]
    assert gradients == pytest.approx(2 * POINTS[:count])
    assert (points == POINTS[:count]).all()


def test_differences_stay_inside_the_region_and_leave_a_pinned_axis_alone(tmp_path):
    source = returning("3 * x[0] + x[1] if 0 <= x[0] <= 1 and x[1] == 2 else 1 / 0")
    _, gradients = load(tmp_path, source, region=[(0, 1), (2, 2)]).evaluate(np.array([[0.0, 2], [1, 2]]))
    assert gradients == pytest.approx(np.array([[3, 0], [3, 0]]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_loads(tmp_path, encoding):
    source = returning("7  # café").replace("\n", "\r\n")
    assert load(tmp_path, source, encoding=encoding).values(POINTS).tolist() == [7, 7]


def test_each_agent_has_its_own_copy_of_the_file_and_its_siblings(tmp_path):
    source = """
        import agent
        def make(params):
            agent.level += params["add"]
            def f(x):
                from agent import level
                return level
            return f
    """
    objectives = [
        load(tmp_path / folder, source, {"add": add}, agent=f"level = {level}")
        for folder, level, add in [("one", 10, 1), ("one", 10, 2), ("two", 20, 3)]
    ]
    assert [objective.values(POINTS)[0] for objective in objectives] == [11, 12, 23]
    assert not hasattr(sys.modules["agent"], "level")
    assert not list(tmp_path.rglob("__pycache__"))


def test_packages_dataclasses_and_pickles_work_as_in_a_script(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/terms.py").write_text("from shared import Term")
    shared = """
        from __future__ import annotations
        from dataclasses import dataclass
        @dataclass
        class Term:
            level: float
            def __call__(self, x):
                return self.level
    """
    source = "import pickle, lib.terms\nmake = lambda params: pickle.loads(pickle.dumps(lib.terms.Term(4)))"
    objective = load(tmp_path, source, shared=shared)
    assert objective.values(POINTS).tolist() == [4, 4]
    assert (objective.file.name, objective.line) == ("shared.py", 7)


def test_modules_are_dropped_with_their_objective(tmp_path):
    def loaded():
        gc.collect()
        return [
            m for m in list(sys.modules.values()) if str(tmp_path) in str(getattr(m, "__dict__", {}).get("__file__"))
        ]

    objective = load(tmp_path, "import extra\n" + returning("0"), extra="")
    assert len(loaded()) == 2
    del objective
    assert loaded() == []


def test_make_runs_in_the_topologys_folder_and_cannot_change_the_params(tmp_path):
    (tmp_path / "a.csv").write_text("42")
    source = """
        from pathlib import Path
        def make(params):
            level = int(Path(params.pop("data")).read_text())
            return lambda x: level
    """
    params, before = {"data": "a.csv"}, Path.cwd()
    assert load(tmp_path, source, params).values(POINTS)[0] == 42
    assert (params, Path.cwd()) == ({"data": "a.csv"}, before)


def test_prints_go_to_stderr_while_other_threads_keep_stdout(tmp_path, capsys):
    source = """
        import sys
        print("importing")
        def make(params):
            def f(x):
                if x[0] == 1:
                    f.meet()
                    sys.stdout.write("evaluating")
                    f.meet()
                return 0
            return f
    """
    objective, barrier = load(tmp_path, source), threading.Barrier(2, timeout=60)
    objective._f.meet = barrier.wait
    worker = threading.Thread(target=objective.values, args=[POINTS])
    worker.start()
    barrier.wait()
    print("result")
    barrier.wait()
    worker.join()
    assert capsys.readouterr() == ("result\n", "importing\nevaluating")


@pytest.mark.parametrize(
    ("source", "vectorized", "place", "cause"),
    [
        ("\nimport no_such_package", False, "model.py:2", "No module named 'no_such_package'"),
        ("import broken", False, "broken.py:2", "SyntaxError"),
        ("\n\ndef make(:", False, "model.py:3", "SyntaxError"),
        ("import sys\nsys.exit(3)", False, "model.py:2", "SystemExit: 3"),
        ("def build(params): pass", False, "model.py", "no function named make; the file defines build"),
        ("\ndef make(): pass", False, "model.py:2", "make(params) must return a function"),
        ("\ndef make(params): pass", False, "model.py:2", "but returned None"),
        ("def make(params):\n    params['data']", False, "model.py:2", "KeyError: 'data' (this agent's params: none)"),
        ("import json\ndef make(params):\n    json.loads('{')", False, "model.py:3", "JSONDecodeError"),
        (returning("x * x"), False, "model.py:3", "value has the shape (2,), but must be one number"),
        (returning("0, [1, 2, 3]"), False, "model.py:3", "gradient has the shape (3,), but must have the shape (2,)"),
        (returning("(x * x).sum()"), True, "model.py:3", "value has the shape (), but must have the shape (3,)"),
        (returning("x[:, 0], x.T"), True, "model.py:3", "gradient has the shape (2, 3)"),
        (returning("None"), False, "model.py:3", "value is None"),
        (returning("'1'"), False, "model.py:3", "value is of type str"),
        (returning("np.complex128(1j)"), False, "model.py:3", "value is of type complex"),
        (returning("0, x, np.eye(2)"), False, "model.py:3", "value is of type tuple"),
    ],
)
def test_a_fault_in_the_file_points_at_the_users_line(tmp_path, source, vectorized, place, cause):
    with pytest.raises(InputError) as caught:
        load(tmp_path, source, vectorized=vectorized, broken="\nx = = 1")
    assert str(caught.value).startswith(f"{tmp_path / place}: ")
    assert cause in str(caught.value)


def test_a_missing_file_is_named(tmp_path):
    problem = PythonObjective(kind="python", objective="absent.py:make", region=[(0, 1)])
    with pytest.raises(InputError, match=r"absent\.py: the objective's file does not exist"):
        load_objective(problem, {}, tmp_path)


@pytest.mark.parametrize(
    ("expression", "reason"),
    [
        ("1 / 0", "model.py:4: the objective raised ZeroDivisionError"),
        ("np.linalg.inv(np.zeros((2, 2)))", "model.py:4: the objective raised LinAlgError"),
        ("np.nan", "model.py:3: the objective's value is nan at x = [1, 2]"),
        ("0, [0, -np.inf]", "model.py:3: the objective's gradient is -inf at x = [1, 2]"),
    ],
)
def test_a_failure_of_f_belongs_to_the_solve(tmp_path, expression, reason):
    objective = load(tmp_path, returning(expression))
    with pytest.raises(SolveError) as caught:
        objective.evaluate(POINTS)
    assert str(caught.value).startswith(reason)
