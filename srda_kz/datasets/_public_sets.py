"""The data sets that can be downloaded: each one's files, its description and its fetcher."""

import string
from functools import partial

from srda_kz.datasets._download import RemoteFile
from srda_kz.datasets._fetch import PublicSet, fetcher_of
from srda_kz.datasets._readers import read_cifar10, read_isolet, read_mnist, read_usps

_MNIST_MIRRORS = (
    "https://ossci-datasets.s3.amazonaws.com/mnist/",
    "https://storage.googleapis.com/cvdf-datasets/mnist/",
)
_MNIST_SHA256 = {
    "train-images-idx3": "440fcabf73cc546fa21475e81ea370265605f56be210a4024d2ca8f203523609",
    "train-labels-idx1": "3552534a0a558bbed6aed32b30c495cca23d567ec52cac8be1a0730e8010255c",
    "t10k-images-idx3": "8d422c7b0a1c1c79245a5bcf07fe86e33eeafee792b84584aec276f5a2dbc4e6",
    "t10k-labels-idx1": "f7ae60f92e00ec6debd23a6088c31dbd2371eca3ffa0defaefb259924204aec6",
}
MNIST = PublicSet(
    title="MNIST",
    folder="mnist",
    description="Handwritten digits: 60000 training and 10000 test images of 28 x 28 grey bytes.",
    citation="Y. LeCun, C. Cortes and C. J. C. Burges. The MNIST database of handwritten digits.",
    target_names=tuple(string.digits),
    class_counts={
        "train": (5923, 6742, 5958, 6131, 5842, 5421, 5918, 6265, 5851, 5949),
        "test": (980, 1135, 1032, 1010, 982, 892, 958, 1028, 974, 1009),
    },
    image_shape=(28, 28),
    read_original=partial(read_mnist, _MNIST_MIRRORS, _MNIST_SHA256),
    library_names={"torchvision": "MNIST", "huggingface": "ylecun/mnist"},
)
fetch_mnist = fetcher_of(MNIST)

_FASHION_MNIST_MIRRORS = (
    "https://raw.githubusercontent.com/zalandoresearch/fashion-mnist/master/data/fashion/",
    "http://fashion-mnist.s3-website.eu-central-1.amazonaws.com/",
)
_FASHION_MNIST_SHA256 = {
    "train-images-idx3": "3aede38d61863908ad78613f6a32ed271626dd12800ba2636569512369268a84",
    "train-labels-idx1": "a04f17134ac03560a47e3764e11b92fc97de4d1bfaf8ba1a3aa29af54cc90845",
    "t10k-images-idx3": "346e55b948d973a97e58d2351dde16a484bd415d4595297633bb08f03db6a073",
    "t10k-labels-idx1": "67da17c76eaffca5446c3361aaab5c3cd6d1c2608764d35dfb1850b086bf8dd5",
}
FASHION_MNIST = PublicSet(
    title="Fashion-MNIST",
    folder="fashion_mnist",
    description="Clothing: 60000 training and 10000 test images of 28 x 28 grey bytes.",
    citation=(
        "H. Xiao, K. Rasul and R. Vollgraf. Fashion-MNIST: a novel image dataset for "
        "benchmarking machine learning algorithms. arXiv:1708.07747, 2017."
    ),
    target_names=(
        "T-shirt/top",
        "Trouser",
        "Pullover",
        "Dress",
        "Coat",
        "Sandal",
        "Shirt",
        "Sneaker",
        "Bag",
        "Ankle boot",
    ),
    class_counts={"train": (6000,) * 10, "test": (1000,) * 10},
    image_shape=(28, 28),
    read_original=partial(read_mnist, _FASHION_MNIST_MIRRORS, _FASHION_MNIST_SHA256),
    library_names={"torchvision": "FashionMNIST", "huggingface": "zalando-datasets/fashion_mnist"},
)
fetch_fashion_mnist = fetcher_of(FASHION_MNIST)

