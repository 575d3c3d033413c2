"""From a request for a kernel model to its fit: the kernel, the penalty, and the way to solve."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from srda_kz._machine.memory import fits_easily, require_memory
from srda_kz._matrices import basis as bases
from srda_kz._matrices import centre, is_dask
from srda_kz._matrices.basis import Basis
from srda_kz._matrices.blocks import cut_like
from srda_kz._matrices.cluster import summarise_cluster
from srda_kz._matrices.kernel import KernelMatrix
from srda_kz._matrices.kernel_functions import Kernel
from srda_kz._solvers import Request
from srda_kz._spectral.data.labels import Labels
from srda_kz._spectral.data.sample import Sample, shuffle_rows, take_sample
from srda_kz._spectral.kernel.dual import KernelFit, OneBlock, Rows, fit_by_blocks
from srda_kz._spectral.kernel.landmarks import (
    features_in_memory,
    features_summarised,
    fit_landmarks,
    held_out_folds,
)
from srda_kz._typing import Array, Data

_TUNING_ROWS = 1200  # For larger problems, alpha is chosen on a sample of this size.
_MIN_TUNING_ROWS_A_GROUP = 5
_BOUNDED = ("rbf", "laplacian", "cosine")  # Their diagonal is 1.
_SINGLE_ALPHA = 5e-4  # The least alpha that stands clear of a bounded kernel's float32 rounding.
_EASY_ALPHA = 1e-2  # Of the rows' spread. A smaller one costs many steps, and seldom gains much.
_SINGLE_TOL = 1e-3
_LANDMARK_TOL = 4e-3
_LEAST_BLOCK = 128
_DENSE_ENOUGH = 0.05


@dataclass(frozen=True)
class KernelTask:
    """What is asked for. `kernel` is in float64 until alpha is known."""

    kernel: Kernel
    alpha: float | str
    calibrate: bool
    cache_bytes: float
    request: Request
    threads: int
    rng: np.random.Generator

    def fit_all(self, X: Data, labels: Labels) -> KernelFit:
        """The model on all rows."""
        if labels.n_rows <= bases.BLOCK_ROWS:
            sample = take_sample(X, labels, labels.present)
            kernel, block = self._decompose(sample, labels)
            alpha = block.choose_alpha() if isinstance(self.alpha, str) else self.alpha
            return block.fit(Basis(kernel, self._basis_rows(sample)), alpha, self.calibrate)

        sample = take_sample(X, labels, shuffle_rows(labels, self.rng))
        m, rows = len(sample.rows), Rows.of(labels, sample.rows)
        options = self.request.resolve("block", loosest=1)
        options = replace(options, tol=_default_tol(m) if self.request.tol is None else options.tol)
        kernel, alpha = self._tune(X, labels, options.tol)
        # The factors of two partitions' blocks must stay in memory. Tiles get what is left.
        row_bytes = 2 * m * kernel.dtype.itemsize
        largest = np.clip(self.cache_bytes / 2 / row_bytes, _LEAST_BLOCK, bases.BLOCK_ROWS)
        # An odd multiple of 32, so that the rows of a tile do not share their cache sets.
        size = (-(-m // int(np.ceil(m / largest)) // 32) | 1) * 32
        require_memory(size * row_bytes, f"A kernel model on {m} rows", "Set n_landmarks.")
        basis = Basis(kernel, self._basis_rows(sample), size)
        room = self.cache_bytes - size * row_bytes
        K = KernelMatrix(basis, rows.roots[:, 0], room, self.threads, X if self._is_given else None)
        return fit_by_blocks(K, rows, alpha, options, self.request.tol is not None, self.calibrate)

    def fit_landmarks(self, X: Data, labels: Labels, n_landmarks: int) -> KernelFit:
        """The model in the span of a random sample of the rows."""
        require_memory(6 * 8 * n_landmarks**2, f"n_landmarks={n_landmarks}", "Lower it.")
        tol = _LANDMARK_TOL if self.request.tol is None else self.request.tol
        kernel, alpha = self._tune(X, labels, tol)
        rows = shuffle_rows(replace(labels, groups=None), self.rng)[:n_landmarks]
        landmarks = take_sample(X, labels, rows)
        basis = Basis(kernel, self._basis_rows(landmarks))
        penalty = np.multiply(alpha, basis.features(landmarks.X, self.threads), dtype=float)
        size = X.shape[0] * basis.size * kernel.dtype.itemsize
        in_memory = size <= self.cache_bytes and not is_dask(X)
        read = features_in_memory if in_memory else features_summarised
        folds = held_out_folds(X, labels, landmarks.rows) if self.calibrate else []
        features = read(basis, X, labels, self.threads)
        fit = fit_landmarks(basis, features, penalty, folds, replace(self.request, tol=tol))
        return fit._replace(regression=replace(fit.regression, alpha=alpha))

    @property
    def _is_given(self) -> bool:
        return self.kernel.function == "precomputed"

    def _basis_rows(self, sample: Sample) -> Data:
        if self._is_given:
            return sample.rows
        return sample.X.toarray() if _is_nearly_dense(sample.X) else sample.X

    def _decompose(self, sample: Sample, labels: Labels) -> tuple[Kernel, OneBlock]:
        kernel, rows = self.kernel, self._basis_rows(sample)
        if kernel.function in ("rbf", "linear") and not sp.issparse(rows):
            kernel = replace(kernel, origin=np.average(rows, 0, sample.weights))
        K = Basis(kernel, rows).features(sample.X, self.threads)
        return kernel, OneBlock(K, Rows.of(labels, sample.rows), self.threads)

    def _tune(self, X: Data, labels: Labels, tol: float) -> tuple[Kernel, float]:
        """Check the kernel on some rows, and settle alpha and the precision that it needs.

        The best alpha is a ratio of noise to signal, so it changes little as rows are added.
        """
        some = take_sample(X, labels, _tuning_rows(labels, self.rng))
        kernel, block = self._decompose(some, labels)
        # The mean diagonal entry of the weighted kernel matrix, before and after centring.
        per_row = block.rows.weight_unit / len(some.rows)
        typical, spread = block.trace * per_row, block.eigenpairs.values.sum() * per_row
        if isinstance(self.alpha, str):
            alpha = block.choose_alpha(_EASY_ALPHA * spread)
        else:
            alpha = max(self.alpha, 1e-10 * typical)  # A block of equal rows must still factor.
        is_single = kernel.function in _BOUNDED and tol >= _SINGLE_TOL
        heaviest = labels.weights_of(labels.present).max()
        is_single &= alpha >= _SINGLE_ALPHA * heaviest and _has_short_rows(kernel, some)
        return replace(kernel, dtype=np.dtype(np.float32)) if is_single else kernel, alpha


def _tuning_rows(labels: Labels, rng: np.random.Generator) -> Array:
    """A random sample with some rows of every class. Large groups are thinned, to fit in many."""
    rows = shuffle_rows(labels, rng)
    if labels.groups is None:
        return rows[:_TUNING_ROWS]
    _, firsts, groups = np.unique(labels.groups[rows], return_index=True, return_inverse=True)
    place_in_group = np.arange(len(rows)) - firsts[groups]
    is_kept = place_in_group < max(_MIN_TUNING_ROWS_A_GROUP, _TUNING_ROWS / len(firsts))
    # Thinning must not take a rare class out of a group that holds several.
    is_kept[np.unique(groups * len(labels.classes) + labels.codes[rows], return_index=True)[1]] = (
        True
    )
    return rows[is_kept][:_TUNING_ROWS]


def _default_tol(n_rows: int) -> float:
    """Predictions settle long before the residual does, so only cheap steps are spent on it."""
    return float(np.clip((n_rows / 280_000) ** 1.5, 0.004, 0.1))


def _has_short_rows(kernel: Kernel, sample: Sample) -> bool:
    """Whether distances keep their digits when they are taken from inner products in float32."""
    longest = kernel.points(sample.X).squares.max(initial=0)
    return bool(1e-20 < kernel.gamma < 1e20 and kernel.gamma * longest < 100)


def _is_nearly_dense(X: Data) -> bool:
    size = X.shape[0] * X.shape[1]
    return sp.issparse(X) and X.nnz > _DENSE_ENOUGH * size and fits_easily(16 * size)


def scale_gamma(X: Data, labels: Labels, threads: int) -> float:
    """One over the number of features times the weighted variance of all entries of X."""
    weights = labels.weights
    if weights is not None:  # Class weights say what matters, not how the rows are spread.
        weights = weights / labels.factors[labels.codes]
    if is_dask(X):
        summary = summarise_cluster(X, None if weights is None else cut_like(X, weights, "weights"))
        mean, squares = summary.mean, summary.scatter
    else:
        matrix, mean, _ = centre(X, weights, np.zeros(X.shape[0], np.intp), 1, threads)
        squares = matrix.column_squares
    total = X.shape[0] if weights is None else float(weights.sum())
    spread = squares.sum() / total + len(mean) * mean.var()
    return float(1 / spread) if spread > 0 else 1.0
