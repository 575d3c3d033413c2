"""Parquet: a table of numbers, text and vectors, or images in Hugging Face's layout."""

import io
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from srda_kz._extras import import_extra
from srda_kz._files.labelled import LabelledData, ReadOptions, parsing, quoted
from srda_kz._files.table import Table, find_column, from_table


def read_parquet(path: Path, options: ReadOptions) -> LabelledData:
    parquet = import_extra("pyarrow.parquet", "files")
    with parsing("Parquet"), parquet.ParquetFile(path) as file:
        arrow = file.read()
        class_labels = _class_labels(arrow.schema)
    if not arrow.num_rows:
        raise ValueError("the table has no rows")
    if options.target is None and len(class_labels) == 1:
        options = replace(options, target=next(iter(class_labels)))

    names = arrow.column_names
    target = names[find_column(names, options.target, "--target")]
    keys = [target]
    if options.groups:
        keys.append(names[find_column(names, options.groups, "--groups")])
    dropped = [names[find_column(names, name, "--drop")] for name in options.drop]
    images = [f.name for f in arrow.schema if _is_image(f.type) and f.name not in keys + dropped]
    if len(images) > 1:
        raise ValueError(f"the columns {quoted(images)} all hold images; --drop all but one")

    # Another column of class labels, or a number beside an image, tends to give the label away.
    others = [name for name in (names if images else class_labels) if name not in keys + images]
    table = Table([], [], np.arange(1, arrow.num_rows + 1), "row")
    if others:
        reason = "beside the images" if images else "of other class labels"
        table.notes.append(f"Left out columns {reason}: {quoted(others)}.")
    image_shape = None
    values: np.ndarray
    for name, column in zip(names, arrow.columns, strict=True):
        if name in others:
            continue
        if name in dropped and name not in keys:
            values = np.zeros(len(column))  # only its name is needed
        elif name in images:
            pixels = _decode_images(column)
            values, image_shape = pixels.reshape(len(pixels), -1), pixels.shape[1:]
        elif name in class_labels:
            # Hugging Face marks a row without a label by -1.
            values = _to_numpy(name, column)
            values = np.where(values < 0, np.nan, values)
        else:
            values = _to_numpy(name, column)
        table.names.append(name)
        table.columns.append(values)
    options = replace(options, drop=[name for name in dropped if name not in others])
    return replace(from_table(table, options, class_labels.get(target)), image_shape=image_shape)


def _class_labels(schema: Any) -> dict[str, list[str]]:
    """The class names of each column that Hugging Face's metadata marks as labels."""
    metadata = json.loads((schema.metadata or {}).get(b"huggingface", "{}"))
    return {
        name: feature["names"]
        for name, feature in metadata.get("info", {}).get("features", {}).items()
        if name in schema.names and isinstance(feature, dict) and "names" in feature
    }


def _is_image(kind: Any) -> bool:
    types = import_extra("pyarrow", "files").types
    return types.is_struct(kind) and kind.get_field_index("bytes") >= 0


def _to_numpy(name: str, column: Any) -> np.ndarray:
    """A column in one of the forms that `Table` takes."""
    types = import_extra("pyarrow", "files").types

    def is_real(kind: Any) -> bool:
        return types.is_integer(kind) or types.is_floating(kind)

    kind = column.type
    if is_real(kind):
        values = column.to_numpy()
        if values.dtype.kind == "f" or np.abs(values).max() <= 2**53:
            return values.astype(np.float64)
    is_list = types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)
    if is_list and is_real(kind.value_type):
        vectors = column.to_numpy()
        lengths = {len(vector) for vector in vectors if vector is not None}
        if len(lengths) != 1:
            raise ValueError(
                f"the lists in column {name!r} differ in length; leave it out with --drop"
            )
        missing = np.full(lengths.pop(), np.nan, dtype=np.float32)
        return np.stack([missing if vector is None else vector for vector in vectors])
    return np.array(["" if cell is None else str(cell) for cell in column.to_pylist()], object)


def _decode_images(column: Any) -> np.ndarray:
    pillow = import_extra("PIL.Image", "faces")
    images: list[np.ndarray] = []
    for row, cell in enumerate(column, start=1):
        content = (cell.as_py() or {}).get("bytes")
        if content is None:
            raise ValueError(f"row {row} holds no image, at most the path of one")
        with parsing(f"an image in row {row}"), pillow.open(io.BytesIO(content)) as image:
            if image.mode.startswith(("I", "F")):
                images.append(np.asarray(image))  # more than 8 bits, which converting would clip
            else:
                is_grey = image.mode in ("1", "L", "LA")
                images.append(np.asarray(image.convert("L" if is_grey else "RGB")))
        if images[-1].shape[:2] != images[0].shape[:2]:
            raise ValueError(
                f"the image in row {row} has size {images[-1].shape[:2]}, but the first has "
                f"{images[0].shape[:2]}; resize the images to one size"
            )
    if any(image.ndim == 3 for image in images):
        images = [np.dstack([image] * 3) if image.ndim == 2 else image for image in images]
    return np.stack(images)
