import subprocess
import sys

import numpy as np
import pooch
import pytest
from numpy.testing import assert_array_equal

from srda_kz.datasets import fetch_cifar10, fetch_isolet, fetch_mnist, fetch_usps
from tests.datasets import files

LOCAL = {"subset": "test", "download_if_missing": False}


@pytest.fixture
def home(tmp_path):
    files.write(tmp_path, files.good_files())
    return tmp_path


@pytest.mark.filterwarnings("error")
def test_bunch(home):
    mnist = fetch_mnist(data_home=home, **LOCAL)
    X, y = files.mnist_samples()

    assert set(mnist) == {"data", "target", "target_names", "image_shape", "citation", "DESCR"}
    assert_array_equal(mnist.data, X, strict=True)
    assert_array_equal(mnist.target, y.astype(np.int64), strict=True)
    assert mnist.data.flags.writeable
    assert "LeCun" in mnist.citation
    assert mnist.citation in mnist.DESCR


def test_usps_is_scaled_to_the_unit_interval(home):
    X, y = fetch_usps(data_home=home, return_X_y=True, **LOCAL)
    assert X[0, :4].tolist() == [0, 0.75, 1, 0.5]
    assert y[0] == int(files.usps_text().split()[0]) - 1


def test_isolet_labels_are_letters(home):
    isolet = fetch_isolet(data_home=home, **LOCAL)
    assert isolet.data[0, [0, 1, -1]].tolist() == [-0.25, 0, 1]
    assert np.sum(isolet.target_names[isolet.target] == "M") == 59


def test_short_cifar10_loads_channels_last_with_a_warning(home):
    with pytest.warns(UserWarning, match="subset.*20 rows against 10000") as caught:
        cifar = fetch_cifar10(data_home=home, **LOCAL)
    assert caught[0].filename == __file__
    assert_array_equal(cifar.data.reshape(-1, *cifar.image_shape), files.cifar_images()[0])


@pytest.mark.filterwarnings("ignore:The copy of CIFAR-10")
@pytest.mark.parametrize(
    ("subset", "batches"), [("all", range(6)), ("train", range(5)), ("test", [5])]
)
def test_subsets_come_from_the_archive_in_order(tmp_path, subset, batches):
    archive = {"cifar10/cifar-10-binary.tar.gz": files.gz(files.tar(files.cifar_files()))}
    files.write(tmp_path, archive)
    cifar = fetch_cifar10(subset=subset, data_home=tmp_path, download_if_missing=False)
    assert_array_equal(cifar.target, np.repeat(batches, 10))
    assert files.listing(tmp_path) == list(archive)


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text,
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.rstrip(),
        lambda text: f"{text}\n\n",
    ],
    ids=["unpacked", "crlf", "no last newline", "empty rows"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_unpacked_and_resaved_text(home, resave, encoding):
    texts = {"usps/usps.t": files.usps_text(), "isolet/isolet5.data": files.isolet_text()}
    copy = home / "copy"
    files.write(
        copy, {name: resave(text.decode()).encode(encoding) for name, text in texts.items()}
    )
    for fetch in (fetch_usps, fetch_isolet):
        expected, actual = fetch(data_home=home, **LOCAL), fetch(data_home=copy, **LOCAL)
        assert_array_equal(actual.data, expected.data)
        assert_array_equal(actual.target, expected.target)


def test_data_home_is_the_argument_then_the_variable_then_the_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(pooch, "os_cache", lambda project: tmp_path / "cache")
    monkeypatch.setenv("SRDA_KZ_DATA", str(tmp_path / "variable"))
    with pytest.raises(FileNotFoundError, match=r"argument.usps"):
        fetch_usps(data_home=str(tmp_path / "argument"), **LOCAL)
    with pytest.raises(FileNotFoundError, match=r"variable.usps"):
        fetch_usps(**LOCAL)
    monkeypatch.setenv("SRDA_KZ_DATA", "")
    with pytest.raises(FileNotFoundError, match=r"cache.usps"):
        fetch_usps(**LOCAL)
    assert not list(tmp_path.iterdir())


def test_read_only_data_home(home, make_read_only):
    make_read_only()
    assert len(fetch_usps(subset="test", data_home=home).data) == 2007
    with pytest.raises(OSError, match=r"usps\.bz2 is missing and its folder cannot be written"):
        fetch_usps(subset="train", data_home=home)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"subset": "validation"}, "subset must be one of"),
        ({"source": "torchvision"}, r"source must be one of \['original'\] for ISOLET"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        fetch_isolet(download_if_missing=False, **arguments)


@pytest.mark.parametrize(
    ("source", "module"), [("torchvision", "torchvision.datasets"), ("huggingface", "datasets")]
)
def test_missing_extra_is_named(monkeypatch, source, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"srda-kz\[{source}\]"):
        fetch_mnist(source=source, **LOCAL)


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("from os import gone", "cannot import name 'gone'"),
        ("import data", "import of data halted"),
    ],
)
def test_an_extra_that_is_installed_but_fails_gives_the_cause(tmp_path, monkeypatch, code, cause):
    (tmp_path / "datasets.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "datasets", raising=False)
    monkeypatch.setitem(sys.modules, "data", None)
    with pytest.raises(ImportError, match=f"{cause}.*is installed") as caught:
        fetch_mnist(source="huggingface", **LOCAL)
    assert "pip install" not in str(caught.value)


@pytest.mark.exhaustive
def test_import_loads_no_extra():
    code = "import sys, srda_kz.datasets; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"PIL", "torch", "torchvision", "datasets"} & set(modules)
