"""Parquet: a table of numbers, text and vectors, or images in Hugging Face's layout."""

import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from srda_kz._cli.file_data import LARGEST_EXACT_INTEGER, ReadOptions
from srda_kz._cli.messages import parsing, quoted
from srda_kz._cli.tables.table import (
    Declared,
    Table,
    find_column,
    find_columns,
    find_listed,
    typed_column,
)
from srda_kz._common import import_extra

if TYPE_CHECKING:
    import pyarrow as pa
    from pyarrow.parquet import ParquetFile


# A piece has about a million cells, which bounds memory, but enough rows to spread the cost of a
# column's conversion. A cell that is an image counts for some thousand.
_CELLS_PER_PIECE, _LEAST_ROWS_PER_PIECE, _IMAGES_PER_PIECE = 2**20, 100, 2000


def read_parquet(path: Path, options: ReadOptions, notes: list[str]) -> Iterator[Table]:
    """The table in pieces, without the columns that are not wanted."""
    parquet, types = (import_extra(f"pyarrow.{part}", "files") for part in ("parquet", "types"))
    with parsing("Parquet"):
        file = parquet.ParquetFile(path)
        schema = file.schema_arrow
        class_labels = _class_labels(schema)
        # Of a dictionary of numbers, only the metadata of pandas keeps the type.
        described = (schema.pandas_metadata or {}).get("columns", [])
        categorical = {c["name"] for c in described if c["pandas_type"] == "categorical"}
    if not file.metadata.num_rows:
        raise ValueError("the table has no rows")
    names = schema.names
    keys = {names[j] for j in find_columns(names, options.text_columns)}
    if options.target is None and len(class_labels) == 1:
        keys |= set(class_labels)
    dropped = {names[j] for j in find_listed(names, options.drop, "--drop")} - keys
    unused = keys | dropped
    images = [field.name for field in schema if _is_image(field.type) and field.name not in unused]
    if len(images) > 1:
        raise ValueError(f"the columns {quoted(images)} all hold images; --drop all but one")
    if not keys and options.schema is None and options.labels is None:
        find_column(names, options.target, "--target")

    # Another column of class labels, or a number beside an image, tends to give the label away.
    suspects = names if images else class_labels
    others = [name for name in suspects if name not in unused and name not in images]
    if others and options.schema is None:
        reason = "beside the images" if images else "of other class labels"
        notes.append(f"Left out columns {reason}: {quoted(others)}.")
    names, first = [name for name in names if name not in others], 1
    class_labels = {name: class_labels[name] for name in names if name in class_labels}
    default_target = names.index(next(iter(class_labels))) if len(class_labels) == 1 else None
    n_rows = max(_CELLS_PER_PIECE // len(names), _LEAST_ROWS_PER_PIECE)
    with file:
        for batch in _batches(file, _IMAGES_PER_PIECE if images else n_rows):
            table = Table(names, [], np.arange(first, first + len(batch)), "row")
            table.class_names, table.default_target = class_labels, default_target
            for index, name in enumerate(names):
                if types.is_dictionary(kind := batch[name].type) or name in categorical:
                    table.declared[index] = Declared.LEVELS
                elif types.is_date(kind) or types.is_timestamp(kind):
                    table.declared[index] = Declared.DATES
                values: np.ndarray
                if name in dropped:
                    values = np.zeros(len(batch))  # Only its name is needed.
                elif name in images:
                    pixels = _decode_images(batch[name], first)
                    values, table.image_shape = pixels.reshape(len(pixels), -1), pixels.shape[1:]
                else:
                    values = _to_numpy(name, batch[name])
                if name in class_labels:  # Hugging Face marks a row without a label by -1.
                    values = np.where(values < 0, np.nan, values)
                table.columns.append(values)
            first += len(batch)
            yield table


def _batches(file: "ParquetFile", size: int) -> Iterator["pa.Table"]:
    table = import_extra("pyarrow", "files").Table
    with parsing("Parquet"):
        yield from (table.from_batches([batch]) for batch in file.iter_batches(size))


def _class_labels(schema: "pa.Schema") -> dict[str, list[str]]:
    """The class names of each column that Hugging Face's metadata marks as labels."""
    metadata = json.loads((schema.metadata or {}).get(b"huggingface", "{}"))
    return {
        name: feature["names"]
        for name, feature in metadata.get("info", {}).get("features", {}).items()
        if name in schema.names and isinstance(feature, dict) and "names" in feature
    }


def _is_image(kind: "pa.DataType") -> bool:
    types = import_extra("pyarrow", "files").types
    return types.is_struct(kind) and kind.get_field_index("bytes") >= 0


def _to_numpy(name: str, column: "pa.ChunkedArray") -> np.ndarray:
    """A column in one of the forms that `Table` takes."""
    types = import_extra("pyarrow", "files").types

    def is_real(kind: "pa.DataType") -> bool:
        return types.is_integer(kind) or types.is_floating(kind)

    kind = column.type
    if is_real(kind):
        values = column.to_numpy()
        if values.dtype.kind == "f" or np.abs(values).max() <= LARGEST_EXACT_INTEGER:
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
    return typed_column(column.to_pylist())


def _decode_images(column: "pa.ChunkedArray", first_row: int) -> np.ndarray:
    pillow = import_extra("PIL.Image", "faces")
    images: list[np.ndarray] = []
    for row, cell in enumerate(column, start=first_row):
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
