"""Data sets of Hugging Face."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from srda_kz._common import import_extra
from srda_kz.datasets._samples import Samples, as_array, stack_samples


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
    X, y = stack_samples(
        (_join_columns(row, dtypes, index), row[label]) for index, row in enumerate(dataset)
    )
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
        array = as_array(row[name])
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
    try:
        with _offline(datasets, not download):
            dataset = datasets.load_dataset(name, split=part, cache_dir=cache and str(cache))
    except (OSError, datasets.exceptions.DatasetsError) as error:
        raise OSError(
            f"Hugging Face could not load {name} with download_if_missing={download}: {error}"
        ) from error
    return from_huggingface(dataset)


@contextmanager
def _offline(datasets: ModuleType, offline: bool) -> Iterator[None]:
    # load_dataset has no argument that keeps it off the network, only this setting.
    before = datasets.config.HF_HUB_OFFLINE
    datasets.config.HF_HUB_OFFLINE = before or offline
    try:
        yield
    finally:
        datasets.config.HF_HUB_OFFLINE = before
