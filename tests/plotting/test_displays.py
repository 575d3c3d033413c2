from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits, load_wine
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from srda_kz import SRDAKaczmarz, lstsq
from srda_kz.plotting import (
    ConvergenceDisplay,
    DirectionsDisplay,
    EmbeddingDisplay,
    SpectrumDisplay,
    WeightsDisplay,
)

Figure = pytest.importorskip("matplotlib.figure").Figure
X, y = load_digits(return_X_y=True)


@pytest.fixture(scope="module")
def model():
    return SRDAKaczmarz().fit(X, y)


@pytest.fixture
def ax():
    return Figure().add_subplot()


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_embedding_draws_each_class_at_its_coordinates(model, ax):
    display = EmbeddingDisplay.from_estimator(model, X, y, components=(2, 0), ax=ax, lw=2)
    assert_allclose(display.artists_[7].get_offsets(), model.transform(X)[y == 7][:, [2, 0]])
    assert ax.get_xlabel().startswith("Discriminant 3 (17.0% of the variance")
    assert ax.get_ylabel().startswith("Discriminant 1 (2")
    assert legend_of(ax) == list("0123456789")
    assert display.figure_ is ax.figure


def test_one_dimension_gives_histograms(ax):
    display = EmbeddingDisplay([[0.0], [0.1], [5.0]], ["a", "a", "b"]).plot(ax=ax)
    assert [artist.get_data().values.sum() for artist in display.artists_] == [2, 1]


def test_classes_differ_in_marker_as_well_as_in_colour(ax):
    artists = EmbeddingDisplay(np.ones((100, 2)), np.arange(100)).plot(ax=ax).artists_
    markers = [artist.get_paths()[0].vertices.tobytes() for artist in artists]
    colours = [artist.get_facecolor().tobytes() for artist in artists]
    assert len(set(markers[:10])) == len(set(colours[:10])) == 10
    assert len(set(zip(markers, colours, strict=True))) == 100


def test_centroids_are_the_class_means(model, ax):
    display = EmbeddingDisplay.from_estimator(model, X, y, components=(2, 0), centroids=True, ax=ax)
    drawn = np.vstack([artist.get_offsets() for artist in display.centroids_])
    assert_allclose(drawn, model.transform(model.means_)[:, [2, 0]])
    assert not display.ellipses_
    assert legend_of(ax) == list("0123456789")


@pytest.mark.parametrize("confidence", [0.5, 0.95])
def test_an_ellipse_holds_its_share_of_a_gaussian_class(ax, confidence):
    rng = np.random.default_rng(0)
    tilted = rng.normal(size=(5000, 2)) @ [[3, 2], [0, 0.5]] + [10, -4]
    points, labels = np.vstack([tilted, np.eye(2)]), [0] * 5000 + [1] * 2
    (ellipse,) = EmbeddingDisplay(points, labels).plot(confidence=confidence, ax=ax).ellipses_
    radii = np.hypot(*ellipse.get_patch_transform().inverted().transform(tilted).T)
    assert np.mean(radii < 1) == pytest.approx(confidence, abs=0.015)


def test_one_dimension_gets_lines_and_intervals(ax):
    display = EmbeddingDisplay([[1.0], [2.0], [3.0]], [0, 0, 0])
    display.plot(centroids=True, confidence=0.95, ax=ax)
    assert display.centroids_[0].get_xdata()[0] == 2
    drawn = ax.transData.inverted().transform(display.ellipses_[0].get_verts())[:, 0]
    assert_allclose([drawn.min(), drawn.max()], [2 - 1.96, 2 + 1.96], atol=1e-3)


def test_class_names_are_shown_as_they_are(ax):
    names = ["$5 to $^", "_other"]
    EmbeddingDisplay(np.eye(2), names).plot(ax=ax).figure_.draw_without_rendering()
    assert legend_of(ax) == names


def test_many_classes_get_no_legend(ax):
    EmbeddingDisplay(np.ones((31, 2)), np.arange(31)).plot(ax=ax)
    assert ax.get_legend() is None
    assert [text.get_text() for text in ax.texts] == [str(code) for code in range(31)]


