"""Read the publishers' files, and check that they hold the published data.

Each ``read_*`` function takes the files that were published, their folder, and the class counts
of each part that is wanted, "train" or "test". It returns the samples in the order of the parts.
"""

import io
import math
import struct
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from sklearn.datasets import load_svmlight_file

from srda_kz.datasets._adapters import Samples
from srda_kz.datasets._download import Folder, RemoteFile
from srda_kz.datasets._unpack import read_text, reading, reject_placeholder, unpack, unpack_members

Parser = Callable[[IO[bytes]], Samples]
ClassCounts = Mapping[str, Sequence[int]]
"""For each part of a data set, the number of rows in each class."""

_MNIST_SHAPE = (28, 28)
_USPS_FEATURES = 256
_USPS_MAX_BYTES_PER_VALUE = 32
_ISOLET_MEMBERS = {"train": "isolet1+2+3+4.data.Z", "test": "isolet5.data.Z"}
_ISOLET_FEATURES = 617
_ISOLET_MAX_BYTES = 2**26
_CIFAR_MEMBERS = {
    "train": [f"cifar-10-batches-bin/data_batch_{number}.bin" for number in range(1, 6)],
    "test": ["cifar-10-batches-bin/test_batch.bin"],
}
_CIFAR_CLASSES = 10
_CIFAR_RECORD = np.dtype([("label", np.uint8), ("planes", np.uint8, (3, 32 * 32))])
_CIFAR_BATCH_BYTES = 10000 * _CIFAR_RECORD.itemsize


def read_mnist(
    mirrors: tuple[str, ...], sha256: Mapping[str, str], folder: Folder, parts: ClassCounts
) -> list[Samples]:
    """Read MNIST or Fashion-MNIST, whose files have the same names and other checksums."""
    prefixes = [{"train": "train", "test": "t10k"}[part] for part in parts]
    names = [f"{prefix}-{kind}" for prefix in prefixes for kind in ("images-idx3", "labels-idx1")]
    paths = folder.require(
        [RemoteFile(f"{name}-ubyte.gz", f"sha256:{sha256[name]}", mirrors) for name in names]
    )
    loaded = []
    for counts, image_path, label_path in zip(parts.values(), paths[::2], paths[1::2], strict=True):
        n_samples = sum(counts)
        with reading(image_path), image_path.open("rb") as stream:
            images = _parse_idx(stream, (n_samples, *_MNIST_SHAPE))
        with reading(label_path), label_path.open("rb") as stream:
            # The two data sets have the same shapes, but not the same counts.
            labels = _check_labels(_parse_idx(stream, (n_samples,)), counts)
        loaded.append((images.reshape(n_samples, -1), labels))
    return loaded


def _parse_idx(stream: IO[bytes], shape: tuple[int, ...]) -> np.ndarray:
    """Read an IDX file of unsigned bytes, which must have the given shape."""
    header = struct.Struct(f">4s{len(shape)}I")
    size = math.prod(shape)
    content = unpack(stream, header.size + size)
    if not content.startswith(bytes([0, 0, 8, len(shape)])) or len(content) < header.size:
        raise ValueError(f"it lacks the header of an IDX file of {len(shape)}-dimensional bytes")
    claimed = header.unpack_from(content)[1:]
    if claimed != shape:
        raise ValueError(f"its header claims the shape {claimed}, not {shape}")
    values = np.frombuffer(content, np.uint8, offset=header.size)
    if values.size < size:
        raise ValueError(f"it is truncated, with {values.size} of its {size} values")
    return values.reshape(shape)


def read_usps(files: Mapping[str, RemoteFile], folder: Folder, parts: ClassCounts) -> list[Samples]:
    paths = folder.require([files[part] for part in parts])
    return [
        _parse_file(path, partial(_parse_libsvm, counts))
        for path, counts in zip(paths, parts.values(), strict=True)
    ]


def _parse_libsvm(counts: Sequence[int], stream: IO[bytes]) -> Samples:
    text = read_text(stream, sum(counts) * _USPS_FEATURES * _USPS_MAX_BYTES_PER_VALUE)
    rows = "\n".join(text.splitlines()).encode()
    try:
        X, y = load_svmlight_file(io.BytesIO(rows), n_features=_USPS_FEATURES, zero_based=False)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"it is not LIBSVM text of {_USPS_FEATURES} features ({error})") from error
    labels = _check_labels(y, counts, first=1)
    # An unpacked file that was cut inside its last row parses, with grey for the lost pixels.
    if not text.endswith(("\n", "\r")) and X[-1, -1] == 0:
        raise ValueError("it is truncated inside its last row")
    pixels = X.toarray()
    _check_unit_range(pixels)
    return (pixels + 1) / 2, labels


