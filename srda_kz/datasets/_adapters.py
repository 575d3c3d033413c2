"""Turn data sets of torchvision and Hugging Face into X and y."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from srda_kz._common import import_extra

Samples = tuple[np.ndarray, np.ndarray]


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
    return _stack_samples(_pairs(dataset))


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


def from_huggingface(
    dataset: Any, *, features: str | Sequence[str] | None = None, label: str | None = None
) -> Samples:
    """Turn a labelled Hugging Face data set into X and y.

    A transform set by ``with_transform`` is applied. Images are flattened row by row with their
    channels last.

    Parameters
    ----------
    dataset : datasets.Dataset or datasets.IterableDataset
        One split of a data set.
    features : str or sequence of str, default=None
        The columns of X, in order: images, numbers, or lists or arrays of one shape. By default
        the image column if there is exactly one, else every column but the label.
    label : str, default=None
        The column of y. By default the ``ClassLabel`` column if there is exactly one, else the
        column called "label".

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
        In the columns' common dtype: uint8 for 8-bit images.
    y : ndarray of shape (n_samples,)

    Examples
    --------
    >>> from datasets import Dataset  # doctest: +SKIP
    >>> table = Dataset.from_dict({"a": [1, 2], "b": [3, 4], "label": [0, 1]})  # doctest: +SKIP
    >>> from_huggingface(table)[0].tolist()  # doctest: +SKIP
    [[1, 3], [2, 4]]
    """
    datasets = import_extra("datasets", "huggingface")
    if isinstance(dataset, Mapping):
        raise ValueError(f"Pass one split of the data set. It has {list(dataset)}.")
    transformed = getattr(dataset, "format", {}).get("type") == "custom"
    if not transformed:
        # The NumPy and torch formats would round float64 columns to float32.
        dataset = dataset.with_format(None)
    first = next(iter(dataset), None)
    if first is None:
        raise ValueError("The data set is empty.")

    # Transforms and streams can yield columns that the schema does not describe.
    schema = {name: (dataset.features or {}).get(name) for name in first}
    label = _choose_label(schema, datasets.ClassLabel) if label is None else label
    columns = _choose_features(schema, label, datasets.Image) if features is None else features
    columns = [columns] if isinstance(columns, str) else list(columns)
    if unknown := [name for name in [*columns, label] if name not in schema]:
        raise ValueError(f"The data set has no column {unknown[0]!r}. It has {list(schema)}.")
    if not columns:
        raise ValueError(f"There is no column of features beside the label {label!r}.")

    dtypes = {name: None if transformed else _numeric_dtype(schema[name]) for name in columns}
    pairs = ((_join_columns(row, dtypes, index), row[label]) for index, row in enumerate(dataset))
    X, y = _stack_samples(pairs)
    if not transformed and isinstance(schema[label], datasets.ClassLabel) and y.min() < 0:
        raise ValueError(
            f"{np.sum(y < 0)} samples have -1 in {label!r}, which marks a withheld label. "
            "Filter them out, or take another split."
        )
    return X, y


def _choose_label(schema: dict[str, Any], class_label: type) -> str:
    labels = [name for name, feature in schema.items() if isinstance(feature, class_label)]
    if len(labels) == 1:
        return labels[0]
    if "label" in schema:
        return "label"
    raise ValueError(f"Name the column of labels with label=, one of {labels or list(schema)}.")


def _choose_features(schema: dict[str, Any], label: str, image: type) -> list[str]:
    images = [name for name, feature in schema.items() if isinstance(feature, image)]
    return images if len(images) == 1 else [name for name in schema if name != label]


def _numeric_dtype(feature: Any) -> str | None:
    """Return the dtype that a column's numbers lose on becoming Python objects."""
    while hasattr(feature, "feature"):
        feature = feature.feature
    dtype = getattr(feature, "dtype", "")
    return dtype if dtype.startswith(("int", "uint", "float")) else None


def _join_columns(row: dict[str, Any], dtypes: dict[str, str | None], index: int) -> np.ndarray:
    arrays = []
    for name, dtype in dtypes.items():
        array = _as_array(row[name])
        if array.dtype.kind not in "biuf":
            raise ValueError(
                f"Column {name!r} holds {row[name]!r:.80} in sample {index}, not an image or "
                "numbers. Choose the columns with features=, or filter the samples."
            )
        arrays.append(array.astype(dtype or array.dtype, copy=False))
    # A single image keeps its shape, so that one of 2 × 3 is told from one of 3 × 2.
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays, axis=None)


def load_huggingface(name: str, part: str, cache: Path | None, *, download: bool) -> Samples:
    """Load one split of the hub's data set `name`, through `cache` or the library's own."""
    datasets = import_extra("datasets", "huggingface")
    # load_dataset has no argument that keeps it off the network, only this setting.
    was_offline = datasets.config.HF_HUB_OFFLINE
    datasets.config.HF_HUB_OFFLINE = was_offline or not download
    try:
        dataset = datasets.load_dataset(name, split=part, cache_dir=cache and str(cache))
    except (OSError, datasets.exceptions.DatasetsError) as error:
        raise OSError(
            f"Hugging Face could not load {name} with download_if_missing={download}: {error}"
        ) from error
    finally:
        datasets.config.HF_HUB_OFFLINE = was_offline
    return from_huggingface(dataset)


def _as_array(value: Any) -> np.ndarray:
    """Convert a Pillow image, a torch tensor or an array-like, with images' channels last."""
    if hasattr(value, "getbands"):
        # The array of a palette image would hold indices into the palette, not colours.
        return np.asarray(value.convert("RGB") if value.mode in ("P", "PA") else value)
    if hasattr(value, "detach"):
        array = value.detach().cpu().numpy()
        return np.moveaxis(array, 0, -1) if array.ndim == 3 else array
    return np.asarray(value)


def _stack_samples(samples: Iterable[tuple[Any, Any]]) -> Samples:
    """Turn pairs of features and a label into X, with one flattened sample a row, and y."""
    rows: list[np.ndarray] = []
    labels = []
    for index, (features, label) in enumerate(samples):
        row = _as_array(features)
        if row.dtype.kind not in "biuf":
            raise ValueError(f"Sample {index} is not an image or numbers: {features!r:.80}.")
        if rows and row.shape != rows[0].shape:
            raise ValueError(
                f"Sample {index} has the shape {row.shape}, but sample 0 has {rows[0].shape}. "
                "Transform the images to one size and one colour mode first."
            )
        rows.append(row)
        labels.append(_as_label(label, index))
    if not rows:
        raise ValueError("The data set is empty.")
    return np.stack(rows).reshape(len(rows), -1), np.array(labels)


def _as_label(label: Any, index: int) -> Any:
    array = _as_array(label)
    if array.ndim or array.dtype.kind not in "biufU":
        raise ValueError(f"Sample {index} has {label!r:.80} in place of one class label.")
    return array.item()
