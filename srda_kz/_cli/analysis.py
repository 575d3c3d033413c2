"""All that `srda-kz fit` finds out about a file: a model, and how well it does on unseen rows.

Start at `analyse`. `Settings` fit the final model and those of the folds alike. An `Assessment`
holds the predictions of held-out rows. A `ReplicateCheck` has a second one, for which replicates
that the user did not group were held out together.
"""

import re
import shlex
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import StratifiedKFold
from sklearn.preprocessing import StandardScaler
from tqdm import tqdm

from srda_kz import KernelSRDA, LassoSRDA
from srda_kz._cli.file_data import LabelledData, ReadOptions, RowNames
from srda_kz._cli.file_model import Estimator, FileModel, RangeCheck
from srda_kz._cli.messages import one_line
from srda_kz._cli.reading import TestRows, read_file, read_test_file
from srda_kz._cli.tables.roles import MOST_GRADES
from srda_kz._common import Array, Data, cached_property
from srda_kz._lda.labels import check_groups
from srda_kz._presentation import Grid
from srda_kz._tuning.holding_out import N_FOLDS, fold_numbers
from srda_kz._tuning.replicates import are_tight, near_copies

MOST_CLASSES_IN_A_MATRIX = 30  # A wider confusion matrix fits neither a terminal nor a page.
_MOST_CONFUSIONS = 10  # Listed in its place.
_MOST_LISTED_FEATURES = 10  # In the tables of weights, which should be read at a glance.

CONFIDENCE_LEVEL = 0.95  # Of every interval. It is the one that journals expect.

# Clustering costs the square of a class's rows, so large data are first screened on this many.
_SCREENED_ROWS = 1000
# In one or two rounded measurements, such as an age and an income, rows often agree by chance.
_LEAST_MEASUREMENTS = 3

_BY_COLUMN = "Name the specimen or batch of each row, and pass that with --groups"
_NO_GROUPS = "If the rows are independent, pass --no-groups."


@dataclass(frozen=True)
class Settings:
    """What the user asked for. `priors` are by the name of the class, or None for its frequency."""

    estimator: Estimator
    priors: dict[str, float] | None
    standardize: bool
    seeks_replicates: bool
    seed: int

    def fit(self, data: LabelledData, rows: Array | slice = slice(None)) -> FileModel:
        """If these rows lack a class, the priors of the others keep their ratios."""
        names = data.class_names[np.unique(data.y[rows])]
        priors = self.priors and [self.priors[name] for name in names]
        estimator = clone(self.estimator).set_params(priors=priors)
        return FileModel.fit(estimator, data, rows, standardize=self.standardize)


class Split(NamedTuple):
    """A fold's model (None if it had one class), its training rows, and those that it predicts."""

    model: FileModel | None
    seen: Array
    unseen: Array


@dataclass(frozen=True)
class Assessment:
    """The held-out rows `X`, with `truth` and the columns of `probabilities` indexing `classes`.

    The models of the `folds` were fitted to rows of `training`. A file of test rows is one fold.
    """

    training: LabelledData
    folds: list[Split]
    X: Data
    truth: Array
    classes: list[str]
    groups: Array | None
    row_names: RowNames | None

    @property
    def is_cross_validated(self) -> bool:
        return len(self.folds) > 1

    @property
    def method(self) -> str:
        if not self.is_cross_validated:
            return f"{len(self.truth)} test rows"
        unit = "" if self.groups is None else " of whole groups"
        return f"{len(self.folds)}-fold cross-validation{unit}"

    @cached_property
    def probabilities(self) -> Array:
        """A class that a fold's model never saw gets zero."""
        found = np.zeros((len(self.truth), len(self.classes)), np.float32)
        for model, seen, unseen in self.folds:
            X, places = self.X[unseen], np.ix_(unseen, np.unique(self.training.y[seen]))
            found[places] = model.estimator.predict_proba(model.prepare(X)) if model else 1
        return found

    @cached_property
    def predicted(self) -> Array:
        return self.probabilities.argmax(axis=1)

    @property
    def baseline(self) -> float:
        """The accuracy of always naming the commonest training class."""
        return float(np.mean(self.truth == np.bincount(self.training.y).argmax()))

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
        return interval_of_share(self.is_right, self.groups)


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
        remedy = f"Add {self.flag} to hold out whole groups" if self.flag else _BY_COLUMN
        if self.grouped is None:
            outcome = "; here they are too few to cross-validate"
        else:
            outcome = f": the cross-validated accuracy is then {self.grouped.accuracy:.4f}"
        return (
            f"The rows seem to be replicates: {self.evidence}. A score that has replicates on both "
            f"sides of a split may be too high. {remedy}{outcome}. {_NO_GROUPS}"
        )


