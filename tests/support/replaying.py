"""Small recordings, and the `replay` verb run on them."""

import csv
import gzip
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


# One walk, as different hardware and people write it.
ANCHORS = {"0C9A": (0, 0), "1E20": (10, 0), "7150": (10, 10), "D2AF": (0, 10)}
TOPOLOGY = {"agents": {name: {"position": point} for name, point in ANCHORS.items()}}
WALK = [(1 + 0.5 * k, 2 + 0.25 * k) for k in range(8)]
SETS = [{name: round(math.dist(at, point), 2) for name, at in ANCHORS.items()} for point in WALK]
del SETS[3]["7150"]
MAY_17 = 1715904000


def long(header="time,sensor,target,range", time=lambda t: t, rest="{n},tag,{r}"):
    rows = (
        f"{time(k + 0.5)},{rest.format(n=n, r=r, cm=round(100 * r))}"
        for k, at in enumerate(SETS)
        for n, r in at.items()
    )
    return "\n".join([header, *rows]) + "\n"


def wide(header, time="{t},"):
    rows = (time.format(t=k + 0.5) + ",".join(str(at.get(n, "")) for n in ANCHORS) for k, at in enumerate(SETS))
    return "\n".join([header, *rows]) + "\n"


def les(before=lambda k: ""):
    anchor = "{}[{:.2f},{:.2f},0.00]={:.2f} ".format
    lines = ("".join(anchor(n, *ANCHORS[n], r) for n, r in at.items()) for at in SETS)
    return "".join(f"{before(k)}{line}le_us=2990 est[1.00,2.00,0.00,87]\r\n" for k, line in enumerate(lines))


def lec():
    anchor = ",AN{},{},{:.2f},{:.2f},0.00,{:.2f}".format
    lines = ("".join(anchor(i, n, *ANCHORS[n], r) for i, (n, r) in enumerate(at.items())) for at in SETS)
    return "dwm> lec\n" + "".join(f"DIST,{line.count('AN')}{line},POS,1.00,2.00,0.00,87\n" for line in lines)


# Each with the time of its first readings.
FORMS = {
    "gzip": (gzip.compress(long().encode()), 0.5),
    "no target": (long("time,sensor,range", rest="{n},{r}"), 0.5),
    "time of day": (long(time=lambda t: f"14:05:{t:06.3f}"), 50700.5),
    "afternoon": (long(time=lambda t: f"2:05:{t:04.1f} PM"), 50700.5),
    "over midnight": (long(time=lambda t: f"23:59:{57 + t}" if t < 3 else f"00:00:0{t - 3}"), 86397.5),
    "no hour": (long(time=lambda t: f"05:{t:04.1f}"), 300.5),
    "day first": (long(time=lambda t: f"17/05/2024 00:00:{t:04.1f}"), MAY_17 + 0.5),
    "dotted": (long(time=lambda t: f"02.05.24 00:00:{t:04.1f}"), MAY_17 - 15 * 86400 + 0.5),
    "month first": (long(time=lambda t: f"5/17/2024 12:00:{t:04.1f} AM"), MAY_17 + 0.5),
    "month shown by the next day": (
        long(time=lambda t: f"05/02/2024 23:59:{57 + t}" if t < 3 else f"05/03/2024 00:00:0{t - 3}"),
        MAY_17 - 14 * 86400 - 2.5,
    ),
    "named month": (long(time=lambda t: f"17-May-2024 00:00:{t:04.1f}"), MAY_17 + 0.5),
    "date apart": (long("date,time,sensor,target,range", lambda t: f"17/05/2024,00:00:{t:04.1f}"), MAY_17 + 0.5),
    "epoch ms": (long(time=lambda t: round((MAY_17 + t) * 1000)), MAY_17 + 0.5),
    "epoch ns": (long(time=lambda t: round((MAY_17 + t) * 10**9)), MAY_17 + 0.5),
    "serial dates": (long(time=lambda t: f"{45429 + t / 86400:.10f}"), MAY_17 + 0.5),
    "serial times": (long(time=lambda t: f"{0.5 + t / 86400:.10f}"), 43200.5),
    "unix time": (long("unix_time,anchor,tag,range", lambda t: MAY_17 + t), MAY_17 + 0.5),
    "full width": (long(time=lambda t: "".join(chr(ord(sign) + 0xFEE0) for sign in str(t))), 0.5),
    "units in cells": (long(time=lambda t: f"{t * 1000} ms", rest="{n},tag,{r} m"), 0.5),
    "centimetres": (long(rest="{n},tag,{cm}cm"), 0.5),
    "stranger": (long() + "3.5,FFFF,tag,3.3\n", 0.5),
    "wide": (wide("time,0C9A,1E20,7150,D2AF"), 0.5),
    "wide with words": (wide("t,tag,range_0c9a,1E20 (m),7150 distance,d_D2AF", "{t},tag,"), 0.5),
    "wide with phrases": (wide("Date/Time,Distance to 0C9A (m),anchor_1E20,Sensor 7150,range to D2AF"), 0.5),
    "wide with no time": (wide("0C9A,1E20,7150,D2AF", ""), 0),
    "wide with a total": (wide("time,0C9A,1E20,7150,D2AF") + "Total,30,60,70,60\n", 0.5),
    "in colour": (long(rest="\x1b[32m{n}\x1b[0m,tag,{r}"), 0.5),
    "les": (les(), 0),
    "les after noise": (b"\0\x81\xff\r\ndwm> les\r\n" + les().encode() + b"0C9A[0.00,0.00,0.00]=4.2", 0),
    "les with times": (les(lambda k: f"[2024-05-17 00:00:00.{k}] "), MAY_17),
    "lec": (lec(), 0),
    "lec from PowerShell": (lec().encode("utf-16"), 0),
}
