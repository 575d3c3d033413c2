"""The model file: a NumPy .npz archive of plain arrays, and a JSON header. It holds no pickle."""

import io
import json
import os
import secrets
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import numpy as np
import scipy.sparse as sp

from srda_kz import KernelSRDA, LassoSRDA, SRDAKaczmarz
from srda_kz._common import Array
from srda_kz._files import Column, Schema
from srda_kz._files.messages import parsing
from srda_kz._matrices import to_csr
from srda_kz._tabular.model import FileModel

# A change to the header needs a new number, a migration in `load`, and a saved file in the tests.
# The estimator's own state has its own number.
FILE_FORMAT = 2
_ESTIMATORS = {kind.__name__: kind for kind in (SRDAKaczmarz, KernelSRDA, LassoSRDA)}


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole, and otherwise leaves no trace."""
    if path.exists() and not path.is_file():  # A pipe or a device cannot be replaced.
        with path.open("wb") as file:
            yield file
        return
    path = path.resolve()
    draft = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def replacing_text(path: Path) -> Iterator[TextIO]:
    """Like `replacing`, for UTF-8 text whose lines end in a newline alone on every system."""
    with replacing(path) as file:
        text = io.TextIOWrapper(file, "utf-8", errors="backslashreplace", newline="")
        yield text
        text.detach()  # This flushes the text, and leaves the file open for `replacing`.


def save(model: FileModel, path: Path) -> None:
    arrays: dict[str, Any] = {}
    fields = vars(model) | {"estimator": model.estimator.__getstate__()}
    fields["schema"] = model.schema and asdict(model.schema)
    header = {"format": FILE_FORMAT, "kind": type(model.estimator).__name__}
    text = json.dumps(header | {"model": _pack(fields, arrays)})
    with replacing(path) as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def load(path: Path) -> FileModel:
    with path.open("rb") as file, parsing(f"a model file, {path}"):
        is_model = zipfile.is_zipfile(file) and "header.npy" in zipfile.ZipFile(file).namelist()
    if not is_model:
        raise ValueError(f"{path} is not a whole model file; make one with srda-kz fit --model")
    with np.load(path, allow_pickle=False) as archive:
        with parsing(f"a model file, {path}"):
            header = json.loads(archive["header"].tobytes())
            is_later = header["format"] > FILE_FORMAT
        if is_later:
            raise ValueError(f"{path} was saved by a later release of srda-kz; upgrade to load it")
        with parsing(f"a model file, {path}"):
            fields, estimator = _unpack(header["model"], archive), _ESTIMATORS[header["kind"]]()
            if header["format"] == 1:
                # It has no ranges. What it lacks in the schema has None for a default.
                fields["ranges"] = None
            estimator.__setstate__(fields["estimator"])
            if schema := fields["schema"]:
                schema = Schema(**schema | {"columns": [Column(**c) for c in schema["columns"]]})
            model = FileModel(**fields | {"estimator": estimator, "schema": schema})
            estimator.predict(model.prepare(np.zeros((1, len(model.feature_names)))))
    return model


def _pack(value: Any, arrays: dict[str, Array]) -> object:
    """As JSON, in which an object has one key that names its type. Arrays go to `arrays`."""
    if isinstance(value, np.ndarray):
        arrays[name := f"array_{len(arrays)}"] = value
        return {"array": name}
    if sp.issparse(value):
        return {"csr": _pack([value.data, value.indices, value.indptr, value.shape], arrays)}
    if isinstance(value, dict):
        return {"dict": {key: _pack(item, arrays) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [_pack(item, arrays) for item in value]
    if isinstance(value, np.dtype):
        return {"dtype": value.name}
    return value.item() if isinstance(value, np.generic) else value


def _unpack(value: object, archive: Mapping[str, Array]) -> Any:
    """The inverse of `_pack`."""
    match value:
        case {"array": name}:
            return archive[name]
        case {"csr": parts}:
            *stored, shape = _unpack(parts, archive)
            return to_csr(sp.csr_array(tuple(stored), tuple(shape)), "The model")
        case {"dict": items}:
            return {key: _unpack(item, archive) for key, item in items.items()}
        case {"dtype": "float32" | "float64" as name}:
            return np.dtype(name)
        case list():
            return [_unpack(item, archive) for item in value]
    return value
