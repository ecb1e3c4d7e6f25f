"""The envelope of a release or a ledger: versioned JSON with a checksum, written atomically."""

from __future__ import annotations

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, TypeAlias

from dpchisq._base.counts import FILLED_ROWS, LINES, READ_CATEGORIES
from dpchisq._base.messages import named, setting

FilePath: TypeAlias = str | os.PathLike[str]


class Format(NamedTuple):
    name: str
    version: int  # The newest.
    title: str
    needs_checksum: bool


# Release files that other programs write may leave the checksum out.
RELEASE = Format("dpchisq-release", 4, "a saved release", needs_checksum=False)
LEDGER = Format("dpchisq-budget", 3, "a budget's ledger", needs_checksum=True)
_VERSION_1_LAWS = ("laplace", "gaussian", "discrete_laplace", "discrete_gaussian")


def _canonical(body: dict[str, Any]) -> str:
    """The values alone, so that a file survives reformatting, 1 for 1.0 included."""
    import json

    values = json.loads(json.dumps(body), parse_int=float)
    return json.dumps(values, sort_keys=True, separators=(",", ":"))


def _checksum(canonical: str) -> str:
    import hashlib

    return hashlib.sha256(canonical.encode()).hexdigest()


def _open_beside(path: str) -> tuple[int, str]:
    temporary = os.path.join(os.path.dirname(path), f".dpchisq-{os.urandom(8).hex()}.tmp")
    try:
        return os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666), temporary
    except OSError as error:
        raise type(error)(f"cannot write {path}: {error.strerror}") from None


def _exists(path: str) -> FileExistsError:
    return FileExistsError(f"{path} exists; choose another name, or pass {setting('overwrite')}")


def is_ledger(path: str) -> bool:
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
        if not ledger and is_ledger(path):
            raise FileExistsError(f"{path} is a budget's ledger, which is never replaced")
    descriptor, temporary = _open_beside(path)
    os.close(descriptor)
    os.remove(temporary)


def _has_new_caveats(saved: dict[str, Any]) -> bool:
    return not {*saved.get("caveats", ())} <= {FILLED_ROWS, LINES, READ_CATEGORIES}


def _needs_version_4(table: dict[str, Any]) -> bool:
    """Of a release, or of a view within its noise."""
    noise = table["noise"]
    return (
        noise["law"] == "pooled"
        or bool({"fixed", "halves", "weighting"} & {*table, *noise.get("summed", ())})
        or _has_new_caveats(table)
        or any(map(_needs_version_4, noise.get("views", ())))
    )


def _least_version(body: dict[str, Any]) -> int:
    """A file says 1 wherever that is enough, so that older programs can read it."""
    if "statistic" in body:
        return 3 + ("alpha" in body["statistic"] or _has_new_caveats(body))
    if "questions" in body:
        return max(2 + ("ordered" in body), *map(_least_version, body["questions"]))
    if "groups" in body:
        return max(map(_least_version, body["groups"]), default=1)
    noise = body["noise"]
    if _needs_version_4(body):
        return 4
    agencies = {"hidden", "exact_zeros", "unknown", "private"} & {*body, *noise}
    if agencies or "scale" not in noise or isinstance(body.get("threshold"), list):
        return 3
    new = {"clamped", "round_to", "threshold", "neighbors", "summed"} & {*body, *noise}
    plain = noise["law"] in _VERSION_1_LAWS and not isinstance(noise["scale"], list)
    return 1 if plain and not new and body["n"] is not None else 2


def _document(kind: Format, version: int, fields: dict[str, str], canonical: str) -> str:
    """A line for each field."""
    whole = {"format": f'"{kind.name}"', "version": str(version), **fields}
    whole["sha256"] = f'"{_checksum(canonical)}"'
    return "{\n" + ",\n".join(f' "{name}": {text}' for name, text in whole.items()) + "\n}\n"


def as_text(body: dict[str, Any]) -> str:
    import json

    fields = {name: json.dumps(value) for name, value in body.items()}
    return _document(RELEASE, _least_version(body), fields, _canonical(body))


class Entry(NamedTuple):
    """A charge in a ledger, as it is written and as the checksum reads it."""

    line: str
    canonical: str

    @classmethod
    def of(cls, charge: dict[str, Any]) -> Entry:
        import json

        return cls(f"\n  {json.dumps(charge)}", _canonical(charge))


def ledger_text(head: dict[str, Any], entries: list[Entry]) -> str:
    import json

    fields = {name: json.dumps(value) for name, value in head.items()}
    fields["charges"] = "[" + ",".join([x.line for x in entries]) + "\n " * bool(entries) + "]"
    # "charges" sorts before the other fields.
    charges = ",".join([x.canonical for x in entries])
    canonical = f'{{"charges":[{charges}],{_canonical(head)[1:]}'
    return _document(LEDGER, 3 if "parts" in head else 2 if "rho" in head else 1, fields, canonical)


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
            copy_group(path, temporary)
            with suppress(FileNotFoundError):
                os.chmod(temporary, stat.S_IMODE(os.stat(path).st_mode))
            file.write(text.encode())
            file.flush()
            os.fsync(descriptor)
        if overwrite or not _link(temporary, path):
            os.replace(temporary, path)
    finally:
        if os.path.exists(temporary):
            os.remove(temporary)
    _sync_folder(os.path.dirname(path) or ".")


def copy_group(source: str, target: str) -> None:
    """A file that a group shares stays that group's, as far as this user may arrange it."""
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(target, -1, os.stat(source).st_gid)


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
    if (checksum is not None or kind.needs_checksum) and checksum != _checksum(
        _canonical(document)
    ):
        raise ValueError(f"{path} is damaged: it has changed since it was saved")
    return document


def expect(path: FilePath, saved: dict[str, Any], *kinds: str) -> None:
    """Raise if the body holds another kind of release. A kind is named by its field."""
    holds = {
        "questions": f"the releases of a survey; use {named('load_survey')}",
        "groups": "a release for each of several groups; use load_groups",
        "statistic": "a statistic alone; use StatisticRelease.load",
        "counts": "a single release; use Release.load",
    }
    kind = next((x for x in holds if x in saved), kinds[0])
    if kind not in kinds:
        raise ValueError(f"{path} holds " + holds[kind])


@contextmanager
def damage_named(path: FilePath) -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise ValueError(f"{path} is damaged: the field {error} is missing") from None
    except OverflowError:
        raise ValueError(f"{path} is damaged: it holds a number that is too large") from None
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
