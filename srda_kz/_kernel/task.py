"""The request for a kernel model, and the rows of its kernel matrix."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.sparse as sp

from srda_kz._common import Array, Data
from srda_kz._kernel.functions import Kernel
from srda_kz._matrices.machine import fits_easily
from srda_kz._solvers import Request
from srda_kz._spectral.data.labels import Labels
from srda_kz._spectral.data.responses import response_table
from srda_kz._spectral.data.sample import Sample

# A sparse product takes some tens of times as long an entry as a dense one. So above this share of
# stored entries, the rows of a basis are made dense.
_MAX_SPARSE_DENSITY = 0.05


@dataclass(frozen=True)
class KernelTask:
    """What is asked for. Until `tuning.settle_penalty`, alpha may be "auto"."""

    kernel: Kernel
    alpha: float | str
    calibrate: bool
    cache_bytes: float
    request: Request
    threads: int
    rng: np.random.Generator

    @property
    def is_precomputed(self) -> bool:
        return self.kernel.function == "precomputed"

    def basis_rows(self, sample: Sample) -> Data:
        """The sample as a `Basis` holds it: its values or, for a precomputed kernel, numbers."""
        if self.is_precomputed:
            return sample.rows
        n_entries = sample.X.shape[0] * sample.X.shape[1]
        is_nearly_dense = sp.issparse(sample.X) and sample.X.nnz > _MAX_SPARSE_DENSITY * n_entries
        # The kernel keeps a second copy, less the origin.
        return sample.X.toarray() if is_nearly_dense and fits_easily(16 * n_entries) else sample.X


@dataclass(frozen=True)
class RowLabels:
    """The classes, weights and groups of the rows of a kernel matrix.

    Attributes
    ----------
    classes : array of shape (n_classes,)
    codes, weights, groups : arrays of shape (n_rows,)
        The weights are the user's over `weight_unit`, and have the mean 1.
    """

    classes: Array
    codes: Array
    weights: Array
    groups: Array
    weight_unit: float

    @classmethod
    def of(cls, labels: Labels, rows: Array) -> Self:
        own, weights = labels.take(rows), labels.weights_of(rows)
        groups = np.unique(labels.groups_of(rows), return_inverse=True)[1]
        return cls(own.classes, own.codes, weights / weights.mean(), groups, float(weights.mean()))

    @property
    def counts(self) -> Array:
        return np.bincount(self.codes, self.weights)

    @property
    def roots(self) -> Array:
        """The square roots of the weights, of shape (n_rows, 1)."""
        return np.sqrt(self.weights)[:, None]

    @property
    def table(self) -> Array:
        """The responses of each class, of shape (n_classes, n_classes − 1)."""
        return response_table(self.counts)

    @property
    def targets(self) -> Array:
        """The weighted responses of each row, of shape (n_rows, n_classes − 1)."""
        return self.roots * self.table[self.codes]
