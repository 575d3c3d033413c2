"""What every reader takes and returns, and the checks that hold for any format."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy import sparse

DEFAULT_LIMIT = 100  # MB.


@dataclass(frozen=True)
class Unreadable:
    """Stands for an array that is an error only if it is needed."""

    what: str


@dataclass(frozen=True)
class Column:
    """A column that became `width` features: its numbers, or one for each of its `levels`."""

    name: str
    position: int
    width: int
    levels: list[str] = field(default_factory=list)

    @property
    def feature_names(self) -> list[str]:
        if self.levels:
            return [f"{self.name}={level or '(empty)'}" for level in self.levels]
        return [self.name] if self.width == 1 else [f"{self.name}[{i}]" for i in range(self.width)]


@dataclass(frozen=True)
class Schema:
    """How a table became features, so that another can in the same way."""

    header: list[str]
    target: str
    columns: list[Column]
    identifier: str | None
    decimal: str | None


@dataclass(frozen=True)
class ReadOptions:
    """The user's answers to what a file does not say about itself."""

    target: str | None = None
    groups: str | None = None
    drop: Sequence[str] = ()
    no_header: bool = False
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    labels: Path | None = None
    encode: bool = False
    impute: bool = False
    limit: float | None = None
    schema: "Schema | None" = None  # That of the model that the rows are for.

    @property
    def limit_bytes(self) -> float:
        return 1e6 * (self.limit or DEFAULT_LIMIT)

    @property
    def known_names(self) -> list[str]:
        """Names that should be in the header."""
        of_model = [column.name for column in self.schema.columns[:5]] if self.schema else []
        return [name for name in (self.target, *of_model) if name and name not in ("first", "last")]

    @property
    def text_columns(self) -> list[str]:
        """Those whose spelling matters, even if they look like numbers."""
        names = [self.target, self.groups, "first" if self.labels else None]
        if self.schema:
            names += [self.schema.identifier, *(c.name for c in self.schema.columns if c.levels)]
        return [name for name in names if name is not None]

    def too_large(self, what: str, n_bytes: float) -> ValueError:
        return ValueError(
            f"{what} {n_bytes / 1e6:,.0f} MB; if that is as it should be, raise --limit, which "
            f"is {self.limit_bytes / 1e6:g} MB"
        )


@dataclass(frozen=True)
class LabelledData:
    """Samples in the rows of `X`, with `y` indexing `class_names`. NaN is a gap to impute."""

    X: Any
    y: np.ndarray
    class_names: np.ndarray
    groups: np.ndarray | None = None
    is_test: np.ndarray | None = None
    image_shape: tuple[int, ...] | None = None
    notes: tuple[str, ...] = ()
    schema: Schema | None = None
    first_index: int = 1  # What a LIBSVM file calls its first feature.

    @classmethod
    def from_labels(
        cls,
        X: Any,
        labels: np.ndarray,
        *,
        names: Sequence[str] | np.ndarray | None = None,
        notes: Sequence[str] = (),
        may_have_gaps: bool = False,
        **fields: Any,
    ) -> Self:
        """Check the data and number its classes. `names` serves labels that index it."""
        _check_features(X, may_have_gaps)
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


def _check_features(X: Any, may_have_gaps: bool) -> None:
    if X.dtype.kind not in "biuf":
        raise ValueError(f"the features must be real numbers, not {X.dtype}")
    if 0 in X.shape:
        raise ValueError(f"there is no data: {X.shape[0]} rows of {X.shape[1]} features")
    if (
        X.dtype.kind == "f"
        and not may_have_gaps
        and not np.isfinite(X.data if sparse.issparse(X) else X).all()
    ):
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
