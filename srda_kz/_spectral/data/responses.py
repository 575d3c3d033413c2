"""The responses of spectral regression: an orthonormal basis of the centred class indicators."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la

from srda_kz._common import Array
from srda_kz._matrices.base import subtract_outer


@dataclass(frozen=True)
class ClassStatistics:
    """All that LDA needs to know of the classes.

    Attributes
    ----------
    counts : array of shape (n_classes,)
        The weight of each class.
    mean : array of shape (n_features,)
        The weighted mean of all rows.
    sums : array of shape (n_classes, n_features)
        The sum of ``wᵢ (xᵢ − mean)`` over each class.
    """

    counts: Array
    mean: Array
    sums: Array

    @property
    def offsets(self) -> Array:
        """The class means less `mean`; zero for a class without samples."""
        return self.sums / np.where(self.counts > 0, self.counts, 1)[:, None]


@dataclass(frozen=True)
class Responses:
    """Row i of the responses Ȳ is ``table[class of i]``. They are never needed all at once.

    Attributes
    ----------
    table : array of shape (n_classes, n_responses)
    rhs : array of shape (n_features, n_responses)
        ``Xᵀ Ȳ`` for centred and weighted X. The between-class scatter is ``rhs rhsᵀ``.
    """

    table: Array
    rhs: Array

    @classmethod
    def of(cls, statistics: ClassStatistics) -> "Responses":
        """Make ``min(n_classes − 1, n_features)`` responses.

        With more classes than features, no matrix of classes × classes is ever formed.
        """
        present = statistics.counts > 0
        roots = np.sqrt(statistics.counts[present])[:, None]
        # A Householder reflection that takes √counts to the first axis. Its other columns are an
        # orthonormal basis Q of the complement.
        normal = roots / la.norm(roots)
        normal[0] += 1

        def reflect(M: Array) -> Array:
            """In place."""
            subtract_outer(M, normal[:, 0], normal[:, 0] @ M / normal[0])
            return M

        between = reflect(np.divide(statistics.sums[present], roots, order="C"))[1:]
        if len(between) > between.shape[1]:
            # Only n_features combinations of the responses are correlated with the features.
            basis, between = la.qr(between, mode="economic", check_finite=False)
        else:
            basis = np.eye(len(between))
        table = np.zeros((len(present), len(between)))
        padded = np.zeros((len(roots), len(between)))
        padded[1:] = basis
        table[present] = reflect(padded) / roots
        return cls(table, between.T)


def response_table(counts: Array) -> Array:
    """All n_classes − 1 responses of each class, where no features narrow them down."""
    k = len(counts)
    return Responses.of(ClassStatistics(counts, np.zeros(k), np.zeros((k, k)))).table


def change_of_responses(table: Array, counts: Array, other_table: Array) -> Array:
    """The matrix that turns predictions of one table's responses into those of another's.

    `table` is orthonormal under the class weights `counts`, so this is a projection on it.
    """
    return (table * counts[:, None]).T @ other_table
