"""Find the frames of YouTube Faces in its folder or archive, and crop them to grey rows."""

import gzip
import io
import os
import re
import tarfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from srda_kz._common import import_extra
from srda_kz.datasets._archives import check_member_name
from srda_kz.datasets._formats import reading, reject_placeholder

IMAGE_SHAPE = (64, 64)
LAYOUT = "<person>/<video>/aligned_detect_<video>.<frame>.jpg"

_FRAME_NAME = re.compile(r"(?:.*/)?([^/]+)/(\d{1,9})/aligned_detect_\d+\.(\d{1,9})\.jpg", re.I)
# Far above any real frame, and above the 621126 frames of the whole set.
_MAX_FRAME_BYTES = 2**24
_MAX_FRAME_PIXELS = 2**24
_MAX_MEMBERS = 2_000_000


class FrameId(NamedTuple):
    person: str
    video: int
    frame: int


class Frame(NamedTuple):
    id: FrameId
    location: str
    jpeg: bytes


def list_files(source: Path) -> list[tuple[str, Path]]:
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


def read_frames(source: Path, files: list[tuple[str, Path]]) -> Iterator[Frame]:
    """Yield the frames of `source`, whose `list_files` are `files`, in no particular order."""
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


def crop_face(frame: Frame) -> np.ndarray:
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
