"""How well a model does on rows that it has not seen, and which features it leans on."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold
from sklearn.preprocessing import StandardScaler
from tqdm import tqdm

from srda_kz._files import LabelledData
from srda_kz._tabular.model import FileModel
from srda_kz._typing import Array, Data

_FOLDS = 5
_MOST_FEATURES = 10


@dataclass(frozen=True)
class Assessment:
    """Held-out rows: their classes, the predictions, and what the commonest class would score.

    `embedding` holds one model's view of the first ``len(embedding)`` of those rows.
    """

    method: str
    classes: list[str]
    truth: Array
    predicted: Array
    baseline: float
    embedding: Array
    shares: Array

    @property
    def confusion(self) -> Array:
        counts = np.zeros((len(self.classes),) * 2, int)
        np.add.at(counts, (self.truth, self.predicted), 1)
        return counts

    @property
    def accuracy(self) -> float:
        return float(np.mean(self.truth == self.predicted))

    @property
    def recalls(self) -> Array:
        """Of the classes that have held-out rows."""
        sizes = np.bincount(self.truth)
        return np.bincount(self.truth, self.truth == self.predicted)[sizes > 0] / sizes[sizes > 0]


def cross_validate(estimator: Any, data: LabelledData, seed: int) -> Assessment:
    """Every row is predicted once, by a model and a preparation that never saw it or its group."""
    y, groups = data.y, data.groups
    count = min(_FOLDS, np.bincount(y).max(), _FOLDS if groups is None else len(np.unique(groups)))
    if count < 2:
        raise ValueError("--groups has one value, so no group can be held out")
    if groups is not None and len(set(zip(y, groups, strict=True))) == len(data.class_names):
        raise ValueError("each class lies in one of the --groups, so none can be held out")
    splitter = (StratifiedKFold if groups is None else StratifiedGroupKFold)(
        count, shuffle=True, random_state=seed
    )
    with warnings.catch_warnings(action="ignore"):  # Small classes have their own note.
        splits = [(train, test) for train, test in splitter.split(y, y, groups) if len(test)]
    predicted, view = [], None
    for train, test in tqdm(splits, unit="fold", leave=False, disable=None, delay=1):
        if not np.ptp(y[train]):
            if groups is not None:
                raise ValueError("holding out a group leaves one class to learn from; see --groups")
            predicted.append(np.full(len(test), y[train[0]]))
            continue
        model = FileModel.fit(estimator, data, train)
        X = model.prepare(data.X[test])
        if view is None:
            view = (
                len(predicted),
                model.estimator.transform(X),
                model.estimator.explained_variance_ratio_,
            )
        predicted.append(model.estimator.predict(X))
    assert view is not None
    order = np.roll(np.arange(len(splits)), -view[0])
    truth = np.concatenate([y[splits[i][1]] for i in order])
    method = f"{len(splits)}-fold cross-validation" + " of whole groups" * (groups is not None)
    guesses, classes = np.concatenate([predicted[i] for i in order]), data.class_names.tolist()
    return Assessment(method, classes, truth, guesses, np.bincount(y).max() / len(y), *view[1:])


def on_test_rows(model: FileModel, data: LabelledData, X: Data, labels: list[str]) -> Assessment:
    """A class that the training rows lack counts as missed."""
    classes = list(dict.fromkeys(model.classes + labels))
    places = {name: place for place, name in enumerate(classes)}
    truth, X, estimator = (
        np.array([places[label] for label in labels]),
        model.prepare(X),
        model.estimator,
    )
    baseline = float(np.mean(truth == np.bincount(data.y).argmax()))
    view = estimator.transform(X), estimator.explained_variance_ratio_
    return Assessment(
        f"{len(truth)} test rows", classes, truth, estimator.predict(X), baseline, *view
    )


def heaviest_features(model: FileModel, data: LabelledData) -> dict[str, float]:
    """The largest weights for one standard deviation, over all directions, with the first as 1."""
    estimator = model.estimator
    if not hasattr(estimator, "scalings_"):
        return {}
    variances = StandardScaler(with_mean=False).fit(model.prepare(data.X)).var_
    sizes = np.sqrt(variances * (estimator.scalings_**2 @ estimator.explained_variance_ratio_))
    top, names = np.argsort(-sizes, kind="stable")[:_MOST_FEATURES], model.feature_names
    return {names[j]: float(sizes[j] / sizes.max()) for j in top if sizes[j] > 0}
