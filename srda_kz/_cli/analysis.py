"""All that `srda-kz fit` finds out about a file: a model, and how well it does on unseen rows.

Start at `analyse`. An `Assessment` holds the predictions of held-out rows. A `ReplicateCheck` has a
second one, for which replicates that the user did not group were held out together.
"""

import shlex
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import stats
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold
from sklearn.preprocessing import StandardScaler
from tqdm import tqdm

from srda_kz import KernelSRDA, LassoSRDA
from srda_kz._cli.file_data import LabelledData, ReadOptions, RowNames
from srda_kz._cli.file_model import Estimator, FileModel, RangeCheck
from srda_kz._cli.messages import one_line
from srda_kz._cli.reading import TestRows, read_file, read_test_file
from srda_kz._cli.tables.roles import MOST_GRADES
from srda_kz._common import Array, Data
from srda_kz._presentation import Grid
from srda_kz._tuning.replicates import near_copies

MOST_CLASSES_IN_A_MATRIX = 30  # A wider confusion matrix fits neither a terminal nor a page.
_MOST_CONFUSIONS = 10  # Listed in its place.
_MOST_LISTED_FEATURES = 10  # In the tables of weights, which should be read at a glance.

_FOLDS = 5  # scikit-learn's default. Each fold costs one more fit.
CONFIDENCE_LEVEL = 0.95  # Of every interval. It is the one that journals expect.

# Clustering costs the square of a class's rows, so large data are first screened on this many.
_SCREENED_ROWS = 1000
# In one or two rounded measurements, such as an age and an income, rows often agree by chance.
_LEAST_MEASUREMENTS = 3


@dataclass(frozen=True)
class Split:
    """A model, the training file's rows that it was fitted to, and the rows that it never saw.

    `unseen` indexes the rows of the assessment, whose features are `X`.
    """

    model: FileModel
    seen: Array
    unseen: Array
    X: Data


@dataclass(frozen=True)
class Assessment:
    """Held-out rows, with `truth` and the columns of `probabilities` indexing `classes`.

    `baseline` is the accuracy of always naming the commonest training class. `split` is the first
    fold, or the final model beside the test rows.
    """

    method: str
    classes: list[str]
    truth: Array
    predicted: Array
    probabilities: Array
    baseline: float
    groups: Array | None
    row_names: RowNames | None
    split: Split
    n_folds: int  # Zero for a file of test rows.

    @property
    def is_right(self) -> Array:
        return self.truth == self.predicted

    @property
    def accuracy(self) -> float:
        return float(np.mean(self.is_right))

    @property
    def confusion(self) -> Array:
        """Counts of shape (n_classes, n_classes), by true class and then predicted class."""
        counts = np.zeros((len(self.classes),) * 2, int)
        np.add.at(counts, (self.truth, self.predicted), 1)
        return counts

    @property
    def recalls(self) -> Array:
        """Of the classes that have held-out rows."""
        sizes = np.bincount(self.truth)
        return np.bincount(self.truth, self.is_right)[sizes > 0] / sizes[sizes > 0]

    @property
    def interval(self) -> tuple[float, float]:
        """Of the accuracy, at `CONFIDENCE_LEVEL`."""
        return wilson_interval(self.accuracy, self._effective_rows())

    def _effective_rows(self) -> float:
        """The number of independent rows that would give an accuracy as variable as this one.

        The rows of a group tend to be right or wrong together. The variance comes from the groups'
        totals, as in a survey of clusters, and the result lies between the groups and the rows.
        """
        n, p = len(self.truth), self.accuracy
        if self.groups is None:
            return n
        codes = np.unique(self.groups, return_inverse=True)[1]
        n_groups = codes.max() + 1
        if n_groups == 1 or p in (0, 1):  # Then nothing shows how alike a group's rows are.
            return float(n_groups)
        variance = n_groups / (n_groups - 1) * np.sum(np.bincount(codes, self.is_right - p) ** 2)
        return float(np.clip(n**2 * p * (1 - p) / variance, n_groups, n)) if variance else n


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


