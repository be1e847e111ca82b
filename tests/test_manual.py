"""The commands and files in the README, the docs and the examples work as printed."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import annealnet

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TOPOLOGIES = sorted(path.relative_to(ROOT).as_posix() for path in (ROOT / "examples").rglob("*.yaml"))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def scripts():
    """The lines of each block or example's comment that run the command on the examples, and stand alone."""
    texts = [block for page in PAGES for block in blocks(page, "sh")]
    texts += [re.sub(r"(?m)^#\s*", "", (ROOT / name).read_text()) for name in TOPOLOGIES]
    seen = set()
    for text in texts:
        lines = [re.sub(r"\s+#.*", "", line) for line in text.replace("\\\n", "").splitlines()]
        lines = [
            line
            for line in lines
            if re.match(r"annealnet (?!serve|observe|status|feed)(?!.*--observe).*examples/", line)
        ]
        if lines := [line for line in lines if line not in seen]:
            seen.update(lines)
            yield pytest.param(lines, id=lines[0][10:60])


def shell(line, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(line, shell=True, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("lines", list(scripts()))
def test_the_commands_on_the_examples_succeed(lines, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    # The paper's 10,000 rounds would take a minute of these tests, and tests/paper runs them all.
    paper = tmp_path / "examples/paper.yaml"
    paper.write_text(paper.read_text().replace("rounds: 10000", "rounds: 200"))
    for line in lines:
        assert shell(line, tmp_path) or ">" in line


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_every_example_loads(name):
    assert len(annealnet.load(ROOT / name).agents) > 2


def test_the_readmes_commands_give_an_answer(tmp_path):
    run = shlex.quote(str(ROOT / "scripts/run"))
    assert "11.99" in shell(run, tmp_path)
    assert "simulate" in shell(f"{run} --help", tmp_path)
    assert "converged" in shell("annealnet init && annealnet run", tmp_path)


def test_the_first_run_prints_what_it_shows(tmp_path):
    page = ROOT / "docs/first-run.md"
    (tmp_path / "net.yaml").write_text(blocks(page, "yaml")[0])
    command, _, *shown = blocks(page, "console")[0].splitlines()
    _, *printed = shell(command.removeprefix("$ "), tmp_path).splitlines()
    assert [line.split() for line in printed] == [line.split() for line in shown]


def test_the_first_topology_in_the_reference_raises_no_warning(tmp_path):
    (tmp_path / "net.yaml").write_text(blocks(ROOT / "docs/topology.md", "yaml")[0])
    solution = annealnet.simulate(annealnet.load(tmp_path / "net.yaml")).solutions["tag"]
    assert (solution.status, solution.warnings) == ("ok", [])


@pytest.mark.parametrize(("number", "printed"), list(enumerate([r"converged \[", r"True \[", r"[\d.]+ \[.* fixes: "])))
def test_the_python_page_runs(number, printed, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    exec(blocks(ROOT / "docs/python.md", "python")[number], {})
    assert re.match(printed, capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings], link
