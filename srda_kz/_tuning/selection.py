"""How many features `LassoSRDA` keeps, and what it predicts for rows that had no say in them."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from srda_kz._common import Array
from srda_kz._lda.labels import Sample
from srda_kz._lda.lasso import select
from srda_kz._lda.rule import Regression
from srda_kz._lda.training import TrainingRows, solve_ridge, standardised
from srda_kz._matrices.storage import affine
from srda_kz._solvers import Request
from srda_kz._tuning.criterion import HeldOut, best_setting
from srda_kz._tuning.folds import predict_folds
from srda_kz._tuning.holding_out import N_FOLDS, deal_folds
from srda_kz._tuning.penalty import Alpha, Validation

# Six counts a decade. The later ones are tried only for as long as each is the best so far.
_COUNTS = (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 1000)
_ALWAYS_TRIED = 100


def choose_count(
    data: TrainingRows, rows: Sample, least: int, most: int, alpha: Alpha, seed: int
) -> tuple[int, HeldOut | None]:
    """The fewest features that do as well as any, and the held-out predictions with so many.

    Each fold selects for itself, since features that were chosen on all rows would flatter. It may
    choose its own alpha too, so its predictions are divided by its `slope`, to be like the others'.
    """
    counts = sorted({int(np.clip(count, least, most)) for count in _COUNTS})

    def path(rest: TrainingRows, train: Sample) -> Iterator[Regression]:
        train = train._replace(rows=np.arange(train.n_rows))
        for chosen in select(rest, counts):
            with warnings.catch_warnings(action="ignore"):  # The final fit gives those that matter.
                narrowed, penalty = narrow(rest, train, alpha, chosen)
            regression, _ = solve_ridge(narrowed, penalty, Request(random_state=0))
            W = with_zero_rows(regression.W / regression.slope, chosen, rest.matrix.shape[1])
            yield replace(regression, statistics=rest.statistics, W=W)

    # A random blend of the columns orders the rows alike, whatever their order and their units.
    blend = np.random.default_rng(seed).normal(size=data.matrix.shape[1]) / standardised(data)
    keys = affine(data.X, blend[:, None], np.zeros(1))[rows.rows, 0]
    folds = deal_folds(rows, N_FOLDS, keys)
    tried, losses, best = list[HeldOut](), list[float](), 0
    for count, held_out in zip(counts, predict_folds(data, folds, path), strict=False):
        tried.append(held_out)
        losses.append(held_out.loss())
        n_terms = held_out.rows.effective_size * held_out.predicted.shape[1]
        best = int(best_setting(np.array(losses), n_terms))
        if count >= _ALWAYS_TRIED and counts[best] < count:
            break
    return counts[best], tried[best] if tried else None


def rescaled_for(final: Regression, held_out: HeldOut) -> HeldOut:
    """The predictions of `choose_count`, at the size that calibrates the final regression.

    The folds chose other features, so only a share of their noise lies along the final responses,
    where new rows will have all of theirs. Dividing by that share lowers the confidence as much.
    """
    predicted, along = held_out.predicted, held_out.predicted @ final.blends_from(held_out.table)
    share = np.sum(along**2) / np.sum(predicted**2) if along.any() else 1
    return held_out._replace(predicted=predicted * final.slope / share)


def narrow(
    data: TrainingRows, rows: Sample, alpha: Alpha, chosen: Array
) -> tuple[TrainingRows, float | Array]:
    """The training set of the chosen features, and their penalty."""
    narrowed = TrainingRows.read(data.X[:, chosen], data.labels, data.threads)
    if isinstance(alpha, str):
        return narrowed, Validation(narrowed, rows).best_penalty()
    return narrowed, alpha[chosen] if isinstance(alpha, np.ndarray) else alpha


def with_zero_rows(values: Array, chosen: Array, n_features: int) -> Array:
    """From one row for each chosen feature to one for every feature."""
    widened = np.zeros((n_features, values.shape[1]))
    widened[chosen] = values
    return widened
