"""Stack images, tensors and lists into the rows of a matrix."""

from collections.abc import Iterable
from typing import Any

import numpy as np

Samples = tuple[np.ndarray, np.ndarray]


def as_array(value: Any) -> np.ndarray:
    """Convert a Pillow image, a torch tensor or an array-like, with images' channels last."""
    if hasattr(value, "getbands"):
        # The array of a palette image would hold indices into the palette, not colours.
        return np.asarray(value.convert("RGB") if value.mode in ("P", "PA") else value)
    if hasattr(value, "detach"):
        array = value.detach().cpu().numpy()
        return np.moveaxis(array, 0, -1) if array.ndim == 3 else array
    return np.asarray(value)


def stack_samples(samples: Iterable[tuple[Any, Any]]) -> Samples:
    """Turn pairs of features and a label into X, with one flattened sample a row, and y."""
    rows: list[np.ndarray] = []
    labels = []
    for index, (features, label) in enumerate(samples):
        row = as_array(features)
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
    array = as_array(label)
    if array.ndim or array.dtype.kind not in "biufU":
        raise ValueError(f"Sample {index} has {label!r:.80} in place of one class label.")
    return array.item()
