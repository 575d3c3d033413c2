"""`verification` against all pairs, and the search that is scored by it."""

import re
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist, squareform
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import RidgeClassifier
from sklearn.metrics import roc_curve
from sklearn.model_selection import PredefinedSplit
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import Bunch

from srda_kz import KernelSRDA, SRDAKaczmarz, SRDAKaczmarzCV, datasets
from srda_kz.inspection import verification

AS_IT_IS = FunctionTransformer()


def people(n_people, n_images, n_features, spread=1.0):
    """They differ along five directions, and their images along three stronger ones."""
    rng, y = np.random.default_rng(0), np.repeat(range(n_people), n_images)
    X = spread * rng.normal(size=(n_people, 5))[y] @ rng.normal(size=(5, n_features))
    X += 2 * rng.normal(size=(len(y), 3)) @ rng.normal(size=(3, n_features))
    return X + rng.normal(size=X.shape), y


def all_pairs(embedding, y, groups):
    """The rate from scikit-learn's ROC curve, the rank-one accuracy, and both kinds of cosines."""
    cosines, counts = 1 - pdist(embedding, "cosine"), pdist(groups[:, None]) > 0
    is_same = pdist(y[:, None]) == 0
    false, true, _ = roc_curve(is_same[counts], cosines[counts])
    nearest = squareform(np.where(counts, cosines + 2, 0)).argmax(axis=1)
    rate, rank_one = np.interp(0, false + true - 1, false), np.mean(y[nearest] == y)
    return rate, rank_one, cosines[counts & is_same], cosines[counts & ~is_same]


@pytest.mark.parametrize("model", [SRDAKaczmarz(10), KernelSRDA()])
@pytest.mark.parametrize("frames", [1, 4])
def test_it_is_the_answer_of_all_pairs(model, frames):
    X, y = people(20, 12, 30, spread=0.3)
    model.fit(X[:120], y[:120])
    X, y, groups = X[120:], y[120:], np.arange(120) // frames
    rate, rank_one, genuine, impostors = all_pairs(model.transform(X), y, groups)
    found = verification(model, X, y, groups=groups if frames > 1 else None)
    assert 0.02 < rate < 0.48
    assert_allclose([found.equal_error_rate, found.rank_one], [rate, rank_one], atol=1e-9)
    errors = np.mean(genuine < found.threshold), np.mean(impostors >= found.threshold)
    assert_allclose(errors, rate, atol=1 / len(genuine))


@pytest.mark.exhaustive
def test_many_rows_are_sampled_alike_each_time_in_bounded_memory(limits):
    limits(copied_entries=2**17)
    X, y = people(30, 80, 12)
    y = y.clip(9)  # One class is ten times as large.
    rate, rank_one, *_ = all_pairs(X, y, np.arange(len(y)))
    tracemalloc.start()
    found = verification(AS_IT_IS, X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose([found.equal_error_rate, found.rank_one], [rate, rank_one], atol=0.01)
    assert found == verification(AS_IT_IS, X, y)
    assert peak < 12e6  # The cosines of all pairs take 46 MB.


def test_perfect_and_useless_embeddings():
    y = np.arange(12) % 3
    assert verification(AS_IT_IS, np.eye(3)[y], y) == (0, 0.5, 1)
    for useless in (np.ones((12, 1)), np.zeros((12, 2))):
        assert verification(AS_IT_IS, useless, y)[::2] == (0.5, 0.5)


def test_it_takes_whatever_the_model_does():
    X, y = people(5, 6, 8)
    expected = verification(AS_IT_IS, X, y)
    for rows in (pd.DataFrame(X, index=range(30, 0, -1)), sp.coo_matrix(X), X.tolist()):
        assert_allclose(verification(AS_IT_IS, rows, y.astype(str)), expected)
    texts = ["red rose", "red tulip", "old oak", "old elm"]
    assert verification(TfidfVectorizer().fit(texts), texts, [0, 0, 1, 1]).equal_error_rate == 0


def test_what_has_no_pairs_or_no_embedding_is_refused():
    X, y = people(5, 6, 8)
    with pytest.raises(ValueError, match="no pair of one class"):
        verification(AS_IT_IS, X, y, groups=y)
    with pytest.raises(ValueError, match="no pair of two classes"):
        verification(AS_IT_IS, X, 0 * y)
    with pytest.raises(TypeError, match="has no transform"):
        verification(RidgeClassifier().fit(X, y), X, y)


@pytest.mark.filterwarnings("ignore:The groups parameter")
@pytest.mark.parametrize("cv", [3, PredefinedSplit(np.arange(96) // 8 % 3)])
def test_the_search_scores_classes_that_each_fit_lacks(cv):
    (X, y), alphas, videos = people(12, 8, 40, spread=0.3), [0.1, 100.0, 1e5], np.arange(96) // 2
    search = SRDAKaczmarzCV(alphas, cv=cv, scoring="verification")
    search.fit(X, y, groups=videos)
    for fold in range(3):
        new = y % 3 == fold
        models = (SRDAKaczmarz(alpha).fit(X[~new], y[~new]) for alpha in alphas)
        rates = [all_pairs(each.transform(X[new]), y[new], videos[new])[0] for each in models]
        assert_allclose(1 - search.cv_results_[f"split{fold}_test_score"], rates, atol=1e-9)
    assert search.alpha_ == alphas[search.cv_results_["mean_test_score"].argmax()]
    # It is still a calibrated classifier of the known classes.
    plain = SRDAKaczmarz(search.alpha_, calibrate=True).fit(X, y, groups=videos)
    assert_allclose(search.predict_proba(X), plain.predict_proba(X), atol=1e-4)


def test_the_default_grid_serves_new_classes():
    X, y = people(45, 6, 150, spread=0.3)
    new = y >= 30

    def rate(model):
        return verification(model.fit(X[~new], y[~new]), X[new], y[new]).equal_error_rate

    rates = [rate(SRDAKaczmarz(alpha)) for alpha in np.geomspace(0.2, 2e6, 8)]
    assert rate(SRDAKaczmarzCV(scoring="verification")) < min(rates) + 0.02 < max(rates) - 0.1


def test_the_search_takes_the_middle_of_a_tie():
    X, y = people(12, 5, 30, spread=30)
    search = SRDAKaczmarzCV(scoring="verification").fit(X, y)
    tied = np.flatnonzero(search.cv_results_["rank_test_score"] == 1)
    alphas = [np.mean(each["alpha"]) for each in search.cv_results_["params"]]
    assert alphas[tied[0]] < np.mean(search.alpha_) < alphas[tied[-1]]


def test_the_search_needs_six_classes_with_pairs():
    X, y = people(6, 4, 10)
    search = SRDAKaczmarzCV([1.0], scoring="verification")
    assert "split2_test_score" in search.fit(X, y).cv_results_
    with pytest.raises(ValueError, match=r"at least 6 classes .* got 5"):
        search.fit(X[3:], y[3:])


def test_the_recipe_for_faces_enrols_a_new_person(monkeypatch):
    X, y = people(18, 8, 40, spread=2)
    faces = Bunch(data=X, target=y, groups=np.arange(len(y)) // 2)
    monkeypatch.setattr(datasets, "load_youtube_faces", lambda folder: faces)
    recipe = (Path(__file__).parents[2] / "docs/recipes.md").read_text("utf-8").split("## Faces")[1]
    exec("".join(re.findall(r"```python\n(.*?)```", recipe, re.DOTALL)), names := {})
    assert names["is_stranger"].mean() < 0.2
    assert np.mean(names["is_match"] == (y[names["new"]] == 0)) > 0.9
