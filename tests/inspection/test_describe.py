import dataclasses

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectFromModel, SelectKBest
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler

from srda_kz import KernelSRDA, LassoSRDA, SRDAKaczmarz
from srda_kz.inspection import describe, leave_one_out, permutation_test
from tests.oracles import blobs

X, y = load_iris(return_X_y=True, as_frame=True)


@pytest.mark.parametrize("form", ["frame", "sparse", "pipeline", "dependent"])
def test_the_known_answers_for_iris(form):
    rows = {"sparse": sp.csr_array(X), "dependent": X.assign(one=1.0, two=2.0)}.get(form, X)
    model = (
        make_pipeline(StandardScaler(), SRDAKaczmarz(0)) if form == "pipeline" else SRDAKaczmarz(0)
    )
    found = describe(model.fit(rows, y), rows, y)
    assert_allclose(found.eigenvalues, [32.191929, 0.285391], atol=1e-6)
    assert_allclose(found.canonical_correlations, [0.984821, 0.471197], atol=1e-6)
    assert_allclose(found.wilks_lambda, [0.02343863, 0.77797337], atol=1e-8)
    assert_allclose(found.chi2, [546.1153, 36.5297], atol=1e-4)
    assert found.df.tolist() == [8, 3]
    assert found.p_values[1] == pytest.approx(5.786e-8, rel=1e-3)
    assert found.pillai_trace == pytest.approx(1.191899, abs=1e-6)
    first = (
        np.sign(found.structure[2, 0])
        * np.array([found.standardized_coef, found.structure])[:, :4, 0]
    )
    assert_allclose(
        first, [[-0.427, -0.5212, 0.9473, 0.5752], [0.2226, -0.119, 0.7061, 0.6332]], atol=1e-4
    )
    assert ("x2" if form == "sparse" else "petal length (cm)") in str(found)
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.df = None


@pytest.mark.parametrize(
    ("model", "data", "why"),
    [
        (SRDAKaczmarz(30), (X, y), "penalty matters"),
        (SRDAKaczmarz(0), blobs(20, 50), "20 rows are too few for 50 features"),
        (SRDAKaczmarz("auto"), blobs(20, 18), "too few"),
        (LassoSRDA(2), (X, y), "chosen with the same labels"),
    ],
)
def test_invalid_tests_give_nan_and_say_why(model, data, why):
    found = describe(model.fit(*data), *data)
    assert np.isnan(found.p_values).all()
    assert why in found.caveat
    assert "permutation_test" in str(found)
    assert np.isfinite(found.structure).all()


def test_names_stay_text_in_a_notebook():
    odd = X.set_axis(["<b>", "a&b", "c", "d"], axis=1)
    page = describe(SRDAKaczmarz("auto").fit(odd, y), odd, y)._repr_html_()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page


@pytest.mark.parametrize("function", [describe, leave_one_out, permutation_test])
def test_bad_input_names_its_cause(function):
    model = SRDAKaczmarz().fit(X, y)
    with pytest.raises(TypeError, match="linear estimators"):
        function(KernelSRDA().fit(X, y), X, y)
    for cause, rows, labels in [
        ("differ in the classes", X, y + 1),
        ("inconsistent numbers", X, y[1:]),
        ("NaN", X.where(X < 7), y),
        ("feature names", X.iloc[:, :3], y),
    ]:
        with pytest.raises(ValueError, match=cause):
            function(model, rows, labels)
    if function is not permutation_test:
        with pytest.raises(NotFittedError):
            function(SRDAKaczmarz(), X, y)
    if function is not describe:
        with pytest.raises(ValueError, match="choice of features"):
            function(LassoSRDA(2).fit(X, y), X, y)


@pytest.mark.filterwarnings("ignore")
def test_no_p_values_after_a_step_that_has_seen_the_labels():
    X, y = np.random.default_rng(0).normal(size=(60, 2000)), np.arange(60) % 2
    from_model = SelectFromModel(RidgeClassifier(), max_features=5)
    for step in SelectKBest(k=5), from_model, make_union(PCA(2), make_pipeline(SelectKBest(k=3))):
        for model in (
            make_pipeline(step, SRDAKaczmarz(0)),
            make_pipeline(StandardScaler(), make_pipeline(step, SRDAKaczmarz(0))),
        ):
            description = describe(model.fit(X, y), X, y)
            assert np.isnan(description.p_values).all()
            assert "permutation_test_score" in description.caveat
    assert describe(make_pipeline(PCA(5), SRDAKaczmarz(0)).fit(X, y), X, y).caveat is None


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_the_raw_coefficients_and_centroids_are_those_of_r_but_for_the_divisor(form):
    found = describe(SRDAKaczmarz(0).fit(form(X), y), form(X), y)
    # By MASS::lda 7.3-66: the scaling, its constant, and the class means of the scores.
    in_r = [
        [0.8293776423, 1.5344730677, -2.2012116556, -2.8104603088, 2.10510645],
        [-0.02410214888, -2.16452123466, 0.93192121003, -2.83918785298, 6.661472536],
    ]
    centroids = [
        [7.607599927, -1.825049490, -5.782550437],
        [-0.2151330167, 0.7278996217, -0.512766605],
    ]
    factors = np.sqrt((150 - 3) / 150) * np.sign(found.constant)
    assert_allclose((np.vstack([found.raw_coef, found.constant]) * factors).T, in_r, rtol=1e-7)
    assert_allclose((found.centroids * factors).T, centroids, rtol=1e-7)
    assert_allclose(found.means, X.groupby(y).mean())
    assert all(title in str(found) for title in ("(constant)", "Centroids", "Class means"))


@pytest.mark.parametrize("model", [SRDAKaczmarz(30), LassoSRDA(2)])
def test_the_raw_coefficients_give_the_scores_of_a_weighted_model(model):
    found = describe(model.fit(X, y, sample_weight=1 + y), X, y)
    scores = X.to_numpy() @ found.raw_coef + found.constant
    assert_allclose(scores, model.transform(X), atol=1e-10)
    assert_allclose(found.centroids, [scores[y == name].mean(axis=0) for name in found.classes])
    assert model.scalings_.flags.writeable
