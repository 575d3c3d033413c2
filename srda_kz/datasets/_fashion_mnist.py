"""Fashion-MNIST."""

from sklearn.utils import Bunch

from srda_kz.datasets._fetch import PublicSet, document_interface
from srda_kz.datasets._home import StrPath
from srda_kz.datasets._idx_set import IMAGE_SHAPE, IdxFiles
from srda_kz.datasets._samples import Samples

FILES = IdxFiles(
    mirrors=(
        "https://raw.githubusercontent.com/zalandoresearch/fashion-mnist/master/data/fashion/",
        "http://fashion-mnist.s3-website.eu-central-1.amazonaws.com/",
    ),
    sha256={
        "train": (
            "3aede38d61863908ad78613f6a32ed271626dd12800ba2636569512369268a84",
            "a04f17134ac03560a47e3764e11b92fc97de4d1bfaf8ba1a3aa29af54cc90845",
        ),
        "test": (
            "346e55b948d973a97e58d2351dde16a484bd415d4595297633bb08f03db6a073",
            "67da17c76eaffca5446c3361aaab5c3cd6d1c2608764d35dfb1850b086bf8dd5",
        ),
    },
    class_counts={"train": (6000,) * 10, "test": (1000,) * 10},
)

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
    class_counts=FILES.class_counts,
    image_shape=IMAGE_SHAPE,
    read_original=FILES.read,
    library_names={"torchvision": "FashionMNIST", "huggingface": "zalando-datasets/fashion_mnist"},
)


@document_interface
def fetch_fashion_mnist(
    *,
    subset: str = "all",
    data_home: StrPath | None = None,
    source: str = "original",
    download_if_missing: bool = True,
    return_X_y: bool = False,
) -> Bunch | Samples:
    """Load Fashion-MNIST: 70000 pictures of ten kinds of clothing.

    A row is a 28 × 28 grey image, as uint8.

    {interface}

    Examples
    --------
    >>> fetch_fashion_mnist(subset="test").data.shape  # doctest: +SKIP
    (10000, 784)
    """
    return FASHION_MNIST.fetch(subset, data_home, source, download_if_missing, return_X_y)
