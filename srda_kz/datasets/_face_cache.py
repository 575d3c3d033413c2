"""The cache of cropped faces.

Users keep these entries for years, and may no longer have the frames. Every later release must
read format 1 as docs/datasets.md describes it; a new layout takes a new number and a new reader.
"""

import hashlib
import math
import tempfile
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from srda_kz.datasets._unpack import reading

FORMAT_VERSION = 1
IMAGE_SHAPE = (64, 64)
LAYOUT = "<person>/<video>/aligned_detect_<video>.<frame>.jpg"
_N_FEATURES = math.prod(IMAGE_SHAPE)


class FrameId(NamedTuple):
    person: str
    video: int
    frame: int


class Faces(NamedTuple):
    """Rows of pixels, and where each comes from, sorted by person, video and frame."""

    pixels: np.ndarray
    names: np.ndarray
    person: np.ndarray
    video: np.ndarray
    frame: np.ndarray


def entry_name(files: Iterable[tuple[str, Path]]) -> str:
    """Name an entry after its source files, so that changing any of them makes a new one."""
    digest = hashlib.sha256()
    for name, path in files:
        status = path.stat()
        line = f"{name}\t{status.st_size}\t{status.st_mtime_ns}\n"
        digest.update(line.encode(errors="surrogateescape"))
    return f"v{FORMAT_VERSION}-{digest.hexdigest()[:16]}"


def is_entry(path: Path) -> bool:
    return (path / "index.npz").is_file()


def read_entry(entry: Path) -> Faces:
    """Open an entry, with its pixels as a read-only memory map."""
    with reading(entry), (entry / "index.npz").open("rb") as stream:
        index = dict(np.lib.npyio.NpzFile(stream))
    if (version := index.get("format_version", 0)) > FORMAT_VERSION:
        raise ValueError(
            f"{entry} is in cache format {version}, from a later release. Upgrade srda-kz."
        )
    with reading(entry):
        if missing := {"format_version", *Faces._fields[1:]} - set(index):
            raise ValueError(f"index.npz lacks {sorted(missing)}")
        pixels = np.lib.format.open_memmap(entry / "pixels.npy", mode="r")
        if pixels.dtype != np.uint8 or pixels.shape != (len(index["person"]), _N_FEATURES):
            raise ValueError("pixels.npy does not match index.npz")
    return Faces(pixels, *(index[field] for field in Faces._fields[1:]))


def write_entry(entry: Path, rows: Iterable[tuple[FrameId, np.ndarray]], source: Path) -> None:
    """Store the `rows` made from `source`. The entry appears whole or not at all."""
    with tempfile.TemporaryDirectory(prefix="unfinished-", dir=entry.parent) as workspace:
        # An archive tells neither the number of frames nor their order before its end.
        unsorted = Path(workspace, "unsorted")
        ids = []
        with unsorted.open("wb") as stream:
            for frame_id, row in rows:
                ids.append(frame_id)
                stream.write(row.tobytes())

        order = sorted(range(len(ids)), key=ids.__getitem__)
        staged = Path(workspace, "entry")
        staged.mkdir()
        _write_index(staged / "index.npz", [ids[row] for row in order], source)
        _write_pixels(staged / "pixels.npy", unsorted, order)
        try:
            staged.rename(entry)
        except OSError:
            # Another process may have finished the same entry first.
            if not is_entry(entry):
                raise


def _write_index(path: Path, ids: list[FrameId], source: Path) -> None:
    if not ids:
        raise ValueError(f"{source} holds no frames in the layout {LAYOUT}.")
    for previous, current in pairwise(ids):
        if previous == current:
            raise ValueError(
                f"{source} holds frame {current.frame} of video {current.video} of "
                f"{current.person} twice."
            )
    people, video, frame = zip(*ids, strict=True)
    names, person = np.unique(people, return_inverse=True)
    np.savez(
        path,
        format_version=FORMAT_VERSION,
        names=names,
        person=person.astype(np.int64),
        video=np.array(video, np.int64),
        frame=np.array(frame, np.int64),
    )


def _write_pixels(path: Path, unsorted: Path, order: list[int]) -> None:
    # Plain writes, because a full disk kills a process that writes through a memory map.
    header = {"descr": "|u1", "fortran_order": False, "shape": (len(order), _N_FEATURES)}
    with unsorted.open("rb") as source, path.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, header)
        for row in order:
            source.seek(row * _N_FEATURES)
            stream.write(source.read(_N_FEATURES))
