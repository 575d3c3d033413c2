"""What cannot be fitted is refused, with its cause."""

import copy

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from srda_kz import SRDAKaczmarz, SRDAKaczmarzCV
from tests.oracles import BASELINES, SOLVERS, blobs

X0, y0 = blobs(30)


BAD_FITS = {
    "one class": {"y": np.zeros(30)},
    "continuous": {"y": X0[:, 0]},
    "y contains NaN": {"y": np.where(y0, y0, np.nan)},
    "missing label": {"y": np.array(["a", None] * 15)},
    "inconsistent numbers": {"y": y0[1:]},
    "X contains NaN": {"X": np.where(X0 > 2, np.nan, X0)[:, :5]},
    "X contains infinity": {"X": sp.csr_array(np.where(X0 > 2, np.inf, X0))},
    "too large": {"X": 1e200 * X0},
    "too little": {"X": 1e-200 * X0},
    "masked": {"X": np.ma.masked_greater(X0, 2)},
    "sample_weight has negative": {"sample_weight": y0 - 1.0},
    "sample_weight contains NaN": {"sample_weight": np.full(30, np.nan)},
}


BAD_PARAMETERS = [
    {"priors": [0.5, 0.5]},
    {"priors": [1.2, -0.1, -0.1]},
    {"priors": "uniform"},
    {"n_components": 3},
    {"n_components": 0},
    {"alpha": -1.0},
    {"class_weight": {7: 2.0}},
    {"class_weight": {0: -1.0}},
    {"class_weight": "even"},
]


def test_a_failed_fit_names_its_cause_and_changes_nothing(make):
    model = make().fit(X0, y0)
    before = copy.deepcopy(vars(model))
    for cause, change in BAD_FITS.items():
        for estimator in (model, fresh := make()):
            with pytest.raises(ValueError, match=cause):
                estimator.fit(**{"X": X0, "y": y0} | change)
        np.testing.assert_equal(vars(model), before)
        with pytest.raises(NotFittedError):
            fresh.predict(X0)


def test_bad_parameters_are_named(make):
    for change in BAD_PARAMETERS:
        (name,) = change
        if name == "alpha" or name in make().get_params():
            with pytest.raises(ValueError, match=name):
                make(**change).fit(X0, y0)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("k", [2, 3])
def test_nan_is_refused_even_in_an_unused_column(form, k):
    X, y = blobs(k=k)
    X[:, 0] = 0
    model = SRDAKaczmarz().fit(X, y)
    X[0, 0] = np.nan
    for rows in (X, X[:1]):
        for method in (model.predict, model.transform):
            with pytest.raises(ValueError, match="X contains NaN"):
                method(form(rows))


@pytest.mark.parametrize("estimator", [SRDAKaczmarz, SRDAKaczmarzCV])
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.exhaustive_when(solver=BASELINES)
def test_stopping_short_is_reported(estimator, solver):
    model = estimator([1.0] if estimator is SRDAKaczmarzCV else 1.0, solver=solver, max_iter=1)
    with pytest.warns(ConvergenceWarning, match=r"residual of \d.*Raise max_iter"):
        model.set_params(sample_ratio=0.3, random_state=0).fit(*blobs(200, 30))
    assert model.residual_ > 1e-2


def test_a_job_too_large_is_refused_with_its_size(make, limits):
    limits(memory=10**9)
    X = sp.eye_array(40, 10**8, format="csr")
    with pytest.raises(MemoryError, match=r"needs [\d,.]+ GB.*may use 1.0 GB.*[Rr]educe"):
        make().fit(X, np.arange(40) % 20)


@pytest.mark.parametrize("solver", ["svd", "lsqr", "eigen"])
def test_a_solver_of_scikit_learn_gets_advice(solver):
    with pytest.raises(ValueError, match="Leave solver out"):
        SRDAKaczmarz(solver=solver).fit(np.eye(4), [0, 0, 1, 1])


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, np.ndarray.tolist])
def test_several_labels_a_row_are_sent_to_one_against_the_rest(make, form):
    with pytest.raises(ValueError, match="OneVsRestClassifier"):
        make().fit(X0, form(np.eye(3, dtype=int)[y0]))