_USPS_MIRRORS = ("https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/multiclass/",)
_USPS_FILES = {
    "train": RemoteFile("usps.bz2", "md5:ec16c51db3855ca6c91edd34d0e9b197", _USPS_MIRRORS),
    "test": RemoteFile("usps.t.bz2", "md5:8ea070ee2aca1ac39742fdd1ef5ed118", _USPS_MIRRORS),
}
USPS = PublicSet(
    title="USPS",
    folder="usps",
    description=(
        "Handwritten digits from envelopes of the US Postal Service, prepared by Le Cun et al. at "
        "AT&T: 7291 training and 2007 test images of 16 x 16 grey values in [0, 1], as "
        "float64. The libraries hold 8-bit copies, which differ from these by up to 1/255."
    ),
    citation=(
        "J. J. Hull. A database for handwritten text recognition research. IEEE Transactions on "
        "Pattern Analysis and Machine Intelligence 16(5), 550-554, 1994."
    ),
    target_names=tuple(string.digits),
    class_counts={
        "train": (1194, 1005, 731, 658, 652, 556, 664, 645, 542, 644),
        "test": (359, 264, 198, 166, 200, 160, 170, 147, 166, 177),
    },
    image_shape=(16, 16),
    read_original=partial(read_usps, _USPS_FILES),
    library_names={"torchvision": "USPS", "huggingface": "flwrlabs/usps"},
    from_bytes=lambda pixels: pixels / 255,
)
fetch_usps = fetcher_of(USPS)

_ISOLET_ARCHIVE = RemoteFile(
    "isolet.zip",
    "sha256:fe2e0d45f1057d112e051d309070992fc178e7f6922cc7b4e8b2bd310303a053",
    ("https://archive.ics.uci.edu/static/public/54/",),
)
ISOLET = PublicSet(
    title="ISOLET",
    folder="isolet",
    description=(
        "Spoken names of the letters, as 617 acoustic features in [-1, 1]: 6238 training "
        "recordings of 120 speakers, and 1559 test recordings of 30 others."
    ),
    citation="R. Cole and M. Fanty. ISOLET. UCI Machine Learning Repository, 1991.",
    target_names=tuple(string.ascii_uppercase),
    # Three recordings are missing from the published set: two of F and one of M.
    class_counts={
        "train": tuple(238 if letter == "F" else 240 for letter in string.ascii_uppercase),
        "test": tuple(59 if letter == "M" else 60 for letter in string.ascii_uppercase),
    },
    image_shape=None,
    read_original=partial(read_isolet, _ISOLET_ARCHIVE),
    library_names={},
)
fetch_isolet = fetcher_of(ISOLET)

# The binary version, because the Python one would have to be unpickled.
_CIFAR10_ARCHIVE = RemoteFile(
    "cifar-10-binary.tar.gz",
    "sha256:c4a38c50a1bc5f3a1c5537f2155ab9d68f9f25eb1ed8d9ddda3db29a59bca1dd",
    ("https://www.cs.toronto.edu/~kriz/",),
)
CIFAR10 = PublicSet(
    title="CIFAR-10",
    folder="cifar10",
    description=(
        "Small photographs: 50000 training and 10000 test images of 32 x 32 pixels, each with its "
        "red, green and blue bytes side by side."
    ),
    citation=(
        "A. Krizhevsky. Learning multiple layers of features from tiny images. Technical report, "
        "University of Toronto, 2009."
    ),
    target_names=(
        "airplane",
        "automobile",
        "bird",
        "cat",
        "deer",
        "dog",
        "frog",
        "horse",
        "ship",
        "truck",
    ),
    class_counts={"train": (5000,) * 10, "test": (1000,) * 10},
    image_shape=(32, 32, 3),
    read_original=partial(read_cifar10, _CIFAR10_ARCHIVE),
    library_names={"torchvision": "CIFAR10", "huggingface": "uoft-cs/cifar10"},
)
fetch_cifar10 = fetcher_of(CIFAR10)
