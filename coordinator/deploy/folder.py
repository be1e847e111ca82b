"""The folder that `deploy` writes. It replaces only what it wrote itself and nobody has edited since."""

import hashlib
import json
import re
import secrets
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from agent.errors import InputError
from agent.files.documents import read_document
from agent.service.access import read_token

# Only its owner may enter. The files in it are readable by all, since a container's user meets only their own modes.
PRIVATE = "private"
TOKEN = f"{PRIVATE}/token"
MANIFEST = f"{PRIVATE}/written.json"


class _Dumper(yaml.SafeDumper):
    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, False)

    def represent_str(self, data: str) -> yaml.ScalarNode:
        if data == "<<":
            return self.represent_scalar("tag:yaml.org,2002:merge", data)
        # Go's YAML takes more spellings for booleans and numbers than Python's does.
        doubtful = re.fullmatch(r"[yYnN]|[-+.]?\d.*", data)
        return self.represent_scalar("tag:yaml.org,2002:str", data, '"' if doubtful else None)

    def generate_anchor(self, node: yaml.Node) -> str:
        return "container"


_Dumper.add_representer(str, _Dumper.represent_str)


def as_yaml(comment: str, *documents: dict[str, Any]) -> bytes:
    """At most one object may appear twice in a document: what its containers share."""
    heading = "".join(f"# {line}".rstrip() + "\n" for line in comment.splitlines())
    body = yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, default_flow_style=None, width=200)
    return (heading + body).encode()


class Output:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.token = (read_token(folder / TOKEN) if (folder / TOKEN).exists() else None) or secrets.token_hex(32)

    def write(self, form: str, files: dict[str, bytes]) -> None:
        """Write all the files or none, and remove those that an earlier deployment in this form no longer needs."""
        try:
            written = self._manifest()
            self._refuse_edits(files, written)
            (self.folder / PRIVATE).mkdir(parents=True, exist_ok=True)
            (self.folder / PRIVATE).chmod(0o700)
            for name, content in {TOKEN: f"{self.token}\n".encode(), f"{PRIVATE}/.gitignore": b"*\n"}.items():
                if not (self.folder / name).exists():
                    self._put(name, content)
            for name, digest in written.pop(form, {}).items():
                if name not in files and not any(name in other for other in written.values()):
                    self._remove(name, digest)
            for name, content in files.items():
                self._put(name, content)
            written[form] = {name: _digest(content) for name, content in files.items()}
            self._put(MANIFEST, json.dumps({"version": 1, "forms": written}, indent=1).encode())
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror}", error.filename or self.folder) from None

    def _manifest(self) -> dict[str, dict[str, str]]:
        """For each form, the digest of each file as it was written."""
        path = self.folder / MANIFEST
        if not path.exists():
            if (self.folder / PRIVATE).exists() and {file.name for file in path.parent.iterdir()} - {"token"}:
                raise InputError("this folder was not made by `deploy`: choose another --out", path.parent)
            return {}
        match read_document(path):
            case {"version": 1, "forms": dict(forms)}:
                return forms
        raise InputError("is not from this version of `deploy`: choose another --out", path)

    def _refuse_edits(self, files: dict[str, bytes], written: dict[str, dict[str, str]]) -> None:
        for name, content in files.items():
            path, ours = self.folder / name, [_digest(content), *(form.get(name) for form in written.values())]
            if path.exists() and _digest(path.read_bytes()) not in ours:
                cause = "was edited, or was not written by `deploy`, so nothing is changed"
                raise InputError(f"{cause}: move it away, or choose another --out", path)

    def _put(self, name: str, content: bytes) -> None:
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        # The user's umask must not lock the container's user out.
        path.chmod(0o644)
        for parent in Path(name).parents[:-1]:
            if parent != Path(PRIVATE):
                (self.folder / parent).chmod(0o755)

    def _remove(self, name: str, digest: str) -> None:
        path = self.folder / name
        with suppress(OSError):
            if _digest(path.read_bytes()) == digest:
                path.unlink()
                for parent in Path(name).parents[:-1]:
                    (self.folder / parent).rmdir()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
