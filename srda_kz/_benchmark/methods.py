"""Who is compared: this package's solvers, and their peers from scikit-learn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import RidgeClassifier, RidgeClassifierCV
from sklearn.svm import SVC

from srda_kz import KernelSRDA, SRDAKaczmarz
from srda_kz._matrices.machine import require_memory

PEERS = ("lda", "ridge", "svc")


@dataclass(frozen=True)
class Method:
    """An unfitted estimator, under the name that reports give it."""

    name: str
    estimator: Any

    @property
    def is_peer(self) -> bool:
        return not isinstance(self.estimator, SRDAKaczmarz | KernelSRDA)

    def build(self, seed: int) -> Any:
        model = clone(self.estimator)
        return (
            model.set_params(random_state=seed) if "random_state" in model.get_params() else model
        )

    def check_can_fit(self, X: Any, y: np.ndarray) -> None:
        """Refuse for a peer what it cannot take: running out of memory would end the whole run."""
        if not self.is_peer or isinstance(self.estimator, SVC):
            return
        n_samples, n_features = X.shape
        square = min(n_samples, n_features) ** 2
        indicators = n_samples * len(np.unique(y))
        # The numbers held at the peak of a fit, the training and test data included.
        if isinstance(self.estimator, LinearDiscriminantAnalysis):
            if sparse.issparse(X):
                raise TypeError("it takes only dense data, and this is sparse")
            numbers = 5.5 * X.size + 4 * square
        else:
            iterates = sparse.issparse(X) and isinstance(self.estimator, RidgeClassifier)
            numbers = 2.5 * X.size + 3 * indicators + (0 if iterates else 2 * square)
        require_memory(numbers * X.dtype.itemsize, "The fit", "It was not started.")


def choose_methods(
    solvers: Sequence[str], peers: Sequence[str], parameters: Mapping[str, Any]
) -> list[Method]:
    """Each solver with the given `SRDAKaczmarz` parameters, then the peers at their defaults."""
    alpha = parameters["alpha"]
    ridge = RidgeClassifierCV() if alpha == "auto" else RidgeClassifier(alpha=alpha)
    ours = [Method(f"SRDA {name}", SRDAKaczmarz(solver=name, **parameters)) for name in solvers]
    theirs = {
        "lda": Method("LDA", LinearDiscriminantAnalysis()),
        "ridge": Method(type(ridge).__name__, ridge),
        "svc": Method("SVC", SVC(C=10)),
    }
    return ours + [theirs[name] for name in peers]


def tuned_method(parameters: Mapping[str, Any]) -> Method:
    """``alpha="auto"``, with none of the user's settings but the threads."""
    return Method("SRDA alpha=auto", SRDAKaczmarz("auto", n_jobs=parameters["n_jobs"]))


def kernel_method(kernel: str, n_landmarks: int | None, alpha: Any, n_jobs: int | None) -> Method:
    model = KernelSRDA("auto" if alpha is None else alpha, kernel=kernel, n_landmarks=n_landmarks)
    return Method(f"KernelSRDA {kernel}", model.set_params(n_jobs=n_jobs))
