"""The kernel model on the rows that matter.

Li and Wu's rule draws a random sample of the equations, and acts on the one that is farthest from
holding. Here that rule chooses rows. Each sample is predicted by the model so far, and a row joins
the model if its own class does not lead all others by the margin. The rest are dropped.

The kept rows are the hard ones, and no fair sample. So one fold of whole groups comes last, and the
predictions for it give the class means, the whitening and the calibration.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from srda_kz._common import Array, Data, warn
from srda_kz._kernel.all_rows import fit_all_rows, fit_by_sweeps
from srda_kz._kernel.kept_rows import KeptRows
from srda_kz._kernel.sweeps import sweep_request
from srda_kz._kernel.task import AffineMap, KernelFit, KernelTask, read_rows
from srda_kz._kernel.tuning import settle_penalty
from srda_kz._lda.labels import Sample
from srda_kz._lda.rule import ClassStatistics, Regression, Responses, response_table
from srda_kz._matrices.machine import LIMITS
from srda_kz._matrices.storage import map_some_rows
from srda_kz._tuning.criterion import HeldOut, clip_outliers
from srda_kz._tuning.holding_out import in_pieces, validation_folds

_MIN_ROWS = 1500  # With fewer, too few are left to screen after the first ones and the last fold.
_MIN_GROWTH, _MAX_GROWTH = 0.1, 0.5  # The size of a sample, over that of all before it.
# If the model keeps the share f of all rows, its solves cost about 1.8 f² times a fit to all rows,
# and the screening up to f times. So a margin stops paying at about this share.
_MAX_KEPT_SHARE = 0.5
# The share falls as the model learns. It is judged once the model holds this share of all rows,
# when the work so far is a few hundredths of a fit to them all.
_TRIAL_SHARE = 0.1


def fit_with_margin(task: KernelTask, X: Data, rows: Sample, margin: float) -> KernelFit:
    from tqdm.auto import tqdm

    pieces, _ = in_pieces(rows)
    folds = validation_folds(pieces) if rows.n_rows >= _MIN_ROWS else []
    if not folds:
        return fit_all_rows(task, X, rows)
    task = settle_penalty(task, X, rows, sweep_request(task, rows.n_rows).tolerance)
    train, fair = folds[0]
    last = pieces.take(~np.isin(pieces.groups, train.groups))
    # Replicates are better spread over the samples: one that is kept may make the others needless.
    earlier = task.shuffle(train._replace(groups=np.arange(train.n_rows)))
    n_first = max(LIMITS.first_rows, 2 * task.n_classes)
    kept = KeptRows(task, X, earlier.take(slice(n_first)))

    with tqdm(total=pieces.n_rows, desc="screening", disable=not task.request.verbose) as bar:
        screen = _Screen(kept, pieces.n_rows, margin, bar.update)
        screen.run(earlier.take(slice(n_first, None)), may_drop=True)
        held_out = HeldOut(kept.predict(read_rows(X, fair)), fair, np.eye(task.n_classes))
        # From here on the model must stay like the one that made those predictions.
        screen.run(last.take(task.rng.permutation(last.n_rows)), may_drop=False)
    if not screen.has_given_up:
        screen.look_again(earlier.take(slice(last.n_rows + n_first)))
        return _as_linear_model(kept, rows.counts(task.n_classes), held_out, screen.n_samples)

    warn(
        f"Most rows fall within margin={margin:g}, as they do where classes overlap, so the model "
        "keeps them all. For a smaller model, lower margin, or set n_landmarks in its place."
    )
    del kept, screen  # Their memory goes to the cache of tiles.
    return fit_by_sweeps(task, X, rows)


class _Screen:
    """Passes samples of growing size through the model, and adds to it the rows that matter."""

    def __init__(
        self, kept: KeptRows, n_rows: int, margin: float, report: Callable[[int], object]
    ) -> None:
        self.kept, self.n_rows, self.margin, self.report = kept, n_rows, margin, report
        self.n_seen, self.n_samples, self.has_given_up = len(kept), 1, False
        report(len(kept))

    def run(self, rows: Sample, may_drop: bool) -> None:
        """Screen these rows, which are in random order, unless most of them turn out to matter."""
        # Where labels are noisy, the kept rows of the right class outnumber the wrong ones by only
        # (1 + margin) / (1 − margin), and a sample may add wrong ones alone. It must be too small
        # to turn that vote.
        growth = np.clip(self.margin, _MIN_GROWTH, _MAX_GROWTH)
        trial_size = max(_TRIAL_SHARE * self.n_rows, LIMITS.block_rows)
        while rows.n_rows and not self.has_given_up:
            size = math.ceil(growth * self.n_seen)
            sample, rows = rows.take(slice(size)), rows.take(slice(size, None))
            hard = sample.take(self._is_hard(sample, self.margin))
            is_noisy = hard.n_rows > _MAX_KEPT_SHARE * sample.n_rows
            self.has_given_up = is_noisy and len(self.kept) + hard.n_rows > trial_size
            if hard.n_rows and not self.has_given_up:
                self.kept.add(hard, may_drop)
            self.n_seen += sample.n_rows
            self.n_samples += 1
            self.report(sample.n_rows)

    def look_again(self, rows: Sample) -> None:
        """Take back those of some dropped rows that have since lost half of their margin.

        Every wrong label is kept, so the last of them can win a patch from rows that were dropped.
        """
        dropped = rows.take(~np.isin(rows.rows, self.kept.sample.rows))
        if dropped.n_rows and (is_lost := self._is_hard(dropped, self.margin / 2)).any():
            self.kept.add(dropped.take(is_lost), may_drop=False)

    def _is_hard(self, sample: Sample, margin: float) -> Array:
        kept = self.kept
        sure_classes = partial(
            kept.basis.affine,
            weights=kept.coef,
            offset=kept.intercept,
            finish=partial(_sure_classes, margin=margin),
            threads=kept.task.threads,
        )
        return map_some_rows(kept.X, sample.rows, sure_classes) != sample.codes


def _sure_classes(indicators: Array, margin: float) -> Array:
    """For each row, the class that leads all others by the margin, or −1."""
    second, first = np.partition(indicators, -2, axis=1)[:, -2:].T
    return np.where(first - second >= margin, indicators.argmax(axis=1), -1)


def _as_linear_model(kept: KeptRows, counts: Array, fair: HeldOut, n_samples: int) -> KernelFit:
    """The model whose features are the predicted responses, with the statistics of fair rows.

    `fair` holds predicted indicators. The weights W of the linear model are the identity.
    """
    table = response_table(counts)  # From indicators to responses: (n_classes, n_responses).
    centroids, alike, covariance = _class_statistics(fair, len(counts))
    mean = np.average(centroids, 0, counts) @ table
    sums = counts[:, None] * (centroids @ table - mean)  # Of each class's centred features.
    rhs = sums.T @ table  # The between-class scatter is rhs rhsᵀ.
    total = counts.sum() * table.T @ covariance @ table + rhs @ rhs.T
    statistics = ClassStatistics(counts, np.zeros(len(mean)), sums)
    regression = Regression(statistics, Responses(table, rhs), np.eye(len(rhs)), 0.0, total)

    reduction = AffineMap(kept.coef @ table, kept.intercept @ table - mean)
    held_out = HeldOut(fair.predicted @ table - mean, fair.rows, table)
    solution = kept.solution(n_samples)
    # The model's boundary is where two indicators are equal, however far beyond it each class
    # lies. So calibration starts from centroids that are symmetric about that boundary.
    symmetric = replace(statistics, sums=counts[:, None] * (alike @ table - mean))
    to_calibrate = replace(regression, statistics=symmetric)
    return KernelFit(kept.basis, reduction, regression, solution, held_out, to_calibrate)


def _class_statistics(fair: HeldOut, n_classes: int) -> tuple[Array, Array, Array]:
    """The class means of predicted indicators, those of classes all alike, and the covariance.

    All have the shape (n_classes, n_classes). There may be few rows of a class, or none, so it
    is shrunk towards classes that are all alike: each mean as if by one more row, and the
    covariance by one more row for each of its dimensions.
    """
    rows, identity = fair.rows, fair.table
    weights = rows.weights / rows.weights.mean()
    predicted = clip_outliers(fair.predicted, identity)
    own = np.average(predicted[np.arange(len(weights)), rows.codes], weights=weights)
    # The indicators of a row sum to 1. The own class is taken to lead, whatever few rows say.
    own = max(own, (1 + 1 / np.sqrt(len(weights))) / n_classes)
    typical = own * identity + (1 - own) / (n_classes - 1) * (1 - identity)

    membership = identity[rows.codes].T * weights
    totals = np.maximum(membership.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    means = membership @ predicted / totals
    sizes = np.bincount(rows.codes, minlength=n_classes)[:, None]
    centroids = (sizes * means + typical) / (sizes + 1)

    deviations = predicted - centroids[rows.codes]
    scatter = (weights * deviations.T) @ deviations
    variance = scatter.trace() / len(weights) / (n_classes - 1)
    covariance = (scatter + n_classes * variance * identity) / (len(weights) + n_classes)
    return centroids, typical, covariance
