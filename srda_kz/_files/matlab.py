"""MATLAB files: the classic formats through SciPy, version 7.3 through h5py."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat
from scipy.io.matlab import matfile_version

from srda_kz._extras import import_extra
from srda_kz._files.labelled import parsing


def load_mat(path: Path) -> dict[str, Any]:
    """The variables of a .mat file, with text as arrays of strings."""
    with parsing("a .mat file"), path.open("rb") as file:
        if matfile_version(file)[0] < 2:
            variables = loadmat(file)
            return {k: _from_classic(v) for k, v in variables.items() if not k.startswith("__")}
    h5py = import_extra("h5py", "files")
    with parsing("a version 7.3 .mat file"), h5py.File(path, "r") as file:
        return {name: _from_hdf5(node) for name, node in file.items() if not name.startswith("#")}


def _from_classic(value: Any) -> Any:
    if value.dtype.kind == "U":
        # The rows of a character matrix are padded to one length.
        return np.char.rstrip(value)
    if value.dtype == object and all(cell.size == 1 for cell in value.flat):
        return np.array([cell.item() for cell in value.flat], ndmin=1).squeeze()
    return value


def _from_hdf5(node: Any) -> Any:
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
        if all(cell.size == 1 for cell in cells):
            return np.array([cell.item() for cell in cells])
    return values
