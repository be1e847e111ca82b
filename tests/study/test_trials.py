"""A study's trials are the network's own runs, and are scored and counted rightly."""

import tracemalloc

import numpy as np
import pyproj
import pytest
from scipy.stats import binomtest

from agent.errors import InputError
from agent.topology import build
from coordinator.simulate import simulate
from coordinator.study import running
from coordinator.study.design import design, rounds_up_to
from coordinator.study.output import as_text
from coordinator.study.running import run
from coordinator.study.trials import trial_seed
from tests.support.paper import LINE_OF_F, example, objective

PAPER = {"name": "paper", "c_alpha": 1, "start": [1, 1]}
TWO_TARGETS = {"agents.s1.ranges.other": 1, "agents.s3.ranges.other": 2, "agents.s3.sigma": 2, "truth.other": [0, 1]}


def assert_each_trial_runs_alone(topology, at, trials=3):
    asked = design(topology, at=at)
    record = run(asked, trials, jobs=1).series[0].record
    for k in (0, trials - 1):
        solutions = simulate(asked.trial(k)).solutions
        assert record.final[k] == pytest.approx(np.array([one.x for one in solutions.values()]), abs=1e-9)
        furthest = max(np.linalg.norm(np.subtract(solutions[name].x, x)) for name, x in topology.truth.items())
        assert record.distance[k, -1] == pytest.approx(furthest, abs=1e-9)
    return record


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"link_failure": 0.3, "method.gradient_noise": 0.5, "links": "star"},
        TWO_TARGETS | {"problem.loss": "huber", "method.first_round": None, "method.start": None},
        {"method.start": [9, 0], "method.first_round": 500, "method.rounds": 5},
        {"agents": {"alone": {"position": [0, 0], "ranges": {"target": 1}}}, "link_failure": 0.5},
    ],
    ids=["plain", "lossy", "two targets", "outer piece", "one agent"],
)
def test_a_trial_of_the_papers_method_equals_its_run_alone(changes):
    record = assert_each_trial_runs_alone(example(changes), "260")
    assert len(np.unique(record.distance[:, -1])) == 3


@pytest.mark.parametrize(
    ("returned", "vectorized"),
    [
        ("(x * x + np.sin(k * x)).sum(-1), 2 * x + k * np.cos(k * x)", True),
        ("(x * x + np.sin(k * x)).sum()", False),
        ("(x * x).sum(-1), 2 * x + rng.standard_normal(x.shape)", True),
    ],
    ids=["vectorised", "value only", "minibatch"],
)
def test_so_does_one_of_a_python_objective(tmp_path, returned, vectorized):
    assert_each_trial_runs_alone(objective(tmp_path, returned, vectorized=vectorized, method=PAPER), "30")


def test_so_does_one_of_the_ensemble_which_keeps_its_answer(tmp_path):
    record = assert_each_trial_runs_alone(example({"method": "ensemble"}), "1,5000")
    assert np.isnan(record.distance[:, 0]).all()
    assert record.distance[:, -1].max() < 1e-6
    assert record.rounds < 400
    assert_each_trial_runs_alone(objective(tmp_path, "(x * x).sum(-1), 2 * x", vectorized=True), None, 1)


def test_distances_between_degrees_are_in_metres_across_the_date_line():
    geod, sensors = pyproj.Geod(ellps="WGS84"), [[10, 179.999], [10.002, -179.999], [9.999, -179.998]]
    agents = {
        f"s{n}": {"position": p, "ranges": {"tag": geod.inv(p[1], p[0], 180, 10)[2]}} for n, p in enumerate(sensors)
    }
    lon, lat, _ = geod.fwd(180, 10, 90, 7)
    study = run(design(build({"agents": agents, "problem": {"frame": "wgs84"}, "truth": {"tag": [lat, lon]}})), 2, 1)
    assert study.distances(study.series[0], study.at[-1:]) == pytest.approx(7, abs=1e-3)


def test_round_0_is_the_start():
    assert run(design(example(), at="0"), 2, 1).series[0].record.distance == pytest.approx(np.hypot(0.4, 1.1))


def test_files_with_other_seeds_share_no_trial():
    assert len({trial_seed(seed, k) for seed in range(20) for k in range(100)}) == 2000


def test_batches_and_workers_change_no_number(monkeypatch):
    asked = design(example({"link_failure": 0.2}), at="50")
    whole = run(asked, 7, jobs=1).series[0].record
    monkeypatch.setattr(running, "BATCH_SIZE", 20)
    done = []
    split = run(asked, 7, jobs=2, report=done.append).series[0].record
    assert split.distance == pytest.approx(whole.distance, abs=1e-12)
    assert max(done) == pytest.approx(1)