@dataclass(frozen=True)
class Analysis:
    """The model of all rows, and its held-out scores.

    `weights` is from `_relative_weights`. `notes` has all that was guessed, left out or warned of,
    and `doubts` repeats those of them that bear on the scores.
    """

    source: str
    data: LabelledData
    model: FileModel
    held_out: Assessment
    replicates: ReplicateCheck | None
    weights: Array | None
    notes: list[str]
    doubts: list[str]

    @property
    def features(self) -> list[str]:
        """The columns that were used. One of categories is several of the model's features."""
        schema = self.data.schema
        return [column.name for column in schema.columns] if schema else self.model.feature_names

    @property
    def selected(self) -> list[str] | None:
        if not isinstance(self.model.estimator, LassoSRDA):
            return None
        return np.array(self.model.feature_names)[self.model.estimator.support_].tolist()

    @property
    def heaviest(self) -> list[int]:
        """The features that weigh most, in falling order."""
        if self.weights is None:
            return []
        order = np.argsort(-self.weights, kind="stable")[:_MOST_LISTED_FEATURES]
        return order[self.weights[order] > 0].tolist()

    @property
    def headline(self) -> str:
        sizes = len(self.data.y), len(self.features), len(self.model.classes)
        return "{}: {} rows, {} features, {} classes".format(self.source, *sizes)


def analyse(
    data: LabelledData,
    path: Path,
    options: ReadOptions,
    estimator: Estimator,
    test_path: Path | None,
    seed: int,
) -> Analysis:
    """Fit, and score on the rows of `test_path` or else by cross-validation.

    `data` was read from `path` with `options`.
    """
    test = read_test_file(test_path, options, data) if test_path else None
    _check_select(estimator, data)
    notes, doubts = list(data.notes), list(data.doubts)
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        # The estimators advise an argument of `fit`. The note on replicates names the flag.
        warnings.filterwarnings("ignore", ".*near copies")
        model = FileModel.fit(estimator, data)
        if test is None:
            held_out = _cross_validate(estimator, data, seed)
        else:
            held_out = _on_test_rows(model, data, test)
    warned = list(dict.fromkeys(one_line(warning.message) for warning in caught))
    if test is not None:
        check = RangeCheck(model.ranges, model.feature_names)
        check.add(test.X)
        notes += test.notes
        warned += check.notes
    if model.scale is not None:
        notes.append("Standardised the columns for the kernel, as their units differ.")
    if replicates := _check_replicates(path, options, data, model, seed):
        notes.insert(0, replicates.note)
        doubts.insert(0, replicates.note)
    weights = _relative_weights(model, data)
    return Analysis(
        path.name, data, model, held_out, replicates, weights, notes + warned, doubts + warned
    )


def wilson_interval(share: float, n_rows: float) -> tuple[float, float]:
    """The proportions that a score test at `CONFIDENCE_LEVEL` would not reject (Wilson, 1927)."""
    z = stats.norm.ppf((1 + CONFIDENCE_LEVEL) / 2)
    centre = (n_rows * share + z**2 / 2) / (n_rows + z**2)
    radius = z * np.sqrt(n_rows * share * (1 - share) + z**2 / 4) / (n_rows + z**2)
    return max(float(centre - radius), 0.0), min(float(centre + radius), 1.0)


def _cross_validate(estimator: Estimator, data: LabelledData, seed: int) -> Assessment:
    """Every row is predicted once, by a model and a preparation that never saw it or its group."""
    y, groups = data.y, data.groups
    folds = _folds(data, seed)
    probabilities = np.zeros((len(y), len(data.class_names)), np.float32)
    predicted, first = np.empty(len(y), int), None
    for train, test in tqdm(folds, unit="fold", leave=False, disable=None, delay=1):
        if not np.ptp(y[train]):
            if groups is not None:
                raise ValueError("holding out a group leaves one class to learn from; see --groups")
            predicted[test], probabilities[test, y[train[0]]] = y[train[0]], 1
            continue
        model = FileModel.fit(estimator, data, train)
        predicted[test], probabilities[test] = _predict(model, data.X[test], len(data.class_names))
        first = first or Split(model, train, test, data.X)
    assert first is not None  # Of two classes, one has two rows, so some fold trains on both.
    return Assessment(
        method=f"{len(folds)}-fold cross-validation" + " of whole groups" * (groups is not None),
        classes=data.class_names.tolist(),
        truth=y,
        predicted=predicted,
        probabilities=probabilities,
        baseline=float(np.bincount(y).max() / len(y)),
        groups=groups,
        row_names=data.row_names,
        split=first,
        n_folds=len(folds),
    )


