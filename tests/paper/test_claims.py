"""What the paper says of its example."""

import math
from itertools import pairwise

import numpy as np
import pytest

from coordinator.study.design import design
from coordinator.study.recursion import RecursionTrials
from coordinator.study.running import run
from coordinator.study.terms import landscapes, summed
from tests.support.paper import example

TABLE_I = [
    [8, 10, 13, 14, 18],
    [29, 26, 39, 41, 50],
    [44, 45, 52, 56, 72],
    [59, 62, 70, 71, 84],
    [69, 69, 75, 83, 89],
]
TARGET, LOCAL_MINIMUM = np.array([0.4, -0.8]), np.array([0.8, 0.3])


@pytest.fixture(scope="module")
def study():
    return run(design(example()), 400, jobs=1)


def disagreement(study, mark):
    return np.median(study.series[0].record.disagreement[:, study.marks.index(mark)])


def test_table_i_is_reproduced_within_the_sampling_error_of_its_100_trials(study):
    assert (study.at, study.radii) == ([500, 1000, 2000, 5000, 10_000], [0.05, 0.1, 0.15, 0.2, 0.25])
    percent = study.percent(study.series[0], study.at)[0]
    assert np.sqrt(np.mean((percent - TABLE_I) ** 2)) < 5.5


def test_the_agents_reach_consensus(study):
    spread = [disagreement(study, mark) for mark in (10, 100, 1000, 10_000)]
    assert all(later < earlier / 2 for earlier, later in pairwise(spread))
    assert spread[-1] < 0.03


def test_without_the_consensus_term_they_do_not():
    assert disagreement(run(design(example({"method.c_beta": 0}), at="1000"), 20, jobs=1), 1000) > 0.5


def test_with_the_noise_off_every_trial_stays_in_the_local_minimum():
    final = run(design(example({"method.c_gamma": 0}), at="3000"), 3, jobs=1).series[0].record.final
    assert np.linalg.norm(final - LOCAL_MINIMUM, axis=-1).max() < 0.1


def test_with_the_noise_on_most_trials_escape(study):
    assert np.mean(study.distances(study.series[0], [10_000]) < 0.5) > 0.85


def test_the_examples_own_seed_escapes():
    trial = RecursionTrials(example(), [example().seed])
    trial.advance(10_000, lambda: None)
    assert np.linalg.norm(trial.states.mean(1) - TARGET) < 0.1


def test_the_spread_of_the_mean_state_matches_the_gibbs_density():
    """Within a basin the density is proportional to exp(-2 c_alpha log log t U(x) / c_gamma^2)."""
    topology = example({"method.start": TARGET.tolist(), "method.first_round": 256, "method.c_gamma": 0.7})
    # That is the limit as alpha_t / beta_t vanishes. Tight consensus gets there in fewer rounds than the ring does.
    topology = topology.changed({"links": "complete", "method.c_beta": 1})
    offsets = np.stack(np.meshgrid(*[np.linspace(-0.6, 0.6, 201)] * 2), -1).reshape(-1, 2)
    cost = summed([landscape.term for landscape in landscapes(topology)])((TARGET + offsets)[:, None])[0][:, 0]
    density = np.exp(-2 * 8 * math.log(math.log(256 + 512)) * cost / 0.7**2)
    found = run(design(topology, at="512"), 2000, jobs=1).series[0].record.final[:, 0]
    # A variance from 2,000 samples has a standard error of 3%.
    ratios = np.linalg.eigvals(np.linalg.solve(np.cov(offsets.T, aweights=density), np.cov(found.T)))
    assert ratios == pytest.approx([1, 1], abs=0.1)


def test_random_links_that_are_connected_only_on_average_still_work():
    # With each link down 60% of the time, the ring is connected in one round of eleven.
    study = run(design(example({"link_failure": 0.6}), at="5000", radii="0.5"), 60, jobs=1)
    assert study.percent(study.series[0], study.at)[0][0, 0] > 70
    assert disagreement(study, 5000) < 0.08