@dataclass(frozen=True)
class Analysis:
    """The model of all rows, and its held-out scores.

    `notes` has all that was guessed, left out or warned of, and `doubts` repeats those of them that
    bear on the scores.
    """

    source: str
    data: LabelledData
    settings: Settings
    model: FileModel
    held_out: Assessment
    replicates: ReplicateCheck | None
    notes: list[str]
    doubts: list[str]

    @property
    def trusted(self) -> Assessment:
        """That of whole groups if the rows seem to be replicates, unless there are test rows."""
        grouped = self.replicates and self.replicates.grouped
        return grouped if grouped and self.held_out.is_cross_validated else self.held_out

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

    @cached_property
    def spreads(self) -> Array:
        """The standard deviations of the features, as the estimator gets them."""
        return np.sqrt(StandardScaler(with_mean=False).fit(self.model.prepare(self.data.X)).var_)

    @cached_property
    def weights(self) -> Array | None:
        """How far one standard deviation of each feature moves a row, with the largest as 1.

        Each direction counts by its share of the variance between the classes. A kernel has none.
        """
        if isinstance(estimator := self.model.estimator, KernelSRDA):
            return None
        sizes = self.spreads * np.sqrt(estimator.scalings_**2 @ estimator.explained_variance_ratio_)
        return sizes / (sizes.max() or 1)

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
    data: LabelledData, path: Path, options: ReadOptions, settings: Settings, test_path: Path | None
) -> Analysis:
    """Fit, and score on the rows of `test_path` or else by cross-validation.

    `data` was read from `path` with `options`.
    """
    test = read_test_file(test_path, options, data) if test_path else None
    _check_select(settings.estimator, data)
    notes, doubts = list(data.notes), list(data.doubts)
    if data.is_test is not None:
        notes.append("Pooled the file's training and test rows; see --test, or benchmark --split.")
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        # The estimators look for replicates too. Near copies get a fuller note below.
        unwanted = "Many rows are near copies" if settings.seeks_replicates else "Many rows "
        warnings.filterwarnings("ignore", unwanted)
        model = settings.fit(data)
        held_out = _on_test_rows(model, data, test) if test else _cross_validate(settings, data)
    messages = dict.fromkeys(one_line(warning.message) for warning in caught)
    warned = [re.sub("Pass groups to fit.*", f"{_BY_COLUMN}. {_NO_GROUPS}", m) for m in messages]
    if model.scale is not None and not settings.standardize:
        notes.append("Standardised the columns for the kernel, as their units differ.")
    elif model.scale is None and data.schema and isinstance(model.estimator, KernelSRDA):
        notes.append("Took the columns to share one unit; if they do not, pass --standardize.")
    if test is not None:
        check = RangeCheck(model.ranges, model.feature_names)
        check.add(test.X)
        notes += test.notes
        warned += check.notes
    if replicates := _check_replicates(path, options, data, model, settings):
        notes.insert(0, replicates.note)
        doubts.insert(0, replicates.note)
    notes, doubts = notes + warned, doubts + warned
    return Analysis(path.name, data, settings, model, held_out, replicates, notes, doubts)


def interval_of_share(is_hit: Array, groups: Array | None) -> tuple[float, float]:
    """The shares that a score test at `CONFIDENCE_LEVEL` would not reject (Wilson, 1927)."""
    share, z = np.mean(is_hit), stats.norm.ppf((1 + CONFIDENCE_LEVEL) / 2)
    n = len(is_hit) if groups is None else _effective_rows(is_hit, groups, z)
    centre = (n * share + z**2 / 2) / (n + z**2)
    radius = z * np.sqrt(n * share * (1 - share) + z**2 / 4) / (n + z**2)
    return max(float(centre - radius), 0.0), min(float(centre + radius), 1.0)


def _effective_rows(is_hit: Array, groups: Array, z: float) -> float:
    """The number of independent rows that would say as much of the share as these groups do.

    The rows of a group tend to be right or wrong together. The variance comes from the groups'
    totals, as in a survey of clusters. Few groups give it roughly, so the rows are cut further, to
    make the normal quantile `z` act as Student's (Korn and Graubard, Survey Methodology 24, 1998).
    """
    n, p, codes = len(is_hit), np.mean(is_hit), np.unique(groups, return_inverse=True)[1]
    n_groups = codes.max() + 1
    if n_groups == 1 or p in (0, 1):  # Then nothing shows how alike a group's rows are.
        return float(n_groups)
    variance = n_groups / (n_groups - 1) * np.sum(np.bincount(codes, is_hit - p) ** 2)
    n_rows = np.clip(n**2 * p * (1 - p) / variance, n_groups, n) if variance else n
    return float(n_rows * (z / stats.t.ppf((1 + CONFIDENCE_LEVEL) / 2, n_groups - 1)) ** 2)