def _on_test_rows(model: FileModel, data: LabelledData, test: TestRows) -> Assessment:
    """A class that the training rows lack counts as missed."""
    classes = list(dict.fromkeys(model.classes + test.labels))
    places = {name: place for place, name in enumerate(classes)}
    truth = np.array([places[label] for label in test.labels])
    predicted, probabilities = _predict(model, test.X, len(classes))
    return Assessment(
        method=f"{len(truth)} test rows",
        classes=classes,
        truth=truth,
        predicted=predicted,
        probabilities=probabilities,
        baseline=float(np.mean(truth == np.bincount(data.y).argmax())),
        groups=test.groups,
        row_names=test.row_names,
        split=Split(model, np.arange(len(data.y)), np.arange(len(truth)), test.X),
        n_folds=0,
    )


def _folds(data: LabelledData, seed: int) -> list[tuple[Array, Array]]:
    """The training and the held-out rows of each fold."""
    y, groups = data.y, data.groups
    n_folds = min(_FOLDS, np.bincount(y).max())
    if groups is not None:
        n_folds = min(n_folds, len(np.unique(groups)))
        if n_folds < 2:
            raise ValueError("--groups has one value, so no group can be held out")
        if len(set(zip(y, groups, strict=True))) == len(data.class_names):
            raise ValueError("each class lies in one of the --groups, so none can be held out")
    kind = StratifiedKFold if groups is None else StratifiedGroupKFold
    splitter = kind(n_folds, shuffle=True, random_state=seed)
    with warnings.catch_warnings(action="ignore"):  # Small classes have their own note.
        return [(train, test) for train, test in splitter.split(y, y, groups) if len(test)]


def _predict(model: FileModel, X: Data, n_classes: int) -> tuple[Array, Array]:
    """The likeliest classes, and probabilities with zeros for classes that the model never saw."""
    known, found = model.estimator.classes_, model.estimator.predict_proba(model.prepare(X))
    probabilities = np.zeros((len(found), n_classes), np.float32)
    probabilities[:, known] = found
    return known[found.argmax(axis=1)], probabilities


def _check_replicates(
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
            return _cross_validate(estimator, data, seed)
    except ValueError:  # A check that the user did not ask for must not end the run.
        return None


def _relative_weights(model: FileModel, data: LabelledData) -> Array | None:
    """How far one standard deviation of each feature moves a row, with the largest as 1.

    Each direction counts by its share of the variance between the classes. A kernel has no weights.
    """
    estimator = model.estimator
    if isinstance(estimator, KernelSRDA):
        return None
    variances = StandardScaler(with_mean=False).fit(model.prepare(data.X)).var_
    sizes = np.sqrt(variances * (estimator.scalings_**2 @ estimator.explained_variance_ratio_))
    return sizes / (sizes.max() or 1)


def _check_select(estimator: Estimator, data: LabelledData) -> None:
    wanted = estimator.n_features_to_select if isinstance(estimator, LassoSRDA) else None
    if isinstance(wanted, int) and wanted > data.X.shape[1]:
        raise ValueError(f"--select {wanted} is more than the {data.X.shape[1]} features")


def commonest_confusions(held_out: Assessment) -> Grid:
    names, counts = held_out.classes, held_out.confusion
    np.fill_diagonal(counts, 0)
    worst = np.argsort(-counts, axis=None, kind="stable")[:_MOST_CONFUSIONS]
    pairs = zip(*np.unravel_index(worst, counts.shape), strict=True)
    rows = ([names[i], names[j], str(counts[i, j])] for i, j in pairs if counts[i, j])
    return [["true", "predicted", "rows"], *rows]
