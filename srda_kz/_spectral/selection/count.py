"""How many features to keep: the fewest whose held-out loss is as good as any."""

from collections.abc import Callable, Iterator

import numpy as np

from srda_kz._common import Array
from srda_kz._matrices.storage import affine
from srda_kz._spectral.data.groups import N_FOLDS, deal_folds
from srda_kz._spectral.data.training import TrainingRows
from srda_kz._spectral.held_out.criterion import held_out_loss
from srda_kz._spectral.model import Predictor, Regression
from srda_kz._spectral.selection.path import select

# Six counts a decade. The later ones are tried only for as long as each is the best so far.
_COUNTS = (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 1000)
_ALWAYS_TRIED = 100

Refit = Callable[[TrainingRows, Array], Regression]  # From the rows and the chosen features.


def choose_count(data: TrainingRows, least: int, refit: Refit, seed: int) -> int:
    """At least `least`. Each fold selects for itself, as features chosen on all rows flatter."""
    most = max(int(np.count_nonzero(data.matrix.column_squares)), least)
    counts = sorted({int(np.clip(count, least, most)) for count in _COUNTS})
    folds = [_fold_losses(data, *split, counts, refit) for split in _splits(data, seed)]
    losses, chosen = [], counts[0]
    for count, by_fold in zip(counts, zip(*folds, strict=True), strict=False):
        losses.append(by_fold)
        chosen = counts[_first_as_good_as_any(np.array(losses))]
        if count >= _ALWAYS_TRIED and chosen < count:
            break
    return chosen


def _first_as_good_as_any(losses: Array) -> int:
    """The one-standard-error rule, for losses of shape (n_counts, n_folds).

    The error is that of each count's difference from the best. The folds themselves differ far
    more, and their spread would hide a gain that all of them show.
    """
    excess = losses - losses[losses.mean(axis=1).argmin()]
    standard_errors = excess.std(axis=1) / np.sqrt(max(losses.shape[1] - 1, 1))
    return int(np.argmax(excess.mean(axis=1) <= standard_errors))


def _fold_losses(
    data: TrainingRows, train: Array, test: Array, counts: list[int], refit: Refit
) -> Iterator[float]:
    labels, table = data.labels, data.responses.table
    rest = TrainingRows.read(data.X[train], labels.take(train), data.threads)
    X, codes, weights = data.X[test], labels.codes[test], labels.weights_of(test)
    for chosen in select(rest, counts):
        predicted = Predictor.of(refit(rest, chosen), data.classes, table).predict(X[:, chosen])
        yield float(held_out_loss(predicted, table[codes], weights))


def _splits(data: TrainingRows, seed: int) -> Iterator[tuple[Array, Array]]:
    """The training and test rows of stratified folds of whole groups."""
    rows = data.labels.present
    codes = data.labels.codes[rows]
    # A random blend of the columns orders the rows in a way that their given order cannot change.
    blend = np.random.default_rng(seed).normal(size=(data.matrix.shape[1], 1))
    keys = affine(data.X, blend, np.zeros(1))[rows, 0]
    folds = deal_folds(codes, data.labels.groups_of(rows), N_FOLDS, keys)
    for is_out in (folds == fold for fold in np.unique(folds)):
        if len(np.unique(codes[~is_out])) > 1:
            yield rows[~is_out], rows[is_out]
