import gzip
import hashlib
import pickle
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from srda_kz import datasets
from srda_kz.datasets import from_torchvision
from tests.datasets import files

torchvision = pytest.importorskip("torchvision")
torch = pytest.importorskip("torch")
Image = pytest.importorskip("PIL.Image")

LOCAL = {"download_if_missing": False, "return_X_y": True}


@pytest.mark.parametrize(
    ("name", "folder"), [("mnist", "MNIST"), ("fashion_mnist", "FashionMNIST")]
)
def test_real_idx_sets_equal_the_original(real_home, tmp_path, name, folder):
    fetch, home = getattr(datasets, f"fetch_{name}"), real_home(name)
    raw = {path.stem: gzip.decompress(path.read_bytes()) for path in (home / name).glob("*.gz")}
    files.write(tmp_path / folder / "raw", raw)
    loaded = fetch(source="torchvision", data_home=tmp_path, **LOCAL)
    for actual, expected in zip(loaded, fetch(data_home=home, **LOCAL), strict=True):
        assert_array_equal(actual, expected, strict=True)


def test_real_usps_is_within_one_grey_level(real_home, tmp_path):
    shutil.copy(real_home("usps") / "usps" / "usps.t.bz2", tmp_path)
    X, y = datasets.fetch_usps(subset="test", source="torchvision", data_home=tmp_path, **LOCAL)
    original = datasets.fetch_usps(subset="test", data_home=real_home("usps"), **LOCAL)
    # torchvision truncates in float32, so a value exactly on a level can fall a whole level.
    assert_allclose(X, original[0], rtol=0, atol=1 / 255 + np.finfo(np.float32).eps, strict=True)
    assert_array_equal(y, original[1], strict=True)


@pytest.mark.filterwarnings("ignore:The copy of CIFAR-10")
def test_cifar10_equals_the_original(tmp_path, monkeypatch):
    images, labels = files.cifar_images()
    planes = images.transpose(0, 3, 1, 2).reshape(len(images), -1)
    batch = pickle.dumps({"data": planes, "labels": labels.tolist()})
    meta = pickle.dumps({"label_names": list("abcdefghij")})
    files.write(tmp_path, files.good_files())
    files.write(tmp_path / "cifar-10-batches-py", {"test_batch": batch, "batches.meta": meta})
    cifar = torchvision.datasets.CIFAR10
    monkeypatch.setattr(cifar, "train_list", [])
    monkeypatch.setattr(cifar, "test_list", [["test_batch", hashlib.md5(batch).hexdigest()]])
    monkeypatch.setitem(cifar.meta, "md5", hashlib.md5(meta).hexdigest())

    loaded = datasets.fetch_cifar10(
        subset="test", source="torchvision", data_home=tmp_path, **LOCAL
    )
    original = datasets.fetch_cifar10(subset="test", data_home=tmp_path, **LOCAL)
    for actual, expected in zip(loaded, original, strict=True):
        assert_array_equal(actual, expected, strict=True)


@pytest.mark.parametrize(
    "fetch", [datasets.fetch_mnist, datasets.fetch_usps, datasets.fetch_cifar10]
)
def test_missing_files(tmp_path, fetch):
    with pytest.raises(OSError, match=r"torchvision could not load .* download=False"):
        fetch(source="torchvision", data_home=tmp_path, **LOCAL)


@pytest.fixture
def image_folder(tmp_path):
    images, _ = files.cifar_images(4)
    for index, image in enumerate(images):
        (tmp_path / "ab"[index // 2]).mkdir(exist_ok=True)
        Image.fromarray(image).save(tmp_path / "ab"[index // 2] / f"{index}.png")
    return torchvision.datasets.ImageFolder(tmp_path), images.reshape(4, -1)


def test_image_folder(image_folder):
    dataset, pixels = image_folder
    X, y = from_torchvision(dataset)
    assert_array_equal(X, pixels, strict=True)
    assert y.tolist() == [0, 0, 1, 1]


def test_transforms_apply_and_tensors_keep_the_feature_order(image_folder):
    dataset, pixels = image_folder
    dataset.transform = torchvision.transforms.ToTensor()
    dataset.target_transform = lambda label: torch.tensor(label + 5)
    X, y = from_torchvision(torch.utils.data.Subset(dataset, [3, 0]))
    assert_allclose(X, pixels[[3, 0]] / 255, rtol=1e-6)
    assert y.tolist() == [6, 5]


def test_palette_image_gives_colours():
    image = Image.new("P", (1, 1))
    image.putpalette([10, 20, 30])
    assert from_torchvision([(image, 0)])[0].tolist() == [[10, 20, 30]]


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ([], "empty"),
        ([np.zeros(2)], "not a pair"),
        ([(np.zeros((2, 3)), 0), (np.zeros((3, 2)), 1)], r"Sample 1 has the shape \(3, 2\)"),
        ([(np.zeros(2), None)], "one class label"),
        ([(np.zeros(2), [0, 1])], "one class label"),
        ([("a.png", 0)], "not an image or numbers"),
    ],
)
def test_bad_samples(samples, message):
    with pytest.raises(ValueError, match=message):
        from_torchvision(samples)
