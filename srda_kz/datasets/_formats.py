"""Read compressed files within a size limit, and check what they hold."""

import bz2
import gzip
import io
import math
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import SimpleNamespace
from typing import IO

import ncompress
import numpy as np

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
    check_size(len(content), limit)
    return content


def _uncompress(stream: IO[bytes], limit: int) -> bytes:
    output = io.BytesIO()

    # An exception from the output stream can make ncompress abort the process, so it is stopped
    # by ending its input.
    def read(size: int) -> bytes:
        return stream.read(size) if output.tell() <= limit else b""

    ncompress.decompress(SimpleNamespace(read=read), output)
    return output.getvalue()


def check_size(size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(f"it unpacks to over {limit} bytes, more than the right file holds")


def reject_placeholder(head: bytes) -> None:
    """Recognise, by its first bytes, what a failed download leaves under a data file's name."""
    if not head:
        raise ValueError("it is empty")
    text = head.lstrip(b"\xef\xbb\xbf \t\r\n").lower()
    if text.startswith((b"<!doctype", b"<html", b"<head", b"<?xml")):
        raise ValueError("it is an HTML or XML page, such as a server sends on an error")
    if text.startswith(b"version https://git-lfs"):
        raise ValueError("it is a Git LFS pointer, not the data")


def read_idx(stream: IO[bytes], shape: tuple[int, ...]) -> np.ndarray:
    """Read an IDX file of unsigned bytes, which must have the given shape."""
    header = struct.Struct(f">4s{len(shape)}I")
    size = math.prod(shape)
    content = unpack(stream, header.size + size)
    if not content.startswith(bytes([0, 0, 8, len(shape)])) or len(content) < header.size:
        raise ValueError(f"it lacks the header of an IDX file of {len(shape)}-dimensional bytes")
    claimed = header.unpack_from(content)[1:]
    if claimed != shape:
        raise ValueError(f"its header claims the shape {claimed}, not {shape}")
    values = np.frombuffer(content, np.uint8, offset=header.size)
    if values.size < size:
        raise ValueError(f"it is truncated, with {values.size} of its {size} values")
    return values.reshape(shape)


def read_text(stream: IO[bytes], limit: int) -> str:
    """Read a text file, in UTF-8 or in the UTF-16 that a Windows shell redirects to."""
    content = unpack(stream, limit)
    try:
        return content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except UnicodeDecodeError as error:
        raise ValueError(f"it is not text (see byte {error.start})") from error


def check_unit_range(values: np.ndarray) -> None:
    """Refuse values outside [−1, 1], and NaN."""
    outside = np.argwhere(~(np.abs(values) <= 1))
    if outside.size:
        row, column = outside[0]
        raise ValueError(f"row {row + 1} holds {values[row, column]}, outside [-1, 1]")


def check_labels(labels: np.ndarray, counts: Sequence[int], *, first: int = 0) -> np.ndarray:
    """Return `labels` numbered from 0, given that classes from `first` up have these `counts`."""
    if len(labels) != sum(counts):
        raise ValueError(
            f"it has {len(labels)} rows, not {sum(counts)}, so it is truncated or the wrong file"
        )
    if not np.array_equal(np.sort(labels), first + np.repeat(np.arange(len(counts)), counts)):
        raise ValueError("its class counts are not the published ones, so it is the wrong file")
    return labels.astype(np.int64) - first
