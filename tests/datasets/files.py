"""Generated files in the formats of the real data sets."""

import bz2
import gzip
import io
import struct
import tarfile
import zipfile
from functools import cache

import ncompress
import numpy as np

HTML = b"\n<!DOCTYPE html>\n<html><body>503 Service Unavailable</body></html>"
IMAGES = "t10k-images-idx3-ubyte.gz"
LABELS = "t10k-labels-idx1-ubyte.gz"
ISOLET_TEST = "isolet5.data.Z"
CIFAR_TEST = "cifar-10-batches-bin/test_batch.bin"

# The published sizes of the classes in each test part.
MNIST_COUNTS = [980, 1135, 1032, 1010, 982, 892, 958, 1028, 974, 1009]
USPS_COUNTS = [359, 264, 198, 166, 200, 160, 170, 147, 166, 177]
ISOLET_COUNTS = [60] * 12 + [59] + [60] * 13


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def listing(folder):
    return sorted(
        path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()
    )


def gz(content):
    return gzip.compress(content, compresslevel=1)


def idx(array, shape=None):
    shape = shape or array.shape
    return struct.pack(f">4B{len(shape)}I", 0, 0, 8, len(shape), *shape) + array.tobytes()


def tar(members):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return stream.getvalue()


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def labels_with(counts):
    return np.random.default_rng(0).permutation(np.repeat(np.arange(len(counts)), counts))


@cache
def mnist_samples():
    y = labels_with(MNIST_COUNTS)
    return np.add.outer(y, np.arange(784)).astype(np.uint8), y


@cache
def mnist_files():
    X, y = mnist_samples()
    return {IMAGES: gz(idx(X.reshape(-1, 28, 28))), LABELS: gz(idx(y.astype(np.uint8)))}


@cache
def noisy_images(n_bytes):
    """MNIST's file of test images, with `n_bytes` of noise, which no packing shrinks."""
    noise = np.frombuffer(np.random.default_rng(0).bytes(n_bytes), np.uint8)
    return gz(idx(np.pad(noise, (0, 10000 * 784 - n_bytes)).reshape(-1, 28, 28)))


@cache
def usps_text():
    """Rows whose first three pixels are −1, 0.5 and 1, and whose last is −1."""
    labels = labels_with(USPS_COUNTS)
    return "".join(f"{label + 1} 1:-1 2:0.5 3:1 256:-1\n" for label in labels).encode()


@cache
def isolet_text():
    """Rows that start with −0.25 and end with 1."""
    labels = labels_with(ISOLET_COUNTS)
    return "".join(f"-0.25, {'0, ' * 615}1, {label + 1}.\n" for label in labels).encode()


def cifar_images(n_images=20):
    images = np.random.default_rng(0).integers(256, size=(n_images, 32, 32, 3), dtype=np.uint8)
    return images, np.arange(n_images) % 10


def cifar_batch(images, labels):
    return b"".join(
        bytes([label]) + b"".join(image[..., channel].tobytes() for channel in range(3))
        for image, label in zip(images, labels, strict=True)
    )


def cifar_files():
    """Six batches of ten images; the labels of batch i are all i."""
    images, _ = cifar_images(10)
    names = [
        *(f"cifar-10-batches-bin/data_batch_{number}.bin" for number in range(1, 6)),
        CIFAR_TEST,
    ]
    return {name: cifar_batch(images, [number] * 10) for number, name in enumerate(names)}


@cache
def good_files():
    """A data home with the test part of each format."""
    return {
        **{f"mnist/{name}": content for name, content in mnist_files().items()},
        "usps/usps.t.bz2": bz2.compress(usps_text()),
        f"isolet/{ISOLET_TEST}": ncompress.compress(isolet_text()),
        f"cifar10/{CIFAR_TEST}": cifar_batch(*cifar_images()),
    }
