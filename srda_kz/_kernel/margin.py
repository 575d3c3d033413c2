"""The kernel model on the rows that matter.

Li and Wu's rule draws a random sample of the equations, and acts on the one that is farthest from
holding. Here that rule chooses rows. Each sample is predicted by the model so far, and a row joins
the model if its own class does not lead all others by the margin. The rest are dropped for good.

The kept rows are the hard ones, and no fair sample. So one fold of whole groups comes last, and the
predictions for it give the class means, the whitening and the calibration.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from srda_kz._common import Array, Data
from srda_kz._kernel.all_rows import fit_all_rows, fit_by_sweeps
from srda_kz._kernel.kept_rows import KeptRows
from srda_kz._kernel.result import AffineMap, KernelFit
from srda_kz._kernel.sweeps import sweep_request
from srda_kz._kernel.task import KernelTask
from srda_kz._kernel.tuning import settle_penalty
from srda_kz._matrices.machine import LIMITS
from srda_kz._matrices.storage import map_some_rows
from srda_kz._solvers import Solution
from srda_kz._spectral.data.groups import validation_folds
from srda_kz._spectral.data.labels import Labels
from srda_kz._spectral.data.responses import ClassStatistics, Responses, response_table
from srda_kz._spectral.data.sample import shuffle_rows, take_sample
from srda_kz._spectral.held_out.criterion import HeldOut, clip_outliers
from srda_kz._spectral.model import Regression

_MIN_ROWS = 1500  # With fewer, too few are left to screen after the first ones and the last fold.
_MIN_GROWTH, _MAX_GROWTH = 0.1, 0.5  # The size of a sample, over that of all before it.
# If the model keeps the share f of all rows, its solves cost about 1.8 f² times a fit to all rows,
# and the screening up to f times. So a margin stops paying at about this share.
_MAX_KEPT_SHARE = 0.5
# The share falls as the model learns. It is judged once the model holds this share of all rows,
# when the work so far is a few hundredths of a fit to them all.
_TRIAL_SHARE = 0.1


def fit_with_margin(task: KernelTask, X: Data, labels: Labels, margin: float) -> KernelFit:
    from tqdm.auto import tqdm

    folds = validation_folds(labels) if labels.n_rows >= _MIN_ROWS else []
    if not folds:
        return fit_all_rows(task, X, labels)
    task = settle_penalty(task, X, labels, sweep_request(task, labels.n_rows).tolerance)
    last = folds[0]
    # Replicates are better spread over the samples: one that is kept may make the others needless.
    earlier = shuffle_rows(replace(labels.without(last.left_out), groups=None), task.rng)
    first, earlier = np.split(earlier, [max(LIMITS.first_rows, 2 * len(labels.classes))])
    kept = KeptRows(task, X, take_sample(X, labels, first), len(labels.classes))

    with tqdm(total=labels.n_rows, desc="screening", disable=not task.request.verbose) as bar:
        screen = _Screen(kept, labels, margin, bar.update)
        screen.run(earlier, may_drop=True)
        fair = take_sample(X, labels, last.scored)
        held_out = HeldOut(kept.predict(fair.X), fair.codes, fair.weights, fair.groups)
        # From here on the model must stay like the one that made those predictions.
        screen.run(task.rng.permutation(last.left_out), may_drop=False)
    if not screen.has_given_up:
        return _as_linear_model(kept, labels, held_out, screen.n_samples)

    warnings.warn(
        f"Most rows fall within margin={margin:g}, as they do where classes overlap, so the model "
        "keeps them all. For a smaller model, lower margin, or set n_landmarks in its place.",
        UserWarning,
        stacklevel=3,
    )
    del kept, screen  # Their memory goes to the cache of tiles.
    return fit_by_sweeps(task, X, labels)


class _Screen:
    """Passes samples of growing size through the model, and adds to it the rows that matter."""

    def __init__(
        self, kept: KeptRows, labels: Labels, margin: float, report: Callable[[int], object]
    ) -> None:
        self.kept, self.labels, self.margin, self.report = kept, labels, margin, report
        self.n_seen, self.n_samples, self.has_given_up = len(kept), 1, False
        report(len(kept))

    def run(self, rows: Array, may_drop: bool) -> None:
        """Screen these rows, which are in random order, unless most of them turn out to matter."""
        # Where labels are noisy, the kept rows of the right class outnumber the wrong ones by only
        # (1 + margin) / (1 − margin), and a sample may add wrong ones alone. It must be too small
        # to turn that vote.
        growth = np.clip(self.margin, _MIN_GROWTH, _MAX_GROWTH)
        while rows.size and not self.has_given_up:
            sample, rows = np.split(rows, [math.ceil(growth * self.n_seen)])
            hard = sample[self._is_hard(sample)]
            trial_size = max(_TRIAL_SHARE * self.labels.n_rows, LIMITS.block_rows)
            is_noisy = len(hard) > _MAX_KEPT_SHARE * len(sample)
            self.has_given_up = is_noisy and len(self.kept) + len(hard) > trial_size
            if hard.size and not self.has_given_up:
                self.kept.add(take_sample(self.kept.X, self.labels, hard), may_drop)
            self.n_seen += len(sample)
            self.n_samples += 1
            self.report(len(sample))

    def _is_hard(self, rows: Array) -> Array:
        kept = self.kept
        sure_classes = partial(
            kept.basis.affine,
            weights=kept.coef,
            offset=kept.intercept,
            finish=partial(_sure_classes, margin=self.margin),
            threads=kept.task.threads,
        )
        return map_some_rows(kept.X, rows, sure_classes) != self.labels.codes[rows]


def _sure_classes(indicators: Array, margin: float) -> Array:
    """For each row, the class that leads all others by the margin, or −1."""
    second, first = np.partition(indicators, -2, axis=1)[:, -2:].T
    return np.where(first - second >= margin, indicators.argmax(axis=1), -1)


def _as_linear_model(kept: KeptRows, labels: Labels, rows: HeldOut, n_samples: int) -> KernelFit:
    """The model whose features are the predicted responses, with the statistics of fair rows.

    `rows` holds predicted indicators. The weights W of the linear model are the identity.
    """
    counts = labels.counts * labels.n_rows / labels.counts.sum()
    table = response_table(counts)  # From indicators to responses: (n_classes, n_responses).
    centroids, covariance = _class_statistics(rows, len(counts))
    mean_indicators = np.average(centroids, 0, counts)
    mean = mean_indicators @ table
    sums = counts[:, None] * (centroids @ table - mean)  # Of each class's centred features.
    rhs = sums.T @ table  # The between-class scatter is rhs rhsᵀ.
    total_scatter = counts.sum() * table.T @ covariance @ table + rhs @ rhs.T
    # W = I does not solve ``S_t W = rhs``, and need not. `rotate` takes the total scatter to be
    # ``Wᵀ(rhs − residuals)``, so the residuals below hand it that of the fair rows. The history
    # tells of the kernel's own equations.
    history = {n_samples: kept.residual()}
    solution = Solution("block", 0.0, np.eye(len(rhs)), rhs - total_scatter, history)
    regression = Regression(
        labels.classes,
        ClassStatistics(counts, np.zeros(len(mean)), sums),
        Responses(table, rhs),
        float(kept.task.alpha),
        replace(solution, converged=kept.complaint is None, complaint=kept.complaint),
    )
    reduction = AffineMap(kept.coef @ table, kept.intercept @ table - mean)
    centred = rows._replace(predicted=rows.predicted @ table - mean)
    held_out = centred if kept.task.calibrate else None
    return KernelFit(kept.basis, reduction, regression, held_out, mean_indicators)


def _class_statistics(rows: HeldOut, n_classes: int) -> tuple[Array, Array]:
    """The class means of predicted indicators, and their covariance within the classes.

    Both have the shape (n_classes, n_classes). There may be few rows of a class, or none, so both
    are shrunk towards classes that are all alike: each mean as if by one more row, and the
    covariance by one more row for each of its dimensions.
    """
    identity, weights = np.eye(n_classes), rows.weights / rows.weights.mean()
    predicted = clip_outliers(rows.predicted, identity)
    own = np.average(predicted[np.arange(len(weights)), rows.codes], weights=weights)
    # The indicators of a row sum to 1. The own class is taken to lead, whatever few rows say.
    own = max(own, (1 + 1 / np.sqrt(len(weights))) / n_classes)
    typical = own * identity + (1 - own) / (n_classes - 1) * (1 - identity)

    membership = identity[rows.codes].T * weights
    means = (
        membership @ predicted / np.maximum(membership.sum(axis=1), np.finfo(float).tiny)[:, None]
    )
    sizes = np.bincount(rows.codes, minlength=n_classes)[:, None]
    centroids = (sizes * means + typical) / (sizes + 1)

    deviations = predicted - centroids[rows.codes]
    scatter = (weights * deviations.T) @ deviations
    variance = scatter.trace() / len(weights) / (n_classes - 1)
    return centroids, (scatter + n_classes * variance * identity) / (len(weights) + n_classes)
