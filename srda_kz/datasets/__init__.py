"""Public data sets, and adapters for those of torchvision and Hugging Face."""

from srda_kz.datasets._cifar10 import fetch_cifar10
from srda_kz.datasets._fashion_mnist import fetch_fashion_mnist
from srda_kz.datasets._huggingface import from_huggingface
from srda_kz.datasets._isolet import fetch_isolet
from srda_kz.datasets._mnist import fetch_mnist
from srda_kz.datasets._torchvision import from_torchvision
from srda_kz.datasets._usps import fetch_usps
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
