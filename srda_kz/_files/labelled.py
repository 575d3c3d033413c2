"""What every reader returns, and the checks that hold for any format."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from srda_kz._common import Data
from srda_kz._files.messages import quoted
from srda_kz._files.schema import Schema
from srda_kz._presentation import natural_order

LARGEST_EXACT_INTEGER = 2**53  # Beyond it, two whole numbers can be the same double.


@dataclass(frozen=True)
class Replicates:
    """A column whose values, or their stems, seem to name things that were measured repeatedly.

    `column` is what to pass to ``--groups`` or ``--groups-by-stem``: a name, or else a number.
    """

    column: str
    by_stem: bool


@dataclass(frozen=True)
class RowNames:
    """What to call each row in a report: the cells of an id column, or lines of the file."""

    title: str
    names: np.ndarray


@dataclass(frozen=True)
class LabelledData:
    """Samples in the rows of `X`, with `y` indexing `class_names`. NaN is a gap to impute.

    `notes` lists all that was guessed or left out, and `doubts` repeats those of them that can
    make a score misleading. Only tables have a `schema`, `row_names` and `replicates`.
    """

    X: Data
    y: np.ndarray
    class_names: np.ndarray
    groups: np.ndarray | None = None
    is_test: np.ndarray | None = None
    image_shape: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    schema: Schema | None = None
    row_names: RowNames | None = None
    replicates: Replicates | None = None
    first_index: int = 1  # What a LIBSVM file calls its first feature.

    @classmethod
    def from_labels(
        cls,
        X: Data,
        labels: np.ndarray,
        *,
        names: Sequence[str] | np.ndarray | None = None,
        notes: Sequence[str] = (),
        may_have_gaps: bool = False,
        **fields: Any,
    ) -> Self:
        """Check the data and number its classes. `names` serves labels that index it."""
        _check_features(X, may_have_gaps)
        classes, y = np.unique(check_labels(labels), return_inverse=True)
        if classes.dtype.kind in "UO":
            order = natural_order(classes)
            classes, y = classes[order], np.argsort(order)[y]
        if len(classes) < 2:
            raise ValueError(f"every row has the label {str(classes[0])!r}; two classes are needed")
        if len(classes) == len(y):
            raise ValueError("every row has a label of its own, so the labels are not classes")
        if names is not None:
            if classes.dtype.kind in "iu" and classes[0] >= 0 and classes[-1] < len(names):
                classes = np.asarray(names)[classes]
            else:
                notes = [*notes, "Left out the class names: the labels do not index them."]
        class_names = classes.astype(str)
        if (is_single := np.bincount(y) == 1).any():
            notes = [*notes, f"Classes of one row: {quoted(class_names[is_single])}."]
        return cls(X, y, class_names, notes=tuple(notes), **fields)


def check_labels(labels: np.ndarray) -> np.ndarray:
    """The labels as text or integers."""
    if labels.dtype.kind not in "biufUSO":
        raise ValueError(f"the labels must be whole numbers or text, not {labels.dtype}")
    if labels.dtype.kind != "f":
        return labels
    whole = (np.abs(labels) <= LARGEST_EXACT_INTEGER) & (labels == np.round(labels))
    if not whole.all():
        raise ValueError(
            f"the labels must be classes, as whole numbers or text, but one is {labels[~whole][0]}"
        )
    return labels.astype(np.int64)


def _check_features(X: Data, may_have_gaps: bool) -> None:
    if X.dtype.kind not in "biuf":
        raise ValueError(f"the features must be real numbers, not {X.dtype}")
    if 0 in X.shape:
        raise ValueError(f"there is no data: {X.shape[0]} rows of {X.shape[1]} features")
    if X.dtype.kind != "f" or may_have_gaps:
        return
    if not np.isfinite(X.data if sparse.issparse(X) else X).all():
        row = np.argmin(np.isfinite(X.sum(axis=1)))
        raise ValueError(f"the features hold NaN or infinity, first in row {row + 1}")
