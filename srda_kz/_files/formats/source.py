"""The text in a file, however it is packed and encoded, within stated limits."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from tqdm import tqdm

from srda_kz._files.formats.encoding import STRAY_BYTES, detect_encoding, marked_encoding
from srda_kz._files.messages import parsing, quoted
from srda_kz._files.options import ReadOptions
from srda_kz._matrices.machine import LIMITS

_START_BYTES = 4096  # Enough to tell UTF-16 and binary data from text.
_CHECKED_BYTES = 2**20  # Read at once while the file is checked.
# A file may unpack to so many times --limit, or to so many times its own size if that is more.
# Tables pack to about a tenth, and a decompression bomb to a thousandth.
_MOST_UNPACKED_LIMITS, _MOST_COMPRESSION = 5, 200
_UNPACKERS: dict[bytes, Callable[[Path], io.BufferedIOBase]] = {
    rb"\x1f\x8b": gzip.GzipFile,
    rb"BZh\d": bz2.BZ2File,
    rb"\xfd7zXZ": lzma.LZMAFile,
}


class TextSource:
    """The whole file is checked once, so that reading it cannot fail half way or run away."""

    def __init__(self, path: Path, options: ReadOptions, notes: list[str]) -> None:
        self.path, self.options, self.size = path, options, 0
        marked = options.encoding or marked_encoding(unpacked_start(path))
        self.encoding = detect_encoding(self._checked_bytes, marked, notes)

    def blocks(self) -> Iterator[str]:
        """Whole lines, ending in newlines alone. No block ends inside quotes."""
        bar = tqdm(total=self.size, unit="B", unit_scale=True, leave=False, disable=None, delay=0.5)
        with open_unpacked(self.path) as file, bar:
            text, byte_order_mark = io.TextIOWrapper(file, self.encoding, STRAY_BYTES), "\ufeff"
            while block := text.read(LIMITS.text_block):
                parts = [block.removeprefix(byte_order_mark), text.readline()]
                byte_order_mark = ""
                n_quotes = sum(part.count('"') for part in parts if '"' in part)
                # A stray quote never closes, so the search for its mate ends after another block.
                n_extra = 0
                while n_quotes % 2 and n_extra < LIMITS.text_block and (line := text.readline()):
                    parts.append(line)
                    n_quotes += line.count('"')
                    n_extra += len(line)
                bar.update(sum(map(len, parts)))
                yield "".join(parts)

    def _checked_bytes(self) -> Iterator[bytes]:
        limit = self.options.limit_bytes
        chunk_size = min(_CHECKED_BYTES, int(limit / 4) + 1)  # No long line fits inside a chunk.
        line_length = self.size = 0
        for chunk in unpacked_chunks(self.path, self.options, chunk_size):
            self.size += len(chunk)
            last_end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
            line_length = line_length + len(chunk) if last_end < 0 else len(chunk) - last_end
            if line_length > limit:
                raise self.options.too_large("a line is longer than", limit)
            yield chunk


def numbered_lines(blocks: Iterator[str]) -> Iterator[list[tuple[int, str]]]:
    """For each block, its lines that are not blank, stripped, with their numbers from 1."""
    first = 1
    for block in blocks:
        lines = [line.strip() for line in block.removesuffix("\n").split("\n")]
        yield [(number, line) for number, line in enumerate(lines, first) if line]
        first += len(lines)


def unpacked_start(path: Path) -> bytes:
    with open_unpacked(path) as file, parsing(f"a {path.suffix} file"):
        return file.read(_START_BYTES)


def unpacked_chunks(
    path: Path, options: ReadOptions, chunk_size: int = _CHECKED_BYTES
) -> Iterator[bytes]:
    """The content of a file, or an error once it is more than any table would unpack to."""
    most = max(_MOST_UNPACKED_LIMITS * options.limit_bytes, _MOST_COMPRESSION * path.stat().st_size)
    size = 0
    with open_unpacked(path) as file:
        while True:
            with parsing(f"a {path.suffix} file"):
                chunk = file.read(chunk_size)
            if not chunk:
                return
            size += len(chunk)
            if size > most:
                raise options.too_large("it unpacks to more than", most)
            yield chunk


@contextmanager
def open_unpacked(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb") as raw:
        start = raw.read(8)
    if start.startswith(b"PK") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            member = _only_member(archive)
            with parsing("a zip archive"):
                file = archive.open(member)
            with file:
                yield file
        return
    unpackers = (unpack for signature, unpack in _UNPACKERS.items() if re.match(signature, start))
    unpack = next(unpackers, None)
    with cast(IO[bytes], unpack(path)) if unpack else path.open("rb") as file:
        yield file


def _only_member(archive: zipfile.ZipFile) -> str:
    """The one table in an archive, beside whatever a file manager or a publisher adds."""
    names = [
        name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name
    ]
    extras = (".", "readme", "license", "thumbs.db")
    tables = [name for name in names if not Path(name).name.lower().startswith(extras)]
    if len(tables) != 1:
        raise ValueError(
            f"a zip archive must hold one table, but this has {quoted(names) or 'none'}"
        )
    return tables[0]
