"""Each check has a problem that passes it and one that it catches."""

import json
import math

import numpy as np
import pyproj
import pytest

from agent.errors import InputError
from agent.topology import build
from coordinator.check.checklist import CLAIMS, check
from tests.support.paper import EXAMPLE, LINE_OF_F, annealnet, example, objective

BOWL = "(x * x).sum(-1)"
WELLS = f"{BOWL} + np.sin(3 * x + k).sum(-1)"
FAR = {"A3", "A5", "A6"}
NO_WELL = FAR | {"A4", "L3"}


def violations(report):
    return {key for key, finding in report.findings.items() if finding.verdict == "violated"}


def of_objective(folder, returned, d=2):
    return check(objective(folder, returned, d, vectorized=True, method={"name": "paper", "c_alpha": 1}))


def layout(positions, target, **keys):
    agents = {f"s{n}": {"position": p, "ranges": {"tag": math.dist(p, target)}} for n, p in enumerate(positions)}
    return build({"agents": agents} | keys)


def test_the_papers_example_meets_every_assumption_and_c0_is_left_open():
    findings = check(example()).findings
    assert list(findings) == [key for key in CLAIMS if key != "gradient"]
    verdicts = {key: finding.verdict for key, finding in findings.items()}
    assert verdicts.pop("C0") == "not checkable"
    assert set(verdicts.values()) == {"by construction", "supported by sampling"}
    assert "0.125" in findings["C0"].evidence
    assert "(0.4, -0.8)" in findings["L2"].evidence


@pytest.mark.parametrize(
    ("returned", "d"),
    [
        (f"{WELLS}, 2 * x + 3 * np.cos(3 * x + k)", 2),
        (WELLS, 3),
        (f"5 + 1e-6 * ({WELLS})", 2),
        (f"1e8 * ({WELLS})", 1),
    ],
)
def test_a_smooth_objective_is_supported_at_any_scale_but_never_proved(tmp_path, returned, d):
    findings = of_objective(tmp_path, returned, d).findings
    sampled = [f"A{n}" for n in range(1, 8)] + ["L1", "L2", "L3", "L4", "hessian", "stability"]
    assert {findings[key].verdict for key in sampled} == {"supported by sampling"}
    assert findings["gradient"].verdict != "violated"


@pytest.mark.parametrize(
    ("returned", "expected"),
    [
        (f"k * {BOWL}", {"A2"}),
        ("((x * x - 1) ** 2).sum(-1)", {"A1", "A7"}),
        ("(x**4).sum(-1)", {"A1", "A7", "hessian"}),
        (f"({BOWL} - 1) ** 2", {"A1", "A7", "hessian"}),
        ("x[:, 0] ** 2 + 30 * x[:, 1] ** 2", {"A5"}),
        (f"np.sqrt(1 + {BOWL})", {"A3", "A6"}),
        (f"-np.exp(-{BOWL})", FAR),
        ("(x[:, 0] + 0.37 * x[:, 1]) ** 2", NO_WELL | {"hessian"}),
        ("x.sum(-1)", NO_WELL | {"L2"}),
        (f"{BOWL} - 1e-3 * (x**4).sum(-1)", {"A1", "A3", "A4", "A5", "A7", "L2", "L3"}),
        ("((x - 3) ** 2).sum(-1)", {"L2"}),
        (f"{BOWL} + (x[:, 0] > 1)", {"A1", "L1", "L4"}),
        (f"{BOWL} + np.sqrt({BOWL})", {"A1", "L4"}),
        (f"{BOWL} + (np.maximum(x - 1, 0) ** 2).sum(-1)", {"A1", "L4"}),
        (f"{BOWL} + np.abs(np.sin(x - 1) ** 3).sum(-1)", {"L4"}),
        (f"{BOWL} + np.log(x + 2.5).sum(-1)", {"A1"}),
        (f"{BOWL}, 2 * x + 0.1 * rng.standard_normal(x.shape)", set()),
        (f"{BOWL}, 2 * x * (1 + 0.1 * rng.standard_normal(x.shape))", {"A2", "A9"}),
    ],
)
def test_an_objectives_faults_are_caught_and_no_others(tmp_path, returned, expected):
    report = of_objective(tmp_path, returned)
    assert violations(report) == expected
    assert all(report.findings[key].advice for key in expected)


def test_a_jump_is_located(tmp_path):
    finding = of_objective(tmp_path, f"{BOWL} + np.abs(x[:, 1] - 0.7)").findings["A1"]
    assert "the gradient of a1's term jumps" in finding.evidence
    assert finding.point[1] == pytest.approx(0.7, abs=1e-4)


