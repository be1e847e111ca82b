"""`study` and `figures`, as a user runs them."""

import csv
import json
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from agent.errors import InputError
from coordinator.figures import FIGURES, render, unsuited
from coordinator.study import output
from coordinator.study.design import design
from coordinator.study.running import run
from tests.support.paper import COMMAND, EXAMPLE, annealnet, example, objective


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def save(topology, folder):
    (folder / "study.yaml").write_text(json.dumps(topology.document()))
    return folder / "study.yaml"


def test_the_json_the_files_and_a_trial_on_the_real_network_agree(tmp_path):
    at, radii = [200, 10], [0.3, 2, 1]
    flags = "--trials", 20, "--at", "200,10", "--radii", "0.3,2,1"
    [line] = annealnet("study", EXAMPLE, *flags, "--json", "--out", tmp_path).stdout.splitlines()
    study, trials = json.loads(line), rows(tmp_path / "trials.csv")
    counted = [[5 * sum(float(row[f"distance_{t}"]) <= r for row in trials) for t in at] for r in radii]
    assert (study["percent"], study["rounds"], study["radii"]) == (counted, at, radii)
    assert [float(row["percent"]) for row in rows(tmp_path / "table.csv")] == np.ravel(counted).tolist()
    assert json.loads((tmp_path / "study.json").read_text()) == study

    (tmp_path / "trial.yaml").write_text(annealnet("study", EXAMPLE, *flags, "--trial", 17).stdout)
    result = json.loads(annealnet("run", tmp_path / "trial.yaml", "--json").stdout)
    expected = [float(trials[17][f"target[{axis}]"]) for axis in (0, 1)]
    assert result["solutions"]["target"]["x"] == pytest.approx(expected, abs=1e-9)


def test_workers_ignore_modules_in_the_working_directory_and_keep_prints_out_of_the_result(tmp_path):
    returned = "print('chatter') or (x * x).sum(-1), 2 * x"
    file = save(objective(tmp_path, returned, vectorized=True, method={"name": "paper", "rounds": 20}), tmp_path)
    (elsewhere := tmp_path / "elsewhere").mkdir()
    for name in ("agent", "coordinator", "json", "queue"):
        (elsewhere / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    done = annealnet("study", file, "--trials", 4, "--jobs", 2, "--radii", 100, "--json", cwd=elsewhere)
    assert json.loads(done.stdout)["percent"] == [[100] * 5]


def running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.skipif(not Path("/proc/self/stat").exists(), reason="needs /proc")
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "killed"])
def test_no_worker_outlives_the_study(tmp_path, ending):
    touch = f"open({str(tmp_path / 'pid')!r} + str(__import__('os').getpid()), 'w').close()"
    topology = objective(tmp_path, f"{touch} or (x * x).sum()", method={"name": "paper", "rounds": 10**9})
    command = [*COMMAND, "study", save(topology, tmp_path), "--jobs", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as study:
        try:
            wait_until(lambda: len(list(tmp_path.glob("pid*"))) == 3)
        finally:
            os.killpg(study.pid, ending)
        assert "Traceback" not in study.communicate()[1]
    wait_until(lambda: not any(running(file.name[3:]) for file in tmp_path.glob("pid*")))


def test_a_study_in_which_every_trial_diverges_exits_1(tmp_path):
    done = annealnet("study", save(example({"method.c_alpha": 400}), tmp_path), "--trials", 3)
    assert done.returncode == 1
    assert "3 of 3 trials failed" in done.stdout


def test_no_file_is_replaced_unasked(tmp_path):
    (tmp_path / "table.csv").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        output.require_room(tmp_path, output.FILES, force=False)
    with pytest.raises(InputError, match="not a folder"):
        output.require_room(tmp_path / "table.csv" / "below", output.FILES, force=True)
    output.require_room(tmp_path, output.FILES, force=True)


def test_one_command_gives_the_table_and_the_six_figures(tmp_path):
    done = annealnet("figures", EXAMPLE, "--trials", 5, "--at", 100, cwd=tmp_path)
    assert done.returncode == 0
    assert [line.split()[0] for line in done.stdout.splitlines()[3:]] == ["0.05", "0.1", "0.15", "0.2", "0.25"]
    for name in ("g", "f", "field", "path", "success", "disagreement"):
        assert (tmp_path / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_users_names_stay_text_in_figures_and_spreadsheets():
    name = r"=$\nonsense{$"
    agents = {name: {"position": [0, 0, 0], "ranges": {name: 1, "other": 2}}}
    topology = example({"agents": agents, "truth": {name: [1, 0, 0]}, "problem.region": None, "method.start": None})
    study = run(design(topology, at="5", sweep="method.c_gamma=0,1"), 2, 1)
    assert f"'{name}[0]" in output.files(study)["trials.csv"].decode()
    assert name in render("field", study, "svg").decode()
    assert render("g", study, "pdf").startswith(b"%PDF")


@pytest.mark.parametrize(
    ("returned", "method"),
    [("(x * x).sum(-1), 2 * x", "ensemble"), ("0 * x[:, 0], 0 * x - 1e20", {"name": "paper", "rounds": 9})],
    ids=["ensemble", "every trial diverged"],
)
def test_a_python_objective_gets_the_four_figures_that_suit_it(tmp_path, returned, method):
    topology = objective(tmp_path, returned, d=3, vectorized=True, method=method)
    study = run(design(topology), 2, 1)
    assert set(unsuited(topology)) == {"g", "f"}
    for name in FIGURES.keys() - {"g", "f"}:
        assert b"<svg" in render(name, study, "svg")
