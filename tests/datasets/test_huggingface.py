import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from srda_kz import datasets
from srda_kz.datasets import from_huggingface
from tests.datasets import files

# The submodule, because any folder called "datasets" on the path would import.
pytest.importorskip("datasets.load")
hf = pytest.importorskip("datasets")
Image = pytest.importorskip("PIL.Image")

pytestmark = pytest.mark.filterwarnings("ignore:The copy of")
LOCAL = {"subset": "test", "download_if_missing": False}


def image_set(images, labels, column="image"):
    schema = hf.Features({column: hf.Image(), "label": hf.ClassLabel(num_classes=10)})
    columns = {column: [Image.fromarray(image) for image in images], "label": list(labels)}
    return hf.Dataset.from_dict(columns, features=schema)


@pytest.fixture
def publish(tmp_path, monkeypatch):
    """Put a test split where load_dataset looks before the hub: in a folder of the set's name."""
    monkeypatch.chdir(tmp_path)
    return lambda name, dataset: dataset.to_parquet(tmp_path / name / "data/test-0.parquet")


@pytest.mark.parametrize(
    ("name", "hub_name", "column", "tolerance"),
    [
        ("mnist", "ylecun/mnist", "image", 0),
        ("fashion_mnist", "zalando-datasets/fashion_mnist", "image", 0),
        ("usps", "flwrlabs/usps", "image", 1 / 255),
        ("cifar10", "uoft-cs/cifar10", "img", 0),
    ],
)
def test_real_images_equal_the_original(
    real_home, publish, tmp_path, name, hub_name, column, tolerance
):
    fetch = getattr(datasets, f"fetch_{name}")
    original = fetch(data_home=real_home(name), **LOCAL)
    X, y = original.data[:100], original.target[:100]
    pixels = (X * 255).astype(np.uint8) if name == "usps" else X
    publish(hub_name, image_set(pixels.reshape(-1, *original.image_shape), y, column))

    with pytest.warns(UserWarning, match="from huggingface is a subset"):
        loaded = fetch(source="huggingface", data_home=tmp_path / "cache", **LOCAL)
    assert_allclose(loaded.data, X, rtol=0, atol=tolerance, strict=True)
    assert_array_equal(loaded.target, y, strict=True)


def test_images_of_another_shape_are_refused(publish, tmp_path):
    publish("ylecun/mnist", image_set(*files.cifar_images()))
    with pytest.raises(ValueError, match=r"3072 uint8 values.*\(28, 28\)"):
        datasets.fetch_mnist(source="huggingface", data_home=tmp_path / "cache", **LOCAL)


def test_download_if_missing_false_loads_offline(tmp_path, monkeypatch):
    def load_dataset(*args, **kwargs):
        raise ConnectionError(f"offline is {hf.config.HF_HUB_OFFLINE}")

    monkeypatch.setattr(hf, "load_dataset", load_dataset)
    monkeypatch.setattr(hf.config, "HF_HUB_OFFLINE", False)
    with pytest.raises(OSError, match="offline is True"):
        datasets.fetch_mnist(source="huggingface", data_home=tmp_path, **LOCAL)
    assert hf.config.HF_HUB_OFFLINE is False


def test_set_that_is_not_cached(tmp_path):
    with pytest.raises(OSError, match="could not load ylecun/mnist"):
        datasets.fetch_mnist(source="huggingface", data_home=tmp_path, **LOCAL)


@pytest.mark.parametrize(
    "view",
    [
        lambda dataset: dataset,
        lambda dataset: dataset.with_format("numpy"),
        lambda dataset: dataset.to_iterable_dataset(),
        lambda dataset: dataset.add_column("id", range(len(dataset))),
        lambda dataset: dataset.rename_column("label", "fine_label"),
    ],
    ids=["plain", "numpy", "stream", "extra column", "label's name"],
)
def test_images(view):
    images, labels = files.cifar_images()
    X, y = from_huggingface(view(image_set(images, labels)))
    assert_array_equal(X, images.reshape(20, -1), strict=True)
    assert_array_equal(y, labels)


def test_transform_applies():
    def shrink(batch):
        return {**batch, "image": [image.resize((2, 2)) for image in batch["image"]]}

    X, _ = from_huggingface(image_set(*files.cifar_images()).with_transform(shrink))
    assert X.shape == (20, 12)


def test_table_keeps_its_precision_and_the_order_of_columns():
    table = hf.Dataset.from_dict({"a": [0.1, 0.2], "b": [[1, 2], [3, 4]], "kind": ["x", "y"]})
    X, y = from_huggingface(table.with_format("numpy"), features=["b", "a"], label="kind")
    assert X.tolist() == [[1, 2, 0.1], [3, 4, 0.2]]
    assert y.tolist() == ["x", "y"]


def test_array_column_keeps_its_dtype():
    pixels = np.arange(8, dtype=np.uint8).reshape(2, 2, 2)
    schema = hf.Features({"pixels": hf.Array2D((2, 2), "uint8"), "label": hf.Value("int64")})
    table = hf.Dataset.from_dict({"pixels": pixels, "label": [-1, 1]}, features=schema)
    X, y = from_huggingface(table)
    assert_array_equal(X, pixels.reshape(2, 4), strict=True)
    assert y.tolist() == [-1, 1]


@pytest.mark.parametrize(
    ("columns", "arguments", "message"),
    [
        ({"a": [1], "b": [2]}, {}, "label="),
        ({"a": [1], "label": [0]}, {"features": "c"}, "no column 'c'"),
        ({"text": ["x"], "label": [0]}, {}, "Column 'text' holds 'x'"),
        ({"a": [1, None], "label": [0, 1]}, {}, "Column 'a' holds None in sample 1"),
        ({"a": [1, 2], "label": [0, None]}, {}, "Sample 1 has None"),
        ({"label": [0]}, {}, "no column of features"),
        ({"a": [], "label": []}, {}, "empty"),
    ],
)
def test_bad_tables(columns, arguments, message):
    with pytest.raises(ValueError, match=message):
        from_huggingface(hf.Dataset.from_dict(columns), **arguments)


def test_withheld_labels():
    with pytest.raises(ValueError, match="withheld"):
        from_huggingface(image_set(files.cifar_images(2)[0], [3, -1]))


def test_dictionary_of_splits():
    with pytest.raises(ValueError, match=r"one split.*train"):
        from_huggingface(hf.DatasetDict(train=hf.Dataset.from_dict({"label": [0]})))
