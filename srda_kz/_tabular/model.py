"""An estimator together with all that prepares a file's rows for it."""

import warnings
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
import scipy.sparse as sp
from sklearn.base import clone

from srda_kz import KernelSRDA, LassoSRDA, SRDAKaczmarz
from srda_kz._common import Array, Data
from srda_kz._files import LabelledData, Schema
from srda_kz._tabular.ranges import training_range

Estimator: TypeAlias = SRDAKaczmarz | LassoSRDA | KernelSRDA

_MOST_RANGE_RATIO = 3  # Columns whose ranges differ by more than this are in different units.
_ROWS_FOR_MEDIANS = 10_000  # They give a median to about a hundredth of a standard deviation.


@dataclass(frozen=True)
class FileModel:
    """The estimator sees ``X / scale``, with gaps set to `fill`, and labels that index `classes`.

    `schema` is None for a model of arrays. `first_index` is as in `LabelledData`, and `ranges` is
    from `training_range`.
    """

    estimator: Estimator
    classes: list[str]
    fill: Array | None
    scale: Array | None
    schema: Schema | None
    first_index: int
    ranges: Array | None

    @classmethod
    def fit(
        cls, estimator: Estimator, data: LabelledData, rows: Array | slice = slice(None)
    ) -> Self:
        """Learn everything, the preparation too, from these rows alone."""
        X, fill, scale = data.X[rows], None, None
        if data.schema is not None and X.dtype.kind == "f":
            fill = _medians(X)
            # A linear model's alpha allows for units by itself, but a kernel's distances do not.
            scale = _scales(X) if isinstance(estimator, KernelSRDA) else None
        classes = data.class_names.tolist()
        ranges = training_range(X)
        model = cls(clone(estimator), classes, fill, scale, data.schema, data.first_index, ranges)
        groups = None if data.groups is None else data.groups[rows]
        model.estimator.fit(model.prepare(X), data.y[rows], groups=groups)
        return model

    @property
    def feature_names(self) -> list[str]:
        if self.schema is None:
            return [str(j + 1) for j in range(self.estimator.n_features_in_)]
        return self.schema.feature_names

    def prepare(self, X: Data) -> Data:
        if self.fill is not None and not sp.issparse(X) and np.isnan(X.sum()):
            X = np.where(np.isnan(X), self.fill, X)
        return X if self.scale is None else X * (1 / self.scale)


def _medians(X: Array) -> Array:
    """Of a sample of rows, evenly spread. A column with no value gets zero."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nan_to_num(
            np.nanmedian(X[:: max(len(X) // _ROWS_FOR_MEDIANS, 1)], axis=0)
        ).astype(float)


def _scales(X: Array) -> Array | None:
    """The standard deviations, unless the columns seem to share a unit, as pixels do."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        ranges, spreads = np.nanmax(X, axis=0) - np.nanmin(X, axis=0), np.nanstd(X, axis=0)
    varying = ranges[ranges > 0]
    if not varying.size or varying.max() <= _MOST_RANGE_RATIO * np.quantile(
        varying, 0.25, method="lower"
    ):
        return None
    return np.where(spreads > 0, spreads, 1).astype(float)
