"""An installed copy does the main job from outside the checkout, beside a user's own agent.py."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import httpx
import pytest

ROOT = Path(__file__).parent.parent
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def from_a_wheel(folder):
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def from_git(folder):
    if not (ROOT / ".git").exists() or not shutil.which("git"):
        pytest.skip("this is not a git checkout")
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [from_a_wheel, from_git])
def test_an_installed_copy_solves_and_serves_the_dashboard(source, tmp_path):
    call(sys.executable, "-m", "venv", "--without-pip", tmp_path / "env")
    python, command = tmp_path / "env/bin/python", tmp_path / "env/bin/annealnet"
    # The dependencies are borrowed, so no index is needed. The .pth file among them that leads here is not read.
    [packages] = (tmp_path / "env/lib").glob("python*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    call(
        *PIP, "--python", python, "install", "--no-deps", "--no-build-isolation", "--ignore-installed", source(tmp_path)
    )
    home = tmp_path / "home"
    home.mkdir()
    (home / "agent.py").write_text("raise SystemExit('the user\\'s own agent.py was imported')")
    options = {"cwd": home, "env": {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}}
    assert call(python, "-c", "import annealnet; print(annealnet.__file__)", **options).startswith(str(packages))
    version = call(python, "-c", "import annealnet; print('annealnet', annealnet.__version__)", **options)
    assert call(command, "--version", **options) == version
    shipped = {path.relative_to(packages / "annealnet") for path in (packages / "annealnet").rglob("*.csv")}
    assert shipped >= {Path("examples/regression/a.csv"), Path("examples/recording/ranges.csv")}
    assert "annealnet run topology.yaml" in call(python, "-m", "annealnet", "init", **options)

    arguments = [command, "run", "--json", "--observe", "--port", "0"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options) as run:
        try:
            url = next(line.split()[1] for line in run.stderr if line.startswith("dashboard:"))
            assert json.loads(run.stdout.readline())["solutions"]["tag"]["x"] == pytest.approx([3, 2], abs=0.05)
            with httpx.Client(base_url=url, trust_env=False, timeout=30) as client:
                files = re.findall(r'(?:src|href)="([^"]+\.(?:js|css))"', client.get("/").text)
                assert len(files) >= 2
                assert all(client.get(file).status_code == 200 for file in files)
        finally:
            run.send_signal(signal.SIGINT)
    assert run.returncode == 0
