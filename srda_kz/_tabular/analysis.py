"""All that `srda-kz fit` finds out about a file."""

import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sklearn.preprocessing import StandardScaler

from srda_kz import KernelSRDA, LassoSRDA
from srda_kz._common import Array
from srda_kz._files import LabelledData, ReadOptions, read_test_file
from srda_kz._tabular.assessment import Assessment, cross_validate, on_test_rows
from srda_kz._tabular.model import Estimator, FileModel
from srda_kz._tabular.ranges import RangeCheck
from srda_kz._tabular.replicates import ReplicateCheck, check_replicates

_MOST_LISTED_FEATURES = 10  # In the tables of weights, which should be read at a glance.


@dataclass(frozen=True)
class Analysis:
    """The model of all rows, and its held-out scores.

    `weights` is from `relative_weights`. `notes` has all that was guessed, left out or warned of,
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
            held_out = cross_validate(estimator, data, seed)
        else:
            held_out = on_test_rows(model, data, test)
    warned = list(dict.fromkeys(" ".join(str(warning.message).split()) for warning in caught))
    if test is not None:
        check = RangeCheck(model.ranges, model.feature_names)
        check.add(test.X)
        notes += test.notes
        warned += check.notes
    if model.scale is not None:
        notes.append("Standardised the columns for the kernel, as their units differ.")
    if replicates := check_replicates(path, options, data, model, seed):
        notes.insert(0, replicates.note)
        doubts.insert(0, replicates.note)
    weights = relative_weights(model, data)
    return Analysis(
        path.name, data, model, held_out, replicates, weights, notes + warned, doubts + warned
    )


def relative_weights(model: FileModel, data: LabelledData) -> Array | None:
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
