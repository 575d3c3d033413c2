"""What every reader takes and returns, and the checks that hold for any format."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class ReadOptions:
    """The user's answers to what a file does not say about itself."""

    target: str | None = None
    groups: str | None = None
    drop: Sequence[str] = ()
    no_header: bool = False
    encoding: str | None = None
    decimal: str | None = None


@dataclass(frozen=True)
class LabelledData:
    """Samples in the rows of `X`, with `y` indexing `class_names`."""

    X: Any
    y: np.ndarray
    class_names: np.ndarray
    groups: np.ndarray | None = None
    is_test: np.ndarray | None = None
    image_shape: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()

    @classmethod
    def from_labels(
        cls,
        X: Any,
        labels: np.ndarray,
        *,
        names: Sequence[str] | np.ndarray | None = None,
        notes: Sequence[str] = (),
        **fields: Any,
    ) -> Self:
        """Check the data and number its classes. `names` serves labels that index it."""
        _check_features(X)
        classes, y, counts = np.unique(
            _check_labels(labels), return_inverse=True, return_counts=True
        )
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
        if (counts == 1).any():
            notes = [*notes, f"Classes of one row: {quoted(class_names[counts == 1])}."]
        return cls(X, y, class_names, notes=tuple(notes), **fields)


def listing(items: Iterable[object], most: int = 20) -> str:
    """Join items with commas, and count those beyond the first `most`."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def quoted(names: Iterable[object]) -> str:
    """List users' text, with control characters escaped and long values cut short."""
    return listing(repr(str(name)[:60]) for name in names)


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Report as a ValueError whatever another library's parser raises on a damaged file."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            f"not readable as {kind}; is it damaged or cut short? ({error})"
        ) from error


def _check_features(X: Any) -> None:
    if X.dtype.kind not in "biuf":
        raise ValueError(f"the features must be real numbers, not {X.dtype}")
    if 0 in X.shape:
        raise ValueError(f"there is no data: {X.shape[0]} rows of {X.shape[1]} features")
    if X.dtype.kind == "f" and not np.isfinite(X.data if sparse.issparse(X) else X).all():
        row = np.argmin(np.isfinite(X.sum(axis=1)))
        raise ValueError(f"the features hold NaN or infinity, first in row {row + 1}")


def _check_labels(labels: np.ndarray) -> np.ndarray:
    if labels.dtype.kind not in "biufUSO":
        raise ValueError(f"the labels must be whole numbers or text, not {labels.dtype}")
    if labels.dtype.kind != "f":
        return labels
    whole = (np.abs(labels) <= 2.0**53) & (labels == np.round(labels))
    if not whole.all():
        raise ValueError(
            f"the labels must be classes, as whole numbers or text, but one is {labels[~whole][0]}"
        )
    return labels.astype(np.int64)
