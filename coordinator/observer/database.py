"""The recording's file: its schema, and opening it without harming a file that is not one."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from agent.errors import InputError
from coordinator.observer.migration import migrate

APPLICATION_ID = int.from_bytes(b"anet")
VERSION = 2
# The first with `ON CONFLICT ... DO UPDATE`.
OLDEST_SQLITE = (3, 24)
DEFAULT_MEGABYTES = 256
# The write-ahead log is cut back to this size whenever it has been copied into the file.
LOG_BYTES = 4 * 2**20

# A new recording starts as version 1 and is migrated like an old one, so the two cannot differ.
FIRST_SCHEMA = f"""
BEGIN IMMEDIATE;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = 1;
CREATE TABLE bound AS SELECT {DEFAULT_MEGABYTES} AS megabytes;
-- The network from its start until no process of it is left. `settings` are the public ones, as JSON.
CREATE TABLE runs (
    id INTEGER PRIMARY KEY AUTOINCREMENT, started REAL NOT NULL, digest TEXT NOT NULL, settings TEXT NOT NULL,
    dimension INTEGER
);
-- One process of one agent. Its rounds up to `cursor` have been dealt with.
CREATE TABLE boots (
    id INTEGER PRIMARY KEY AUTOINCREMENT, run INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
    agent TEXT NOT NULL, name TEXT NOT NULL, cursor INTEGER NOT NULL, UNIQUE (agent, name, run)
);
-- `name` is what the agents call it, and `result` is the first that came.
CREATE TABLE solves (
    id INTEGER PRIMARY KEY AUTOINCREMENT, run INTEGER NOT NULL REFERENCES runs, name TEXT NOT NULL,
    seen REAL NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL, result INTEGER
);
CREATE INDEX solves_by_name ON solves (run, name);
CREATE INDEX solves_by_round ON solves (run, last);
-- One agent's part in one solve.
CREATE TABLE tracks (
    id INTEGER PRIMARY KEY AUTOINCREMENT, solve INTEGER NOT NULL REFERENCES solves ON DELETE CASCADE,
    agent TEXT NOT NULL, boot INTEGER NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL, UNIQUE (solve, agent)
);
CREATE INDEX tracks_by_boot ON tracks (boot, last);
-- `estimate` and `cost` are JSON objects, by target.
CREATE TABLE rounds (
    track INTEGER NOT NULL REFERENCES tracks ON DELETE CASCADE, round INTEGER NOT NULL, status TEXT NOT NULL,
    temperature REAL, estimate TEXT NOT NULL, cost TEXT NOT NULL, PRIMARY KEY (track, round)
) WITHOUT ROWID;
CREATE TABLE chains (
    solve INTEGER NOT NULL REFERENCES solves ON DELETE CASCADE, round INTEGER NOT NULL, points TEXT NOT NULL,
    PRIMARY KEY (solve, round)
);
CREATE TABLE results (
    id INTEGER PRIMARY KEY AUTOINCREMENT, track INTEGER NOT NULL UNIQUE REFERENCES tracks ON DELETE CASCADE,
    body TEXT NOT NULL
);
-- `track` is the one that follows the gap.
CREATE TABLE gaps (
    track INTEGER NOT NULL REFERENCES tracks ON DELETE CASCADE, first INTEGER NOT NULL, last INTEGER NOT NULL,
    cause TEXT NOT NULL, PRIMARY KEY (track, first, cause)
);
COMMIT;
"""


def connect(path: Path, mode: str = "ro", beside: Path | None = None) -> sqlite3.Connection:
    """Transactions are explicit. Any thread may use the connection, but only one at a time.

    The tables of `beside` are there too, to be read.
    """
    uri = f"{path.absolute().as_uri()}?mode={mode}"
    connection = sqlite3.connect(uri, uri=True, isolation_level=None, check_same_thread=False)
    connection.row_factory = sqlite3.Row
    if beside:
        connection.execute("ATTACH ? AS beside", (f"{beside.absolute().as_uri()}?mode=ro",))
    return connection


def supplement(path: Path, scratch: Path) -> None:
    """Puts what version 1 lacks into another file, so that an old recording is served without being changed."""
    with _blaming(path), closing(connect(scratch, "rwc", path)) as connection:
        migrate(connection, "beside")


def verify(path: Path) -> int:
    """Gives the file's version. Raises `InputError` unless it is a recording that this annealnet can read."""
    _check_sqlite()
    with _blaming(path):
        if not path.is_file():
            raise InputError("there is no recording here: give a topology FILE to make one, or another --db", path)
        # SQLite may repair a database as it opens it, so it is not shown anybody else's.
        with path.open("rb") as file:
            header = file.read(72)
        if not header.startswith(b"SQLite format 3\0") or int.from_bytes(header[68:]) != APPLICATION_ID:
            raise InputError("this is not an annealnet recording, and was left alone: choose another --db", path)
        with closing(connect(path)) as connection:
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            if version > VERSION:
                cause = f"this recording has schema version {version}, and this annealnet reads up to {VERSION}"
                raise InputError(f"{cause}: upgrade annealnet, or choose another --db", path)
            connection.execute("SELECT max(id) FROM runs")
            return int(version)


def open_to_write(path: Path, megabytes: int | None) -> sqlite3.Connection:
    """Makes the recording if need be. It remembers `megabytes`, so that a later start cannot shrink it by default."""
    _check_sqlite()
    with _blaming(path):
        if not path.parent.is_dir():
            raise InputError("the folder for the recording does not exist", path)
        if path.exists() and not path.is_file():
            raise InputError("--db must name a file", path)
        if not path.exists() or not path.stat().st_size:
            # Before the log is switched on, so that the file's own header says whose it is from the start.
            with closing(connect(path, "rwc")) as connection:
                connection.executescript(FIRST_SCHEMA)
        verify(path)
        connection = connect(path, "rw")
        connection.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA foreign_keys = ON;"
            f"PRAGMA secure_delete = OFF; PRAGMA journal_size_limit = {LOG_BYTES};"
        )
        migrate(connection)
        connection.execute("UPDATE bound SET megabytes = coalesce(?, megabytes)", (megabytes,))
        return connection


def _check_sqlite() -> None:
    with closing(sqlite3.connect(":memory:")) as connection, suppress(sqlite3.Error):
        if sqlite3.sqlite_version_info >= OLDEST_SQLITE and connection.execute("SELECT * FROM json_each('[]')"):
            return
    needed = "{}.{} or later, with its JSON functions".format(*OLDEST_SQLITE)
    raise InputError(f"the observer needs SQLite {needed}, and this Python has {sqlite3.sqlite_version}")


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"cannot be used as a recording: {getattr(error, 'strerror', error)}", path) from None
