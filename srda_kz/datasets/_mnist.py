"""MNIST."""

import string

from sklearn.utils import Bunch

from srda_kz.datasets._fetch import PublicSet, document_interface
from srda_kz.datasets._home import StrPath
from srda_kz.datasets._idx_set import IMAGE_SHAPE, IdxFiles
from srda_kz.datasets._samples import Samples

FILES = IdxFiles(
    mirrors=(
        "https://ossci-datasets.s3.amazonaws.com/mnist/",
        "https://storage.googleapis.com/cvdf-datasets/mnist/",
    ),
    sha256={
        "train": (
            "440fcabf73cc546fa21475e81ea370265605f56be210a4024d2ca8f203523609",
            "3552534a0a558bbed6aed32b30c495cca23d567ec52cac8be1a0730e8010255c",
        ),
        "test": (
            "8d422c7b0a1c1c79245a5bcf07fe86e33eeafee792b84584aec276f5a2dbc4e6",
            "f7ae60f92e00ec6debd23a6088c31dbd2371eca3ffa0defaefb259924204aec6",
        ),
    },
    class_counts={
        "train": (5923, 6742, 5958, 6131, 5842, 5421, 5918, 6265, 5851, 5949),
        "test": (980, 1135, 1032, 1010, 982, 892, 958, 1028, 974, 1009),
    },
)

MNIST = PublicSet(
    title="MNIST",
    folder="mnist",
    description="Handwritten digits: 60000 training and 10000 test images of 28 x 28 grey bytes.",
    citation="Y. LeCun, C. Cortes and C. J. C. Burges. The MNIST database of handwritten digits.",
    target_names=tuple(string.digits),
    class_counts=FILES.class_counts,
    image_shape=IMAGE_SHAPE,
    read_original=FILES.read,
    library_names={"torchvision": "MNIST", "huggingface": "ylecun/mnist"},
)


@document_interface
def fetch_mnist(
    *,
    subset: str = "all",
    data_home: StrPath | None = None,
    source: str = "original",
    download_if_missing: bool = True,
    return_X_y: bool = False,
) -> Bunch | Samples:
    """Load MNIST: 70000 handwritten digits.

    A row is a 28 × 28 grey image, as uint8.

    {interface}

    Examples
    --------
    >>> fetch_mnist(subset="test").data.shape  # doctest: +SKIP
    (10000, 784)
    """
    return MNIST.fetch(subset, data_home, source, download_if_missing, return_X_y)
