"""The labels of a Dask array. They stay on the cluster; the client learns only their counts."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from srda_kz._common import Array, ClassWeight, Data
from srda_kz._matrices.cluster import cut_like, zip_blocks
from srda_kz._spectral.data.labels import Labels, check_labels, check_weights, class_factors, encode


def encode_lazily(
    X: Data, y: ArrayLike, sample_weight: ArrayLike | None, class_weight: ClassWeight
) -> Labels:
    """Check and count the labels on the workers, and give codes and weights as Dask arrays."""
    import dask
    import dask.array as da

    if not X.shape[0]:
        raise ValueError("X has no rows.")
    if y is None:
        check_labels(y, X.shape[0])
    y = cut_like(X, y, "y")
    if np.isscalar(sample_weight):
        sample_weight = da.full(y.shape, sample_weight, chunks=y.chunks)
    weights = None if sample_weight is None else cut_like(X, sample_weight, "sample_weight")

    tallies = dask.compute(*(dask.delayed(_tally)(*piece) for piece in zip_blocks(y, weights)))
    found, counts, sizes = map(np.concatenate, zip(*tallies, strict=True))
    # Each label of each block stands for its rows there.
    labels = encode(found, counts, class_weight)
    if class_weight is not None:
        totals = np.bincount(np.searchsorted(labels.named, found), counts)
        factors = class_factors(class_weight, labels.named, totals)
        by_class = y.map_blocks(_look_up, labels.named, factors, meta=factors[:0])
        weights = by_class if weights is None else by_class * weights
    places = np.searchsorted(labels.classes, labels.named).clip(max=len(labels.classes) - 1)
    codes = y.map_blocks(_look_up, labels.named, places, meta=places[:0])
    n_rows = int(sizes[np.isin(found, labels.classes)].sum())
    return replace(labels, codes=codes, weights=weights, n_rows=n_rows)


def _tally(y: Array, sample_weight: Array | None) -> tuple[Array, Array, Array]:
    """The labels in a block, their weights, and how many rows of each have some."""
    named, codes = np.unique(check_labels(y, len(y)), return_inverse=True)
    weights = check_weights(sample_weight, len(y))
    has_weight = None if weights is None else weights > 0
    return named, np.bincount(codes, weights).astype(float), np.bincount(codes, has_weight)


def _look_up(y: Array, named: Array, values: Array) -> Array:
    return values[np.searchsorted(named, check_labels(y, len(y)))] if len(y) else values[:0]