def test_bad_embeddings_are_refused(model, ax):
    with pytest.raises(ValueError, match="columns 0 to 8"):
        EmbeddingDisplay.from_estimator(model, X, y, components=(0, 9), ax=ax)
    with pytest.raises(ValueError, match="one label in y for each row"):
        EmbeddingDisplay.from_estimator(model, X, y[1:], ax=ax)
    with pytest.raises(ValueError, match="confidence must lie between 0 and 1"):
        EmbeddingDisplay.from_estimator(model, X, y, confidence=95, ax=ax)


def test_directions_are_the_scalings_with_zero_in_the_middle(model, ax):
    display = DirectionsDisplay.from_estimator(model, (8, 8), n_directions=4, ax=ax)
    assert len(display.images_) == 4
    weights = model.scalings_[:, 3].reshape(8, 8)
    shown = display.images_[3].get_array() - 0.5
    unclipped = np.abs(shown) < 0.5
    assert unclipped.mean() > 0.95
    scale = np.abs(weights[unclipped]).max() / np.abs(shown[unclipped]).max()
    assert_allclose(scale * shown[unclipped], weights[unclipped], atol=1e-12)


def test_colour_and_blank_directions(ax):
    display = DirectionsDisplay(np.zeros((2, 4, 5, 3))).plot(ax=ax)
    assert_array_equal(display.images_[1].get_array(), np.full((4, 5, 3), 0.5))


def test_bad_directions_are_refused(model):
    with pytest.raises(ValueError, match="does not hold the model's 64 features"):
        DirectionsDisplay.from_estimator(model, (28, 28))
    with pytest.raises(ValueError, match="1 or 3 channels"):
        DirectionsDisplay.from_estimator(model, (4, 4, 4))
    with pytest.raises(ValueError, match="n_directions"):
        DirectionsDisplay.from_estimator(model, (8, 8), n_directions=0)
    with pytest.raises(NotFittedError):
        DirectionsDisplay.from_estimator(SRDAKaczmarz(), (8, 8))
    with pytest.raises(TypeError, match="last step"):
        DirectionsDisplay.from_estimator(make_pipeline(model), (8, 8))


def test_convergence_draws_each_history(ax):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(200, 20)), rng.normal(size=200)
    results = [lstsq(A, b, solver=name, random_state=0) for name in ("sweep", "srak")]
    display = ConvergenceDisplay.from_results(results, ax=ax)
    assert legend_of(ax) == ["sweep", "srak"]
    assert len(results[1].history) > 1
    assert_array_equal(display.lines_[1].get_xdata(), results[1].history_steps)
    assert_allclose(display.lines_[1].get_ydata(), results[1].history, atol=1e-15)


def test_results_of_one_solver_need_names(ax):
    exact = SimpleNamespace(solver="block", history=[1.0, 0.0], history_steps=[0, 1])
    with pytest.raises(ValueError, match="share a solver"):
        ConvergenceDisplay.from_results([exact, exact])
    display = ConvergenceDisplay.from_results({"cold": exact, "warm": exact}, ax=ax)
    assert legend_of(ax) == ["cold", "warm"]
    assert display.lines_[0].get_ydata()[1] > 0


def test_weights_are_ranked_whatever_the_units(ax):
    X, y = load_wine(return_X_y=True, as_frame=True)
    plain = WeightsDisplay.from_estimator(SRDAKaczmarz(0).fit(X, y), X, n_features=4, ax=ax)
    pipeline = make_pipeline(StandardScaler(), SRDAKaczmarz(0)).fit(X, y)
    scaled = WeightsDisplay.from_estimator(pipeline, X, n_features=4, ax=ax)
    assert list(plain.feature_names) == list(scaled.feature_names)
    assert ax.get_yticklabels()[0].get_text() == "flavanoids"
    np.testing.assert_allclose([bar.get_width() for bar in plain.bars_[0]], scaled.weights[:, 0])
    with pytest.raises(ValueError, match="there are 2 names"):
        WeightsDisplay.from_estimator(pipeline, X, feature_names=["a", "b"])


def test_a_spectrum_is_drawn_at_its_wavelengths(ax):
    X, y = load_wine(return_X_y=True, as_frame=True)
    model = SRDAKaczmarz().fit(X.set_axis([str(500 - j) for j in range(13)], axis=1), y)
    line = SpectrumDisplay.from_estimator(model, ax=ax).lines_[1]
    np.testing.assert_array_equal(line.get_data(), [range(488, 501), model.scalings_[::-1, 1]])
