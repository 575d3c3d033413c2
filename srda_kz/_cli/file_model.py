"""The model that `fit` saves: an estimator, with what it knows of the rows that it was fitted to.

Its file is a NumPy .npz archive of plain arrays and a JSON header. That holds no pickle and names
no module, but it does hold the names of the fields of `FileModel`.
"""

import json
import warnings
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import scipy.sparse as sp
from sklearn.base import clone
from sklearn.preprocessing import StandardScaler

from srda_kz import KernelSRDA, LassoSRDA, SRDAKaczmarz
from srda_kz._cli.file_data import Column, LabelledData, Schema
from srda_kz._cli.messages import listing, parsing
from srda_kz._cli.writing import replacing
from srda_kz._common import Array, Data, as_dense
from srda_kz._matrices import to_csr
from srda_kz.inspection._typicality import Metric, Typicality

Estimator: TypeAlias = SRDAKaczmarz | LassoSRDA | KernelSRDA

_MOST_RANGE_RATIO = 3  # Columns whose ranges differ by more than this are in different units.
_ROWS_FOR_MEDIANS = 10_000  # They give a median to about a hundredth of a standard deviation.
_AXES_ENTRIES = 2**18  # The most numbers that the axes of the typicality add to a file: 2 MB.

# A value is far if it lies more than the range's own width beyond it. Skewed columns have such
# values now and then, so a column is named only if most rows are far, or one is this many widths.
_WIDTHS_OF_AN_OUTLIER = 10
_LEAST_UNIT_FACTOR = 10  # Between two metric units.

# A change to the header needs a new number, a migration in `load`, and a saved file in the tests.
# The estimator's own state has its own number.
FILE_FORMAT = 3
_ESTIMATORS = {kind.__name__: kind for kind in (SRDAKaczmarz, KernelSRDA, LassoSRDA)}


@dataclass(frozen=True)
class FileModel:
    """The estimator sees ``X / scale``, with gaps set to `fill`, and labels that index `classes`.

    `schema` is None for a model of arrays. `first_index` is as in `LabelledData`, and `ranges` is
    from `_training_range`. Only a file needs `typicality`, so `save` makes it, from `data`, which
    is not saved. A model that has none holds the reason in its place.
    """

    estimator: Estimator
    classes: list[str]
    fill: Array | None
    scale: Array | None
    schema: Schema | None
    first_index: int
    ranges: Array | None
    typicality: Typicality | str = "it was saved by an earlier release; fit it again"
    data: LabelledData | None = None

    @classmethod
    def fit(
        cls,
        estimator: Estimator,
        data: LabelledData,
        rows: Array | slice = slice(None),
        standardize: bool = False,
    ) -> Self:
        """Learn everything, the preparation too, from these rows alone."""
        X, fill, scale = data.X[rows], None, None
        if data.schema is not None and sp.issparse(X):
            fill = np.zeros(X.shape[1])  # The median of a column that is mostly zero.
        elif data.schema is not None and X.dtype.kind == "f":
            fill = _medians(X)
            # A linear model's alpha allows for units by itself, but a kernel's distances do not.
            scale = _scales(X) if isinstance(estimator, KernelSRDA) else None
        if standardize:
            scale = StandardScaler(with_mean=False).fit(_filled(X, fill)).scale_.astype(float)
        classes = data.class_names.tolist()
        ranges = _training_range(X)
        model = cls(clone(estimator), classes, fill, scale, data.schema, data.first_index, ranges)
        groups = None if data.groups is None else data.groups[rows]
        model.estimator.fit(model.prepare(X), data.y[rows], groups=groups)
        return replace(model, data=data)

    @property
    def feature_names(self) -> list[str]:
        if self.schema is None:
            return [str(j + 1) for j in range(self.estimator.n_features_in_)]
        return self.schema.feature_names

    def prepare(self, X: Data) -> Data:
        X = _filled(X, self.fill)
        if self.scale is None:
            return X
        return sp.csr_array(X.multiply(1 / self.scale)) if sp.issparse(X) else X * (1 / self.scale)


def _filled(X: Data, fill: Array | None) -> Data:
    has_gaps = fill is not None and not sp.issparse(X) and np.isnan(X.sum())
    return np.where(np.isnan(X), np.asarray(fill), X) if has_gaps else X


def _medians(X: Array) -> Array:
    """Of a sample of rows, evenly spread. A column with no value gets zero."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        sample = X[:: max(len(X) // _ROWS_FOR_MEDIANS, 1)]
        return np.nan_to_num(np.nanmedian(sample, axis=0)).astype(float)


def _scales(X: Array) -> Array | None:
    """The standard deviations, unless the columns seem to share a unit, as pixels do."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        ranges, spreads = np.nanmax(X, axis=0) - np.nanmin(X, axis=0), np.nanstd(X, axis=0)
    varying = ranges[ranges > 0]
    typical = np.quantile(varying, 0.25, method="lower") if varying.size else 0
    if varying.max(initial=0) <= _MOST_RANGE_RATIO * typical:
        return None
    return np.where(spreads > 0, spreads, 1).astype(float)


