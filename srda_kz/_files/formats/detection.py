"""Choose the reader for a file, by its first bytes or, for Parquet and arrays, its suffix."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from srda_kz._files.formats.arff import is_arff, read_arff
from srda_kz._files.formats.arrays import Arrays, load_npz
from srda_kz._files.formats.delimited import read_delimited
from srda_kz._files.formats.libsvm import LibsvmRows, is_libsvm
from srda_kz._files.formats.matlab import load_mat
from srda_kz._files.formats.parquet import read_parquet
from srda_kz._files.formats.r import is_r_data, read_r
from srda_kz._files.formats.readstat import read_statistics, statistics_format
from srda_kz._files.formats.source import TextSource, unpacked_start
from srda_kz._files.formats.time_series import is_time_series, read_time_series
from srda_kz._files.formats.workbook import is_workbook, read_workbook
from srda_kz._files.options import TABLE_OPTIONS, ReadOptions, refuse_options
from srda_kz._files.tables.table import Table

_ARRAY_LOADERS = {".npz": load_npz, ".mat": load_mat}
_ARRAY_OPTIONS = ("target", "groups")
_START_BYTES = 256  # Enough for the signature of any format.
# What a failed download leaves under a data file's name.
_STAND_INS = {
    b"<!doctype html": "a web page",
    b"<html": "a web page",
    b"version https://git-lfs": "a Git LFS pointer",
}
_NOT_READ = {
    b"PK\x03\x04": "a packed or damaged workbook; unpack it, or save the sheet as CSV",
    **dict.fromkeys((b'[{"', b'{"', b"[\n  {"), "JSON; save the table as CSV"),
    b"\x93NUMPY": "a single array; save features and labels with numpy.savez(path, X=X, y=y)",
    b"**COMPRESSED**": "a SAS CPORT file, which only SAS can read; save it as .sas7bdat or .xpt",
}


def open_file(
    path: Path, options: ReadOptions, notes: list[str]
) -> Arrays | LibsvmRows | Iterator[Table]:
    """Parse a file. For a table, `notes` is complete once all its pieces have been taken."""
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    _refuse_stand_ins(start)
    suffix = path.suffix.lower()
    if suffix in _ARRAY_LOADERS:
        refuse_options(options, f"a {suffix} file", allow=_ARRAY_OPTIONS)
        return _ARRAY_LOADERS[suffix](path)
    if suffix in (".parquet", ".pq"):
        refuse_options(options, "a Parquet file", allow=TABLE_OPTIONS)
        return read_parquet(path, options, notes)
    if is_workbook(path):
        refuse_options(options, "a workbook", allow=(*TABLE_OPTIONS, "no_header", "sheet"))
        return iter([read_workbook(path, options, notes)])
    if kind := statistics_format(start, suffix):
        refuse_options(options, kind.title, allow=(*TABLE_OPTIONS, "encoding"))
        return iter([read_statistics(path, kind, options, notes)])

    start = unpacked_start(path)
    if is_r_data(start):
        refuse_options(options, "R data", allow=(*TABLE_OPTIONS, "encoding", "sheet"))
        found = read_r(path, options, notes)
        if isinstance(found, Table):
            return iter([found])
        refuse_options(options, "R data without a data frame", allow=_ARRAY_OPTIONS)
        return found
    if kind := statistics_format(start, ""):
        raise ValueError(f"this is {kind.title}, packed; unpack it first")
    for signature, what in _NOT_READ.items():
        if start.startswith(signature):
            raise ValueError(f"this is {what}")
    return _open_text(TextSource(path, options, notes), options, notes)


def _open_text(
    source: TextSource, options: ReadOptions, notes: list[str]
) -> LibsvmRows | Iterator[Table]:
    blocks = source.blocks()
    first = next(blocks, "")
    if is_libsvm(first):
        refuse_options(options, "LIBSVM text", allow=("encoding",))
        return LibsvmRows.parse(first + "".join(blocks))
    refuse_options(options, "a text file", allow=(*TABLE_OPTIONS, "no_header", "encoding"))
    blocks = chain([first], blocks)
    if is_arff(first):
        return read_arff(blocks, notes)
    if is_time_series(first):
        return read_time_series(blocks)
    return read_delimited(blocks, options, notes)


def _refuse_stand_ins(start: bytes) -> None:
    if not start:
        raise ValueError("the file is empty")
    for signature, what in _STAND_INS.items():
        if start.lstrip().lower().startswith(signature):
            raise ValueError(f"this is {what}, not data; download the file again")