def _cross_validate(settings: Settings, data: LabelledData) -> Assessment:
    """Every row is predicted once, by a model and a preparation that never saw it or its group."""
    folds, parts = [], _held_out_rows(data.y, data.groups, settings.seed)
    for unseen in tqdm(parts, unit="fold", leave=False, disable=None, delay=1):
        seen = np.delete(np.arange(len(data.y)), unseen)
        has_one_class = not np.ptp(data.y[seen])
        if has_one_class and data.groups is not None:
            raise ValueError("holding out a group leaves one class to learn from; see --groups")
        folds.append(Split(None if has_one_class else settings.fit(data, seen), seen, unseen))
    classes = data.class_names.tolist()
    return Assessment(data, folds, data.X, data.y, classes, data.groups, data.row_names)


def _on_test_rows(model: FileModel, data: LabelledData, test: TestRows) -> Assessment:
    """A class that the training rows lack counts as missed."""
    classes = list(dict.fromkeys(model.classes + test.labels))
    places = {name: place for place, name in enumerate(classes)}
    truth = np.array([places[label] for label in test.labels])
    fold = Split(model, np.arange(len(data.y)), np.arange(len(truth)))
    return Assessment(data, [fold], test.X, truth, classes, test.groups, test.row_names)


def _held_out_rows(y: Array, groups: Array | None, seed: int) -> list[Array]:
    """Of each fold. They are stratified, and no more than some class has rows or groups."""
    if groups is None:  # Scikit-learn's folds, so that users can repeat them there.
        folds = StratifiedKFold(min(N_FOLDS, np.bincount(y).max()), shuffle=True, random_state=seed)
        with warnings.catch_warnings(action="ignore"):  # Small classes have their own note.
            return [test for _, test in folds.split(y, y)]
    groups = check_groups(groups, len(y))
    if not groups.any():
        raise ValueError("--groups has one value, so no group can be held out")
    groups_a_class = np.bincount(np.unique(np.column_stack([y, groups]), axis=0)[:, 0])
    if (n_folds := min(N_FOLDS, groups_a_class.max())) < 2:
        raise ValueError("each class lies in one of the --groups, so none can be held out")
    # A group is dealt as one of its rarest class, so that this is spread over the folds.
    rarest = np.full(groups.max() + 1, len(groups_a_class))
    np.minimum.at(rarest, groups, stats.rankdata(groups_a_class, "ordinal").astype(int)[y])
    keys = np.random.default_rng(seed).random(len(y))
    numbers = fold_numbers(groups, rarest[groups], n_folds, keys)
    return [np.flatnonzero(numbers == number) for number in range(n_folds)]


def _check_replicates(
    path: Path, options: ReadOptions, data: LabelledData, model: FileModel, settings: Settings
) -> ReplicateCheck | None:
    """`data` was read from `path` with `options`, and `model` was fitted to it."""
    if data.groups is not None or not settings.seeks_replicates:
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
            named = read_file(path, options)
        except ValueError:  # The column was the only feature, say.
            return ReplicateCheck(evidence, flag, 0, None)
    # Catalogue numbers share their stems too, but their rows are no more alike than others.
    if found and named.groups is not None and are_tight(named.X, named.y, named.groups):
        data = named
    elif (groups := _near_copies(model, data)) is not None:
        flag, evidence, data = None, "many are near copies of others", replace(data, groups=groups)
    else:
        return None
    assert data.groups is not None
    n_groups, grouped = len(np.unique(data.groups)), None
    # A check that the user did not ask for must not end the run.
    with suppress(ValueError), warnings.catch_warnings(action="ignore", category=UserWarning):
        grouped = _cross_validate(settings, data)
    return ReplicateCheck(f"{evidence}, in {n_groups} groups", flag, n_groups, grouped)


def _near_copies(model: FileModel, data: LabelledData) -> Array | None:
    """A group for each row, if the rows' measurements come in tight groups."""
    rows = np.argsort(data.y, kind="stable")[:_SCREENED_ROWS]  # A class stays together.
    sample = model.prepare(data.X[rows])
    columns: Array | slice = slice(None)
    # Rows of one sex and site are close to each other too, so in a table only measurements count.
    # With more columns than rows, even categories such as genotypes do not agree by chance.
    if data.schema is not None and not sp.issparse(sample) and data.X.shape[1] < len(rows):
        n_values = np.count_nonzero(np.diff(np.sort(sample, axis=0), axis=0), axis=0) + 1
        columns = np.flatnonzero(n_values > MOST_GRADES)
        if len(columns) < _LEAST_MEASUREMENTS:
            return None
    if len(rows) < len(data.y) and near_copies(sample[:, columns], data.y[rows]) is None:
        return None
    return near_copies(model.prepare(data.X)[:, columns], data.y)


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