@pytest.mark.parametrize(
    ("returned", "reason"),
    [
        ("0 * x[:, 0], np.where(x > 1.3, -100 * x, x - 1)", "diverged"),
        ("np.where(x > 2.01, np.nan, 0).sum(-1), x - 1.7", f"model.py:{LINE_OF_F}"),
    ],
)
def test_a_trial_that_fails_is_a_miss_and_leaves_the_others_as_they_were(tmp_path, returned, reason):
    method = PAPER | {"first_round": 10, "c_gamma": 0.3 if reason == "diverged" else 0.8}
    asked = design(objective(tmp_path, returned, vectorized=True, method=method, link_failure=0.1), "60", "1e20")
    study = run(asked, 12, jobs=1)
    record = study.series[0].record
    alone = [simulate(asked.trial(k)) for k in range(12)]
    failed = [result.status == "stalled" for result in alone]
    assert 0 < sum(failed) < 12
    assert [bool(failure) for failure in record.failures] == failed
    assert record.final[~np.array(failed), 0] == pytest.approx(
        np.array([r.solutions["x"].x for r in alone if r.solutions])
    )
    assert study.percent(study.series[0], [60])[0] == pytest.approx(100 - 100 * sum(failed) / 12)
    assert f"{sum(failed)} of 12 trials failed" in as_text(study)
    assert reason in as_text(study)


def test_a_stalled_ensemble_is_reported(tmp_path):
    study = run(design(objective(tmp_path, "x.sum(-1) * np.nan", vectorized=True)), 2, 1)
    assert not study.answered
    assert not study.percent(study.series[0], study.at[-1:])[0].any()


def test_the_intervals_are_wilsons():
    study = run(design(example(), at="100", radii="1e-9,0.5,100"), 30, 1)
    for percent, *interval in np.stack(study.percent(study.series[0], [100]), -1)[:, 0]:
        expected = binomtest(round(percent * 0.3), 30).proportion_ci(method="wilson")
        assert interval == pytest.approx(100 * np.array(expected), abs=1e-4)


def test_memory_does_not_grow_with_the_rounds():
    def peak(rounds):
        asked = design(example({"problem.loss": "squared"}), at=str(rounds))
        tracemalloc.start()
        run(asked, 10, jobs=1)
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    assert peak(600) * 1.1 > peak(4000)


def test_a_sweep_changes_one_setting_and_keeps_the_seeds():
    study = run(design(example(), at="40", sweep="method.c_gamma=1, 1e-9"), 4, 1)
    loud, quiet = (series.record.final for series in study.series)
    assert loud == pytest.approx(run(design(example(), at="40"), 4, 1).series[0].record.final)
    assert np.ptp(quiet, axis=0).max() < 1e-6 < np.ptp(loud, axis=0).min()


def test_a_sweep_takes_words_lists_and_methods():
    assert [len(v.topology.graph.links) for v in design(example(), sweep="links=line,complete").variants] == [4, 10]
    assert design(example(), sweep="method.start=[0,1],[2,3]").variants[1].topology.method.start == [2, 3]
    paper, ensemble = (v.topology.method for v in design(example(), sweep="method.name=paper,ensemble").variants)
    assert (paper, ensemble.name) == (example().method, "ensemble")


def test_the_defaults_follow_the_problem(tmp_path):
    longer = {f"agents.s{n}.ranges.target": 1500 for n in range(1, 6)}
    asked = design(example(longer | {"method.rounds": 3}))
    assert (asked.at, asked.radii) == ([1, 2, 3], [50, 100, 150, 200, 250])
    assert design(objective(tmp_path, "x")).radii == [1e-4, 1e-3, 1e-2, 0.1]
    assert [rounds_up_to(n) for n in (2, 100, 101)] == [[1, 2], [5, 10, 20, 50, 100], [10, 20, 50, 100, 200]]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"truth": {}}, {}, r"paper.yaml.*needs `truth: \{target: "),
        ({"truth": {"targte": [0, 0]}}, {}, "did you mean 'target'"),
        ({"agents": {"a": {"position": [0, 0]}}}, {}, "no agent has a reading"),
        ({}, {"at": "10,x"}, "--at takes numbers"),
        ({}, {"at": ""}, "--at takes numbers"),
        ({}, {"at": "2.5"}, "whole numbers"),
        ({}, {"at": "-1"}, "whole numbers"),
        ({}, {"radii": "nan"}, "--radii takes numbers"),
        ({}, {"radii": "1,0"}, "above 0"),
        ({}, {"sweep": "method.c_gamma"}, "a setting and its values"),
        ({}, {"sweep": "links=[a"}, "a setting and its values"),
        ({}, {"sweep": "method.c_gama=1"}, "c_gamma"),
        ({}, {"sweep": "c_gamma=1"}, "under `method`"),
        ({}, {"sweep": "link_failure=0,1"}, "--sweep link_failure=1: "),
    ],
)
def test_what_cannot_be_studied_is_refused_with_its_cause(changes, options, message):
    with pytest.raises(InputError, match=message):
        design(example(changes), **options)
