import codecs
import os
import threading

import pytest

from agent.errors import InputError
from agent.files.text import read_text

TEXT = "name: Küche\nrange: 4.5\n"


def read(tmp_path, content, limit=2**20):
    (tmp_path / "file").write_bytes(content)
    return read_text(tmp_path / "file", limit)


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_usual_encoding_gives_the_same_text(tmp_path, encoding, ending):
    assert read(tmp_path, TEXT.replace("\n", ending).encode(encoding)) == TEXT


def test_a_doubled_mark_separate_accents_and_a_final_ctrl_z_change_nothing(tmp_path):
    assert read(tmp_path, codecs.BOM_UTF8 * 2 + TEXT.replace("ü", "u\u0308").encode() + b"\x1a") == TEXT


def test_a_guessed_code_page_is_announced_once(tmp_path, caplog):
    for _ in range(2):
        read(tmp_path, b"a\nK\xfcche\n")
    assert [":2: not UTF-8, so read as Windows-1252" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Küche\n".encode() + b"K\xfcche\n", ":2: the text is damaged"),
        (b"a\n\x81\n", ":2: the text is damaged"),
        (TEXT.encode("utf-16")[:-1], "the text is damaged"),
        (b"PK\x03\x04....", "a workbook"),
        (b"\x7fELF\x02\x01\x01" + bytes(40), "not a text file"),
        (b"a" * (2**20 + 1), "larger than the limit of 1 MB"),
    ],
    ids=["mixed", "unknown", "cut", "workbook", "binary", "large"],
)
def test_what_is_not_sound_text_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_missing_file_and_a_folder_are_the_users_error(tmp_path):
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(InputError, match="cannot be read"):
            read_text(path, 100)


def test_a_pipe_reads_like_a_file(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[TEXT.encode("utf-16")], daemon=True).start()
    assert read_text(pipe, 2**20) == TEXT
