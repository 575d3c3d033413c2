"""Files that hold a matrix of features and no table.

NumPy's .npz files and MATLAB's files hold named arrays, as R's may. SciPy reads the classic MATLAB
formats, and h5py version 7.3. LIBSVM text has a label on each line, and then index:value pairs.
"""

import io
import math
import re
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy import sparse
from scipy.io import loadmat
from scipy.io.matlab import MatlabOpaque, matfile_version
from sklearn.datasets import load_svmlight_file

from srda_kz._cli.file_data import Column, LabelledData, ReadOptions, Schema
from srda_kz._cli.messages import counted, listing, parsing, quoted
from srda_kz._common import Data, as_dense, import_extra

if TYPE_CHECKING:
    import h5py


_FEATURES = ("x", "fea", "data", "features", "images")
_LABELS = ("y", "gnd", "target", "labels", "label")
# Where its length leaves open what an array of text names, its own name may tell: VarLabels.
_NAMES = re.compile(
    r"(?i)(?P<features>var|feat|col|attr|gene|wave)|(?P<classes>class|label|target|group|categ)"
)
_SPARSE_PARTS = ("format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets")
_FIRST_INDEX = "(first index)"  # The key under which LIBSVM text passes on its base.
_MATLAB_OBJECT_CLASSES = (b"categorical", b"string", b"table", b"datetime")

# Comments and rows without features may come before the first pair.
LIBSVM_START = re.compile(
    r"(?:\s|#[^\n]*\n|[-+.\d]+[ \t\r]*(?:#[^\n]*)?\n)*+"
    r"[-+.,\deE]+[ \t]+(?:qid|\d+):[-+.\deE]+(?:[\s#]|$)"
)


@dataclass(frozen=True)
class Unreadable:
    """Stands for an array that is an error only if it is needed."""

    what: str


Arrays: TypeAlias = dict[str, Data | Unreadable]
_MATLAB_OBJECT = Unreadable(
    "a MATLAB categorical, string or table, which only MATLAB can read; save it as cellstr(...) "
    "or double(...)"
)


def load_npz(path: Path) -> Arrays:
    """The arrays of an .npz file; the parts of a SciPy sparse matrix come back as `X`."""
    if not zipfile.is_zipfile(path):
        raise ValueError("not an .npz archive, or one that was cut short")
    arrays: Arrays = {}
    with np.load(path, allow_pickle=False) as archive:
        for name in archive.files:
            with parsing(f"plain arrays, at {name!r}"):
                arrays[name] = np.asarray(archive[name])
    if {"format", "shape", "data"} <= arrays.keys():
        arrays = {k: v for k, v in arrays.items() if k not in (*_SPARSE_PARTS, "_is_array")}
        with parsing("a SciPy sparse matrix"):
            arrays["X"] = sparse.load_npz(path)
    return arrays


def from_arrays(arrays: Arrays, options: ReadOptions, notes: list[str]) -> LabelledData:
    """Pick features, labels, groups and the split by their customary names, out of `arrays`."""

    def take_part(suffix: str) -> tuple[Data, np.ndarray]:
        label_names = [options.target] if options.target else _LABELS
        labels = _take(arrays, [name + suffix for name in label_names], "labels (--target)")
        labels = _label_vector(labels, notes)
        X = _take_features(arrays, suffix, len(labels), notes)
        return _samples_first(X, len(labels), notes), labels

    is_test: np.ndarray | None
    if any(key.lower() == f"{name}_train" for key in arrays for name in _FEATURES):
        (X, labels), (X_test, test_labels) = take_part("_train"), take_part("_test")
        is_test = np.arange(len(labels) + len(test_labels)) >= len(labels)
        X, labels = _stack(X, X_test), np.ma.concatenate([labels, test_labels])
    else:
        X, labels = take_part("")
        is_test = _one_per_row(_take(arrays, ["is_test"]), "is_test", len(labels))
    if is_test is not None and not np.isin(is_test, (0, 1)).all():
        raise ValueError("is_test must hold only true and false, or 1 and 0")
    needed_as = "groups" if options.groups and not options.classes else ""
    groups = _take(arrays, [options.groups or "groups"], needed_as)
    groups = _one_per_row(groups, "the groups", len(labels))

    if X.ndim == 2 and X.dtype == np.uint8:
        notes.append("The 8-bit features are not scaled: only 3-D and 4-D arrays count as images.")
    image_shape = X.shape[1:] if X.ndim == 3 or (X.ndim == 4 and X.shape[3] in (1, 3)) else None
    X, keep = X.reshape(len(X), -1) if X.ndim > 2 else X, ~np.ma.getmaskarray(labels)
    if not keep.all():  # R has NA for labels of any type.
        X = X[keep]
        notes.append(f"Left out {counted(np.sum(~keep), 'row')} without a label.")
    labels = np.asarray(labels)[keep]

    classes, schema = np.unique(labels), None
    sizes = {"rows": len(keep), "features": X.shape[1], "classes": len(classes)}
    class_names = _take(arrays, ["class_names", "target_names"])
    if options.n_features is not None:
        X = _in_order_of_model(X, arrays, options)
    elif names := _take_names(arrays, "features", sizes, notes):
        columns = [Column(name, j, 1) for j, name in enumerate(names)]
        schema = Schema(names, options.target or "", columns, None, None)
    are_numbered = any(classes.tolist() == list(range(j, len(classes) + j)) for j in (0, 1))
    if class_names is None and are_numbered and classes.dtype != bool:
        class_names = _take_names(arrays, "classes", sizes, notes)
    first_index = int(np.asarray(arrays.pop(_FIRST_INDEX, 1)))
    if arrays:
        notes.append(f"Left out the arrays {quoted(arrays)}.")
    return LabelledData.from_labels(
        X,
        labels,
        names=None if class_names is None else np.ravel(class_names),
        notes=list(dict.fromkeys(notes)),
        groups=None if groups is None else groups[keep],
        is_test=None if is_test is None else is_test[keep].astype(bool),
        image_shape=image_shape,
        schema=schema,
        first_index=first_index,
    )


