import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from experiments.data import load_split
from srda_kz import SRDAKaczmarz
from tests.oracles import lda_probabilities

ACCURACY = {"mnist": 0.8736, "usps": 0.8854, "isolet": 0.9410, "news": 0.7892}


@pytest.mark.parametrize("name", ACCURACY)
@pytest.mark.exhaustive_when(name=["news", "mnist"])
def test_defaults_match_the_exact_solution(real_data, name):
    X, y, X_test, y_test = load_split(name)
    model = SRDAKaczmarz(random_state=0).fit(X, y)
    if name == "news":
        exact = SRDAKaczmarz(solver="block", sample_ratio=1).fit(X, y).predict(X_test)
    else:
        exact = lda_probabilities(X, y, 1.0, X_test).argmax(axis=1)
    assert model.solver_ == ("sweep" if name == "news" else "block")
    assert model.residual_ < 1e-4
    assert model.score(X_test, y_test) == pytest.approx(ACCURACY[name], abs=0.002)
    assert np.mean(model.predict(X_test) == exact) >= 0.998


@pytest.mark.parametrize("name", ["mnist", "usps", "isolet"])
@pytest.mark.exhaustive
def test_srak_is_as_accurate_as_lda(real_data, name):
    X, y, X_test, y_test = load_split(name)
    expected = LinearDiscriminantAnalysis().fit(X, y).score(X_test, y_test)
    for options in ({}, {"alpha": 0, "sample_ratio": 0.001, "stop": "lise", "tol": 1e-6}):
        model = SRDAKaczmarz(solver="srak", n_jobs=-1, random_state=0, **options).fit(X, y)
        assert model.score(X_test, y_test) == pytest.approx(expected, abs=0.005)
