import asyncio
import subprocess
import sys
from pathlib import Path

import pytest

import annealnet

EXAMPLE = Path("examples/five-sensors.yaml").absolute()


def test_the_public_names_are_those_in_the_manual():
    manual = Path("docs/python.md").read_text()
    assert [name for name in annealnet.__all__ if f"`{name}" not in manual] == []


def test_run_and_simulate_agree_inside_a_running_event_loop():
    async def notebook_cell():
        return annealnet.run(EXAMPLE), annealnet.simulate(annealnet.load(EXAMPLE))

    real, simulated = asyncio.run(notebook_cell())
    assert isinstance(real.solutions["target"], annealnet.Solution)
    assert real.solutions["target"].x == pytest.approx(simulated.solutions["target"].x, abs=1e-9)


def test_bad_keys_raise_an_input_error():
    with pytest.raises(annealnet.InputError, match="did you mean 'position'"):
        annealnet.build({"agents": {"a": {"positon": [0, 0]}}})


@pytest.mark.parametrize("imports", ["import agent, annealnet", "import annealnet, agent"])
def test_a_script_keeps_its_own_agent_py(tmp_path, imports):
    (tmp_path / "agent.py").write_text("MINE = 'mine'")
    (tmp_path / "coordinator.py").write_text("raise SystemExit('imported')")
    call = f"annealnet.simulate(annealnet.load({str(EXAMPLE)!r}).changed(dict(seed=2)))"
    (tmp_path / "script.py").write_text(f"{imports}\nprint(agent.MINE, {call}.status)")
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("mine converged\n", "")


def test_an_agent_imports_nothing_of_the_coordinator():
    sources = list(Path("agent").rglob("*.py"))
    assert sources
    words = ("import coordinator", "from coordinator")
    assert [path for path in sources if any(word in path.read_text() for word in words)] == []
