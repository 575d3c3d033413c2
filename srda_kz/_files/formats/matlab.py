"""MATLAB files: the classic formats through SciPy, version 7.3 through h5py."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.io import loadmat
from scipy.io.matlab import MatlabOpaque, matfile_version

from srda_kz._common import Data, import_extra
from srda_kz._files.formats.arrays import Arrays, Unreadable
from srda_kz._files.messages import parsing

if TYPE_CHECKING:
    import h5py

_OBJECT_CLASSES = (b"categorical", b"string", b"table", b"datetime")
_OBJECT = Unreadable(
    "a MATLAB categorical, string or table, which only MATLAB can read; save it as cellstr(...) "
    "or double(...)"
)


def load_mat(path: Path) -> Arrays:
    """The variables of a .mat file, with text as arrays of strings."""
    with parsing("a .mat file"), path.open("rb") as file:
        if matfile_version(file)[0] < 2:
            variables = loadmat(file)
            return dict(_classic_variables(variables))
    open_hdf5 = import_extra("h5py", "files").File
    with parsing("a version 7.3 .mat file"), open_hdf5(path, "r") as file:
        return {name: _from_hdf5(node) for name, node in file.items() if not name.startswith("#")}


def _classic_variables(variables: dict[str, Data]) -> Iterator[tuple[str, Data | Unreadable]]:
    for name, value in variables.items():
        if isinstance(value, MatlabOpaque) and name == "None":  # SciPy finds its name inside.
            name = value["s0"].item().decode()
        if not name.startswith("__"):
            yield name, _from_classic(value)


def _from_classic(value: Data) -> Data | Unreadable:
    if isinstance(value, MatlabOpaque):
        return _OBJECT
    if value.dtype.kind == "U":
        # The rows of a character matrix are padded to one length.
        return np.char.rstrip(value)
    if value.dtype == object and all(getattr(cell, "size", 0) == 1 for cell in value.flat):
        items = [cell.item() for cell in value.flat]
        if len({isinstance(item, str) for item in items}) == 1 and all(map(np.isscalar, items)):
            return np.array(items, ndmin=1).squeeze()
    return value


def _from_hdf5(node: "h5py.Dataset | h5py.Group") -> Data | Unreadable:
    if "MATLAB_object_decode" in node.attrs or node.attrs.get("MATLAB_class") in _OBJECT_CLASSES:
        return _OBJECT  # Its numbers only point into a format that is not published.
    if "MATLAB_sparse" in node.attrs:
        pointers = node["jc"][()]
        entries = (node["data"][()], node["ir"][()]) if "data" in node else ([], [])
        shape = (int(node.attrs["MATLAB_sparse"]), len(pointers) - 1)
        return sparse.csc_matrix((*entries, pointers), shape=shape)
    if not hasattr(node, "dtype") or node.attrs.get("MATLAB_empty"):
        return np.empty(0)  # a struct or an empty array: listed, but of no use
    # MATLAB writes in column order, so HDF5 shows every array transposed.
    values = node[()].T
    kind = node.attrs.get("MATLAB_class")
    if kind == b"char":
        return np.array(
            [row.astype("<u2").tobytes().decode("utf-16-le").rstrip() for row in values]
        )
    if kind == b"cell":
        cells = [_from_hdf5(node.file[reference]) for reference in values.flat]
        items = [cell.item() for cell in cells if isinstance(cell, np.ndarray) and cell.size == 1]
        if len(items) == len(cells):
            return np.array(items)
    return values
