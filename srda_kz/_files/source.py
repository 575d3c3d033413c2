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
from typing import IO, Any

from tqdm import tqdm

from srda_kz._files.encoding import STRAY_BYTES, detect_encoding, marked_encoding
from srda_kz._files.labelled import ReadOptions, parsing, quoted

_BLOCK = 2**23  # Bytes or characters.
_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_MOST_COMPRESSION = 200  # Tables pack to about a tenth.
_OTHER_FORMATS = {
    b"PK\x03\x04": "a packed or damaged workbook; unpack it, or save the sheet as CSV",
    **dict.fromkeys((b'[{"', b'{"', b"[\n  {"), "JSON; save the table as CSV"),
    **dict.fromkeys((b"$FL2", b"<stata_dta>", b"RDX3\n"), "SPSS, Stata or R data; save it as CSV"),
    b"\x93NUMPY": "a single array; save features and labels with numpy.savez(path, X=X, y=y)",
}


class TextSource:
    """The whole file is checked once, so that reading it cannot fail half way or run away."""

    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path, self.options, self.size = path, options, 0
        self.notes: list[str] = []
        with self._open() as file, parsing(f"a {path.suffix} file"):
            start = file.read(4096)
        for magic, what in _OTHER_FORMATS.items():
            if start.startswith(magic):
                raise ValueError(f"this is {what}")
        marked = options.encoding or marked_encoding(start)
        self.encoding = detect_encoding(self._checked_bytes, marked, self.notes)

    def blocks(self) -> Iterator[str]:
        """Whole lines, ending in newlines alone. No block ends inside quotes."""
        bar = tqdm(total=self.size, unit="B", unit_scale=True, leave=False, disable=None, delay=0.5)
        with self._open() as file, bar:
            text, mark = io.TextIOWrapper(file, self.encoding, STRAY_BYTES), "\ufeff"
            while block := text.read(_BLOCK):
                parts = [block.removeprefix(mark), text.readline()]
                is_open, extra = ('"' in block and block.count('"') + parts[1].count('"')) % 2, 0
                while is_open and extra < _BLOCK and (line := text.readline()):
                    parts.append(line)
                    is_open, extra = (is_open + line.count('"')) % 2, extra + len(line)
                bar.update(sum(map(len, parts)))
                mark = ""
                yield "".join(parts)

    def _checked_bytes(self) -> Iterator[bytes]:
        limit, line, self.size = self.options.limit_bytes, 0, 0
        most = max(5 * limit, _MOST_COMPRESSION * self.path.stat().st_size)
        with self._open() as file:
            while True:
                with parsing(f"a {self.path.suffix} file"):
                    chunk = file.read(min(_BLOCK // 8, int(limit / 4) + 1))
                if not chunk:
                    return
                end = max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
                line, self.size = (
                    len(chunk) - end + (line if end < 0 else 0),
                    self.size + len(chunk),
                )
                if line > limit:
                    raise self.options.too_large("a line is longer than", limit)
                if self.size > most:
                    raise self.options.too_large("it unpacks to more than", most)
                yield chunk

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        with self.path.open("rb") as raw:
            start = raw.read(8)
        if not (start.startswith(b"PK") and zipfile.is_zipfile(self.path)):
            unpack = next(
                (how for magic, how in _UNPACKERS.items() if re.match(magic, start)), open
            )
            with unpack(self.path, "rb") as file:
                yield file
            return
        with zipfile.ZipFile(self.path) as archive:
            member = only_member(archive)
            with parsing("a zip archive"):
                file = archive.open(member)
            with file:
                yield file


def only_member(archive: zipfile.ZipFile) -> str:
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
