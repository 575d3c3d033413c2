"""Priors, masks, labels and tolerances mean the same in every estimator."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from srda_kz import IncrementalSRDA, SRDAKaczmarz, SRDAKaczmarzCV
from tests.oracles import blobs

KINDS = SRDAKaczmarz, SRDAKaczmarzCV, IncrementalSRDA


@pytest.mark.parametrize("kind", KINDS)
def test_priors_by_label(kind):
    X, y = blobs()
    names, by_label = np.array(list("abc"))[y], {"c": 0.8, "a": 0.1, "b": 0.1}
    for priors in (by_label, pd.Series(by_label), pd.Series([0.1, 0.1, 0.8])):
        assert_allclose(kind(priors=priors).fit(X, names).priors_, [0.1, 0.1, 0.8])
    for labels, index, expected in (y, [2, 0, 1], [1, 1, 8]), (y + 1, [0, 1, 2], [8, 1, 1]):
        model = kind(priors=pd.Series([0.8, 0.1, 0.1], index)).fit(X, labels)
        assert_allclose(10 * model.priors_, expected)
    with pytest.raises(ValueError, match=r"priors has no entry for the classes \['b'\]"):
        kind(priors={"a": 1, "B": 1, "c": 1}).fit(X, names)


@pytest.mark.parametrize("kind", KINDS)
def test_masks_are_refused_wherever_they_are(kind):
    X, y = blobs()
    with pytest.raises(ValueError, match="y has masked"):
        kind().fit(X, np.ma.masked_equal(y, 2))
    with pytest.raises(ValueError, match="sample_weight has masked"):
        kind().fit(X, y, sample_weight=np.ma.masked_equal(y + 1, 2))


@pytest.mark.skipif(not hasattr(np.dtypes, "StringDType"), reason="needs NumPy 2")
@pytest.mark.parametrize("kind", KINDS)
def test_labels_of_variable_width(kind):
    X, y = blobs()
    names = np.array(["a", "bb", "ccc"], np.dtypes.StringDType())
    model, plain = kind().fit(X, names[y]), kind().fit(X, y)
    assert_array_equal(model.predict(X), names[plain.predict(X)].tolist())
    assert model.score(X, names[y]) == plain.score(X, y)


@pytest.mark.parametrize("tol", [1e-12, 1e-20])
@pytest.mark.parametrize("path", ["search", "stream", "dask"])
def test_direct_paths_meet_tol_or_say_so(path, tol):
    X, y = blobs(300, 12)
    X = X * np.geomspace(1, 1e-5, 12) @ np.linalg.qr(X[:12])[0]
    model = {
        "search": SRDAKaczmarzCV([0.0], tol=tol),
        "stream": IncrementalSRDA(0, tol=tol),
        "dask": SRDAKaczmarz(0, tol=tol),
    }[path]
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(da.from_array(X, (100, -1)) if path == "dask" else X, y)
    warned = any(warning.category is ConvergenceWarning for warning in caught)
    assert warned or model.residual_ <= tol
    assert warned or tol > 1e-16
