"""Which encoding a text file has."""

import codecs
import re
from collections.abc import Callable, Iterator

from srda_kz._files.messages import quoted

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Those that spreadsheets save in, the more common first.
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
STRAY_BYTES = "srda_kz.stray_bytes"  # The name of an error handler.


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(STRAY_BYTES, _as_cp1252)


def marked_encoding(start: bytes) -> str | None:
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


def detect_encoding(
    read: Callable[[], Iterator[bytes]], known: str | None, notes: list[str]
) -> str:
    """The `known` encoding, else UTF-8, else a guess, which is noted. All of the file must fit."""
    fault = _first_fault(read(), known or "utf-8")
    if fault is None:
        return known or "utf-8"
    if known is None:
        cells = _foreign_cells(read())
        if _is_mixed(cells):
            notes.append(f"The file is UTF-8, but {fault}. Took such bytes for cp1252.")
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
