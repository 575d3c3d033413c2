"""What every reader takes and returns: the user's options, labelled data, and a table's schema.

A `Schema` records how a table became features, so that new rows can in the same way. Model files
hold the names of its fields, and those of `Column`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy import sparse

from srda_kz._common import Data
from srda_kz._presentation import natural_order

DEFAULT_LIMIT = 100  # MB.
TABLE_OPTIONS = (
    *("target", "labels", "groups", "groups_by_stem"),
    *("id", "drop", "use", "keep", "decimal", "missing"),
)
_APPLY_TO_ANY_FORMAT = ("encode", "impute", "limit", "schema", "n_features", "first_index")
_NAMES_TO_LOOK_FOR = 5  # So many of a model's columns suffice to find the header that has them.

LARGEST_EXACT_INTEGER = 2**53  # Beyond it, two whole numbers can be the same double.


@dataclass(frozen=True)
class Column:
    """The column at `position`, which became `width` features: its numbers, or one a level.

    `below_limit` is the number that a word such as "< LOD" stands for in this column. It is None
    for categories and vectors, and in model files of format 1, which did not record it.
    """

    name: str
    position: int
    width: int
    levels: list[str] = field(default_factory=list)
    below_limit: float | None = None

    @property
    def feature_names(self) -> list[str]:
        if self.levels:
            return [f"{self.name}={level or '(empty)'}" for level in self.levels]
        return [self.name] if self.width == 1 else [f"{self.name}[{i}]" for i in range(self.width)]


@dataclass(frozen=True)
class Schema:
    """The training table's names, the roles of its columns, its decimal mark, and ``--missing``."""

    header: list[str]
    target: str
    columns: list[Column]
    identifier: str | None
    decimal: str | None
    groups: str | None = None
    missing: list[str] | None = None

    @property
    def feature_names(self) -> list[str]:
        return [name for column in self.columns for name in column.feature_names]


@dataclass(frozen=True)
class ReadOptions:
    """Each field before `schema` is the command's flag of the same name."""

    target: str | None = None
    groups: str | None = None
    groups_by_stem: str | None = None
    id: str | None = None
    drop: Sequence[str] = ()
    use: Sequence[str] = ()
    keep: Sequence[str] = ()
    no_header: bool = False
    encoding: str | None = None
    decimal: str | None = None
    missing: list[str] | None = None
    sheet: str | None = None
    labels: Path | None = None
    encode: bool = False
    impute: bool = False
    limit: float | None = None
    # Of the model that the rows are for. Only test rows know its classes.
    schema: Schema | None = None
    n_features: int | None = None
    first_index: int | None = None
    classes: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.groups and self.groups_by_stem:
            raise ValueError("pass either --groups or --groups-by-stem, not both")

    @property
    def limit_bytes(self) -> float:
        return 1e6 * (self.limit or DEFAULT_LIMIT)

    @property
    def markers(self) -> frozenset[str] | None:
        """What ``--missing`` gave, here or to the model. An empty cell is always a gap."""
        given = self.schema.missing if self.schema else self.missing
        return None if given is None else frozenset(["", *map(str.casefold, given)])

    @property
    def known_names(self) -> list[str]:
        """Names that should be in the header."""
        columns = self.schema.columns[:_NAMES_TO_LOOK_FOR] if self.schema else []
        names = [self.target, *(column.name for column in columns)]
        return [name for name in names if name and name not in ("first", "last")]

    @property
    def text_columns(self) -> list[str | None]:
        """The columns whose spelling matters, even if they look like numbers."""
        names = [self.target, self.groups, self.groups_by_stem, self.id]
        names += [*self.keep, *(part.strip() for entry in self.keep for part in entry.split(","))]
        if self.labels:
            names.append("first")  # It is the usual place of the samples' names.
        if self.schema:
            names += [self.schema.identifier, self.schema.groups]
            names += [column.name for column in self.schema.columns if column.levels]
        return names

    def too_large(self, what: str, n_bytes: float) -> ValueError:
        return ValueError(
            f"{what} {n_bytes / 1e6:,.0f} MB; if that is as it should be, raise --limit, which "
            f"is {self.limit_bytes / 1e6:g} MB"
        )


def refuse_options(options: ReadOptions, kind: str, *, allow: tuple[str, ...] = ()) -> None:
    """Refuse the options that would have no effect on this kind of data."""
    if options.classes:  # They were given for the training file, and its test file may differ.
        return
    for name, value in vars(options).items():
        if value and name not in (*allow, *_APPLY_TO_ANY_FORMAT):
            raise ValueError(f"--{name.replace('_', '-')} does not apply to {kind}")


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
    make a score misleading. Data without names for its features has no `schema`, and only
    tables have `row_names` and `replicates`.
    """

    X: Data
    y: np.ndarray
    class_names: np.ndarray
    class_codes: np.ndarray  # The labels that the file has for them, as text.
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
        classes, y = np.unique(_check_labels(labels), return_inverse=True)
        if classes.dtype.kind in "UO":
            order = natural_order(classes)
            classes, y = classes[order], np.argsort(order)[y]
        codes = class_names = classes.astype(str)
        if names is not None:
            first = int(classes[-1] == len(names))  # MATLAB and R count from 1.
            if classes.dtype.kind in "iu" and first <= classes[0] and classes[-1] <= len(names):
                class_names = np.asarray(names, str)[classes - first]
            else:
                notes = [*notes, "Left out the class names: the labels do not index them."]
        return cls(X, y, class_names, codes, notes=tuple(notes), **fields)


def _check_labels(labels: np.ndarray) -> np.ndarray:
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
    if 0 in X.shape:
        raise ValueError(f"there is no data: {X.shape[0]} rows of {X.shape[1]} features")
    if X.dtype.kind != "f" or may_have_gaps:
        return
    if not np.isfinite(X.data if sparse.issparse(X) else X).all():
        row = np.argmin(np.isfinite(X.sum(axis=1)))
        raise ValueError(f"the features hold NaN or infinity, first in row {row + 1}")
