"""What every ``fetch_*`` function does, given a description of its data set."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.utils import Bunch

from srda_kz._common import warn
from srda_kz.datasets._adapters import Samples, load_huggingface, load_torchvision
from srda_kz.datasets._download import DownloadError, Folder, StrPath, resolve_data_home
from srda_kz.datasets._readers import ClassCounts

_PARTS = {"all": ("train", "test"), "train": ("train",), "test": ("test",)}


@dataclass(frozen=True, kw_only=True)
class PublicSet:
    """A public data set with a training part and a test part."""

    title: str
    folder: str
    description: str
    citation: str
    target_names: Sequence[str]
    class_counts: ClassCounts
    image_shape: tuple[int, ...] | None
    read_original: Callable[[Folder, ClassCounts], list[Samples]]
    library_names: Mapping[str, str]
    from_bytes: Callable[[np.ndarray], np.ndarray] = np.asarray
    """Maps the libraries' 8-bit pixels to the scale of `read_original`."""

    def read(self, folder: Folder, parts: ClassCounts) -> list[Samples]:
        try:
            return self.read_original(folder, parts)
        except DownloadError as error:
            others = " or ".join(f'source="{name}"' for name in self.library_names)
            if others:
                error.args = (f"{error}; or, in Python, pass {others}.",)
            raise

    def check_choice(self, argument: str, value: str, choices: list[str]) -> None:
        if value not in choices:
            raise ValueError(
                f"{argument} must be one of {choices} for {self.title}, not {value!r}."
            )

    def load(self, library: str, part: str, data_home: StrPath | None, download: bool) -> Samples:
        name, home = self.library_names[library], resolve_data_home(data_home)
        if library == "torchvision":
            X, y = load_torchvision(name, part, home, download=download)
        else:
            # Those who choose this source usually have the data in the library's own cache.
            cache = None if data_home is None else home
            X, y = load_huggingface(name, part, cache, download=download)
        if X.dtype != np.uint8 or X.shape[1] != math.prod(self.image_shape or ()):
            raise ValueError(
                f"{library} gave rows of {X.shape[1]} {X.dtype} values for {name}, not 8-bit "
                f"images of shape {self.image_shape}."
            )
        return self.from_bytes(X), y


def fetcher_of(public: PublicSet) -> Callable[..., Bunch | Samples]:
    """The public function that loads this data set."""

    def fetch(
        *,
        subset: str = "all",
        data_home: StrPath | None = None,
        source: str = "original",
        download_if_missing: bool = True,
        return_X_y: bool = False,
    ) -> Bunch | Samples:
        """Load {title}.

        {description}

        Parameters
        ----------
        subset : {{"all", "train", "test"}}, default="all"
            The part of the published split. "all" is the training rows, then the test rows.
        data_home : str or path-like, default=None
            Where data sets are kept. By default the environment variable ``SRDA_KZ_DATA``, else
            the user's cache folder. It is written to only by a download.
        source : {{"original", "torchvision", "huggingface"}}, default="original"
            The publisher's files, or the library to go through, which needs the extra of that
            name. Feature order, scale and labels do not depend on it. ISOLET has only the first.
        download_if_missing : bool, default=True
            If False, missing files are an error.
        return_X_y : bool, default=False
            If True, return ``(data, target)`` in place of a Bunch.

        Returns
        -------
        dataset : sklearn.utils.Bunch
            data : ndarray of shape (n_samples, n_features)
            target : ndarray of shape (n_samples,), indices into `target_names`
            target_names : ndarray of shape (n_classes,)
            image_shape : tuple that makes a row an image, or None
            citation : str
            DESCR : str

        Raises
        ------
        OSError
            If files are missing and cannot be downloaded.
        ValueError
            If a file is damaged or the wrong one.

        Examples
        --------
        >>> X, y = fetch_{folder}(subset="test", return_X_y=True)  # doctest: +SKIP
        """
        public.check_choice("subset", subset, list(_PARTS))
        public.check_choice("source", source, ["original", *public.library_names])
        parts = {part: public.class_counts[part] for part in _PARTS[subset]}
        if source == "original":
            folder = Folder(resolve_data_home(data_home) / public.folder, download_if_missing)
            loaded, origin = public.read(folder, parts), f"in {folder.path}"
        else:
            loaded = [public.load(source, part, data_home, download_if_missing) for part in parts]
            origin = f"from {source}"

        data = np.concatenate([X for X, _ in loaded])
        target = np.concatenate([y for _, y in loaded], dtype=np.int64)
        published = np.sum(list(parts.values()), axis=0)
        if not np.array_equal(np.bincount(target), published):
            warn(
                f"The copy of {public.title} {origin} is a subset or a variant: its classes differ "
                f"in size from the published ones ({len(target)} rows against {published.sum()} "
                f"for subset={subset!r}). Results will not compare with published results."
            )
        if return_X_y:
            return data, target
        return Bunch(
            data=data,
            target=target,
            target_names=np.array(public.target_names),
            image_shape=public.image_shape,
            citation=public.citation,
            DESCR=f"{public.title}\n\n{public.description}\n\n{public.citation}",
        )

    fetch.__name__ = fetch.__qualname__ = f"fetch_{public.folder}"
    fetch.__module__ = "srda_kz.datasets"
    fetch.__doc__ = (fetch.__doc__ or "").format_map(vars(public))
    return fetch
