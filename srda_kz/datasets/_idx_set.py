"""The layout that MNIST and Fashion-MNIST share: IDX files of images and of labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from srda_kz.datasets._download import Folder, RemoteFile
from srda_kz.datasets._formats import check_labels, read_idx, reading
from srda_kz.datasets._samples import Samples

IMAGE_SHAPE = (28, 28)
_PREFIXES = {"train": "train", "test": "t10k"}


@dataclass(frozen=True, kw_only=True)
class IdxFiles:
    """The four files of a data set, with the SHA-256 of each part's images and labels."""

    mirrors: tuple[str, ...]
    sha256: Mapping[str, tuple[str, str]]
    class_counts: Mapping[str, Sequence[int]]

    def read(self, folder: Folder, parts: Sequence[str]) -> list[Samples]:
        paths = folder.require([file for part in parts for file in self._files(part)])
        loaded = []
        for part, image_path, label_path in zip(parts, paths[::2], paths[1::2], strict=True):
            counts = self.class_counts[part]
            n_samples = sum(counts)
            with reading(image_path), image_path.open("rb") as stream:
                images = read_idx(stream, (n_samples, *IMAGE_SHAPE))
            with reading(label_path), label_path.open("rb") as stream:
                # The two data sets have the same file names and shapes, but not the same counts.
                labels = check_labels(read_idx(stream, (n_samples,)), counts)
            loaded.append((images.reshape(n_samples, -1), labels))
        return loaded

    def _files(self, part: str) -> list[RemoteFile]:
        return [
            RemoteFile(f"{_PREFIXES[part]}-{kind}-ubyte.gz", f"sha256:{digest}", self.mirrors)
            for kind, digest in zip(("images-idx3", "labels-idx1"), self.sha256[part], strict=True)
        ]
