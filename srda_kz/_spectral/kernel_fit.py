"""From a request for a kernel model to its fit: the kernel, the penalty, and the way to solve."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from srda_kz._machine.memory import fits_easily, require_memory
from srda_kz._matrices import basis as bases
from srda_kz._matrices import centre, is_dask
from srda_kz._matrices.basis import Basis
from srda_kz._matrices.cluster import summarise_cluster
from srda_kz._matrices.kernel import KernelMatrix
from srda_kz._matrices.kernel_functions import Kernel
from srda_kz._solvers import Request
from srda_kz._spectral.dual import KernelFit, OneBlock, Rows, fit_by_blocks
from srda_kz._spectral.labels import Labels, encode
from srda_kz._spectral.landmarks import features_in_memory, features_summarised, fit_landmarks
from srda_kz._spectral.sample import Sample, draw_sample, merge_copies
from srda_kz._typing import Data

_TUNING_ROWS = 1200  # For larger problems, alpha is chosen on a sample of this size.
_HELD_OUT_ROWS = 2500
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
        sample = merge_copies(draw_sample(X, labels, labels.n_rows, self.rng))
        if len(sample.rows) <= bases.BLOCK_ROWS:
            sample = sample.take(np.argsort(sample.rows))
            kernel, block = self._decompose(sample, labels)
            alpha = block.choose_alpha() if isinstance(self.alpha, str) else self.alpha
            return block.fit(Basis(kernel, self._basis_rows(sample)), alpha, self.calibrate)

        m, rows = len(sample.rows), Rows.of(encode(labels.classes[sample.codes], sample.weights))
        options = self.request.resolve("block", loosest=1)
        options = replace(options, tol=_default_tol(m) if self.request.tol is None else options.tol)
        kernel, alpha = self._tune(sample, labels, options.tol)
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
        sample = draw_sample(X, labels, max(n_landmarks, _TUNING_ROWS) + _HELD_OUT_ROWS, self.rng)
        kernel, alpha = self._tune(sample, labels, tol)
        landmarks = sample.take(slice(n_landmarks))
        basis = Basis(kernel, self._basis_rows(landmarks))
        penalty = np.multiply(alpha, basis.features(landmarks.X, self.threads), dtype=float)
        size = X.shape[0] * basis.size * kernel.dtype.itemsize
        in_memory = size <= self.cache_bytes and not is_dask(X)
        read = features_in_memory if in_memory else features_summarised
        # A landmark has a term of its own, so it is unlike a new row even when it is held out.
        first = min(n_landmarks, len(sample.rows) * 4 // 5)
        held_out = sample.take(slice(first, first + _HELD_OUT_ROWS)) if self.calibrate else None
        fit = fit_landmarks(
            basis,
            read(basis, X, labels, self.threads),
            penalty,
            held_out,
            replace(self.request, tol=tol),
        )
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
        own = Rows.of(encode(labels.classes[sample.codes], sample.weights))
        return kernel, OneBlock(K, own, self.threads)

    def _tune(self, sample: Sample, labels: Labels, tol: float) -> tuple[Kernel, float]:
        """Check the kernel on some rows, and settle alpha and the precision that it needs.

        The best alpha is a ratio of noise to signal, so it changes little as rows are added.
        """
        some = merge_copies(sample.take(slice(_TUNING_ROWS)))
        kernel, block = self._decompose(some, labels)
        # The mean diagonal entry of the weighted kernel matrix, before and after centring.
        per_row = block.rows.unit / len(some.rows)
        typical, spread = block.trace * per_row, block.directions.values.sum() * per_row
        if isinstance(self.alpha, str):
            alpha = block.choose_alpha(_EASY_ALPHA * spread)
        else:
            alpha = max(self.alpha, 1e-10 * typical)  # A block of equal rows must still factor.
        is_single = kernel.function in _BOUNDED and tol >= _SINGLE_TOL
        is_single &= alpha >= _SINGLE_ALPHA * sample.weights.max() and _has_short_rows(kernel, some)
        return replace(kernel, dtype=np.dtype(np.float32)) if is_single else kernel, alpha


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
        factors = labels.factors
        weights = weights / (
            labels.codes.map_blocks(factors.take, meta=factors)
            if is_dask(X)
            else factors[labels.codes]
        )
    if is_dask(X):
        summary = summarise_cluster(X, weights)
        mean, squares = summary.mean, summary.scatter
    else:
        matrix, mean, _ = centre(X, weights, np.zeros(X.shape[0], np.intp), 1, threads)
        squares = matrix.column_squares
    total = X.shape[0] if weights is None else float(weights.sum())
    spread = squares.sum() / total + len(mean) * mean.var()
    return float(1 / spread) if spread > 0 else 1.0