def features_of(arrays: Arrays, options: ReadOptions, notes: list[str]) -> Data:
    """The features alone, as rows for a model."""
    X = _take_features(arrays, "", options.n_features or 0, notes)
    is_turned = math.prod(X.shape[1:]) != options.n_features == math.prod(X.shape[:-1])
    X = _samples_first(X, X.shape[-1 if is_turned else 0], notes)
    return _in_order_of_model(X.reshape(X.shape[0], -1), arrays, options)


def _take(arrays: Arrays, names: Sequence[str], needed_as: str = "") -> Data:
    """Remove and give the first of these arrays. If none is there, that is None or an error."""
    keys = {key.lower(): key for key in arrays}
    for name in names:
        if name in arrays or name.lower() in keys:
            value = arrays.pop(name if name in arrays else keys[name.lower()])
            if isinstance(value, Unreadable):
                raise ValueError(f"{name!r} is {value.what}")
            return value
    if needed_as:
        found = quoted(arrays) or "no others"
        raise ValueError(f"found no {needed_as} named {listing(names)}; the file holds {found}")
    return None


def _take_features(arrays: Arrays, suffix: str, size: int, notes: list[str]) -> Data:
    """Those of a customary name, else the only matrix of numbers that has an axis of that size."""
    names = [name + suffix for name in _FEATURES]
    fitting = [
        name
        for name, value in arrays.items()
        if not isinstance(value, Unreadable)
        and value.dtype.kind in "biuf"
        and size in value.shape
        and math.prod(value.shape) > size
    ]
    if len(fitting) == 1 and {key.lower() for key in arrays}.isdisjoint(names):
        notes.append(f"Took {quoted(fitting)} for the features, as the only matrix that fits.")
        names = fitting
    X = _take(arrays, names, "features")
    if X.dtype.kind not in "biuf":
        raise ValueError(f"the features must be real numbers, not {X.dtype}")
    return X


def _take_names(
    arrays: Arrays, role: str, sizes: dict[str, int], notes: list[str]
) -> list[str] | None:
    """The names of the features or of the classes, if only one array of text can hold them."""
    fitting = {
        key: np.ravel(value).tolist()
        for key, value in arrays.items()
        if isinstance(value, np.ndarray)
        and value.dtype.kind == "U"
        and value.size == len(np.unique(value)) == sizes[role]
    }
    keys = [key for key in fitting if (hint := _NAMES.search(key)) and hint.lastgroup == role]
    if not keys and list(sizes.values()).count(sizes[role]) == 1:
        keys = list(fitting)
    if len({tuple(fitting[key]) for key in keys}) != 1:
        return None
    notes.append(f"Took the names of the {role} from {quoted(keys[:1])}.")
    del arrays[keys[0]]
    return fitting[keys[0]]


def _in_order_of_model(X: Data, arrays: Arrays, options: ReadOptions) -> Data:
    if X.shape[1] != options.n_features:
        raise ValueError(
            f"the model needs {options.n_features} features, but these have shape {X.shape}"
        )
    names = _take_names(arrays, "features", {"features": X.shape[1]}, []) or []
    wanted = options.schema.feature_names if options.schema else []
    if names == wanted or sorted(names) != sorted(wanted):
        return X
    return X[:, np.argsort(names)[np.argsort(np.argsort(wanted))]]


