"""Data sets of torchvision."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from srda_kz._common import import_extra
from srda_kz.datasets._samples import Samples, stack_samples


def from_torchvision(dataset: Any) -> Samples:
    """Turn a labelled torchvision data set into X and y.

    The data set's transforms are applied. Images are flattened row by row with their channels
    last, whether they come as Pillow images or as tensors of shape (channels, height, width).

    Parameters
    ----------
    dataset : torch.utils.data.Dataset
        Any data set of ``(image, label)`` pairs whose images have one shape, such as
        ``SVHN``, an ``ImageFolder`` or a ``Subset``.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        In the samples' own dtype and scale: uint8 for 8-bit images.
    y : ndarray of shape (n_samples,)

    Examples
    --------
    >>> from torchvision.datasets import FakeData  # doctest: +SKIP
    >>> X, y = from_torchvision(FakeData(5, image_size=(3, 8, 8)))  # doctest: +SKIP
    >>> X.shape  # doctest: +SKIP
    (5, 192)
    """
    return stack_samples(_pairs(dataset))


def _pairs(dataset: Any) -> Iterator[tuple[Any, Any]]:
    # Not every data set that has a length ends an iteration by raising IndexError.
    samples = dataset if hasattr(dataset, "__iter__") else (dataset[i] for i in range(len(dataset)))
    for index, sample in enumerate(samples):
        if not isinstance(sample, tuple | list) or len(sample) != 2:
            raise ValueError(f"Sample {index} is not a pair of an image and a label.")
        yield sample[0], sample[1]


def load_torchvision(name: str, part: str, root: Path, *, download: bool) -> Samples:
    """Load one part of ``torchvision.datasets.<name>``."""
    datasets = import_extra("torchvision.datasets", "torchvision")
    try:
        dataset = getattr(datasets, name)(str(root), train=part == "train", download=download)
    except (RuntimeError, OSError, EOFError) as error:
        cause = " ".join(str(error).split())
        raise OSError(
            f"torchvision could not load {name} from {root} with download={download}: {cause}"
        ) from error
    # These classes hold their images channels last, so no Pillow image need be made of each.
    images = np.asarray(dataset.data)
    return images.reshape(len(images), -1), np.asarray(dataset.targets)
