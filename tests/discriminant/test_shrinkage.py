import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as LDA

from srda_kz import SRDAKaczmarz
from tests.oracles import blobs


def with_a_class_of_one_and_of_two():
    X, y = blobs(40, 12)
    y[-3:] = 3, 4, 4
    return X, y


SETS = {
    "tall": lambda: blobs(200, 10, 4, density=0.5),
    "wide": lambda: blobs(30, 120, 3, separation=0.1, density=0.3),
    "isotropic": lambda: blobs(20, 3, 2, seed=3),
    "one feature": lambda: blobs(50, 1, 3),
    "unequal units": lambda: load_breast_cancer(return_X_y=True),
    "constant columns": lambda: load_digits(return_X_y=True),
    "tiny classes": with_a_class_of_one_and_of_two,
}


@pytest.mark.filterwarnings("ignore:Only one sample")
@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("shrinkage", [0.01, 0.5, 1, "auto"])
@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_equals_scikit_learn(name, shrinkage, form):
    X, y = SETS[name]()
    new = (X + X[::-1]) / 2  # Between the classes, where probabilities are not all 0 or 1.
    ours = SRDAKaczmarz(shrinkage=shrinkage).fit(form(X), y)
    theirs = LDA("lsqr", shrinkage=shrinkage).fit(X, y)
    assert_allclose(ours.predict_proba(new), theirs.predict_proba(new), atol=1e-6)
    S = ours.scalings_
    assert_allclose(S.T @ theirs.covariance_ @ S, np.eye(S.shape[1]), atol=1e-6)


@pytest.mark.parametrize("shrinkage", [0, 0.2, "auto"])
def test_an_iterative_solver_is_as_exact(shrinkage):
    X, y = SETS["tall"]()
    ours = SRDAKaczmarz(shrinkage=shrinkage, solver="sweep", random_state=0).fit(X, y)
    expected = LDA("lsqr", shrinkage=shrinkage).fit(X, y).predict_proba(X)
    assert ours.solver_ == "sweep"
    assert_allclose(ours.predict_proba(X), expected, atol=1e-6)


@pytest.mark.parametrize("name", ["tall", "wide"])
@pytest.mark.parametrize("shrinkage", [0.3, "auto"])
def test_weights_equal_repeats(name, shrinkage):
    X, y = SETS[name]()
    repeats = np.random.default_rng(0).integers(4, size=len(y))
    model = SRDAKaczmarz(shrinkage=shrinkage, class_weight={0: 2.0})
    expected = model.fit(X.repeat(repeats, axis=0), y.repeat(repeats)).coef_
    assert_allclose(model.fit(X, y, sample_weight=repeats).coef_, expected, atol=1e-7)


def test_a_number_has_the_directions_of_its_alpha():
    X, y = blobs()
    model = SRDAKaczmarz(shrinkage=0.75).fit(X, y)
    assert_allclose(model.scalings_, 2 * SRDAKaczmarz(model.alpha_).fit(X, y).scalings_)


def test_wide_data_need_no_square_of_the_features():
    X, y = blobs(30, 20_000)
    tracemalloc.start()
    SRDAKaczmarz(shrinkage="auto").fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * X.nbytes


@pytest.mark.parametrize(
    "options",
    [{"shrinkage": value} for value in (-0.1, 2, "oas", np.nan, True)]
    + [{"shrinkage": 0.1, "alpha": alpha} for alpha in (0, "auto", np.ones(6))],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match="shrinkage"):
        SRDAKaczmarz(**options).fit(*blobs())


@pytest.mark.parametrize("shrinkage", [0.5, "auto"])
def test_calibration_is_that_of_the_equivalent_penalty(shrinkage):
    X, y = blobs(300, 50, separation=0.15)
    model = SRDAKaczmarz(shrinkage=shrinkage, calibrate=True).fit(X, y)
    ridge = SRDAKaczmarz(model.alpha_, calibrate=True).fit(X, y)
    assert_allclose(model.predict_proba(X), ridge.predict_proba(X), atol=1e-6)
    assert_allclose(model.transform(X), SRDAKaczmarz(shrinkage=shrinkage).fit_transform(X, y))
