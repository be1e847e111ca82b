import asyncio
import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import annealnet
from tests.released.probe import command

EXAMPLE = Path("examples/five-sensors.yaml").absolute()


def test_the_public_names_are_those_in_the_manual():
    manual = Path("docs/python.md").read_text()
    assert [name for name in annealnet.__all__ if f"`{name}" not in manual] == []
    assert all(getattr(annealnet, name).__name__ == name for name in annealnet.__all__)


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


def test_a_study_gives_what_the_command_prints():
    paper = EXAMPLE.with_name("paper.yaml")
    study = annealnet.study(paper, 4, at=np.array([5, 20]), radii=1.2, sweep={"method.c_gamma": (0, 1)}, jobs=1)
    flags = "--trials 4 --at 5,20 --radii 1.2 --sweep method.c_gamma=0,1 --jobs 1 --json"
    assert study == json.loads(command("study", paper, *flags.split()))
    with pytest.raises(annealnet.InputError, match=r"^radii takes distances above 0"):
        annealnet.study(paper, radii=[0])
    with pytest.raises(annealnet.InputError, match="trials must be a whole number"):
        annealnet.study(paper, 0)


def test_a_replay_gives_the_commands_fixes(tmp_path):
    folder, log = EXAMPLE.with_name("recording"), tmp_path / "log.csv"
    log.write_text("".join((folder / "ranges.csv").read_text().splitlines(keepends=True)[:13]) + "0,a9,forklift,1\n")
    topology = folder / "topology.yaml"
    fixes = annealnet.replay(annealnet.load(topology), log, 0.25, truth=folder / "truth.csv")
    rows = list(csv.DictReader(command("replay", topology, "--ranges", log, "--window", 0.25).splitlines()))
    assert len(fixes) == len(rows) >= 2
    for fix, row in zip(fixes, rows, strict=True):
        assert (fix.target, fix.status) == (row["target"], row["status"])
    assert [fixes[0].time, *fixes[0].x] == pytest.approx([float(rows[0][key]) for key in ("time", "x", "y")], abs=1e-6)
    assert "'a9'" in fixes.summary
    assert "median" in fixes.summary.partition("error")[2]
