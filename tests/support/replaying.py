"""Small recordings, and the `replay` verb run on them."""

import csv
import io
import math
import subprocess
from types import SimpleNamespace

from typer.testing import CliRunner

from agent.errors import InputError
from coordinator.cli import build
from tests.support.live import COMMAND

SENSORS = {"007": (0, 0), "no": (10, 0), "Küche": (10, 10), "d": (0, 10)}
HEADER = ["time", "sensor", "target", "range"]
POINTS = [(2, 3), (2.5, 3), (8, 8)]


def sighting(time, point, target="tag", sensors=SENSORS):
    return [
        [time + 0.01 * n, name, target, round(math.dist(SENSORS[name], point), 6)] for n, name in enumerate(sensors)
    ]


ROWS = sighting(0.1, POINTS[0]) + sighting(0.3, POINTS[1]) + sighting(0.7, POINTS[2])


def table(rows, delimiter=",", newline="\n"):
    return newline.join(delimiter.join(map(str, row)) for row in rows) + newline


def in_this_process(command, caplog):
    caplog.clear()
    done = CliRunner().invoke(build(), command)
    refused = isinstance(done.exception, InputError)
    if not (refused or done.exception is None or isinstance(done.exception, SystemExit)):
        raise done.exception
    stderr = "\n".join([*caplog.messages, done.stderr, str(done.exception) * refused])
    return SimpleNamespace(returncode=2 if refused else done.exit_code, stdout=done.stdout, stderr=stderr)


def in_its_own_process(command, piped):
    done = subprocess.run([*COMMAND, *command], input=piped, capture_output=True)
    assert b"Traceback" not in done.stderr
    return SimpleNamespace(returncode=done.returncode, stdout=done.stdout.decode(), stderr=done.stderr.decode())


def with_fixes(done):
    done.fixes = list(csv.DictReader(io.StringIO(done.stdout)))
    done.points = [(round(float(fix["x"]), 3), round(float(fix["y"]), 3)) for fix in done.fixes if fix["x"]]
    return done
