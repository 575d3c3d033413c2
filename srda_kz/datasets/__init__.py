"""Public data sets, and adapters for those of torchvision and Hugging Face."""

from srda_kz.datasets._adapters import from_huggingface, from_torchvision
from srda_kz.datasets._public_sets import (
    fetch_cifar10,
    fetch_fashion_mnist,
    fetch_isolet,
    fetch_mnist,
    fetch_usps,
)
from srda_kz.datasets._youtube_faces import load_youtube_faces

__all__ = [
    "fetch_cifar10",
    "fetch_fashion_mnist",
    "fetch_isolet",
    "fetch_mnist",
    "fetch_usps",
    "from_huggingface",
    "from_torchvision",
    "load_youtube_faces",
]