def _training_range(X: Data) -> Array | None:
    """Each feature's least and greatest value, of shape (2, n_features); None for sparse X."""
    if sp.issparse(X):
        return None
    return np.array([np.fmin.reduce(X), np.fmax.reduce(X)], float)


class RangeCheck:
    """Counts the far values in any number of batches of rows."""

    def __init__(self, ranges: Array | None, feature_names: list[str]) -> None:
        self._ranges, self._names = ranges, feature_names
        self._n_rows = 0
        self._n_far = np.zeros(len(feature_names), int)
        self._has_outlier = np.zeros(len(feature_names), bool)
        self._example = np.zeros(len(feature_names))

    def add(self, X: Data) -> None:
        if self._ranges is None:
            return
        X = as_dense(X)
        low, high = self._ranges
        # A column that was constant has no weight, so its new values do not matter.
        width = np.where(high > low, high - low, np.inf)
        widths_beyond = np.maximum(X - high, low - X) / width
        # A larger unit moves positive values towards zero, which only a ratio shows.
        ratio = np.divide(high, low, out=np.ones_like(low), where=low > 0)
        least = np.where(ratio > 1, low / np.minimum(ratio, _LEAST_UNIT_FACTOR), 0)
        is_far = (widths_beyond > 1) | ((X > 0) & (least > X))
        for j in np.flatnonzero(is_far.any(axis=0) & (self._n_far == 0)):
            self._example[j] = X[is_far[:, j].argmax(), j]
        self._n_rows += len(X)
        self._n_far += is_far.sum(axis=0)
        self._has_outlier |= (widths_beyond > _WIDTHS_OF_AN_OUTLIER).any(axis=0)

    @property
    def notes(self) -> list[str]:
        named = np.flatnonzero(self._has_outlier | (2 * self._n_far > self._n_rows))
        if self._ranges is None or not len(named):
            return []
        low, high = self._ranges
        accounts = (
            f"{self._names[j]!r} in {self._n_far[j]} of {self._n_rows} rows "
            f"({self._example[j]:g}, against {low[j]:g} to {high[j]:g})"
            for j in named[np.argsort(-self._n_far[named], kind="stable")]
        )
        return [
            f"Values lie far outside the training range: {listing(accounts, 5)}. Check the units; "
            "the results for those rows cannot be trusted."
        ]


def _typicality(model: FileModel) -> Typicality | str:
    if isinstance(model.estimator, KernelSRDA):
        return "that needs a linear model, and this one has a kernel"
    if (data := model.data) is None:
        return model.typicality
    try:
        with warnings.catch_warnings(action="ignore"):  # The estimator's fit has given them.
            X = model.prepare(data.X)
            return Typicality.fit(model.estimator, X, data.y, data.groups, _AXES_ENTRIES)
    except ValueError as error:
        return str(error).rstrip(".").lower()


def save(model: FileModel, path: Path) -> None:
    arrays: dict[str, Any] = {}
    fields = vars(model) | {"estimator": model.estimator.__getstate__()}
    fields["typicality"], fields["data"] = _typicality(model), None
    fields["schema"] = model.schema and asdict(model.schema)
    header = {"format": FILE_FORMAT, "kind": type(model.estimator).__name__}
    text = json.dumps(header | {"model": _pack(fields, arrays)})
    with replacing(path) as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def load(path: Path) -> FileModel:
    kind, is_model = f"a model file, {path}", False
    # Not `is_zipfile`: whether that looks at a damaged directory depends on the version of Python.
    with path.open("rb") as file, parsing(kind), suppress(zipfile.BadZipFile):
        is_model = "header.npy" in zipfile.ZipFile(file).namelist()
    if not is_model:
        raise ValueError(f"{path} is not a whole model file; make one with srda-kz fit --model")
    with np.load(path, allow_pickle=False) as archive:
        with parsing(kind):
            header = json.loads(archive["header"].tobytes())
            is_later = header["format"] > FILE_FORMAT
        if is_later:
            raise ValueError(f"{path} was saved by a later release of srda-kz; upgrade to load it")
        with parsing(kind):
            fields, estimator = _unpack(header["model"], archive), _ESTIMATORS[header["kind"]]()
            if header["format"] == 1:
                # It has no ranges. What it lacks in the schema has None for a default.
                fields["ranges"] = None
            estimator.__setstate__(fields["estimator"])
            if schema := fields["schema"]:
                schema = Schema(**schema | {"columns": [Column(**c) for c in schema["columns"]]})
            if isinstance(parts := fields.get("typicality"), list):  # Format 3 added it.
                fields["typicality"] = Typicality(Metric(*parts[0]), *parts[1:])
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
