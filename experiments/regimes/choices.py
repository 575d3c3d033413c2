"""The automatic choices, and what each is measured against.

Each function fits one draw of a problem, and returns the scores on its test rows by name.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import log_softmax
from sklearn.linear_model import RidgeClassifierCV
from sklearn.metrics.pairwise import rbf_kernel

from srda_kz import IncrementalSRDA, KernelSRDA, LassoSRDA, SRDAKaczmarz, SRDAKaczmarzCV

Split = tuple[Any, np.ndarray, Any, np.ndarray]
# Fixed alphas, two a decade, as multiples of the mean eigenvalue.
_MULTIPLES = np.geomspace(1e-4, 1e3, 15)
_FIXED_COUNTS = (1, 3, 10, 30, 100, 300)
_MAX_STREAM_FEATURES = 1200


class Score(NamedTuple):
    accuracy: float
    log_loss: float = np.nan


def auto(split: Split) -> dict[str, Score]:
    """``alpha="auto"``, every fixed alpha on raw and standardised columns, and the peers."""
    X, y, X_test, y_test = split
    scores = {"auto": _score(SRDAKaczmarz("auto"), split)}
    # This stands in for scikit-learn's, which has the same probabilities and takes minutes.
    scores["peer: our shrinkage"] = _score(SRDAKaczmarz(shrinkage="auto"), split)
    scores["peer: RidgeClassifierCV"] = Score(RidgeClassifierCV().fit(X, y).score(X_test, y_test))
    rows, new = (each.toarray() if sp.issparse(each) else each for each in (X, X_test))
    for name, divisors in ("raw", 1), ("standardised", np.where(rows.std(0) > 0, rows.std(0), 1)):
        A, B = rows / divisors, new / divisors
        scores |= _fixed_alphas(name, A @ A.T, B @ A.T, y, y_test, min(A.shape))
    return scores


def linear(split: Split) -> dict[str, Score]:
    """All of `auto`, and the other linear choices, of which the search is by far the slowest."""
    models = {
        "auto, not calibrated": SRDAKaczmarz("auto", calibrate=False),
        "SRDAKaczmarzCV": SRDAKaczmarzCV(),
    }
    if split[0].shape[1] <= _MAX_STREAM_FEATURES:
        models["auto on a stream"] = IncrementalSRDA("auto")
    return auto(split) | {name: _score(model, split) for name, model in models.items()}


def kernel(split: Split) -> dict[str, Score]:
    """The kernel's alpha against every fixed one, at the same gamma."""
    X, y, X_test, y_test = split
    model = KernelSRDA(random_state=0)
    scores = {"kernel": _score(model, split)}
    K, K_test = (rbf_kernel(rows, X, gamma=model.gamma_) for rows in (X, X_test))
    return scores | _fixed_alphas("kernel", K, K_test, y, y_test, len(y))


def selection(split: Split) -> dict[str, Score]:
    """The number of features against some fixed numbers."""
    counts = sorted({min(count, split[0].shape[1]) for count in _FIXED_COUNTS})
    fixed = {f"fixed: {count} features": _score(LassoSRDA(count), split) for count in counts}
    return {"number of features": _score(LassoSRDA(random_state=0), split)} | fixed


def _score(model: Any, split: Split) -> Score:
    X, y, X_test, y_test = split
    return from_scores(model.fit(X, y).predict_log_proba(X_test), y_test)


def from_scores(scores: np.ndarray, y: np.ndarray) -> Score:
    losses = -log_softmax(scores, axis=1)[np.arange(len(y)), y]
    # As in scikit-learn, no probability counts as less than the machine's precision.
    capped = np.minimum(losses, -np.log(np.finfo(float).eps))
    return Score(float(np.mean(scores.argmax(axis=1) == y)), float(capped.mean()))


def _fixed_alphas(
    name: str, K: np.ndarray, K_test: np.ndarray, y: np.ndarray, y_test: np.ndarray, rank: int
) -> dict[str, Score]:
    """LDA with the covariance ``(S_w + αI) / n``, from inner products and by NumPy alone."""
    values, vectors = np.linalg.eigh(K)
    is_nonzero = values > 1e-13 * values[-1]
    basis = vectors[:, is_nonzero] / np.sqrt(values[is_nonzero])
    rows, new = K @ basis, K_test @ basis
    counts = np.bincount(y)
    means = np.eye(len(counts))[y].T @ rows / counts[:, None]
    within, axes = np.linalg.eigh((rows - means[y]).T @ (rows - means[y]))
    means, new = means @ axes, new @ axes
    mean_eigenvalue = np.sum((rows - rows.mean(axis=0)) ** 2) / rank
    scores = {}
    for multiple in _MULTIPLES:
        coef = len(y) * means / (within + multiple * mean_eigenvalue)
        offsets = np.log(counts) - np.sum(coef * means, axis=1) / 2
        scores[f"fixed: {name} {multiple:.0e}"] = from_scores(new @ coef.T + offsets, y_test)
    return scores
