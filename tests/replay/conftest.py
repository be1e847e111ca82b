import pytest

from tests.support.replaying import HEADER, SENSORS, in_its_own_process, in_this_process, table, with_fixes


@pytest.fixture
def replay(tmp_path, monkeypatch, caplog):
    """Replays rows, or a whole file's text or bytes. `piped` gives it to a process of its own on standard input."""
    monkeypatch.chdir(tmp_path)

    def call(log, *flags, problem="{}", window=0.1, unit="", sensors=SENSORS, piped=False):
        rows = [["sensor", f"x{unit}", f"y{unit}"], *([name, *point] for name, point in (sensors or {}).items())]
        (tmp_path / "sensors.csv").write_text(table(rows), encoding="utf-8")
        (tmp_path / "net.yaml").write_text(f"agents: sensors.csv\nproblem: {problem}\n")
        content = log if isinstance(log, bytes) else (log if isinstance(log, str) else table([HEADER, *log])).encode()
        (tmp_path / "ranges.csv").write_bytes(content)
        command = ["replay", *["net.yaml"] * bool(sensors), "--ranges", "-" if piped else "ranges.csv", *flags]
        command += ["--window", str(window)] if window else []
        return with_fixes(in_its_own_process(command, content) if piped else in_this_process(command, caplog))

    return call
