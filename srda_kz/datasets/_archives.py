"""Read members of zip and tar archives in memory, so that nothing is ever extracted."""

import io
import tarfile
import zipfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path, PureWindowsPath
from typing import IO, TypeVar

from srda_kz.datasets._download import Folder, RemoteFile
from srda_kz.datasets._formats import check_size, reading, unpack

T = TypeVar("T")


def read_members(
    folder: Folder,
    archive: RemoteFile,
    names: Sequence[str],
    read: Callable[[str, IO[bytes]], T],
    *,
    limit: int,
) -> list[T]:
    """Apply ``read(name, stream)`` to members of an archive that unpacks to `limit` bytes at most.

    If the user has extracted all of `names` into the folder, the archive is not needed.
    """
    results = []
    extracted = [path for name in names if (path := folder.find(name))]
    if len(extracted) == len(names):
        for name, path in zip(names, extracted, strict=True):
            with reading(path), path.open("rb") as stream:
                results.append(read(name, stream))
        return results

    [path] = folder.require([archive])
    with reading(path):
        members = (_unzip if path.suffix == ".zip" else _untar)(path, names, limit)
    for name in names:
        with reading(f"{name} in {path}"):
            if name not in members:
                raise ValueError("the archive has no such member")
            results.append(read(name, io.BytesIO(members.pop(name))))
    return results


def check_member_name(name: str) -> None:
    """Refuse a member that would land outside the folder that its archive is extracted in."""
    # Windows paths know both separators, and drives.
    path = PureWindowsPath(name)
    if path.anchor or ".." in path.parts:
        raise ValueError(f"its member {name!r} points outside the archive")


def _check_listing(listing: Iterable[tuple[str, int]], limit: int) -> None:
    total = 0
    for name, size in listing:
        check_member_name(name)
        total += size
        check_size(total, limit)


def _unzip(path: Path, names: Sequence[str], limit: int) -> dict[str, bytes]:
    with path.open("rb") as stream:
        content = io.BytesIO(unpack(stream, limit))
    if not zipfile.is_zipfile(content):
        raise ValueError("it is truncated or not a zip archive")
    try:
        with zipfile.ZipFile(content) as archive:
            listing = archive.infolist()
            _check_listing(((member.filename, member.file_size) for member in listing), limit)
            # Without a size, read() inflates all that there is, whatever the listing declared.
            return {
                member.filename: archive.open(member).read(member.file_size)
                for member in listing
                if member.filename in names
            }
    except RuntimeError as error:
        raise ValueError(f"it is damaged or encrypted ({error})") from error


def _untar(path: Path, names: Sequence[str], limit: int) -> dict[str, bytes]:
    with path.open("rb") as packed:
        content = io.BytesIO(unpack(packed, limit))
    with tarfile.open(fileobj=content, mode="r:") as archive:
        _check_listing(((member.name, member.size) for member in archive), limit)
        return {
            name: stream.read()
            for member in archive
            if (name := member.name.removeprefix("./")) in names
            and member.isfile()
            and (stream := archive.extractfile(member))
        }
