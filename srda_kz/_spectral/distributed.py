"""Dask arrays: moments reduced on the workers, and lazy predictions."""

import operator
import sys
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

from srda_kz._matrices import to_csr
from srda_kz._spectral.labels import check_labels, check_weights, class_factors, encode
from srda_kz._spectral.moments import Moments, require_room_for_moments
from srda_kz._typing import Array, Data

T = TypeVar("T")
_FAN_IN = 4


def is_dask(X: Any) -> bool:
    """Whether X is a Dask collection. If Dask has not been imported, it cannot be."""
    dask = sys.modules.get("dask")
    return dask is not None and dask.is_dask_collection(X)


def map_rows(X: Data, function: Callable[[Data], Array]) -> Data:
    """Apply `function` lazily to each block of whole rows."""
    X = X.rechunk({1: -1})
    sample = function(np.zeros((1, X.shape[1])))
    return X.map_blocks(
        lambda block: function(_readable(block)),
        chunks=(X.chunks[0], *sample.shape[1:]),
        drop_axis=1 if sample.ndim == 1 else None,
        meta=sample[:0],
    )


def reduce_moments(
    X: Data, y: Any, sample_weight: Any, class_weight: Any, check: Callable[[Array, Array], T]
) -> tuple[Moments, T]:
    """Summarise each block where it lies, and add the summaries in a tree.

    The labels are read first, for the class weights and so that ``check(all labels, labels with
    weight)`` can fail before X is touched; its result is passed on. The client receives only class
    counts and the total.
    """
    import dask

    require_room_for_moments(X.shape[1], "A fit on a Dask array")
    X = _with_known_chunks(X).rechunk({1: -1})
    blocks = X.to_delayed().ravel()
    ys = _cut_like(X, y, "y")
    if sample_weight is None or np.isscalar(sample_weight):
        weights = [sample_weight] * len(blocks)
    else:
        weights = _cut_like(X, sample_weight, "sample_weight")
    pieces = [piece for *piece, size in zip(blocks, ys, weights, X.chunks[0], strict=True) if size]
    if not pieces:
        raise ValueError("X has no rows.")

    tallies = dask.compute(*(dask.delayed(_tally)(*piece[1:]) for piece in pieces))
    found, counts = map(np.concatenate, zip(*tallies, strict=True))
    labels = encode(found, counts, class_weight)
    checked = check(labels.named, labels.classes)
    totals = np.bincount(np.searchsorted(labels.named, found), counts)
    factors = None if class_weight is None else class_factors(class_weight, labels.named, totals)

    parts = [dask.delayed(_summarise)(*piece, labels.named, factors) for piece in pieces]
    while len(parts) > 1:
        parts = [dask.delayed(_add)(*parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)]
    return parts[0].compute(), checked


def _with_known_chunks(array: Data) -> Data:
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape[0]) else array


def _cut_like(X: Data, values: Any, name: str) -> Any:
    """One delayed piece of `values` for each block of rows."""
    import dask.array as da

    if values is None:
        check_labels(values, X.shape[0])
    values = _with_known_chunks(da.asarray(values)) if is_dask(values) else np.asarray(values)
    if values.shape not in (X.shape[:1], (X.shape[0], 1)):
        raise ValueError(f"{name} has shape {values.shape}, but X has {X.shape[0]} rows.")
    values, sizes = values.ravel(), X.chunks[:1]
    return (values.rechunk(sizes) if is_dask(values) else da.from_array(values, sizes)).to_delayed()


def _readable(block: Data) -> Data:
    return to_csr(block, "X") if sp.issparse(block) else np.asarray(block)


def _tally(y: Array, sample_weight: Any) -> tuple[Array, Array]:
    named, codes = np.unique(check_labels(y, len(y)), return_inverse=True)
    return named, np.bincount(codes, check_weights(sample_weight, len(y))).astype(float)


def _summarise(
    block: Data, y: Array, sample_weight: Any, named: Array, factors: Array | None
) -> Moments | None:
    weights = check_weights(sample_weight, len(y))
    if factors is not None:
        weights = factors[np.searchsorted(named, y)] * (1.0 if weights is None else weights)
    if weights is not None and not weights.any():
        return None
    return Moments.of(_readable(block), encode(y, weights), threads=1)


def _add(*parts: Moments | None) -> Moments | None:
    present = [part for part in parts if part is not None]
    return reduce(operator.add, present) if present else None
