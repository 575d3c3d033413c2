"""What the accuracy is if replicates, for which the user gave no groups, are held out together."""

import shlex
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from srda_kz._common import Array
from srda_kz._files import LabelledData, ReadOptions, read_file
from srda_kz._files.tables.roles import MOST_GRADES
from srda_kz._tabular.assessment import Assessment, cross_validate
from srda_kz._tabular.model import Estimator, FileModel
from srda_kz._tuning.replicates import near_copies

# Clustering costs the square of a class's rows, so large data are first screened on this many.
_SCREENED_ROWS = 1000
# In one or two rounded measurements, such as an age and an income, rows often agree by chance.
_LEAST_MEASUREMENTS = 3


@dataclass(frozen=True)
class ReplicateCheck:
    """`flag` groups the rows, and is None for near copies that no column names.

    `grouped` is the cross-validation of whole groups, or None if the groups allow none.
    """

    evidence: str
    flag: str | None
    n_groups: int
    grouped: Assessment | None

    @property
    def note(self) -> str:
        if self.flag:
            remedy = f"Add {self.flag} to hold out whole groups"
        else:
            remedy = "Name the specimen of each row, and pass that with --groups"
        if self.grouped is None:
            outcome = "; here they are too few to cross-validate"
        else:
            outcome = f": the cross-validated accuracy is then {self.grouped.accuracy:.4f}"
        return (
            f"The rows seem to be replicates: {self.evidence}. A score that has replicates on both "
            f"sides of a split may be too high. {remedy}{outcome}."
        )


def check_replicates(
    path: Path, options: ReadOptions, data: LabelledData, model: FileModel, seed: int
) -> ReplicateCheck | None:
    """`data` was read from `path` with `options`, and `model` was fitted to it."""
    if data.groups is not None:
        return None
    flag = None
    if found := data.replicates:
        # Reading again gives exactly the rows and features that the flag will give.
        if found.by_stem:
            flag, options = "--groups-by-stem", replace(options, groups_by_stem=found.column)
        else:
            flag, options = "--groups", replace(options, groups=found.column)
        flag = f"{flag} {shlex.quote(found.column)}"
        subject = "the stems of" if found.by_stem else "the values of"
        evidence = f"{subject} column {found.column!r} repeat within the classes"
        try:
            data = read_file(path, options)
        except ValueError:  # The column was the only feature, say.
            return ReplicateCheck(evidence, flag, 0, None)
    elif (groups := _near_copies(model, data)) is not None:
        evidence, data = "many are near copies of others", replace(data, groups=groups)
    else:
        return None
    assert data.groups is not None
    n_groups = len(np.unique(data.groups))
    evidence += f", in {n_groups} groups"
    return ReplicateCheck(evidence, flag, n_groups, _grouped(model.estimator, data, seed))


def _near_copies(model: FileModel, data: LabelledData) -> Array | None:
    """A group for each row, if the rows' measurements come in tight groups."""
    rows = np.argsort(data.y, kind="stable")[:_SCREENED_ROWS]  # A class stays together.
    sample = model.prepare(data.X[rows])
    columns: Array | slice = slice(None)
    # Rows of one sex and site are close to each other too, so in a table only measurements count.
    # With more columns than rows, even categories such as genotypes do not agree by chance.
    if data.schema is not None and data.X.shape[1] < len(rows):
        n_values = np.count_nonzero(np.diff(np.sort(sample, axis=0), axis=0), axis=0) + 1
        columns = np.flatnonzero(n_values > MOST_GRADES)
        if len(columns) < _LEAST_MEASUREMENTS:
            return None
    if len(rows) < len(data.y) and near_copies(sample[:, columns], data.y[rows]) is None:
        return None
    return near_copies(model.prepare(data.X)[:, columns], data.y)


def _grouped(estimator: Estimator, data: LabelledData, seed: int) -> Assessment | None:
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return cross_validate(estimator, data, seed)
    except ValueError:  # A check that the user did not ask for must not end the run.
        return None
