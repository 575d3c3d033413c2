"""Choose the reader for a file."""

import bz2
import gzip
import lzma
from collections.abc import Callable
from pathlib import Path

from srda_kz._files.arrays import from_arrays, load_npz
from srda_kz._files.delimited import decode, split_table
from srda_kz._files.labelled import LabelledData, ReadOptions, parsing
from srda_kz._files.libsvm import is_libsvm, read_libsvm
from srda_kz._files.matlab import load_mat
from srda_kz._files.parquet import read_parquet
from srda_kz._files.table import from_table

_ARRAY_LOADERS = {".npz": load_npz, ".mat": load_mat}
_DECOMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    ".gz": gzip.decompress,
    ".bz2": bz2.decompress,
    ".xz": lzma.decompress,
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook; save the sheet as CSV",
    b"\x93NUMPY": "a single array; save features and labels with numpy.savez(path, X=X, y=y)",
}
_STAND_INS = {
    b"<!doctype html": "a web page",
    b"<html": "a web page",
    b"version https://git-lfs": "a Git LFS pointer",
}


def read_file(path: Path, options: ReadOptions) -> LabelledData:
    """Read labelled data, or raise a ValueError that names the file and the cause."""
    try:
        _check_start(path)
        return _read(path, options)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def refuse_options(options: ReadOptions, kind: str, *, allow: tuple[str, ...] = ()) -> None:
    """Refuse the options that would have no effect on this kind of data."""
    for name, value in vars(options).items():
        if value and name not in allow:
            raise ValueError(f"--{name.replace('_', '-')} does not apply to {kind}")


def _read(path: Path, options: ReadOptions) -> LabelledData:
    suffix = path.suffix.lower()
    if suffix in _ARRAY_LOADERS:
        refuse_options(options, f"a {suffix} file", allow=("target", "groups"))
        return from_arrays(_ARRAY_LOADERS[suffix](path), options)
    if suffix in (".parquet", ".pq"):
        refuse_options(options, "a Parquet file", allow=("target", "groups", "drop", "decimal"))
        return read_parquet(path, options)

    content = path.read_bytes()
    if suffix in _DECOMPRESSORS:
        with parsing(f"a {suffix} file"):
            content = _DECOMPRESSORS[suffix](content)
    for magic, what in _OTHER_FORMATS.items():
        if content.startswith(magic):
            raise ValueError(f"this is {what}")
    text = decode(content, options.encoding)
    if is_libsvm(text):
        refuse_options(options, "LIBSVM text", allow=("encoding",))
        return read_libsvm(text)
    return from_table(split_table(text, options), options)


def _check_start(path: Path) -> None:
    """Name what a failed download or export leaves under a data file's name."""
    with path.open("rb") as file:
        start = file.read(256)
    if not start:
        raise ValueError("the file is empty")
    for magic, what in _STAND_INS.items():
        if start.lstrip().lower().startswith(magic):
            raise ValueError(f"this is {what}, not data; download the file again")
