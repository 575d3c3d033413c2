"""ISOLET."""

import string
from collections.abc import Sequence
from typing import IO

import numpy as np
from sklearn.utils import Bunch

from srda_kz.datasets._archives import read_members
from srda_kz.datasets._download import Folder, RemoteFile
from srda_kz.datasets._fetch import PublicSet, document_interface
from srda_kz.datasets._formats import check_labels, check_unit_range, read_text
from srda_kz.datasets._home import StrPath
from srda_kz.datasets._samples import Samples

ARCHIVE = RemoteFile(
    "isolet.zip",
    "sha256:fe2e0d45f1057d112e051d309070992fc178e7f6922cc7b4e8b2bd310303a053",
    ("https://archive.ics.uci.edu/static/public/54/",),
)
MEMBERS = {"train": "isolet1+2+3+4.data.Z", "test": "isolet5.data.Z"}
# Three recordings are missing from the published set: two of F and one of M.
CLASS_COUNTS = {
    "train": tuple(238 if letter == "F" else 240 for letter in string.ascii_uppercase),
    "test": tuple(59 if letter == "M" else 60 for letter in string.ascii_uppercase),
}
_N_FEATURES = 617
_MAX_BYTES = 2**26


def _read_original(folder: Folder, parts: Sequence[str]) -> list[Samples]:
    counts = {MEMBERS[part]: CLASS_COUNTS[part] for part in parts}
    return read_members(
        folder,
        ARCHIVE,
        list(counts),
        lambda name, stream: _read_table(stream, counts[name]),
        limit=_MAX_BYTES,
    )


def _read_table(stream: IO[bytes], counts: Sequence[int]) -> Samples:
    # Unix compress has no checksum and no end mark: only the rows can show that a file is whole.
    rows = [line for line in read_text(stream, _MAX_BYTES).splitlines() if line.strip()]
    for number, row in enumerate(rows or [""], start=1):
        if row.count(",") != _N_FEATURES:
            raise ValueError(
                f"row {number} has {row.count(',') + 1} comma-separated values, not "
                f"{_N_FEATURES + 1}, so it is truncated or the wrong file"
            )
    table = np.loadtxt(rows, delimiter=",", ndmin=2)
    labels = check_labels(table[:, -1], counts, first=1)
    check_unit_range(table[:, :-1])
    return table[:, :-1], labels


ISOLET = PublicSet(
    title="ISOLET",
    folder="isolet",
    description=(
        "Spoken names of the letters, as 617 acoustic features in [-1, 1]: 6238 training "
        "recordings of 120 speakers, and 1559 test recordings of 30 others."
    ),
    citation="R. Cole and M. Fanty. ISOLET. UCI Machine Learning Repository, 1991.",
    target_names=tuple(string.ascii_uppercase),
    class_counts=CLASS_COUNTS,
    image_shape=None,
    read_original=_read_original,
    library_names={},
)


@document_interface
def fetch_isolet(
    *,
    subset: str = "all",
    data_home: StrPath | None = None,
    source: str = "original",
    download_if_missing: bool = True,
    return_X_y: bool = False,
) -> Bunch | Samples:
    """Load ISOLET: 7797 recordings of the 26 letters' names.

    A row is 617 acoustic features, as float64 in [−1, 1]. The only `source` is "original".

    {interface}

    Examples
    --------
    >>> fetch_isolet(subset="test").data.shape  # doctest: +SKIP
    (1559, 617)
    """
    return ISOLET.fetch(subset, data_home, source, download_if_missing, return_X_y)
