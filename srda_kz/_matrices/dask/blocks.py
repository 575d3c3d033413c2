"""Dask arrays as blocks of whole rows. Dask itself is imported only once one has been seen."""

import operator
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import reduce
from typing import TypeVar

import numpy as np
import scipy.sparse as sp

from srda_kz._common import Array, Data
from srda_kz._matrices.checks import check_unmasked, to_csr

_FAN_IN = 4  # The partial sums that one task adds up.

Sum = TypeVar("Sum")
Piece = tuple[object, ...]  # The arguments for one block of rows, of which some are delayed.


def has_sparse_blocks(X: Data) -> bool:
    return not isinstance(X._meta, np.ndarray)


def readable(block: Data) -> Data:
    """A block as a NumPy array or in CSR form."""
    check_unmasked(block, "X")
    if hasattr(block, "to_scipy_sparse"):  # An array of the package `sparse`.
        block = block.to_scipy_sparse()
    return to_csr(block, "X") if sp.issparse(block) else np.asarray(block)


def map_rows(X: Data, function: Callable[[Data], Array]) -> Data:
    """Apply `function` lazily to each block of whole rows."""
    X = X.rechunk({1: -1})
    sample = function(np.zeros((1, X.shape[1])))
    return X.map_blocks(
        lambda block: function(readable(block)),
        chunks=(X.chunks[0], *sample.shape[1:]),
        drop_axis=1 if sample.ndim == 1 else None,
        meta=sample[:0],
    )


def with_known_rows(array: Data) -> Data:
    """Count the rows, which a filter leaves unknown."""
    return array.copy().compute_chunk_sizes() if np.isnan(array.shape[0]) else array


def map_in_blocks(X: Data, sorted_rows: Array, function: Callable[[Data], Data]) -> list[Data]:
    """`function` of those of the rows that each block has. Only its results leave the workers."""
    import dask

    X = X.rechunk({1: -1})
    starts = np.cumsum([0, *X.chunks[0]])
    by_block = np.split(sorted_rows, np.searchsorted(sorted_rows, starts[1:-1]))
    shared = dask.delayed(function, traverse=False)
    tasks = [
        dask.delayed(_apply_to_rows)(shared, block, own - start)
        for block, own, start in zip(X.to_delayed().ravel(), by_block, starts, strict=False)
        if own.size
    ]
    with _allowing_large_graphs():
        return list(dask.compute(*tasks))


def _apply_to_rows(function: Callable[[Data], Data], block: Data, rows: Array) -> Data:
    return function(readable(block)[rows])


def cut_like(X: Data, values: Data, name: str) -> Data:
    """One value for each row of X, as a Dask array with the same blocks."""
    import dask.array as da
    from dask import is_dask_collection

    check_unmasked(values, name)
    values = (
        with_known_rows(da.asanyarray(values)) if is_dask_collection(values) else np.asarray(values)
    )
    if values.shape not in (X.shape[:1], (X.shape[0], 1)):
        raise ValueError(f"{name} has shape {values.shape}, but X has {X.shape[0]} rows.")
    values, sizes = values.ravel(), X.chunks[:1]
    return values.rechunk(sizes) if is_dask_collection(values) else da.from_array(values, sizes)


def accuracy(predicted: Data, y: object, sample_weight: object) -> float:
    """The share of the rows, or of their weight, whose lazy prediction is y."""
    is_right = predicted == cut_like(predicted, y, "y")
    if sample_weight is None:
        return float(is_right.mean())
    weights = cut_like(predicted, sample_weight, "sample_weight")
    return float((is_right * weights).sum() / weights.sum())


def zip_blocks(*arrays: Data) -> list[Piece]:
    """The delayed blocks of arrays that are cut alike, but for empty ones. None stays None."""
    sizes = arrays[0].chunks[0]
    blocks = ([None] * len(sizes) if a is None else a.to_delayed().ravel() for a in arrays)
    return [piece for piece, size in zip(zip(*blocks, strict=True), sizes, strict=True) if size]


def sum_over(pieces: Sequence[Piece], term: Callable[..., Sum | None], *shared: object) -> Sum:
    """The sum of ``term(*piece, *shared)``, taken on the workers in a tree. None counts as zero."""
    import dask

    # Shared arguments travel once, inside the graph. Scattered ones would die with their worker.
    once = [dask.delayed(argument, traverse=False) for argument in shared]
    parts = [dask.delayed(term)(*piece, *once) for piece in pieces]
    while len(parts) > 1:
        parts = [dask.delayed(_add)(*parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)]
    with _allowing_large_graphs():
        return parts[0].compute()


def _allowing_large_graphs() -> AbstractContextManager[object]:
    import dask

    # If `distributed` were first imported under this setting, leaving it would drop all its others.
    quiet = {"distributed.admin.large-graph-warning-threshold": "1 TB"}
    return dask.config.set(quiet if "distributed" in sys.modules else {})


def _add(*parts: Sum | None) -> Sum | None:
    present = [part for part in parts if part is not None]
    return reduce(operator.add, present) if present else None
