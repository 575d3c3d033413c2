import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.neighbors import NearestCentroid

from srda_kz import datasets


@pytest.mark.parametrize(
    ("name", "n_train", "n_test", "image_shape", "dtype", "span", "first_counts"),
    [
        ("mnist", 60000, 10000, (28, 28), np.uint8, (0, 255), [6903, 7877, 6990]),
        ("fashion_mnist", 60000, 10000, (28, 28), np.uint8, (0, 255), [7000, 7000, 7000]),
        ("usps", 7291, 2007, (16, 16), np.float64, (0, 1), [1553, 1269, 929]),
        ("isolet", 6238, 1559, None, np.float64, (-1, 1), [300, 300, 300, 300, 300, 298]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_published_shapes(real_home, name, n_train, n_test, image_shape, dtype, span, first_counts):
    fetch, home = getattr(datasets, f"fetch_{name}"), real_home(name)
    whole = fetch(data_home=home, download_if_missing=False)
    X, y = fetch(subset="test", data_home=home, download_if_missing=False, return_X_y=True)

    assert whole.data.shape == (n_train + n_test, np.prod(image_shape or 617))
    assert whole.image_shape == image_shape
    assert whole.data.dtype == dtype
    assert (whole.data.min(), whole.data.max()) == span
    assert_array_equal(np.unique(whole.target), np.arange(len(whole.target_names)))
    assert_array_equal(np.bincount(whole.target)[: len(first_counts)], first_counts)
    assert_array_equal(whole.data[n_train:], X)
    assert_array_equal(whole.target[n_train:], y)


@pytest.mark.filterwarnings("ignore:The copy of CIFAR-10")
def test_cifar10_rows_are_labelled_images(real_home):
    cifar = datasets.fetch_cifar10(
        subset="train", data_home=real_home("cifar10"), download_if_missing=False
    )
    X, y = cifar.data[:4000], cifar.target[:4000]

    assert cifar.target_names[y[:3]].tolist() == ["frog", "truck", "truck"]
    assert X[0].reshape(cifar.image_shape)[0, 0].tolist() == [59, 62, 63]
    assert NearestCentroid().fit(X[:3000], y[:3000]).score(X[3000:], y[3000:]) > 0.2