def _label_vector(labels: Data, notes: list[str]) -> np.ndarray:
    labels = np.atleast_1d(np.squeeze(as_dense(labels)))
    if labels.ndim == 1:
        return labels
    if labels.ndim == 2 and np.isin(labels, (0, 1)).all() and (labels.sum(axis=1) == 1).all():
        notes.append("The labels are one-hot: each class is named by its column, from 0.")
        return labels.argmax(axis=1)
    raise ValueError(f"the labels have shape {labels.shape}, but a row needs exactly one label")


def _samples_first(X: Data, n_samples: int, notes: list[str]) -> Data:
    if X.ndim == 1:
        X = X.reshape(-1, 1)
    if n_samples not in X.shape[:1] + X.shape[-1:]:
        raise ValueError(f"there are {n_samples} labels for features of shape {X.shape}")
    if X.shape[0] != n_samples:
        notes.append("The samples run along the last axis of the features, and are read so.")
        X = X.T if X.ndim == 2 else np.moveaxis(X, -1, 0)
    if not sparse.issparse(X):
        return np.ascontiguousarray(X)
    # SciPy's compiled code trusts the indices, so check them before any conversion.
    if X.format in ("csr", "csc", "bsr"):
        with parsing("a sparse matrix"):
            X.check_format(full_check=True)
    return X.tocsr()


def _stack(train: Data, test: Data) -> Data:
    if train.shape[1:] != test.shape[1:]:
        raise ValueError(f"training and test features differ: {train.shape} and {test.shape}")
    if sparse.issparse(train) or sparse.issparse(test):
        return sparse.vstack([train, test], format="csr")
    return np.concatenate([train, test])


def _one_per_row(values: Data, name: str, n_samples: int) -> np.ndarray | None:
    if values is None:
        return None
    values = np.ravel(np.asarray(values))
    if len(values) != n_samples:
        raise ValueError(f"there are {len(values)} values in {name} for {n_samples} rows")
    return values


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
        return _MATLAB_OBJECT
    if value.dtype.kind == "U":
        # The rows of a character matrix are padded to one length.
        return np.char.rstrip(value)
    if value.dtype == object and all(getattr(cell, "size", 0) == 1 for cell in value.flat):
        items = [cell.item() for cell in value.flat]
        if len({isinstance(item, str) for item in items}) == 1 and all(map(np.isscalar, items)):
            return np.array(items, ndmin=1).squeeze()
    return value


def _from_hdf5(node: "h5py.Dataset | h5py.Group") -> Data | Unreadable:
    if (
        "MATLAB_object_decode" in node.attrs
        or node.attrs.get("MATLAB_class") in _MATLAB_OBJECT_CLASSES
    ):
        return _MATLAB_OBJECT  # Its numbers only point into a format that is not published.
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


def read_libsvm(text: str, options: ReadOptions, notes: list[str]) -> Arrays:
    """The format says neither whether indices count from 0 or 1, nor how many there are.

    The index 0 shows the base, and so does the comment that scikit-learn writes. A file that shows
    none follows the training file, which also decides the number of features.
    """
    with parsing("LIBSVM text"):
        X, labels = load_svmlight_file(io.BytesIO(text.encode()), zero_based=True)
    stated = re.search(r"(?im)^#.*\b(zero|one)-based", text)
    has_zero, base = np.any(X.indices == 0), stated and stated[1].lower()
    if has_zero and options.first_index:
        raise ValueError("it has the index 0, but the training file counted features from 1")
    if base == "zero" and options.first_index:
        notes.append(
            "It says that its indices count from 0, but is read like the training file, from 1."
        )
    counts_from_zero = has_zero or (base == "zero" if base else options.first_index == 0)
    first_index = options.first_index or int(not counts_from_zero)
    X = X[:, first_index:]
    if options.n_features is not None:
        if n_beyond := np.count_nonzero(X.indices >= options.n_features):
            values = counted(n_beyond, "value")
            notes.append(f"Left out {values} of features beyond the model's {options.n_features}.")
        X.resize(X.shape[0], options.n_features)
    # The format is also used for dense data, which LDA would refuse in sparse form.
    elif 2 * X.nnz > X.shape[0] * X.shape[1]:
        X = X.toarray()
        notes.append("Most entries are not zero, so the features are held as a dense array.")
    return {"X": X, "y": labels, _FIRST_INDEX: np.array(first_index)}
