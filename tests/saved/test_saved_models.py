"""Saved models stay readable.

The folder `format_N` holds models saved when that format was current, and their answers. Never
write them again. For a new format, run ``python -m tests.saved.test_saved_models`` once.
"""

import io
import json
import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from experiments.regimes.choices import from_scores
from srda_kz import IncrementalSRDA, KernelSRDA, LassoSRDA, SRDAKaczmarz, SRDAKaczmarzCV
from tests.oracles import blobs
from tests.saved import program

HERE = Path(__file__).parent
FORMAT = SRDAKaczmarz().__getstate__()["_format"]
KINDS = SRDAKaczmarz, SRDAKaczmarzCV, IncrementalSRDA
FIRST_FORMAT = dict.fromkeys(KINDS, 1) | {KernelSRDA: 2, LassoSRDA: 2}
METHODS = "predict_proba", "decision_function", "transform"


@pytest.mark.parametrize(
    ("kind", "version"),
    [(kind, n) for kind, first in FIRST_FORMAT.items() for n in range(first, FORMAT + 1)],
)
def test_models_of_every_format_load_whole(kind, version):
    folder = HERE / f"format_{version}"
    model = pickle.loads((folder / f"{kind.__name__}.pickle").read_bytes())
    record = json.loads((folder / "answers.json").read_text())
    X, y = np.array(record["X"]), record["y"]
    for method in METHODS:
        assert_allclose(getattr(model, method)(X), record[kind.__name__][method], atol=1e-10)
    assert model.get_params() == kind().get_params()
    assert np.all(model.alpha_ > 0)
    if kind is not LassoSRDA:  # Its folds were random.
        # An automatic choice may change between releases, so these are refitted at their own alpha.
        at_alpha = KernelSRDA if kind is KernelSRDA else SRDAKaczmarz
        again = at_alpha(model.alpha_) if kind in (KernelSRDA, SRDAKaczmarzCV) else clone(model)
        assert_allclose(again.fit(X, y).transform(X), model.transform(X), atol=1e-6)
    if kind is IncrementalSRDA:
        twice = kind().fit(X, y, sample_weight=np.full(len(y), 2))
        assert_allclose(model.partial_fit(X, y).coef_, twice.coef_)


@pytest.mark.parametrize("kind", KINDS)
def test_models_are_small_and_load_three_ways(kind):
    X, y = blobs(5000)
    model, file = kind().fit(X, y), io.BytesIO()
    joblib.dump(model, file)
    file.seek(0)
    trusted = [f"{kind.__module__}.{kind.__name__}"]
    for loaded in (
        pickle.loads(pickle.dumps(model)),
        joblib.load(file),
        skops.io.loads(skops.io.dumps(model), trusted=trusted),
    ):
        assert_array_equal(loaded.predict_proba(X), model.predict_proba(X))
    assert len(pickle.dumps(model)) < X.nbytes / 50


def quality(coef, intercept):
    return from_scores(program.X @ np.transpose(coef) + intercept, program.y)


def test_a_program_of_the_first_release_gives_the_same_results():
    results, released = program.results(), json.loads((HERE / "program_0.1.0.json").read_text())
    # The search is calibrated, so its rule may change, but not for the worse.
    ours, theirs = (
        quality(each["search.coef"], each["search.intercept"]) for each in (results, released)
    )
    assert ours.accuracy > theirs.accuracy - 0.01
    assert ours.log_loss < theirs.log_loss + 0.05
    for name in "coef", "intercept", "predict_proba", "predict_log_proba", "decision_function":
        del released[f"search.{name}"]
    for name, expected in released.items():
        if np.asarray(expected).dtype.kind == "f":
            assert_allclose(results[name], expected, rtol=1e-5, atol=1e-6, err_msg=name)
        else:
            assert results[name] == expected, name


def test_models_that_chose_their_alpha_in_format_2_load_as_they_were():
    """Release 29e20e1 wrote this file, on the rows of `format_2` with columns in unlike units."""
    X, auto, lasso, answers = pickle.loads((HERE / "format_2" / "auto.pickle").read_bytes())
    assert auto.get_params() == SRDAKaczmarz("auto", calibrate=False).get_params()
    for model, expected in zip((auto, lasso), answers, strict=True):
        assert_allclose(model.predict_proba(np.array(X)), expected, atol=1e-10)
    assert lasso.alpha_.shape == lasso.get_support().shape == (3,)


def test_a_calibrated_stream_of_format_4_goes_on_as_one_fit():
    X, y, model, expected = pickle.loads((HERE / "format_4" / "calibrated.pickle").read_bytes())
    X, y = np.array(X), np.array(y)
    assert_allclose(model.predict_proba(X), expected, atol=1e-4)
    whole = SRDAKaczmarz("auto").fit(X, y)
    assert_allclose(
        model.partial_fit(X[12:], y[12:]).predict_proba(X), whole.predict_proba(X), atol=1e-4
    )


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match="later release"):
        SRDAKaczmarz().__setstate__({"_format": FORMAT + 1})


if __name__ == "__main__":
    folder = HERE / f"format_{FORMAT}"
    folder.mkdir()
    X, y = blobs(24, 3)
    X, y = X.round(2), np.array(["a", "b", "c"])[y]
    record = {"X": X.tolist(), "y": y.tolist()}
    for kind in FIRST_FORMAT:
        # The streaming model is saved before it has solved.
        model = kind().partial_fit(X, y) if kind is IncrementalSRDA else kind().fit(X, y)
        (folder / f"{kind.__name__}.pickle").write_bytes(pickle.dumps(model, protocol=4))
        record[kind.__name__] = {method: getattr(model, method)(X).tolist() for method in METHODS}
    (folder / "answers.json").write_text(json.dumps(record) + "\n")
