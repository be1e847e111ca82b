"""What people see at a terminal."""

import json
import signal
import subprocess

import pytest

from annealnet import Alternative, Result, Solution
from coordinator.report import show
from tests.support.live import COMMAND, environment, eventually


@pytest.fixture
def printed(capsys):
    def lines(solutions, **fields):
        result = Result(status="converged", rounds=5, seconds=1, solutions=solutions, agents={"a": {}}, **fields)
        show(result, as_json=False)
        return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]

    return lines


def test_each_axis_of_an_objective_keeps_its_own_digits(printed):
    solution = Solution(x=[9e-15, 1234.56789012, -0.0], cost=8234.0717, feasible=False, violation=0.25)
    assert printed({"x": solution}, evaluations=1200) == [
        "converged after 5 rounds and 1,200 evaluations in 1.00 s, 1 agent",
        "target x cost constraints",
        "x infeasible 9e-15, 1234.56789, 0 8234.0717 missed by 0.25",
    ]


def test_fixes_show_their_status_and_r95_and_no_point_that_is_withheld(printed):
    fix = Solution(x=[5, 1e-16], cost=0.123456, sensors=3, covariance=[[0.04, 0], [0, 0.01]], r95=0.4567)
    fixes = {status: fix.model_copy(update={"status": status}) for status in ("ok", "inconsistent", "too few sensors")}
    assert printed(fixes, positions={"[b]": fix})[1:] == [
        "sensor x std. error r95 cost",
        "[b] surveyed 5, 0 0.2, 0.1 0.46 0.1235",
        "target x std. error r95 cost",
        "ok answer 5, 0 0.2, 0.1 0.46 0.1235",
        "inconsistent inconsistent 5, 0 0.2, 0.1 0.46 0.1235",
        "too few sensors too few sensors -",
    ]


def test_a_thousand_targets_take_a_line_each_and_end_in_a_count(printed):
    fix = Solution(x=[1, 2], cost=0, alternatives=[Alternative(x=[1, -2], cost=9)], warnings=["Thin."])
    lines = printed({f"t{n}": fix.model_copy(update={"ambiguous": n == 7}) for n in range(1000)})
    assert len(lines) == 2 + 1000 + 1 + 2
    assert lines[-2:] == ["warning, t0, t1, t2, t3, t4 and 995 more: Thin.", "1000 targets: 999 ok, 1 ambiguous"]


def test_a_long_point_is_folded_between_its_numbers(printed):
    x = [-(n + 1) * 1.25e-9 for n in range(40)]
    lines = printed({"x": Solution(x=x, cost=0)})[2:]
    assert max(map(len, lines)) < 80
    numbers = lines[0].split()[2:-1] + " ".join(lines[1:]).split()
    assert [float(number.rstrip(",")) for number in numbers] == pytest.approx(x, rel=1e-9, abs=0)


@pytest.mark.parametrize("verb", ["simulate", "run"])
def test_ctrl_c_prints_the_best_point_so_far(tmp_path, verb):
    (tmp_path / "model.py").write_text(
        "import itertools, pathlib, time\n"
        "def make(params):\n"
        "    calls = itertools.count()\n"
        "    def f(x):\n"
        "        if next(calls) == 500:\n"
        "            pathlib.Path('stuck').touch()\n"
        "            time.sleep(600)\n"
        "        return float(abs(x - 1).sum())\n"
        "    return f\n"
    )
    problem = {"kind": "python", "objective": "model.py:make", "region": [[-5, 5]] * 6}
    (tmp_path / "net.yaml").write_text(json.dumps({"agents": {"a": {}}, "problem": problem}))
    options = {"cwd": tmp_path, "env": environment(), "stdout": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, verb, "net.yaml", "--json"], **options) as process:
        try:
            eventually((tmp_path / "stuck").exists)
            process.send_signal(signal.SIGINT)
            result = json.loads(process.communicate(timeout=90)[0])
        finally:
            process.kill()
    solution = result["solutions"]["x"]
    assert (process.returncode, result["status"]) == (130, "interrupted")
    assert solution["cost"] == pytest.approx(sum(abs(value - 1) for value in solution["x"]))
    assert solution["cost"] < 10
