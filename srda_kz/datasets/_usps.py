"""USPS."""

import io
import string
from collections.abc import Sequence
from typing import IO

from sklearn.datasets import load_svmlight_file
from sklearn.utils import Bunch

from srda_kz.datasets._download import Folder, RemoteFile
from srda_kz.datasets._fetch import PublicSet, document_interface
from srda_kz.datasets._formats import check_labels, check_unit_range, read_text, reading
from srda_kz.datasets._home import StrPath
from srda_kz.datasets._samples import Samples

_MIRRORS = ("https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/multiclass/",)
FILES = {
    "train": RemoteFile("usps.bz2", "md5:ec16c51db3855ca6c91edd34d0e9b197", _MIRRORS),
    "test": RemoteFile("usps.t.bz2", "md5:8ea070ee2aca1ac39742fdd1ef5ed118", _MIRRORS),
}
CLASS_COUNTS = {
    "train": (1194, 1005, 731, 658, 652, 556, 664, 645, 542, 644),
    "test": (359, 264, 198, 166, 200, 160, 170, 147, 166, 177),
}
_N_FEATURES = 256
_MAX_BYTES_PER_VALUE = 32


def _read_original(folder: Folder, parts: Sequence[str]) -> list[Samples]:
    loaded = []
    for part, path in zip(parts, folder.require([FILES[part] for part in parts]), strict=True):
        with reading(path), path.open("rb") as stream:
            loaded.append(_read_libsvm(stream, CLASS_COUNTS[part]))
    return loaded


def _read_libsvm(stream: IO[bytes], counts: Sequence[int]) -> Samples:
    text = read_text(stream, sum(counts) * _N_FEATURES * _MAX_BYTES_PER_VALUE)
    rows = "\n".join(text.splitlines()).encode()
    try:
        X, y = load_svmlight_file(io.BytesIO(rows), n_features=_N_FEATURES, zero_based=False)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"it is not LIBSVM text of {_N_FEATURES} features ({error})") from error
    labels = check_labels(y, counts, first=1)
    # An unpacked file that was cut inside its last row parses, with grey for the lost pixels.
    if not text.endswith(("\n", "\r")) and X[-1, -1] == 0:
        raise ValueError("it is truncated inside its last row")
    pixels = X.toarray()
    check_unit_range(pixels)
    return (pixels + 1) / 2, labels


USPS = PublicSet(
    title="USPS",
    folder="usps",
    description=(
        "Handwritten digits from envelopes of the US Postal Service, prepared by Le Cun et al. at "
        "AT&T: 7291 training and 2007 test images of 16 x 16 grey values in [0, 1]."
    ),
    citation=(
        "J. J. Hull. A database for handwritten text recognition research. IEEE Transactions on "
        "Pattern Analysis and Machine Intelligence 16(5), 550-554, 1994."
    ),
    target_names=tuple(string.digits),
    class_counts=CLASS_COUNTS,
    image_shape=(16, 16),
    read_original=_read_original,
    library_names={"torchvision": "USPS", "huggingface": "flwrlabs/usps"},
    from_bytes=lambda pixels: pixels / 255,
)


@document_interface
def fetch_usps(
    *,
    subset: str = "all",
    data_home: StrPath | None = None,
    source: str = "original",
    download_if_missing: bool = True,
    return_X_y: bool = False,
) -> Bunch | Samples:
    """Load USPS: 9298 handwritten digits.

    A row is a 16 × 16 grey image, as float64 in [0, 1]. The original files have more than 256
    grey levels and keep them all. The libraries hold 8-bit copies, which differ from the
    original by up to 1/255.

    {interface}

    Examples
    --------
    >>> fetch_usps(subset="test").data.shape  # doctest: +SKIP
    (2007, 256)
    """
    return USPS.fetch(subset, data_home, source, download_if_missing, return_X_y)
