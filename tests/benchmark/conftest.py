import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import RidgeClassifier

from tests.cli.running import X, run, y


@pytest.fixture(autouse=True)
def folder(monkeypatch, tmp_path):
    """Work in a folder that holds iris.csv and iris.npz."""
    monkeypatch.chdir(tmp_path)
    np.savetxt("iris.csv", np.c_[X, y], delimiter=",", header="a,b,c,d,kind", comments="")
    np.savez("iris.npz", X=X, y=y)


@pytest.fixture
def save():
    """Save dense or sparse features, and other arrays, as data.npz."""

    def save(X, **arrays):
        features = {"X": X}
        if sparse.issparse(X):
            sparse.save_npz("data.npz", X)
            with np.load("data.npz") as parts:
                features = dict(parts)
        np.savez("data.npz", **features, **arrays)

    return save


@pytest.fixture
def results():
    """Run a benchmark that succeeds, and give the result of each method from its JSON file."""

    def results(arguments):
        status, _, errors = run(f"benchmark {arguments} --output out.json")
        assert status == 0, errors
        return json.loads(Path("out.json").read_text())["results"]

    return results


@pytest.fixture
def splits(monkeypatch):
    """The rows that `RidgeClassifier` was fitted to and then asked about, in each repeat."""
    fit, predict, splits = RidgeClassifier.fit, RidgeClassifier.predict, []

    def record_fit(self, X, y):
        self.training_rows_ = {"X_train": X, "y_train": y}
        return fit(self, X, y)

    def record_predict(self, X):
        splits.append(SimpleNamespace(**self.training_rows_, X_test=X))
        return predict(self, X)

    monkeypatch.setattr(RidgeClassifier, "fit", record_fit)
    monkeypatch.setattr(RidgeClassifier, "predict", record_predict)
    return splits
