import pickle
import re
import tracemalloc
from functools import cache, partial

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import make_moons
from sklearn.metrics import log_loss
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import NearestCentroid

from experiments.data import load_split
from srda_kz import KernelSRDA

pytestmark = pytest.mark.filterwarnings("error")
with_margin = partial(KernelSRDA, margin=0.5, random_state=0)


@pytest.fixture(autouse=True)
def small_samples(limits):
    limits(tuning_rows=300, first_rows=200)


@cache
def rings(n_samples=3000, seed=0):
    """Three overlapping rings of unequal size, and a column of noise."""
    rng = np.random.default_rng(seed)
    y = rng.choice(3, n_samples, p=[0.5, 0.3, 0.2])
    radii, angles = 1 + y + 0.22 * rng.normal(size=n_samples), rng.uniform(0, 7, n_samples)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), angles % 0.1]), y


@pytest.mark.parametrize(
    ("alpha", "sizes"),
    [
        pytest.param(0.3, {}, id="factor"),
        pytest.param(1e-3, {"block_rows": 256, "factored_rows": 256}, id="large factor"),
        pytest.param(0.3, {"block_rows": 256, "memory": 6 * 10**6}, id="sweeps"),
    ],
)
def test_the_model_is_kernel_ridge_on_the_kept_rows(alpha, sizes, limits):
    limits(**sizes)
    (X, y), new = rings(), rings(200, 1)[0]
    weights = np.random.default_rng(0).integers(4, size=len(y))
    model = with_margin(alpha, gamma=1.0, tol=1e-9).fit(X, y, weights)
    kept = np.flatnonzero(np.isin(X[:, 0], model.basis_[:, 0]))
    assert 256 < len(kept) == len(model.basis_) < len(y) / 3
    assert weights[kept].min() > 0
    assert model.residual_ < 1e-8
    assert model.score(*rings(1000, 1)) > 0.94

    G = rbf_kernel(X[kept], gamma=1) + np.diag(alpha / weights[kept])
    bordered = np.block([[G, np.ones((len(G), 1))], [np.ones((1, len(G))), np.zeros((1, 1))]])
    solved = np.linalg.solve(bordered, np.vstack([np.eye(3)[y[kept]], np.zeros(3)]))
    indicators = rbf_kernel(new, X[kept], gamma=1) @ solved[:-1] + solved[-1]
    # The indicators sum to 1, so their span holds the constant too.
    embedded = model.transform(new)
    assert_allclose(
        indicators @ np.linalg.lstsq(indicators, embedded, None)[0], embedded, atol=1e-6
    )


def test_probabilities_and_embedding_are_those_of_fair_rows():
    (X, y), (new, truth) = rings(), rings(3000, 1)
    model, full = with_margin(gamma=1).fit(X, y), KernelSRDA(gamma=1, random_state=0).fit(X, y)
    assert model.score(new, truth) > full.score(new, truth) - 0.01
    ours, theirs = (log_loss(truth, each.predict_proba(new)) for each in (model, full))
    assert ours < theirs + 0.02
    assert_allclose(model.priors_, np.bincount(y) / len(y))

    embedded = model.transform(new)
    centroids = NearestCentroid().fit(embedded, truth)
    assert_allclose(np.cov((embedded - centroids.centroids_[truth]).T), np.eye(2), atol=0.25)
    assert centroids.score(embedded, truth) > full.score(new, truth) - 0.02


def test_priors_move_the_offsets_only():
    X, y = rings()
    plain, tilted = (with_margin(priors=p).fit(X, y) for p in (None, [0.1, 0.1, 0.8]))
    assert_array_equal(plain.dual_coef_, tilted.dual_coef_)
    assert_allclose(tilted.intercept_ - plain.intercept_, np.log(tilted.priors_ / plain.priors_))


@pytest.mark.parametrize("form", ["sparse", "dask", "memory map", "precomputed"])
def test_every_form_of_x_gives_the_same_model(form, tmp_path, limits):
    (X, y), new = rings(), rings(200, 1)[0]
    expected = with_margin(0.1, gamma=1, tol=1e-6).fit(X, y)
    model, given = with_margin(0.1, gamma=1, tol=1e-6), new
    limits(copied_entries=100_000 if form == "precomputed" else 1000)
    if form == "memory map":
        np.save(tmp_path / "X.npy", X)
        X = np.load(tmp_path / "X.npy", mmap_mode="r")
    elif form == "precomputed":
        X, given = rbf_kernel(X, gamma=1), rbf_kernel(new, X, gamma=1)
        model.set_params(kernel=form)
    else:
        X = sp.csr_array(X) if form == "sparse" else da.from_array(X, (700, 2))
    loaded = pickle.loads(pickle.dumps(model.fit(X, y)))
    assert_allclose(loaded.predict_proba(given), expected.predict_proba(new), atol=1e-6)


