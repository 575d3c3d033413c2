"""LIBSVM text: a label, then index:value pairs."""

import io
import re
from typing import Any

from sklearn.datasets import load_svmlight_file

from srda_kz._files.labelled import LabelledData, parsing

# Comments and rows without features may come before the first pair.
_START = re.compile(
    r"(?:\s|#[^\n]*\n|[-+.\d]+[ \t\r]*\n)*+[-+.,\deE]+[ \t]+(?:qid|\d+):[-+.\deE]+(?:\s|$)"
)


def is_libsvm(text: str) -> bool:
    return _START.match(text) is not None


def counts_from_zero(text: str) -> bool:
    return re.search(r"[ \t]0:", text) is not None


def read_libsvm(text: str) -> LabelledData:
    with parsing("LIBSVM text"):
        X, labels = load_svmlight_file(io.BytesIO(text.encode()))
    # The format is also used for dense data, which LDA would refuse in sparse form.
    first_index = 0 if counts_from_zero(text) else 1
    if 2 * X.nnz > X.shape[0] * X.shape[1]:
        notes = ["Most entries are not zero, so the features are held as a dense array."]
        return LabelledData.from_labels(X.toarray(), labels, notes=notes, first_index=first_index)
    return LabelledData.from_labels(X, labels, first_index=first_index)


def libsvm_features(text: str, n_features: int, zero_based: bool) -> Any:
    """Rows for a model of so many features. The format does not say how many there are."""
    with parsing("LIBSVM text"):
        X = load_svmlight_file(io.BytesIO(text.encode()), zero_based=zero_based)[0]
    X.resize(X.shape[0], n_features)
    return X
