"""Turn the NAME or FILE of the command line into labelled data."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.datasets import load_digits

from srda_kz import datasets
from srda_kz._files import LabelledData, ReadOptions, read_file, refuse_options

FETCHERS: dict[str, Callable[..., Any]] = {
    "mnist": datasets.fetch_mnist,
    "fashion_mnist": datasets.fetch_fashion_mnist,
    "usps": datasets.fetch_usps,
    "isolet": datasets.fetch_isolet,
    "cifar10": datasets.fetch_cifar10,
}
NAMES = ("digits", *FETCHERS)
_ARCHIVES = (".tar", ".tar.gz", ".tgz")


def canonical_name(name: str) -> str:
    """Accept the usual spellings of a known set, such as CIFAR-10; leave other names alone."""
    spellings = {known.replace("_", ""): known for known in NAMES}
    return spellings.get(name.lower().replace("-", "").replace("_", ""), name)


def load(source: str, options: ReadOptions, data_home: Path | None) -> LabelledData:
    """Load a known set, the YouTube Faces folder or archive, or a user's file."""
    if source in NAMES:
        refuse_options(options, f"the data set {source}")
        return _digits() if source == "digits" else _fetch(source, data_home)
    path = Path(source).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"{source} is neither a file nor one of {', '.join(NAMES)}")
    if path.is_dir() or path.name.lower().endswith(_ARCHIVES):
        refuse_options(options, "a folder or archive of faces")
        faces: Any = datasets.load_youtube_faces(path, data_home=data_home)
        return LabelledData.from_labels(
            faces.data,
            faces.target,
            names=faces.target_names,
            groups=faces.groups,
            image_shape=faces.image_shape,
            notes=[f"Source: {faces.citation}"],
        )
    return read_file(path, options)


def _digits() -> LabelledData:
    digits = load_digits()
    return LabelledData.from_labels(digits.data / 16, digits.target, image_shape=(8, 8))


def _fetch(name: str, data_home: Path | None) -> LabelledData:
    fetch = FETCHERS[name]
    # A warning that the copy is not the published set belongs with the results.
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        train, test = (fetch(subset=part, data_home=data_home) for part in ("train", "test"))
    return LabelledData.from_labels(
        np.concatenate([train.data, test.data]),
        np.concatenate([train.target, test.target]),
        names=train.target_names,
        is_test=np.repeat([False, True], [len(train.target), len(test.target)]),
        image_shape=train.image_shape,
        notes=[f"Source: {train.citation}", *(str(warning.message) for warning in caught)],
    )
