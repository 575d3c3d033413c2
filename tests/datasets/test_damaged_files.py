import bz2
import re

import ncompress
import numpy as np
import pytest

from srda_kz import datasets
from tests.datasets import files
from tests.datasets.files import CIFAR_TEST, HTML, IMAGES, ISOLET_TEST, LABELS, gz, idx

ARCHIVES = {
    "isolet/isolet.zip": files.zipped,
    "cifar10/cifar-10-binary.tar.gz": lambda members: gz(files.tar(members)),
}
DATA_FILES = [
    f"mnist/{IMAGES}",
    f"mnist/{LABELS}",
    "usps/usps.t.bz2",
    f"isolet/{ISOLET_TEST}",
    f"cifar10/{CIFAR_TEST}",
]


def good_content(name):
    if name not in ARCHIVES:
        return files.good_files()[name]
    members = {path.partition("/")[2]: content for path, content in files.good_files().items()}
    return ARCHIVES[name](members)


def refusal(home, name, content):
    """Return the error for a data home with `content` under `name`; nothing may be written."""
    files.write(home, {**({} if name in ARCHIVES else files.good_files()), name: content})
    before = files.listing(home)
    fetch = getattr(datasets, f"fetch_{name.partition('/')[0]}")
    with pytest.raises(ValueError, match=re.escape(str(home / name))) as caught:
        fetch(subset="test", data_home=home, download_if_missing=False)
    assert files.listing(home) == before
    return str(caught.value).replace(str(home), "")


@pytest.mark.parametrize("name", [*DATA_FILES, *ARCHIVES])
class TestEveryFile:
    def test_truncated(self, tmp_path, name):
        content = good_content(name)
        assert "truncated" in refusal(tmp_path, name, content[: len(content) * 2 // 3])

    @pytest.mark.parametrize(
        ("content", "cause"),
        [(HTML, "HTML"), (b"", "empty"), (b"version https://git-lfs.example/spec/v1", "LFS")],
    )
    def test_left_by_a_failed_download(self, tmp_path, name, content, cause):
        assert cause in refusal(tmp_path, name, content)

    def test_noise(self, tmp_path, name):
        message = refusal(tmp_path, name, np.random.default_rng(0).bytes(3073))
        assert re.search("IDX|not text|not a zip|not a CIFAR|header", message)


def test_corrupted_gzip(tmp_path):
    content = bytearray(files.mnist_files()[IMAGES])
    content[-6] ^= 1
    assert "CRC" in refusal(tmp_path, f"mnist/{IMAGES}", content)


def test_header_that_claims_two_billion_images(tmp_path):
    content = gz(idx(np.zeros(784, np.uint8), shape=(2**31, 28, 28)))
    assert "claims the shape (2147483648, 28, 28)" in refusal(tmp_path, f"mnist/{IMAGES}", content)


def test_labels_in_place_of_images(tmp_path):
    assert "IDX" in refusal(tmp_path, f"mnist/{IMAGES}", files.mnist_files()[LABELS])


def test_fashion_mnist_in_place_of_mnist(tmp_path):
    content = gz(idx(files.labels_with([1000] * 10).astype(np.uint8)))
    assert "class counts" in refusal(tmp_path, f"mnist/{LABELS}", content)


@pytest.mark.parametrize(
    ("name", "text"),
    [("usps/usps.t.bz2", files.usps_text), (f"isolet/{ISOLET_TEST}", files.isolet_text)],
)
class TestText:
    def test_cut_between_rows(self, tmp_path, name, text):
        content = b"".join(text().splitlines(keepends=True)[:100])
        assert "has 100 rows" in refusal(tmp_path, name, content)

    def test_cut_inside_the_last_row(self, tmp_path, name, text):
        assert "truncated" in refusal(tmp_path, name, text()[:-8])

    @pytest.mark.parametrize("value", ["255.0", "nan"])
    def test_value_out_of_range(self, tmp_path, name, text, value):
        content = re.sub(rb"-?0\.2?5", value.encode(), text(), count=1)
        assert f"row 1 holds {value}" in refusal(tmp_path, name, content)


@pytest.mark.parametrize(
    ("name", "pack", "size"),
    [
        (f"mnist/{IMAGES}", gz, 2**23),
        ("usps/usps.t.bz2", bz2.compress, 2**25),
        (f"isolet/{ISOLET_TEST}", ncompress.compress, 2**26 + 1),
        (f"isolet/{ISOLET_TEST}", ncompress.compress, 2**27),
        ("isolet/isolet.zip", lambda zeros: files.zipped({ISOLET_TEST: zeros}), 2**26 + 1),
        ("cifar10/cifar-10-binary.tar.gz", lambda zeros: gz(zeros) * 1000, 2**24),
    ],
)
@pytest.mark.exhaustive
def test_file_that_unpacks_to_too_much(tmp_path, name, pack, size):
    assert "unpacks to over" in refusal(tmp_path, name, pack(bytes(size)))


@pytest.mark.parametrize("name", ARCHIVES)
class TestArchives:
    @pytest.mark.parametrize("member", ["../x", "a/../../x", "/x", "..\\x", "C:x"])
    def test_member_outside(self, tmp_path, name, member):
        assert "points outside" in refusal(tmp_path, name, ARCHIVES[name]({member: b"x"}))

    def test_member_missing(self, tmp_path, name):
        assert "no such member" in refusal(tmp_path, name, ARCHIVES[name]({"readme": b"x"}))


def test_zip_with_a_damaged_listing(tmp_path):
    content = bytearray(files.zipped({ISOLET_TEST: b"x"}))
    compression_method = content.index(b"PK\x01\x02") + 10
    content[compression_method] = 77
    assert "damaged" in refusal(tmp_path, "isolet/isolet.zip", content)
