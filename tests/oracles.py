"""Answers from closed forms, and data to ask about."""

import numpy as np
import scipy.sparse as sp
from scipy.special import softmax

BASELINES = ("agrak", "grak", "rgrak", "rek", "prek")  # The paper's methods besides its own.
SOLVERS = ("block", "sweep", "srak", *BASELINES)


def dense(X):
    return X.toarray() if sp.issparse(X) else np.asarray(X)


def ridge(A, b, alpha):
    A = dense(A)
    if alpha == 0:
        return np.linalg.pinv(A, 1e-12) @ b
    return np.linalg.solve(A.conj().T @ A + alpha * np.eye(A.shape[1]), A.conj().T @ b)


def relative_error(x, expected):
    assert np.linalg.norm(expected) > 0
    return np.linalg.norm(x - expected) / np.linalg.norm(expected)


def true_residual(A, b, x, alpha=0.0):
    A = dense(A)
    residuals = A.conj().T @ (b - A @ x) - alpha * x
    return np.max(np.linalg.norm(residuals, axis=0) / np.linalg.norm(A.conj().T @ b, axis=0))


def lda_probabilities(X, y, alpha, at, weights=None, priors=None):
    """The Gaussian classifier with covariance (S_w + alpha I) / total weight."""
    X, at = dense(X).astype(float), dense(at)
    weights = np.ones(len(X)) if weights is None else weights
    codes = np.unique(y, return_inverse=True)[1]
    counts = np.bincount(codes, weights)
    means = np.array([weights[codes == c] @ X[codes == c] / n for c, n in enumerate(counts)])
    spread = X - means[codes]
    covariance = ((weights * spread.T) @ spread + alpha * np.eye(X.shape[1])) / counts.sum()
    coef = np.linalg.solve(covariance, means.T)
    offsets = np.log(counts if priors is None else priors) - np.sum(means.T * coef, axis=0) / 2
    return softmax(at @ coef + offsets, axis=1)


def blobs(m=90, n=6, k=3, seed=0, density=1.0, separation=0.6):
    """Overlapping classes of unequal size, with a mean away from zero."""
    rng = np.random.default_rng(seed)
    y = np.concatenate([np.arange(k), np.arange(k), rng.integers(k, size=m - 2 * k)])
    X = rng.normal(size=(m, n)) + separation * rng.normal(size=(k, n))[y] + 0.5
    return X * (rng.random((m, n)) < density), y


def system(m, n, rank=None, k=3, is_complex=False, seed=0):
    """A well-conditioned inconsistent system with a zero row and a zero column."""
    rng = np.random.default_rng(seed)

    def draw(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)

    rank = rank or min(m, n) - 1
    U, V = (np.linalg.qr(draw(size - 1, rank))[0] for size in (m, n))
    A = U * np.linspace(2, 6, rank) @ V.conj().T
    return np.insert(np.insert(A, 1, 0, axis=0), 2, 0, axis=1), draw(m, k)


def spectra(n, m=120, seed=0):
    """Smooth curves, of which one class has a faint, narrow peak. Training rows, then test ones."""
    rng, t, y = np.random.default_rng(seed), np.linspace(0, 1, n), np.arange(2 * m) % 2
    X = rng.normal(size=(2 * m, 12)) @ np.cos(np.pi * np.outer(np.arange(12), t))
    X += 1e-5 * rng.normal(size=X.shape) + 3e-3 * np.outer(y, np.exp(-(((t - 0.4) / 0.005) ** 2)))
    return X[:m], y[:m], X[m:], y[m:]


def tiny_informative_columns(seed=0):
    """Twenty informative columns near 1e-13 beside a hundred of noise near 1e-5."""
    X, y = np.random.default_rng(seed).normal(size=(1300, 120)), np.arange(1300) % 2
    X[:, :20] += 0.65 * y[:, None]
    X *= np.repeat([1e-13, 1e-5], [20, 100])
    return X[:300], y[:300], X[300:], y[300:]


def loose(model):
    """Ask no more of an iterative solver than data with few digits can give."""
    return model.set_params(tol=1e-5) if model.get_params().get("tol") else model
