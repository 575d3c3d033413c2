"""CIFAR-10."""

from collections.abc import Sequence
from typing import IO

import numpy as np
from sklearn.utils import Bunch

from srda_kz.datasets._archives import read_members
from srda_kz.datasets._download import Folder, RemoteFile
from srda_kz.datasets._fetch import PublicSet, document_interface
from srda_kz.datasets._formats import reject_placeholder
from srda_kz.datasets._home import StrPath
from srda_kz.datasets._samples import Samples

# The binary version, because the Python one would have to be unpickled.
ARCHIVE = RemoteFile(
    "cifar-10-binary.tar.gz",
    "sha256:c4a38c50a1bc5f3a1c5537f2155ab9d68f9f25eb1ed8d9ddda3db29a59bca1dd",
    ("https://www.cs.toronto.edu/~kriz/",),
)
BATCHES = {
    "train": [f"cifar-10-batches-bin/data_batch_{number}.bin" for number in range(1, 6)],
    "test": ["cifar-10-batches-bin/test_batch.bin"],
}
_CLASSES = (
    "airplane",
    "automobile",
    "bird",
    "cat",
    "deer",
    "dog",
    "frog",
    "horse",
    "ship",
    "truck",
)
_RECORD = np.dtype([("label", np.uint8), ("planes", np.uint8, (3, 32 * 32))])
_BATCH_BYTES = 10000 * _RECORD.itemsize


def _read_original(folder: Folder, parts: Sequence[str]) -> list[Samples]:
    names = [name for part in parts for name in BATCHES[part]]
    return read_members(
        folder, ARCHIVE, names, lambda _, stream: _read_batch(stream), limit=7 * _BATCH_BYTES
    )


def _read_batch(stream: IO[bytes]) -> Samples:
    content = stream.read(_BATCH_BYTES + 1)
    reject_placeholder(content[:256])
    if len(content) > _BATCH_BYTES:
        raise ValueError("it is larger than a batch of 10000 images")
    if len(content) % _RECORD.itemsize:
        raise ValueError(
            f"its {len(content)} bytes are not whole records of {_RECORD.itemsize}, "
            "so it is truncated or the wrong file"
        )
    records = np.frombuffer(content, _RECORD)
    labels = records["label"].astype(np.int64)
    if labels.max() >= len(_CLASSES):
        raise ValueError(f"it holds the label {labels.max()}, so it is not a CIFAR-10 batch")
    return records["planes"].transpose(0, 2, 1).reshape(len(records), -1), labels


CIFAR10 = PublicSet(
    title="CIFAR-10",
    folder="cifar10",
    description="Small photographs: 50000 training and 10000 test images of 32 x 32 RGB bytes.",
    citation=(
        "A. Krizhevsky. Learning multiple layers of features from tiny images. Technical report, "
        "University of Toronto, 2009."
    ),
    target_names=_CLASSES,
    class_counts={"train": (5000,) * 10, "test": (1000,) * 10},
    image_shape=(32, 32, 3),
    read_original=_read_original,
    library_names={"torchvision": "CIFAR10", "huggingface": "uoft-cs/cifar10"},
)


@document_interface
def fetch_cifar10(
    *,
    subset: str = "all",
    data_home: StrPath | None = None,
    source: str = "original",
    download_if_missing: bool = True,
    return_X_y: bool = False,
) -> Bunch | Samples:
    """Load CIFAR-10: 60000 small photographs in ten classes.

    A row is a 32 × 32 image, as uint8, with the red, green and blue of each pixel side by side.
    Batches that hold fewer images than the published ones load with a warning.

    {interface}

    Examples
    --------
    >>> fetch_cifar10(subset="test").data.shape  # doctest: +SKIP
    (10000, 3072)
    """
    return CIFAR10.fetch(subset, data_home, source, download_if_missing, return_X_y)
