"""YouTube Faces: find the frames in their folder or archive, and crop them to grey rows."""

import gzip
import io
import os
import re
import tarfile
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.utils import Bunch
from tqdm import tqdm

from srda_kz._common import import_extra, warn
from srda_kz.datasets._adapters import Samples
from srda_kz.datasets._download import StrPath, ensure_writable, resolve_data_home
from srda_kz.datasets._face_cache import (
    IMAGE_SHAPE,
    LAYOUT,
    Faces,
    FrameId,
    entry_name,
    is_entry,
    read_entry,
    write_entry,
)
from srda_kz.datasets._unpack import check_member_name, reading, reject_placeholder

_CITATION = (
    "L. Wolf, T. Hassner and I. Maoz. Face recognition in unconstrained videos with matched "
    "background similarity. IEEE Conference on Computer Vision and Pattern Recognition, 2011."
)
_DESCRIPTION = (
    "Faces in the frames of videos, cropped to 64 x 64 grey bytes and labelled by person. The "
    "frames of a video are nearly alike, so split by groups to keep each video on one side."
)
_FRAMES_IN_MEMORY = 2048
_FRAME_NAME = re.compile(r"(?:.*/)?([^/]+)/(\d{1,9})/aligned_detect_\d+\.(\d{1,9})\.jpg", re.I)
# Far above any real frame, and above the 621126 frames of the whole set.
_MAX_FRAME_BYTES = 2**24
_MAX_FRAME_PIXELS = 2**24
_MAX_MEMBERS = 2_000_000


class Frame(NamedTuple):
    id: FrameId
    location: str
    jpeg: bytes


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
    files = _list_files(source)
    entry = cache / entry_name(files)
    if entry.exists():
        return read_entry(entry)

    rows = _crop_all(_read_frames(source, files), n_jobs)
    try:
        ensure_writable(cache)
    except OSError as error:
        warn(
            f"{cache} cannot be written ({error.strerror}), so the frames are cropped at every "
            "call and held in memory. Pass a writable data_home to cache them."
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
            rows = parallel(delayed(_crop_face)(frame) for frame in batch)
            yield from zip((frame.id for frame in batch), rows, strict=True)
            progress.update(len(batch))


def _list_files(source: Path) -> list[tuple[str, Path]]:
    """List, by relative name, the files that `source` stands for: an archive, or the frames."""
    if not source.is_dir():
        return [(source.name, source)]

    def fail(error: OSError) -> None:
        raise error

    files = []
    for folder, _, names in os.walk(source, onerror=fail, followlinks=True):
        relative = Path(folder).relative_to(source).as_posix()
        files += [(f"{relative}/{name}", Path(folder, name)) for name in names]
    return sorted(file for file in files if _is_image(file[0]))


def _read_frames(source: Path, files: list[tuple[str, Path]]) -> Iterator[Frame]:
    """Yield the frames of `source`, whose `_list_files` are `files`, in no particular order."""
    if not source.is_dir():
        yield from _read_archive(source)
        return
    for name, path in files:
        with reading(path):
            frame = Frame(_identify(name, path.stat().st_size), str(path), path.read_bytes())
        yield frame


def _read_archive(path: Path) -> Iterator[Frame]:
    with reading(path), path.open("rb") as packed:
        head = packed.read(256)
        reject_placeholder(head)
        if not head.startswith(b"\x1f\x8b"):
            raise ValueError("it is not a .tar.gz archive (pass the folder that it unpacks to)")
        packed.seek(0)
        stream = gzip.GzipFile(fileobj=packed)
        with tarfile.open(fileobj=stream, mode="r|") as archive:
            for count, member in enumerate(archive):
                check_member_name(member.name)
                if count > _MAX_MEMBERS or member.size > _MAX_FRAME_BYTES:
                    raise ValueError(
                        f"at {member.name!r} it unpacks to more than the data set holds"
                    )
                if not _is_image(member.name):
                    continue
                if not (member.isfile() and (content := archive.extractfile(member))):
                    raise ValueError(f"its member {member.name!r} is not a regular file")
                frame_id = _identify(member.name, member.size)
                yield Frame(frame_id, f"{member.name} in {path}", content.read())
        # tarfile takes a damaged header for the end. Only padding may follow, and reading to the
        # end makes gzip verify its checksum.
        if stream.read(_MAX_FRAME_BYTES).strip(b"\0") or stream.read(1):
            raise ValueError("it is damaged: there is data after its last readable member")


def _is_image(name: str) -> bool:
    # macOS leaves a hidden "._" twin of every file in the archives that it makes.
    return name.lower().endswith(".jpg") and not name.rpartition("/")[2].startswith(".")


def _identify(name: str, size: int) -> FrameId:
    match = _FRAME_NAME.fullmatch(name)
    if match is None:
        raise ValueError(f"{name!r} does not follow the layout {LAYOUT}")
    if size > _MAX_FRAME_BYTES:
        raise ValueError(f"its {size} bytes are too many for a frame")
    return FrameId(match[1], int(match[2]), int(match[3]))


def _crop_face(frame: Frame) -> np.ndarray:
    """Return the central half of a frame in each direction, grey, resized and flattened."""
    pillow = import_extra("PIL.Image", "faces")
    with reading(frame.location):
        reject_placeholder(frame.jpeg[:256])
        try:
            image = pillow.open(io.BytesIO(frame.jpeg), formats=["JPEG"])
        except (pillow.UnidentifiedImageError, pillow.DecompressionBombError) as error:
            raise ValueError("it is not a JPEG image of a frame's size") from error
        width, height = image.size
        if width * height > _MAX_FRAME_PIXELS:
            raise ValueError(f"its {width} x {height} pixels are too many for a frame")
        centre = (width / 4, height / 4, 3 * width / 4, 3 * height / 4)
        face = image.convert("L").resize(IMAGE_SHAPE, pillow.Resampling.BILINEAR, box=centre)
    return np.asarray(face).ravel()
