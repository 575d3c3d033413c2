"""How well a model does on rows that it has not seen."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import stats
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold
from tqdm import tqdm

from srda_kz._common import Array, Data
from srda_kz._files import LabelledData, TestRows
from srda_kz._files.labelled import RowNames
from srda_kz._tabular.model import Estimator, FileModel

_FOLDS = 5  # scikit-learn's default. Each fold costs one more fit.
CONFIDENCE_LEVEL = 0.95  # Of every interval. It is the one that journals expect.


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


def wilson_interval(share: float, n_rows: float) -> tuple[float, float]:
    """The proportions that a score test at `CONFIDENCE_LEVEL` would not reject (Wilson, 1927)."""
    z = stats.norm.ppf((1 + CONFIDENCE_LEVEL) / 2)
    centre = (n_rows * share + z**2 / 2) / (n_rows + z**2)
    radius = z * np.sqrt(n_rows * share * (1 - share) + z**2 / 4) / (n_rows + z**2)
    return max(float(centre - radius), 0.0), min(float(centre + radius), 1.0)


def cross_validate(estimator: Estimator, data: LabelledData, seed: int) -> Assessment:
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


def on_test_rows(model: FileModel, data: LabelledData, test: TestRows) -> Assessment:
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