@pytest.mark.parametrize(
    ("returned", "wrong"),
    [
        (f"{WELLS}, 2 * x + 3 * np.cos(3 * x + k) * [1, -1]", "gradient[1]"),
        (f"{BOWL}, 2.002 * x", "gradient["),
        (f"{BOWL}, 2 * x + (k == 3)", "for a3 at"),
        ("x[:, 0] ** 2 * 1e5 + x[:, 1] ** 2, x * [2e5, 1]", "gradient[1]"),
    ],
)
def test_a_wrong_gradient_points_at_the_users_line(tmp_path, returned, wrong):
    finding = of_objective(tmp_path, returned).findings["gradient"]
    assert finding.verdict == "violated"
    assert finding.evidence.startswith(f"{tmp_path / 'model.py'}:{LINE_OF_F}: ")
    assert wrong in finding.evidence


@pytest.mark.parametrize(
    "returned",
    [
        f"{BOWL} + np.abs(x).sum(-1), 2 * x + np.sign(x)",
        f"np.float32({BOWL}), 2 * x",
        f"1e9 + {BOWL}, 2 * x",
        f"{BOWL} + 1e-3 * np.sin(2000 * x).sum(-1), 2 * x + 2 * np.cos(2000 * x)",
    ],
)
def test_a_right_gradient_is_not_blamed_for_kinks_ripples_or_rounding(tmp_path, returned):
    assert of_objective(tmp_path, returned).findings["gradient"].verdict == "supported by sampling"


def test_an_objective_that_fails_inside_the_region_is_bad_input(tmp_path):
    with pytest.raises(InputError, match=f"model.py:{LINE_OF_F}: the objective's value is nan"):
        of_objective(tmp_path, "np.where(x > 0, x, np.nan).sum(-1)")


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"problem.loss": "squared"}, {"A1", "L4"}),
        ({"problem.loss": "huber"}, {"A1", "A3", "A6", "L4"}),
        ({"problem.loss": "cauchy"}, {"A1", "A3", "A6", "L4"}),
        ({"problem.loss": "squared", "agents.s1.sigma": 2}, {"A1", "A2", "L4"}),
        ({"method.tau_beta": 0.5}, {"A11"}),
        ({"method.c_beta": 0}, {"A11"}),
        ({"method.c_gamma": 0}, {"A11", "C0"}),
        ({"method.c_alpha": 40}, {"stability"}),
        ({"method.c_alpha": 40, "method.first_round": None}, set()),
        ({"method.c_beta": 1, "method.tau_beta": 0}, {"A11", "stability"}),
        ({"method.c_beta": 1, "method.tau_beta": 0, "method.first_round": None}, {"A11", "stability"}),
        ({"method.gradient_noise": 2, "link_failure": 0.9}, set()),
    ],
    ids=lambda value: str(sorted(value) if isinstance(value, set) else value),
)
def test_departures_from_the_papers_example_are_caught_and_no_others(changes, expected):
    assert violations(check(example(changes))) == expected


def test_the_squared_losses_corner_is_at_a_sensor_even_in_map_coordinates():
    corner = [500_000, 5_000_000]
    positions = (np.array([[0, 0], [10, 0], [0, 10]]) + corner).tolist()
    finding = check(layout(positions, [500_003, 5_000_004])).findings["A1"]
    assert finding.point == pytest.approx(corner, abs=0.01)
    assert "gradient" in finding.evidence


def test_lambda_2_is_that_of_the_mean_laplacian():
    ring = 2 - 2 * math.cos(2 * math.pi / 5)
    assert check(example({"link_failure": 0.25})).findings["A8"].evidence.endswith(f"is {0.75 * ring:.3g}")


@pytest.mark.parametrize(
    ("positions", "target", "region", "expected", "image"),
    [
        ([[0, 0], [4, 0], [0, 4]], [1, 1], None, set(), None),
        ([[0, 0], [1, 1], [3, 3]], [2, 0], None, {"mirror"}, [0, 2]),
        ([[0, 0], [1, 1], [3, 3]], [2, 2], None, {"A12", "hessian"}, None),
        ([[0, 0], [0, 0], [3, 0]], [2, 1], None, {"A12", "mirror"}, [2, -1]),
        ([[0, 0], [1, 0], [3, 0]], [2, 1], [[-5, 5], [0, 5]], set(), None),
        ([[0, 0, 3], [4, 0, 3], [0, 4, 3], [5, 5, 3]], [2, 1, 1], None, {"mirror"}, [2, 1, 5]),
        ([[0, 0, 3], [4, 0, 3], [0, 4, 3]], [2, 1, 3], [[-9, 9], [-9, 9], [3, 3]], set(), None),
        ([[0, 0], [4, 0], [0, 4]], [1, 1], [[2, 5], [0, 5]], set(), None),
    ],
)
def test_geometry_that_cannot_fix_the_target_is_caught(positions, target, region, expected, image):
    report = check(layout(positions, target, problem={"region": region}))
    assert set(filter(report.applies, violations(report))) == expected
    if image:
        assert min(math.dist(report.findings["mirror"].point, x) for x in (image, target)) < 1e-4


