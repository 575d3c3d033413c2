"""One alpha a feature, alpha="auto", and the warning about the default."""

import warnings

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as LDA
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, normalize

from experiments.data import generate_documents, load_split
from srda_kz import IncrementalSRDA, SRDAKaczmarz
from tests.oracles import blobs, lda_probabilities, spectra, tiny_informative_columns

pytestmark = pytest.mark.filterwarnings("error")
shapes = pytest.mark.parametrize("shape", [(90, 6, 3), (25, 60, 4), (70, 2, 7)])
forms = pytest.mark.parametrize("form", [np.asarray, sp.csr_array])


@shapes
@forms
@pytest.mark.parametrize("solver", ["auto", "sweep", "srak"])
def test_one_alpha_a_feature(shape, form, solver):
    X, y = blobs(*shape, density=0.7)
    rng = np.random.default_rng(0)
    alpha, weights = rng.uniform(0.5, 30, shape[1]), rng.uniform(0.5, 5, len(y))
    model = SRDAKaczmarz(alpha, solver=solver, tol=1e-10, max_iter=10**7, random_state=0)
    model.fit(form(X), y, sample_weight=weights)
    assert_allclose(model.predict_proba(X), lda_probabilities(X, y, alpha, X, weights), atol=1e-6)
    assert_allclose(model.alpha_, alpha)


@shapes
@pytest.mark.parametrize("kind", [SRDAKaczmarz, IncrementalSRDA])
@pytest.mark.parametrize("unit", [1, 1e3])
def test_some_features_go_without_a_penalty(shape, kind, unit):
    X, y = blobs(*shape)
    alpha, new = np.where(np.arange(shape[1]) % 9, 4.0 * unit**2, 0), blobs(*shape, seed=1)[0]
    expected = lda_probabilities(unit * X, y, alpha, unit * new)
    assert_allclose(kind(alpha).fit(unit * X, y).predict_proba(unit * new), expected, atol=1e-5)


@pytest.mark.parametrize("alpha", ["best", None, [1, 2], [1, -1, 1], [np.nan] * 3, True, [[1] * 3]])
def test_a_bad_alpha_is_named(alpha):
    for kind in (SRDAKaczmarz, IncrementalSRDA):
        with pytest.raises(ValueError, match="alpha"):
            kind(alpha).fit(*blobs(n=3))


@shapes
@forms
@pytest.mark.parametrize("kind", [SRDAKaczmarz, IncrementalSRDA])
def test_auto_ignores_units_and_can_be_repeated(shape, form, kind):
    X, y = blobs(*shape, density=0.7)
    model = kind("auto").fit(X, y)
    for unit, weight in (1e-9, 1), (1e9, 1), (1, 1e-5):
        scaled = kind("auto").fit(form(unit * X), y, sample_weight=np.full(len(y), weight))
        assert_allclose(scaled.alpha_, model.alpha_ * unit**2 * weight, rtol=1e-6)
        assert_allclose(scaled.predict_proba(unit * X), model.predict_proba(X), atol=1e-6)
    calibrated = {"calibrate": True} if kind is SRDAKaczmarz else {}
    assert_allclose(kind(model.alpha_, **calibrated).fit(X, y).coef_, model.coef_)


@forms
def test_copies_of_a_row_are_left_out_together(form):
    X, y = blobs(40, 80, separation=0.2)
    thrice = SRDAKaczmarz("auto").fit(form(np.tile(X, (3, 1))), np.tile(y, 3))
    assert_allclose(thrice.alpha_, 3 * SRDAKaczmarz("auto").fit(X, y).alpha_, rtol=1e-6)


def test_equal_rows_of_discrete_data_are_no_copies():
    y = np.repeat(np.arange(10), 2 + 3 * np.arange(10))
    assert SRDAKaczmarz("auto").fit(np.eye(10)[y], y).score(np.eye(10)[y], y) == 1


