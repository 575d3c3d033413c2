"""YouTube Faces."""

import tempfile
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from sklearn.utils import Bunch
from tqdm import tqdm

from srda_kz.datasets._download import ensure_writable
from srda_kz.datasets._face_cache import Faces, entry_name, is_entry, read_entry, write_entry
from srda_kz.datasets._face_frames import (
    IMAGE_SHAPE,
    Frame,
    FrameId,
    crop_face,
    list_files,
    read_frames,
)
from srda_kz.datasets._home import StrPath, resolve_data_home
from srda_kz.datasets._samples import Samples

_CITATION = (
    "L. Wolf, T. Hassner and I. Maoz. Face recognition in unconstrained videos with matched "
    "background similarity. IEEE Conference on Computer Vision and Pattern Recognition, 2011."
)
_DESCRIPTION = (
    "Faces in the frames of videos, cropped to 64 x 64 grey bytes and labelled by person. The "
    "frames of a video are nearly alike, so split by groups to keep each video on one side."
)
_FRAMES_IN_MEMORY = 2048


def load_youtube_faces(
    path: StrPath,
    *,
    data_home: StrPath | None = None,
    n_jobs: int | None = -1,
    return_X_y: bool = False,
) -> Bunch | Samples:
    """Load YouTube Faces from the files that its authors give out.

    A row is the central half of a frame in each direction, grey and resized to 64 × 64. Rows are
    sorted by person, video and frame. The first call crops the frames, which needs the "faces"
    extra, and stores them in the data home; later calls map that file into memory.

    Parameters
    ----------
    path : str or path-like
        ``aligned_images_DB.tar.gz``, the folder that it unpacks to, or an entry of the cache.
        Ask for the archive at https://www.cs.tau.ac.il/~wolf/ytfaces/.
    data_home : str or path-like, default=None
        Where the cache is kept. By default the environment variable ``SRDA_KZ_DATA``, else the
        user's cache folder. If it is read-only, the rows are held in memory, with a warning.
    n_jobs : int or None, default=-1
        The number of threads that decode frames, as in joblib: -1 means one for each core.
    return_X_y : bool, default=False
        If True, return ``(data, target)`` in place of a Bunch.

    Returns
    -------
    dataset : sklearn.utils.Bunch
        data : read-only memory map of shape (n_frames, 4096), uint8
        target : ndarray of shape (n_frames,), indices into `target_names`
        target_names : ndarray of shape (n_people,)
        groups : ndarray of shape (n_frames,), a number that is unique to the frame's video
        image_shape : (64, 64)
        citation : str
        DESCR : str

    Raises
    ------
    FileNotFoundError
        If `path` does not exist.
    ValueError
        If the archive, a frame or the cache is damaged, or the layout is another.

    Examples
    --------
    >>> load_youtube_faces("aligned_images_DB.tar.gz").data.shape  # doctest: +SKIP
    (621126, 4096)
    """
    source = Path(path).expanduser()
    if not source.exists():
        raise FileNotFoundError(
            f"{source} does not exist. YouTube Faces has no open download: ask for "
            "aligned_images_DB.tar.gz at https://www.cs.tau.ac.il/~wolf/ytfaces/."
        )
    if is_entry(source):
        faces = read_entry(source)
    else:
        faces = _load_through_cache(source, resolve_data_home(data_home) / "youtube_faces", n_jobs)
    if return_X_y:
        return faces.pixels, faces.person

    starts_video = (np.diff(faces.person) != 0) | (np.diff(faces.video) != 0)
    return Bunch(
        data=faces.pixels,
        target=faces.person,
        target_names=faces.names,
        groups=np.concatenate([[0], np.cumsum(starts_video)]),
        image_shape=IMAGE_SHAPE,
        citation=_CITATION,
        DESCR=f"YouTube Faces\n\n{_DESCRIPTION}\n\n{_CITATION}",
    )


def _load_through_cache(source: Path, cache: Path, n_jobs: int | None) -> Faces:
    # The authors' other downloads, with unaligned frames, often lie beside this folder.
    if (source / "aligned_images_DB").is_dir():
        source = source / "aligned_images_DB"
    files = list_files(source)
    entry = cache / entry_name(files)
    if entry.exists():
        return read_entry(entry)

    rows = _crop_all(read_frames(source, files), n_jobs)
    try:
        ensure_writable(cache)
    except OSError as error:
        warnings.warn(
            f"{cache} cannot be written ({error.strerror}), so the frames are cropped at every "
            "call and held in memory. Pass a writable data_home to cache them.",
            stacklevel=3,
        )
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            entry = Path(scratch, entry.name)
            write_entry(entry, rows, source)
            faces = read_entry(entry)
            return faces._replace(pixels=np.array(faces.pixels))
    write_entry(entry, rows, source)
    return read_entry(entry)


def _crop_all(frames: Iterator[Frame], n_jobs: int | None) -> Iterator[tuple[FrameId, np.ndarray]]:
    # Threads suffice, since Pillow releases the GIL while it decodes and resizes.
    with (
        Parallel(n_jobs, prefer="threads", batch_size=32) as parallel,
        tqdm(desc="YouTube Faces", unit=" frames", delay=2) as progress,
    ):
        while batch := list(islice(frames, _FRAMES_IN_MEMORY)):
            rows = parallel(delayed(crop_face)(frame) for frame in batch)
            yield from zip((frame.id for frame in batch), rows, strict=True)
            progress.update(len(batch))