@pytest.mark.parametrize("change", ["sorted", "copied", "discrete", "single"])
def test_awkward_rows(change):
    (X, y), (new, truth) = rings(), rings(2000, 1)
    if change == "sorted":
        X, y = X[np.argsort(y)], np.sort(y)
    elif change == "copied":
        X, y = np.tile(X, (2, 1)), np.tile(y, 2)
    elif change == "discrete":
        X = (4 * X).round() / 4
    else:
        X, y = np.vstack([X, [0, 0, 0]]), np.append(y, 3)
    model = with_margin(gamma=1).fit(X, y)
    assert len(model.basis_) < len(y) / 3
    assert model.score(new, truth) > 0.95


@pytest.mark.parametrize("value", [0.1, 0.3])
def test_wrong_labels_do_not_outvote_the_right_ones(value):
    X, y = make_moons(7000, noise=0.1, random_state=0)
    noisy = y ^ (np.random.default_rng(0).random(7000) < 0.05)
    model = with_margin(margin=value).fit(X[2000:], noisy[2000:])
    assert model.score(X[:2000], y[:2000]) > 0.98  # Most of the wrong labels are corrected.


def test_rows_that_overshoot_are_dropped_for_a_sharper_boundary(limits):
    X = np.random.default_rng(0).uniform(-1, 1, (14_000, 3))
    y = np.sum(X**2, axis=1) < 0.9
    all_kept = with_margin(0.005).fit(X[4000:], y[4000:])
    limits(rows_to_drop=500)
    model = with_margin(0.005).fit(X[4000:], y[4000:])
    assert len(model.basis_) < len(all_kept.basis_) / 2
    assert model.score(X[:4000], y[:4000]) >= all_kept.score(X[:4000], y[:4000])


def test_groups_keep_the_probabilities_honest():
    rng = np.random.default_rng(0)
    y = np.arange(2400) % 2
    X = rng.normal(size=(2400, 20)) + 0.5 * y[:, None]
    copies = X[:400].repeat(6, axis=0) + 0.05 * rng.normal(size=(2400, 20))
    model = with_margin(0.01).fit(copies, y[:400].repeat(6), groups=np.arange(2400) // 6)
    confidence = model.predict_proba(X[400:]).max(axis=1).mean()
    assert confidence == pytest.approx(model.score(X[400:], y[400:]), abs=0.06)


@pytest.mark.exhaustive
def test_noise_is_noticed_early_and_all_rows_are_kept(limits, capsys):
    limits(block_rows=256)
    X, y = np.random.default_rng(0).normal(size=(3000, 4)), np.arange(3000) % 2
    with pytest.warns(UserWarning, match="Most rows fall within margin"):
        model = with_margin(verbose=True).fit(X, y)
    assert len(model.basis_) == len(y)
    n_screened = re.findall(r"screening.* (\d+)/3000", capsys.readouterr().err)
    assert 0 < int(n_screened[-1]) <= len(y) / 6


def test_memory_follows_the_kept_rows(tmp_path, limits):
    limits(copied_entries=2**16)
    y = np.arange(30_000) % 2
    np.save(tmp_path / "X.npy", np.random.default_rng(0).normal(size=(len(y), 300)) + y[:, None])
    X, model = np.load(tmp_path / "X.npy", mmap_mode="r"), with_margin(1.0, gamma=1e-3)
    model.fit(X[:2000], y[:2000])  # Load the kernels first.
    tracemalloc.start()
    model.fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 4


def test_progress_is_shown(capsys):
    with_margin(verbose=True).fit(*rings())
    assert "3000/3000" in capsys.readouterr().err


def test_bad_input_names_its_cause():
    X, y = rings()
    for cause, options, data in [
        ("only one of them", {"n_landmarks": 100}, X),
        *(("margin", {"margin": value}, X) for value in (0, -1, 1.5, "x", np.nan)),
        ("X contains NaN", {"gamma": 1}, da.from_array(np.where(X[-1, 0] == X, np.nan, X))),
    ]:
        with pytest.raises(ValueError, match=cause):
            with_margin(**options).fit(data, y)


@pytest.mark.parametrize(("name", "least"), [("usps", 0.952), ("isolet", 0.967)])
@pytest.mark.exhaustive
def test_accuracy_on_real_data(real_data, name, least, monkeypatch):
    monkeypatch.undo()
    X, y, X_test, y_test = load_split(name)
    model = with_margin(margin=0.6).fit(X, y)
    assert model.score(X_test, y_test) >= least
    assert len(model.basis_) < 0.6 * len(y)
