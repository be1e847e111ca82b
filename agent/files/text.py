"""Bytes to text, for every file that users bring."""

import codecs
import gzip
import io
import logging
import os
import re
import sys
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, lru_cache
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from agent.errors import InputError
from agent.limits import MAX_DOCUMENT_BYTES

log = logging.getLogger(__name__)

CHUNK = 2**20
STDIN = Path("-")
GZIP = b"\x1f\x8b"
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
SIGNATURES = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Office document",
    GZIP: "compressed twice",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"%PDF-": "a PDF",
    b"{\\rtf": "rich text",
}
# Neither ASCII nor what "surrogateescape" makes of a byte that is not UTF-8.
WIDE = re.compile("[^\x00-\x7f\udc80-\udcff]")
ESCAPE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


@contextmanager
def open_text(path: Path, limit: int, captured: Callable[[str], bool] | None = None) -> Iterator[IO[str]]:
    """Open a file of at most `limit` bytes, in whatever encoding it has. Every line ending becomes a newline.

    It may be compressed with gzip, and `-` is standard input. `captured` knows the start of a capture from a serial
    port, in which stray bytes are no fault.
    """
    with ExitStack() as stack:
        try:
            raw: IO[bytes] = stack.enter_context(
                os.fdopen(os.dup(_stdin(limit)), "rb") if path == STDIN else path.open("rb")
            )
            if path != STDIN and not path.is_file():
                raw = _spool(raw, stack.enter_context(TemporaryFile()), limit)
            raw.seek(0)
            if raw.read(2) == GZIP:
                raw = _unpack(raw, stack.enter_context(TemporaryFile()), limit, path)
            if raw.seek(0, io.SEEK_END) > limit:
                raise InputError(f"the file is larger than the limit of {limit // 2**20:,} MB", path)
            raw.seek(0)
            noisy = captured and captured(raw.read(2**16).decode("latin-1"))
            encoding = "utf-8-sig" if noisy else _encoding(raw, path)
        except OSError as error:
            raise InputError(f"cannot be read: {(error.strerror or str(error)).lower()}", path) from None
        raw.seek(0)
        yield stack.enter_context(io.TextIOWrapper(raw, encoding, "replace"))


def stream_lines(pipe: io.BufferedReader, longest: int) -> Iterator[str]:
    """The lines of a pipe as they come, cut into pieces of at most `longest`. A stray byte spoils only its line."""
    raw: io.BufferedReader | gzip.GzipFile = gzip.GzipFile(fileobj=pipe) if pipe.peek(2)[:2] == GZIP else pipe
    head = raw.peek(4)
    encoding = next((encoding for mark, encoding in MARKS.items() if head.startswith(mark)), "utf-8")
    file = io.TextIOWrapper(raw, encoding, "surrogateescape" if encoding == "utf-8" else "replace")
    while line := file.readline(longest):
        if encoding == "utf-8" and not line.isascii() and not WIDE.search(line):
            line = line.encode(errors="surrogateescape").decode("cp1252", "replace")
        yield line


def read_text(path: Path, limit: int) -> str:
    with open_text(path, limit) as file:
        # Old Windows tools end a file with Ctrl-Z.
        return compose_accents(file.read().lstrip("\ufeff").rstrip("\x1a"))


def compose_accents(text: str) -> str:
    """macOS may store ü as u and two dots. Both look alike, so they must be the same name."""
    return unicodedata.normalize("NFC", text)


def plain_line(line: str) -> str:
    """Without the colours and cursor moves of a terminal from which it was captured."""
    return compose_accents(ESCAPE.sub("", line) if "\x1b" in line else line)


def _spool(pipe: IO[bytes], copy: IO[bytes], limit: int) -> IO[bytes]:
    """A pipe can be read only once, and finding its encoding takes a pass of its own."""
    while copy.tell() <= limit and (chunk := pipe.read(CHUNK)):
        copy.write(chunk)
    return copy


@cache
def _stdin(limit: int) -> int:
    """The descriptor of a copy of standard input, which stays open: one log may give both sensors and readings."""
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("nothing is piped to standard input", STDIN)
    with TemporaryFile() as copy:
        _spool(sys.stdin.buffer, copy, limit)
        return os.dup(copy.fileno())


def _unpack(packed: IO[bytes], copy: IO[bytes], limit: int, path: Path) -> IO[bytes]:
    packed.seek(0)
    whole_lines = 0
    try:
        with gzip.GzipFile(fileobj=packed, mode="rb") as file:
            while copy.tell() <= limit and (chunk := file.read1(CHUNK)):
                if b"\n" in chunk:
                    whole_lines = copy.tell() + chunk.rindex(b"\n") + 1
                copy.write(chunk)
    except EOFError:
        # A log that is still being written is worth reading. Half a topology is another topology.
        if limit <= MAX_DOCUMENT_BYTES:
            raise InputError("the gzip file is cut short", path) from None
        _note(f"{path}: the gzip file is cut short, and is read as far as it goes")
        copy.truncate(whole_lines)
    except (gzip.BadGzipFile, zlib.error) as error:
        raise InputError(f"the gzip file is damaged: {error}", path) from None
    return copy


def _encoding(raw: IO[bytes], path: Path) -> str:
    raw.seek(0)
    head = raw.read(1024)
    for signature, kind in SIGNATURES.items():
        if head.startswith(signature):
            raise InputError(f"this is {kind}: save it as plain text", path)
    declared = next((encoding for mark, encoding in MARKS.items() if head.startswith(mark)), None)
    if declared is None and b"\0" in head:
        # UTF-16 without a mark: the high byte of every digit and Latin letter is zero.
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 16:
            raise InputError("this is not a text file", path)
        declared = "utf-16-be" if even > odd else "utf-16-le"
    line = _first_fault(raw, declared or "utf-8")
    if line is None:
        return declared or "utf-8"
    if declared or _holds_utf8(raw) or _first_fault(raw, "cp1252"):
        raise InputError("the text is damaged, or in a mixed or unknown encoding: save the file as UTF-8", path, line)
    # Nothing in a file names its code page, so the user hears of the guess.
    _note(f"{path}:{line}: not UTF-8, so read as Windows-1252. If names look wrong, save it as UTF-8.")
    return "cp1252"


@lru_cache
def _note(text: str) -> None:
    """Once, however often the file is opened."""
    log.warning("note: %s", text)


def _chunks(raw: IO[bytes], encoding: str, errors: str) -> Iterator[str]:
    raw.seek(0)
    return codecs.iterdecode(iter(lambda: raw.read(CHUNK), b""), encoding, errors)


def _first_fault(raw: IO[bytes], encoding: str) -> int | None:
    """The first line that is not valid in this encoding."""
    line = 1
    try:
        for text in _chunks(raw, encoding, "strict"):
            line += text.count("\n")
    except UnicodeDecodeError as error:
        return line + error.object[: error.start].count(b"\n")
    return None


def _holds_utf8(raw: IO[bytes]) -> bool:
    """Whether some characters are UTF-8 after all, which a code page would garble."""
    return any(WIDE.search(text) for text in _chunks(raw, "utf-8", "surrogateescape"))
