"""Unpack files and archives in memory, within a size limit, and name what damages them."""

import bz2
import gzip
import io
import tarfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace
from typing import IO

import ncompress

_DAMAGE = (ValueError, EOFError, OSError, zlib.error, tarfile.TarError, zipfile.BadZipFile)


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Turn whatever shows that a file is damaged into a ValueError that names the file."""
    try:
        yield
    except _DAMAGE as error:
        # The decompressors raise OSError too, but only the system's errors carry a number.
        if isinstance(error, OSError) and error.errno is not None:
            raise
        cause = "it is truncated" if isinstance(error, EOFError) else str(error).rstrip(".")
        raise ValueError(f"Cannot read {name}: {cause}. Replace or delete it.") from error


def unpack(stream: IO[bytes], limit: int) -> bytes:
    """Read a plain, gzip, bzip2 or Unix compress stream, which may hold `limit` bytes at most."""
    magic = stream.read(3)
    stream.seek(0)
    if magic.startswith(b"\x1f\x8b"):
        content = gzip.GzipFile(fileobj=stream).read(limit + 1)
    elif magic.startswith(b"BZh"):
        content = bz2.BZ2File(stream).read(limit + 1)
    elif magic.startswith(b"\x1f\x9d"):
        content = _uncompress(stream, limit)
    else:
        content = stream.read(limit + 1)
    reject_placeholder(content[:256])
    _check_size(len(content), limit)
    return content


def _uncompress(stream: IO[bytes], limit: int) -> bytes:
    output = io.BytesIO()

    # An exception from the output stream can make ncompress abort the process, so it is stopped
    # by ending its input.
    def read(size: int) -> bytes:
        return stream.read(size) if output.tell() <= limit else b""

    ncompress.decompress(SimpleNamespace(read=read), output)
    return output.getvalue()


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(f"it unpacks to over {limit} bytes, more than the right file holds")


def reject_placeholder(head: bytes) -> None:
    """Recognise, by its first bytes, what a failed download leaves under a data file's name."""
    if not head:
        raise ValueError("the file is empty")
    text = head.lstrip(b"\xef\xbb\xbf \t\r\n").lower()
    if text.startswith((b"<!doctype", b"<html", b"<head", b"<?xml")):
        raise ValueError("it is a web page in HTML or XML, such as a server sends on an error")
    if text.startswith(b"version https://git-lfs"):
        raise ValueError("it is a Git LFS pointer, which stands for data that were not downloaded")


def read_text(stream: IO[bytes], limit: int) -> str:
    """Read a text file, in UTF-8 or in the UTF-16 that a Windows shell redirects to."""
    content = unpack(stream, limit)
    try:
        return content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except UnicodeDecodeError as error:
        raise ValueError(f"it is not text (see byte {error.start})") from error


def unpack_members(path: Path, names: Sequence[str], limit: int) -> dict[str, bytes]:
    """Return those of `names` that a zip or tar archive has. It may hold `limit` bytes at most."""
    with reading(path), path.open("rb") as stream:
        content = io.BytesIO(unpack(stream, limit))
        return (_unzip if path.suffix == ".zip" else _untar)(content, names, limit)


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
        _check_size(total, limit)


def _unzip(content: IO[bytes], names: Sequence[str], limit: int) -> dict[str, bytes]:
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


def _untar(content: IO[bytes], names: Sequence[str], limit: int) -> dict[str, bytes]:
    with tarfile.open(fileobj=content, mode="r:") as archive:
        _check_listing(((member.name, member.size) for member in archive), limit)
        return {
            name: stream.read()
            for member in archive
            if (name := member.name.removeprefix("./")) in names
            and member.isfile()
            and (stream := archive.extractfile(member))
        }
