"""Some of the training rows, in this process wherever the rest are."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from srda_kz._matrices import check_finite, is_dask
from srda_kz._matrices.blocks import readable, zip_blocks
from srda_kz._spectral.copies import group_copies
from srda_kz._spectral.labels import Labels
from srda_kz._typing import Array, Data


class Sample(NamedTuple):
    """The rows with these numbers, their classes' codes, and their weights, which are positive."""

    rows: Array
    X: Data
    codes: Array
    weights: Array

    def take(self, places: Array | slice) -> "Sample":
        return Sample(*(part[places] for part in self))


def draw_sample(X: Data, labels: Labels, size: int, rng: np.random.Generator) -> Sample:
    """A simple random sample, in random order, of the rows that have weight; or all of those."""
    if is_dask(X):
        return _draw_from_blocks(X, labels, size, rng)
    return _draw(X, labels.codes, labels.weights, size, rng)


def merge_copies(sample: Sample) -> Sample:
    """One row for all its copies, with their weight, so that none is predicted from its twin."""
    groups = group_copies(sample.X, sample.codes, sample.weights > 0)
    if groups is None:
        return sample
    first = np.sort(np.unique(groups, return_index=True)[1])
    return sample.take(first)._replace(weights=np.bincount(groups, sample.weights)[groups[first]])


def _draw(
    X: Data, codes: Array, weights: Array | None, size: int, rng: np.random.Generator
) -> Sample:
    present = np.arange(len(codes)) if weights is None else np.flatnonzero(weights)
    rows = rng.choice(present, min(size, len(present)), replace=False)
    chosen = X[rows]
    check_finite(chosen, "X")
    return Sample(
        rows, chosen, codes[rows], np.ones(len(rows)) if weights is None else weights[rows]
    )


def _draw_from_blocks(X: Data, labels: Labels, size: int, rng: np.random.Generator) -> Sample:
    import dask

    pieces = zip_blocks(X.rechunk({1: -1}), labels.codes, labels.weights)
    lengths = [length for length in X.chunks[0] if length]
    if labels.weights is not None:
        lengths = dask.compute(*(dask.delayed(np.count_nonzero)(piece[2]) for piece in pieces))
    places = rng.choice(sum(lengths), min(size, sum(lengths)), replace=False)
    shares = np.histogram(places, np.cumsum([0, *lengths]) - 0.5)[0]
    parts = dask.compute(
        [
            dask.delayed(_draw)(dask.delayed(readable)(block), *rest, int(share), own)
            for (block, *rest), share, own in zip(
                pieces, shares, rng.spawn(len(pieces)), strict=True
            )
            if share
        ]
    )[0]
    _, blocks, codes, weights = zip(*parts, strict=True)
    rows = sp.vstack(blocks, "csr") if sp.issparse(blocks[0]) else np.vstack(blocks)
    # Their numbers in the whole array are of no use, as only a summary of it is ever taken.
    sample = Sample(np.arange(len(places)), rows, np.concatenate(codes), np.concatenate(weights))
    return sample.take(rng.permutation(len(places)))