def read_isolet(archive: RemoteFile, folder: Folder, parts: ClassCounts) -> list[Samples]:
    parsers = {_ISOLET_MEMBERS[part]: partial(_parse_table, parts[part]) for part in parts}
    return _parse_members(archive, folder, parsers, _ISOLET_MAX_BYTES)


def _parse_table(counts: Sequence[int], stream: IO[bytes]) -> Samples:
    # Unix compress has no checksum and no end mark: only the rows can show that a file is whole.
    rows = [line for line in read_text(stream, _ISOLET_MAX_BYTES).splitlines() if line.strip()]
    for number, row in enumerate(rows or [""], start=1):
        if row.count(",") != _ISOLET_FEATURES:
            raise ValueError(
                f"row {number} has {row.count(',') + 1} comma-separated values, not "
                f"{_ISOLET_FEATURES + 1}, so it is truncated or the wrong file"
            )
    table = np.loadtxt(rows, delimiter=",", ndmin=2)
    labels = _check_labels(table[:, -1], counts, first=1)
    _check_unit_range(table[:, :-1])
    return table[:, :-1], labels


def read_cifar10(archive: RemoteFile, folder: Folder, parts: ClassCounts) -> list[Samples]:
    parsers = {name: _parse_batch for part in parts for name in _CIFAR_MEMBERS[part]}
    return _parse_members(archive, folder, parsers, 7 * _CIFAR_BATCH_BYTES)


def _parse_batch(stream: IO[bytes]) -> Samples:
    content = stream.read(_CIFAR_BATCH_BYTES + 1)
    reject_placeholder(content[:256])
    if len(content) > _CIFAR_BATCH_BYTES:
        raise ValueError("it is larger than a batch of 10000 images")
    if len(content) % _CIFAR_RECORD.itemsize:
        raise ValueError(
            f"its {len(content)} bytes are not whole records of {_CIFAR_RECORD.itemsize}, "
            "so it is truncated or the wrong file"
        )
    records = np.frombuffer(content, _CIFAR_RECORD)
    labels = records["label"].astype(np.int64)
    if labels.max() >= _CIFAR_CLASSES:
        raise ValueError(f"it holds the label {labels.max()}, so it is not a CIFAR-10 batch")
    return records["planes"].transpose(0, 2, 1).reshape(len(records), -1), labels


def _parse_file(path: Path, parse: Parser) -> Samples:
    with reading(path), path.open("rb") as stream:
        return parse(stream)


def _parse_members(
    archive: RemoteFile, folder: Folder, parsers: Mapping[str, Parser], limit: int
) -> list[Samples]:
    """Parse the members that `parsers` names, of an archive that unpacks to `limit` bytes at most.

    If the user has extracted them all into the folder, the archive is not needed.
    """
    extracted = {name: path for name in parsers if (path := folder.find(name))}
    if len(extracted) == len(parsers):
        return [_parse_file(path, parsers[name]) for name, path in extracted.items()]

    [path] = folder.require([archive])
    members, loaded = unpack_members(path, list(parsers), limit), []
    for name, parse in parsers.items():
        with reading(f"{name} in {path}"):
            if name not in members:
                raise ValueError("the archive has no such member")
            loaded.append(parse(io.BytesIO(members.pop(name))))
    return loaded


def _check_unit_range(values: np.ndarray) -> None:
    """Refuse values outside [−1, 1], and NaN."""
    outside = np.argwhere(~(np.abs(values) <= 1))
    if outside.size:
        row, column = outside[0]
        raise ValueError(f"row {row + 1} holds {values[row, column]}, outside [-1, 1]")


def _check_labels(labels: np.ndarray, counts: Sequence[int], *, first: int = 0) -> np.ndarray:
    """Return `labels` numbered from 0, given that classes from `first` up have these `counts`."""
    if len(labels) != sum(counts):
        raise ValueError(
            f"it has {len(labels)} rows, not {sum(counts)}, so it is truncated or the wrong file"
        )
    if not np.array_equal(np.sort(labels), first + np.repeat(np.arange(len(counts)), counts)):
        raise ValueError("its class counts are not the published ones, so it is the wrong file")
    return labels.astype(np.int64) - first
