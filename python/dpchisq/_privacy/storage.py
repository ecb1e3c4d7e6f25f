"""The envelope of a release or a ledger: versioned JSON with a checksum, written atomically."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import Any, NamedTuple


class Format(NamedTuple):
    name: str
    version: int  # The newest.
    title: str
    needs_checksum: bool


# Release files that other programs write may leave the checksum out.
RELEASE = Format("dpchisq-release", 2, "a saved release", needs_checksum=False)
LEDGER = Format("dpchisq-budget", 1, "a budget's ledger", needs_checksum=True)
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


def _is_ledger(path: str) -> bool:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with open(path, "rb") as file:
        return f'"format": "{LEDGER.name}"'.encode() in file.read(100)


def check_target(target: str | os.PathLike[str], *, overwrite: bool, ledger: bool = False) -> None:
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
        if not ledger and _is_ledger(path):
            raise FileExistsError(f"{path} is a budget's ledger, which is never replaced")
    descriptor, temporary = _open_beside(path)
    os.close(descriptor)
    os.remove(temporary)


def _least_version(body: dict[str, Any]) -> int:
    """A file says 1 wherever that is enough, so that older programs can read it."""
    if "questions" in body:
        return 2
    if "groups" in body:
        return max(map(_least_version, body["groups"]), default=1)
    noise = body["noise"]
    new = {"clamped", "round_to", "threshold", "neighbors", "summed"} & {*body, *noise}
    plain = noise["law"] in _VERSION_1_LAWS and not isinstance(noise["scale"], list)
    return 1 if plain and not new and body["n"] is not None else 2


def as_text(body: dict[str, Any], kind: Format = RELEASE) -> str:
    """A line for each field, or for each entry of a ledger."""
    import json

    def shown(value: Any) -> str:
        if kind is LEDGER and isinstance(value, list) and value:
            return "[\n" + ",\n".join(f"  {json.dumps(entry)}" for entry in value) + "\n ]"
        return json.dumps(value)

    version = _least_version(body) if kind is RELEASE else kind.version
    document = {"format": kind.name, "version": version, **body, "sha256": _checksum(body)}
    fields = (f" {json.dumps(name)}: {shown(value)}" for name, value in document.items())
    return "{\n" + ",\n".join(fields) + "\n}\n"


def write(target: str | os.PathLike[str], body: dict[str, Any], *, overwrite: bool) -> None:
    write_text(target, as_text(body), overwrite=overwrite)


def write_text(
    target: str | os.PathLike[str], text: str, *, overwrite: bool, ledger: bool = False
) -> None:
    """The file appears whole or not at all, and is on the disk when this returns."""
    path = os.fspath(target)
    check_target(path, overwrite=overwrite, ledger=ledger)
    descriptor, temporary = _open_beside(path)
    try:
        with open(descriptor, "wb") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(descriptor)
        if overwrite or not _link(temporary, path):
            os.replace(temporary, path)
    finally:
        if os.path.exists(temporary):
            os.remove(temporary)
    _sync_folder(os.path.dirname(path) or ".")


def _sync_folder(folder: str) -> None:
    with suppress(OSError):  # Windows and some network disks cannot.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _link(temporary: str, path: str) -> bool:
    """Unlike a rename, a link refuses a file that appeared meanwhile. False if links fail."""
    try:
        os.link(temporary, path)
    except OSError:
        if os.path.lexists(path):
            raise _exists(path) from None
        return False
    return True


def read(
    path: str | os.PathLike[str], content: bytes | None = None, kind: Format = RELEASE
) -> dict[str, Any]:
    """The body of a file, from `content` if that has been read already."""
    import json

    if content is None:
        with open(os.fspath(path), "rb") as file:
            content = file.read()
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged, or is not {kind.title}: {error}") from None
    if not isinstance(document, dict) or document.pop("format", None) != kind.name:
        raise ValueError(f'{path} is not {kind.title}: it lacks "format": "{kind.name}"')
    version = document.pop("version", None)
    if type(version) is not int or version < 1:
        raise ValueError(f"{path} is damaged: its version is {version!r}")
    if version > kind.version:
        raise ValueError(
            f"{path} has format version {version}, which is newer than the {kind.version} that "
            "this dpchisq reads; upgrade dpchisq"
        )
    checksum = document.pop("sha256", None)
    if checksum != _checksum(document) and (checksum is not None or kind.needs_checksum):
        raise ValueError(f"{path} is damaged: it has changed since it was saved")
    return document
