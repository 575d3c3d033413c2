"""LIBSVM text: a label, then index:value pairs."""

import io
import re

from sklearn.datasets import load_svmlight_file

from srda_kz._files.labelled import LabelledData, parsing

# Comments and rows without features may come before the first pair.
_START = re.compile(
    r"(?:\s|#[^\n]*\n|[-+.\d]+[ \t\r]*\n)*+[-+.,\deE]+[ \t]+(?:qid|\d+):[-+.\deE]+(?:\s|$)"
)


def is_libsvm(text: str) -> bool:
    return _START.match(text) is not None


def read_libsvm(text: str) -> LabelledData:
    with parsing("LIBSVM text"):
        X, labels = load_svmlight_file(io.BytesIO(text.encode()))
    # The format is also used for dense data, which LDA would refuse in sparse form.
    if 2 * X.nnz > X.shape[0] * X.shape[1]:
        notes = ["Most entries are not zero, so the features are held as a dense array."]
        return LabelledData.from_labels(X.toarray(), labels, notes=notes)
    return LabelledData.from_labels(X, labels)
