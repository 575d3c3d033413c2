"""The text in a file, however it is packed and encoded, within stated limits."""

import bz2
import codecs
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

from srda_kz._cli.file_data import ReadOptions
from srda_kz._cli.messages import parsing, quoted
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

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# The code pages that spreadsheets save in, the more common first.
_LATIN = ("cp1252", "cp1250", "cp1254", "cp1257", "mac_roman", "cp850")
_OTHERS = ("cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp950", "cp949", "cp874")
_CELL = re.compile(rb"[^\t\n\r,;|\"]+")
_ORDINARY_SIGNS = "µ°²³±€£§×·–—‘’“”«»‰…½¼¾©®™¿¡\xa0"
_MOST_CELLS = 500  # Distinct cells beyond ASCII that are kept, which is plenty to guess from.
_LEAST_SAMPLE_BYTES = 500  # charset-normalizer is unreliable on less text than this.
# UTF-16 puts a zero beside each ASCII character, always on the same side. A table has such zeros
# in over a sixth of its bytes, and ten times as many on that side as on the other.
_LEAST_ZERO_SHARE, _LEAST_ZERO_IMBALANCE = 1 / 6, 10
# Instruments pad text with a few zeros: so many a line, and so many more, still count as text.
_MOST_ZEROS_PER_LINE, _MOST_OTHER_ZEROS = 4, 8
_MOST_ODDITIES_PER_CELL = 1 / 4  # With more, the text is not in a Latin script after all.
_STRAY_BYTES = "srda_kz.stray_bytes"  # The name of an error handler.


class TextSource:
    """The whole file is checked once, so that reading it cannot fail half way or run away."""

    def __init__(self, path: Path, options: ReadOptions, notes: list[str]) -> None:
        self.path, self.options, self.size = path, options, 0
        marked = options.encoding or _marked_encoding(unpacked_start(path))
        self.encoding = _detect_encoding(self._checked_bytes, marked, notes)

    def blocks(self) -> Iterator[str]:
        """Whole lines, ending in newlines alone. No block ends inside quotes."""
        bar = tqdm(total=self.size, unit="B", unit_scale=True, leave=False, disable=None, delay=0.5)
        with _open_unpacked(self.path) as file, bar:
            text, byte_order_mark = io.TextIOWrapper(file, self.encoding, _STRAY_BYTES), "\ufeff"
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


def unpacked_start(path: Path) -> bytes:
    with _open_unpacked(path) as file, parsing(f"a {path.suffix} file"):
        return file.read(_START_BYTES)


def unpacked_chunks(
    path: Path, options: ReadOptions, chunk_size: int = _CHECKED_BYTES
) -> Iterator[bytes]:
    """The content of a file, or an error once it is more than any table would unpack to."""
    most = max(_MOST_UNPACKED_LIMITS * options.limit_bytes, _MOST_COMPRESSION * path.stat().st_size)
    size = 0
    with _open_unpacked(path) as file:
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
def _open_unpacked(path: Path) -> Iterator[IO[bytes]]:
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


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_cp1252)


def _marked_encoding(start: bytes) -> str | None:
    """What a byte-order mark says, or the zeros that UTF-16 puts beside digits and separators."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return name
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > max(_LEAST_ZERO_SHARE * len(start), _LEAST_ZERO_IMBALANCE * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    if even + odd > _MOST_ZEROS_PER_LINE * start.count(b"\n") + _MOST_OTHER_ZEROS:
        raise ValueError(
            "this is not text, nor another format that can be read; see srda-kz fit --help"
        )
    return None


def _detect_encoding(
    read: Callable[[], Iterator[bytes]], known: str | None, notes: list[str]
) -> str:
    """The `known` encoding, else UTF-8, else a guess, which is noted. All of the file must fit."""
    fault = _first_fault(read(), known or "utf-8")
    if fault is None:
        return known or "utf-8"
    if known is None:
        cells = _foreign_cells(read())
        if _is_mixed(cells):
            notes.append(
                f"The file is UTF-8, but {fault}. Took such bytes for cp1252; see --encoding."
            )
            return "utf-8"
        for guess in _code_pages(cells):
            if _first_fault(read(), guess) is None:
                examples = quoted(cell.decode(guess, "replace") for cell in cells[:3])
                notes.append(
                    f"Guessed the encoding {guess}, as in {examples}. If that is wrong, pass "
                    "--encoding."
                )
                return guess
    raise ValueError(f"{fault}; name the file's encoding, as in --encoding cp1252")


def _first_fault(chunks: Iterator[bytes], encoding: str) -> str | None:
    try:
        b"    ".decode(encoding, "ignore")
        decoder, lines = codecs.getincrementaldecoder(encoding)(), 1
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not a known text encoding") from None
    try:
        for chunk in chunks:
            lines += decoder.decode(chunk).count("\n")
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        line = lines + error.object[: error.start].count(b"\n")
        return f"line {line} is not {encoding} text (byte {error.object[error.start]:#04x})"
    return None


def _foreign_cells(chunks: Iterator[bytes]) -> list[bytes]:
    """The distinct cells that are not ASCII. Among a table's digits they would go unnoticed."""
    cells: dict[bytes, None] = {}
    for chunk in chunks:
        lines = (line for line in chunk.splitlines() if not line.isascii())
        cells |= {
            cell: None for line in lines for cell in _CELL.findall(line) if not cell.isascii()
        }
        if len(cells) > _MOST_CELLS:
            break
    return list(cells)[:_MOST_CELLS]


def _is_mixed(cells: list[bytes]) -> bool:
    """Whether it is UTF-8 with rows from another program. Latin text is never UTF-8 by chance."""
    whole = [cell for cell in cells if "\ufffd" not in cell.decode("utf-8", "replace")]
    return 2 * len(whole) >= len(cells) and any(re.search(rb"[A-Za-z]{2}", cell) for cell in whole)


def _code_pages(cells: list[bytes]) -> list[str]:
    """The candidates, likeliest first."""
    from charset_normalizer import from_bytes

    sample = b" ".join(cells)
    # In Latin scripts most letters of a word are ASCII; in others hardly any are.
    if len(re.findall(rb"[\x80-\xff]", sample)) <= len(re.findall(rb"[A-Za-z]", sample)) + 2:
        ranked = sorted(_LATIN, key=lambda page: _oddity(sample.decode(page, "replace")))
        if _oddity(sample.decode(ranked[0], "replace")) <= _MOST_ODDITIES_PER_CELL * len(cells):
            return ranked
    # Small Russian letters are Hebrew ones too, but no Hebrew word goes on after a final form.
    may_be_hebrew = not re.search("[ךםןףץ][א-ת]", sample.decode("cp1255", "replace"))
    pages = [page for page in _OTHERS if page != "cp1255" or may_be_hebrew]
    n_repeats = 1 + _LEAST_SAMPLE_BYTES // len(sample)
    matches = from_bytes((sample + b" ") * n_repeats, cp_isolation=pages)
    return [*(match.encoding for match in matches), *_LATIN]


def _oddity(text: str) -> int:
    """Signs that no table uses, signs inside words, and capitals after small letters."""
    count = 0
    for before, letter, after in zip(f" {text}", text, f"{text[1:]} ", strict=False):
        if letter.isascii():
            continue
        if letter.isalpha():
            count += letter.isupper() and before.islower()
        else:
            is_inside = before.isalpha() and after.isalpha() and letter not in "’·–\xa0"
            count += is_inside or letter not in _ORDINARY_SIGNS
    return count