@pytest.mark.parametrize(("third", "expected"), [([0, 4], set()), ([9, 0], {"mirror"}), ([4, 0], {"A12", "mirror"})])
def test_a_layout_is_checked_before_it_has_readings(third, expected):
    agents = {f"s{n}": {"position": position} for n, position in enumerate([[0, 0], [4, 0], third])}
    assert violations(check(build({"agents": agents}))) == expected


CEILING = [[0, 0, 3], [8, 0, 3], [8, 6, 3], [0, 6, 3]]


@pytest.mark.parametrize(
    ("positions", "problem", "mirrored"),
    [
        (CEILING, {"region": [[0, 8], [0, 6], [0, 3]]}, False),
        (CEILING, {"region": [[0, 8], [0, 6], [3.5, 9]]}, False),
        (CEILING, {"region": [[0, 8], [0, 6], [1, 1]]}, False),
        (CEILING, {"region": [[0, 8], [0, 6], [0, 4]]}, True),
        ([[0, 0], [1, 1], [3, 3]], {"region": [[2, 5], [0, 2]]}, False),
        ([[0, 0], [1, 1], [3, 3]], {"region": [[2, 5], [0, 3]]}, True),
        ([[0, 0, 3], [2, 0, 3], [5, 0, 3], [8, 0, 3]], {"region": [[0, 8], [0, 6], [0, 3]]}, True),
        ([[50, 8], [50.001, 8], [50.002, 8]], {"frame": "wgs84", "region": [[50, 50.01], [8, 8.01]]}, False),
    ],
)
def test_a_region_rules_a_mirror_out_before_there_are_readings(positions, problem, mirrored):
    agents = {f"s{n}": {"position": position} for n, position in enumerate(positions)}
    assert ("mirror" in violations(check(build({"agents": agents, "problem": problem})))) == mirrored


@pytest.mark.parametrize(("last", "expected"), [([20, 0], {"mirror"}), ([5, 9], set())])
def test_other_kinds_of_reading_are_checked_for_a_second_answer(last, expected):
    places = [[0, 0], [6, 0], [13, 0], last]
    agents = {f"s{n}": {"position": p, "arrivals": {"tag": math.dist(p, [8, 3])}} for n, p in enumerate(places)}
    agents["s0"]["ranges"] = {"tag": math.hypot(8, 3)}
    assert violations(check(build({"agents": agents, "problem": {"speed": 1}}))) == expected


def test_a_region_settles_no_mirror_pair_for_the_papers_method():
    topology = layout([[0, 0], [1, 0], [3, 0]], [2, 1], problem={"region": [[-5, 5], [0, 5]]}, method="paper")
    assert "mirror" in violations(check(topology))


@pytest.mark.parametrize(("third", "expected"), [([50.002, 8.0], {"mirror"}), ([50.002, 8.003], set())])
def test_sensors_in_degrees_are_checked_for_a_mirror_image(third, expected):
    agents = {
        f"s{n}": {"position": p, "ranges": {"tag": pyproj.Geod(ellps="WGS84").inv(p[1], p[0], 8.001, 50.001)[2]}}
        for n, p in enumerate([[50.0, 8.0], [50.0005, 8.0], third])
    }
    report = check(build({"agents": agents, "problem": {"frame": "wgs84"}}))
    assert violations(report) == expected
    assert report.findings["A1"].verdict == "not checkable"


def test_an_ensemble_file_is_told_which_lines_bear_on_it():
    before, _, after = check(example({"method": "ensemble"})).as_text().partition("does not rely on the rest")
    assert [line.split()[0] for line in before.splitlines()[:-2]] == ["A8", "A12", "L2", "hessian", "mirror"]
    assert "A11" in after


def test_the_command_exits_0_with_one_line_of_json_even_if_something_is_violated(tmp_path):
    file = tmp_path / "cold.yaml"
    file.write_text(EXAMPLE.read_text().replace("c_gamma: 1", "c_gamma: 0"))
    done = annealnet("check", file, "--json")
    [line] = done.stdout.splitlines()
    assert done.returncode == 0
    assert [row["id"] for row in json.loads(line)["checks"] if row["verdict"] == "violated"] == ["A11", "C0"]


def test_a_graph_that_is_not_connected_is_refused(tmp_path):
    file = tmp_path / "apart.yaml"
    file.write_text(EXAMPLE.read_text().replace("links: ring", "links: [[s1, s2], [s3, s4], [s4, s5]]"))
    done = annealnet("check", file)
    assert (done.returncode, done.stdout) == (2, "")
    assert "disconnected" in done.stderr
