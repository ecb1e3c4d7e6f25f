"""The envelope of a release file: versioned JSON with a checksum, written atomically."""

from __future__ import annotations

import os
from typing import Any

FORMAT = "dpchisq-release"
VERSION = 2
_VERSION_1_LAWS = ("laplace", "gaussian", "discrete_laplace", "discrete_gaussian")


def _checksum(body: dict[str, Any]) -> str:
    """Of the values, so that a file survives reformatting, 1 for 1.0 included."""
    import hashlib
    import json

    values = json.loads(json.dumps(body), parse_int=float)
    text = json.dumps(values, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _open_beside(path: str) -> tuple[int, str]:
    temporary = os.path.join(os.path.dirname(path), f".dpchisq-{os.urandom(8).hex()}.tmp")
    try:
        return os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666), temporary
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror}") from None


def _exists(path: str) -> FileExistsError:
    return FileExistsError(f"{path} exists; choose another name, or pass overwrite=True")


def check_target(target: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Raise now if writing to `target` would fail later."""
    path = os.fspath(target)
    if os.path.isdir(path) or not os.path.basename(path):
        raise IsADirectoryError(f"{path} is a folder; give the name of a file")
    try:
        os.lstat(path)
    except FileNotFoundError:
        pass
    else:
        if not overwrite:
            raise _exists(path)
    descriptor, temporary = _open_beside(path)
    os.close(descriptor)
    os.remove(temporary)


def _least_version(body: dict[str, Any]) -> int:
    """A file says 1 wherever that is enough, so that older programs can read it."""
    if "groups" in body:
        return max(map(_least_version, body["groups"]), default=1)
    noise = body["noise"]
    new = {"clamped", "round_to", "threshold", "neighbors", "summed"} & {*body, *noise}
    plain = noise["law"] in _VERSION_1_LAWS and not isinstance(noise["scale"], list)
    return 1 if plain and not new and body["n"] is not None else 2


def as_text(body: dict[str, Any]) -> str:
    import json

    document = {
        "format": FORMAT,
        "version": _least_version(body),
        **body,
        "sha256": _checksum(body),
    }
    fields = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in document.items())
    return "{\n" + ",\n".join(fields) + "\n}\n"


def write(target: str | os.PathLike[str], body: dict[str, Any], *, overwrite: bool) -> None:
    path = os.fspath(target)
    check_target(path, overwrite=overwrite)
    descriptor, temporary = _open_beside(path)
    try:
        with open(descriptor, "w", encoding="ascii") as file:
            file.write(as_text(body))
            file.flush()
            os.fsync(descriptor)
        if overwrite or not _link(temporary, path):
            os.replace(temporary, path)
    finally:
        if os.path.exists(temporary):
            os.remove(temporary)


def _link(temporary: str, path: str) -> bool:
    """Unlike a rename, a link refuses a file that appeared meanwhile. False if links fail."""
    try:
        os.link(temporary, path)
    except OSError:
        if os.path.lexists(path):
            raise _exists(path) from None
        return False
    return True


def read(path: str | os.PathLike[str], content: bytes | None = None) -> dict[str, Any]:
    """The body of a release file, from `content` if that has been read already."""
    import json

    if content is None:
        with open(os.fspath(path), "rb") as file:
            content = file.read()
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged, or is not a saved release: {error}") from None
    if not isinstance(document, dict) or document.pop("format", None) != FORMAT:
        raise ValueError(f'{path} is not a saved release: it lacks "format": "{FORMAT}"')
    version = document.pop("version", None)
    if type(version) is not int or version < 1:
        raise ValueError(f"{path} is damaged: its version is {version!r}")
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than the {VERSION} that this "
            "dpchisq reads; upgrade dpchisq"
        )
    checksum = document.pop("sha256", None)  # Files that other programs write may leave it out.
    if checksum not in (None, _checksum(document)):
        raise ValueError(f"{path} is damaged: it has changed since it was saved")
    return document
