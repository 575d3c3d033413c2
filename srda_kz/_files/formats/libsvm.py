"""LIBSVM text: a label, then index:value pairs."""

import io
import re
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from sklearn.datasets import load_svmlight_file

from srda_kz._files.labelled import LabelledData
from srda_kz._files.messages import counted, parsing

# Comments and rows without features may come before the first pair.
_START = re.compile(
    r"(?:\s|#[^\n]*\n|[-+.\d]+[ \t\r]*(?:#[^\n]*)?\n)*+"
    r"[-+.,\deE]+[ \t]+(?:qid|\d+):[-+.\deE]+(?:[\s#]|$)"
)


def is_libsvm(text: str) -> bool:
    return _START.match(text) is not None


@dataclass(frozen=True)
class LibsvmRows:
    """Column j of `entries` holds the values that the file writes with the index j.

    The format says neither whether indices count from 0 or 1, nor how many there are. The training
    file decides both, and other files follow it.
    """

    entries: sparse.csr_matrix
    labels: np.ndarray

    @classmethod
    def parse(cls, text: str) -> Self:
        with parsing("LIBSVM text"):
            return cls(*load_svmlight_file(io.BytesIO(text.encode()), zero_based=True))

    @property
    def has_index_zero(self) -> bool:
        return bool(np.any(self.entries.indices == 0))

    def as_labelled(self) -> LabelledData:
        first_index = 0 if self.has_index_zero else 1
        X, notes = self.entries[:, first_index:], []
        # The format is also used for dense data, which LDA would refuse in sparse form.
        if 2 * X.nnz > X.shape[0] * X.shape[1]:
            X = X.toarray()
            notes = ["Most entries are not zero, so the features are held as a dense array."]
        return LabelledData.from_labels(X, self.labels, notes=notes, first_index=first_index)

    def features(self, n_features: int, first_index: int, notes: list[str]) -> sparse.csr_matrix:
        """The rows for a model of so many features, whose training file had that first index."""
        if first_index and self.has_index_zero:
            raise ValueError("it has the index 0, but the training file counted features from 1")
        X = self.entries[:, first_index:]
        if n_beyond := np.count_nonzero(X.indices >= n_features):
            values = counted(n_beyond, "value")
            notes.append(f"Left out {values} of features beyond the model's {n_features}.")
        X.resize(X.shape[0], n_features)
        return X