@pytest.mark.parametrize("kind", [SRDAKaczmarz, IncrementalSRDA])
def test_auto_on_degenerate_data(kind):
    y = np.arange(12) % 3
    for X, labels, accuracy in [
        (np.ones((12, 2)), y, 1 / 3),
        (y[:, None] + 1e8, y, 1),
        (np.eye(2), [0, 1], 1),
        (np.eye(4), [0, 1, 2, 2], 0.5),
    ]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Not calibrated or tuned")
            model = kind("auto").fit(X, labels)
        assert model.score(X, labels) >= accuracy
        assert np.isfinite(model.predict_log_proba(X)).all()


def test_auto_standardises_where_units_differ():
    X, y, X_test, y_test = tiny_informative_columns()
    standardised = make_pipeline(StandardScaler(), SRDAKaczmarz("auto")).fit(X, y)
    for kind in (SRDAKaczmarz, IncrementalSRDA):
        model = kind("auto").fit(X, y)
        assert model.alpha_.shape == (120,)
        assert model.score(X_test, y_test) > max(standardised.score(X_test, y_test) - 0.02, 0.8)


def test_auto_by_lanczos_on_large_sparse_data():
    X, y, X_test, y_test = generate_documents(3000, 20_000, 30)
    best = max(SRDAKaczmarz(alpha).fit(X, y).score(X_test, y_test) for alpha in (0.3, 1, 3, 10))
    assert SRDAKaczmarz("auto").fit(1e-4 * X, y).score(1e-4 * X_test, y_test) > best - 0.02


def test_auto_by_lanczos_sees_past_one_long_column():
    X, y = generate_documents(3000, 20_000, 30)[:2]
    stamped = sp.hstack([X, 1e6 * np.random.default_rng(0).normal(size=(3000, 1))], "csr")
    model = SRDAKaczmarz("auto", calibrate=False, solver="sweep", max_iter=1, random_state=0)
    with pytest.warns(ConvergenceWarning):  # Only the choice is wanted, and not the solve.
        plain, beside = (model.fit(rows, y).alpha_ for rows in (X, stamped))
    assert 0.4 < beside / plain < 2.5


def test_a_stream_chooses_as_its_rows_arrive():
    X, y = blobs(2000, 200, separation=0.1)
    model = IncrementalSRDA("auto").partial_fit(X[:100], y[:100])
    early = model.alpha_
    model.partial_fit(X[100:], y[100:])
    assert_allclose(model.alpha_, SRDAKaczmarz("auto").fit(X, y).alpha_)
    assert not np.allclose(model.alpha_, early)


def harmed():
    (wine, cultivars), (iris, species) = load_wine(return_X_y=True), load_iris(return_X_y=True)
    yield normalize(wine), cultivars
    yield iris / 100, species
    yield spectra(300)[:2]
    X, y = tiny_informative_columns()[:2]
    yield 1e5 * X, y


@pytest.mark.parametrize(("X", "y"), list(harmed()), ids=["wine", "metres", "spectra", "mixed"])
@pytest.mark.parametrize("kind", [SRDAKaczmarz, IncrementalSRDA])
def test_the_default_warns_where_it_hurts_and_auto_mends_it(X, y, kind):
    with pytest.warns(UserWarning, match='alpha="auto"') as caught:
        kind().fit(X, y)
    assert len(caught) == 1
    assert cross_val_score(kind("auto"), X, y).mean() > cross_val_score(LDA(), X, y).mean() - 0.02


def test_the_default_is_quiet_elsewhere():
    for load in (load_iris, load_digits, load_wine, load_breast_cancer):
        assert SRDAKaczmarz().fit(*load(return_X_y=True)).alpha_ == 1
    for m in (60, 600):
        assert SRDAKaczmarz().fit(*generate_documents(m, 5000, 4)[:2]).alpha_ == 1


@pytest.mark.parametrize("name", ["mnist", "usps", "isolet", "news", "glioma"])
def test_auto_and_the_default_on_real_data(real_data, name):
    X, y, X_test, y_test = load_split(name)
    auto, plain = (SRDAKaczmarz(alpha, random_state=0).fit(X, y) for alpha in ("auto", 1.0))
    assert auto.score(X_test, y_test) > plain.score(X_test, y_test) - 0.01
