import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_wine
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from srda_kz import IncrementalSRDA, KernelSRDA, LassoSRDA, SRDAKaczmarz, SRDAKaczmarzCV


@parametrize_with_checks(
    [
        SRDAKaczmarz(),
        SRDAKaczmarz("auto"),
        SRDAKaczmarz(shrinkage="auto"),
        SRDAKaczmarz(solver="sweep", tol=1e-11),
        SRDAKaczmarzCV([0.1, 10], cv=2),
        IncrementalSRDA(),
        IncrementalSRDA("auto", calibrate=True),
        KernelSRDA(),
        LassoSRDA(2),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.exhaustive
@parametrize_with_checks([SRDAKaczmarzCV(), SRDAKaczmarzCV(calibrate=False), LassoSRDA()])
def test_estimator_checks_with_whole_searches(estimator, check):
    check(estimator)


@pytest.mark.parametrize("kind", [SRDAKaczmarz, SRDAKaczmarzCV, IncrementalSRDA])
def test_pipelines_and_copies(kind):
    X, y = load_wine(return_X_y=True)
    pipeline = make_pipeline(StandardScaler(), kind(), KNeighborsClassifier())
    assert cross_val_score(pipeline, X, y).mean() > 0.95
    expected = pipeline.fit(X, y)[:2].transform(X)
    assert_array_equal(clone(pipeline).fit(X, y)[:2].transform(X), expected)
    assert_array_equal(pickle.loads(pickle.dumps(pipeline))[:2].transform(X), expected)


@pytest.mark.exhaustive
def test_grid_search_in_processes():
    X, y = load_wine(return_X_y=True)
    grid = {"alpha": [1.0, 1e4], "solver": ["block", "sweep"]}
    search = GridSearchCV(SRDAKaczmarz(random_state=0), grid, n_jobs=2).fit(X, y)
    assert search.best_params_["alpha"] == 1.0
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()
