from functools import partial
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np
import onnx
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from onnx.reference import ReferenceEvaluator
from packaging.version import Version
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler

from srda_kz import IncrementalSRDA, KernelSRDA, LassoSRDA, SRDAKaczmarz, SRDAKaczmarzCV
from srda_kz.onnx import to_onnx
from tests.oracles import blobs


def run(graph, X):
    """Evaluate a graph with onnxruntime, or with onnx itself on a Python that lacks it."""
    if find_spec("onnxruntime") is None:
        return ReferenceEvaluator(graph).run(None, {"X": X})
    from onnxruntime import InferenceSession

    session = InferenceSession(graph.SerializeToString(), providers=["CPUExecutionProvider"])
    return session.run(None, {"X": X})


def export(model, X, **options):
    graph = to_onnx(model, dtype=X.dtype, **options)
    onnx.checker.check_model(graph, full_check=True)
    return run(graph, X)


def serve(model, X, **options):
    """Convert through skl2onnx, whose release 1.20 cannot be imported beside scikit-learn 1.10."""
    if version("skl2onnx").startswith("1.20.") and Version(version("scikit-learn")).release >= (
        1,
        10,
    ):
        pytest.skip("skl2onnx 1.20 does not support this scikit-learn")
    import skl2onnx

    return run(skl2onnx.to_onnx(model, X[:1], options=options or None), X)


@pytest.mark.parametrize("route", [export, partial(serve, zipmap=False)], ids=["ours", "skl2onnx"])
@pytest.mark.parametrize("kind", [SRDAKaczmarz, SRDAKaczmarzCV, IncrementalSRDA, LassoSRDA])
@pytest.mark.parametrize("names", [[3, 7], ["é", "b", "c"], [False, True], [1.0, 2.0, 5.0]])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_labels_and_probabilities(kind, names, dtype, route):
    X, y = blobs(k=len(names))
    X = (X + 1000).astype(dtype)
    model = kind().fit(X, np.array(names)[y])
    labels, probabilities = route(model, X)
    assert_array_equal(labels, model.predict(X))
    assert_allclose(probabilities, model.predict_proba(X), atol=1e-6)
    assert probabilities.dtype == dtype


@pytest.mark.parametrize(
    "before",
    [
        "passthrough",
        StandardScaler(),
        StandardScaler(with_mean=False),
        StandardScaler(with_std=False),
    ],
    ids=str,
)
def test_a_scaled_model_and_its_embedding(before):
    X, y = blobs(k=4)
    X = X * np.arange(1, X.shape[1] + 1) + 10
    pipeline = make_pipeline(before, SRDAKaczmarz(n_components=2, priors=np.arange(4) / 6)).fit(
        X, y
    )
    labels, probabilities = export(pipeline, X)
    assert_array_equal(labels, pipeline.predict(X))
    assert_allclose(probabilities, pipeline.predict_proba(X), atol=1e-10)
    assert_allclose(export(pipeline, X, embedding=True)[0], pipeline.transform(X), atol=1e-10)


def test_what_cannot_be_exported_is_named():
    X, y = blobs(k=3)
    with pytest.raises(TypeError, match=r"got PCA\. Use skl2onnx"):
        to_onnx(make_pipeline(PCA(2), SRDAKaczmarz()).fit(X, y))
    with pytest.raises(TypeError, match="got KernelSRDA"):
        to_onnx(KernelSRDA())
    with pytest.raises(NotFittedError):
        to_onnx(SRDAKaczmarz())
    with pytest.raises(ValueError, match="float32 or float64"):
        to_onnx(SRDAKaczmarz().fit(X, y), dtype=int)


@pytest.mark.parametrize("k", [2, 3])
def test_the_usual_options(k):
    X, y = blobs(k=k)
    X = X.astype(np.float32)
    model = SRDAKaczmarz().fit(X, y)
    expected, scores = model.predict_proba(X), model.decision_function(X)
    assert_allclose([list(row.values()) for row in serve(model, X)[1]], expected, atol=1e-6)
    assert_allclose(np.column_stack(serve(model, X, zipmap="columns")[1:]), expected, atol=1e-6)
    raw = serve(model, X, zipmap=False, raw_scores=True)[1]
    assert_allclose(raw[:, 1] if k == 2 else raw, scores, atol=1e-5)
    assert_array_equal(serve(model, X, zipmap=False, output_class_labels=True)[2], range(k))
    certain = SRDAKaczmarz(priors=np.arange(k)).fit(X, y)
    assert_allclose(serve(certain, X, zipmap=False)[1], certain.predict_proba(X), atol=1e-6)


@pytest.mark.parametrize("after", [[], [LogisticRegression()]])
def test_in_a_pipeline(after):
    X, y = blobs(k=4)
    X = X.astype(np.float32)
    pipeline = make_pipeline(StandardScaler(), SRDAKaczmarz(n_components=2), *after).fit(X, y)
    labels, probabilities = serve(pipeline, X, zipmap=False)
    assert_array_equal(labels, pipeline.predict(X))
    assert_allclose(probabilities, pipeline.predict_proba(X), atol=1e-5)


TRANSFORMERS = {
    "union": lambda: make_union(SRDAKaczmarz(), StandardScaler()),
    "columns": lambda: make_column_transformer(
        (SRDAKaczmarz(), [0, 2, 3]), (LassoSRDA(2), [1, 4, 2]), remainder="passthrough"
    ),
    "nested pipeline": lambda: make_pipeline(StandardScaler(), SRDAKaczmarz()),
    "pipeline in a union": lambda: make_union(
        make_pipeline(StandardScaler(), SRDAKaczmarz(n_components=1)), IncrementalSRDA()
    ),
}


@pytest.mark.parametrize("name", TRANSFORMERS)
def test_inside_a_transformer_an_estimator_gives_its_embedding(name):
    X, y = blobs(k=4)
    X = X.astype(np.float32)
    pipeline = make_pipeline(TRANSFORMERS[name](), SRDAKaczmarz()).fit(X, y)
    labels, probabilities = serve(pipeline, X, zipmap=False)
    assert_array_equal(labels, pipeline.predict(X))
    assert_allclose(probabilities, pipeline.predict_proba(X), atol=1e-4)
    if name != "nested pipeline":  # Alone, that one is a classifier.
        assert_allclose(serve(pipeline[0], X)[0], pipeline[0].transform(X), atol=1e-4)


@pytest.mark.parametrize("before", [[], [StandardScaler()]])
@pytest.mark.parametrize("names", [["ash", "elm", "oak"], [10, 20, 30]])
def test_nocl_gives_the_indices_of_the_classes(before, names):
    X, y = blobs(k=3)
    X = X.astype(np.float32)
    model = make_pipeline(*before, SRDAKaczmarz()) if before else SRDAKaczmarz()
    indices = model.fit(X, np.array(names)[y]).predict_proba(X).argmax(axis=1)
    assert_array_equal(serve(model, X, zipmap=False, nocl=True)[0], indices)
    labels, probabilities = serve(model, X, nocl=True)
    assert_array_equal(labels, indices)
    assert list(probabilities[0]) == [0, 1, 2]
