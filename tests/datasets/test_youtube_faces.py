import hashlib
import io
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from srda_kz.datasets import load_youtube_faces
from tests.datasets import files

Image = pytest.importorskip("PIL.Image")

# Person, video and frame, in the order of the rows: frame 9 comes before frame 10.
FRAMES = [("A", 0, 9), ("A", 0, 10), ("A", 2, 1), ("B", 2, 5), ("B", 2, 100)]
GREYS = [40, 80, 120, 160, 200]
FIRST = "aligned_images_DB/A/0/aligned_detect_0.9.jpg"


def jpeg(grey, width, height):
    """A white frame whose central half is black on the left and `grey` on the right."""
    pixels = np.full((height, width, 3), 255, np.uint8)
    pixels[height // 4 : -height // 4, width // 4 : width // 2] = 0
    pixels[height // 4 : -height // 4, width // 2 : -width // 4] = grey
    stream = io.BytesIO()
    Image.fromarray(pixels).save(stream, "JPEG", quality=95)
    return stream.getvalue()


@pytest.fixture
def members():
    frames = {
        f"aligned_images_DB/{person}/{video}/aligned_detect_{video}.{frame}.jpg": jpeg(
            grey, 120 + grey, 400 - grey
        )
        for (person, video, frame), grey in zip(FRAMES, GREYS, strict=True)
    }
    clutter = {
        "aligned_images_DB/A/0/._aligned_detect_0.9.jpg": b"x",
        "aligned_images_DB/a.txt": b"x",
    }
    return dict(reversed(frames.items())) | clutter


@pytest.fixture
def home(tmp_path):
    return tmp_path / "home"


@pytest.fixture
def folder(tmp_path, members):
    files.write(tmp_path / "source", members)
    return tmp_path / "source" / "aligned_images_DB"


@pytest.fixture
def archive(tmp_path, members):
    files.write(tmp_path, {"faces.tar.gz": files.gz(files.tar(members))})
    return tmp_path / "faces.tar.gz"


@pytest.fixture(params=["folder", "archive"])
def store(request, tmp_path):
    """Write members as a folder or an archive, and return its path."""

    def write(members):
        path = tmp_path / "source"
        if request.param == "folder":
            files.write(path, members)
        else:
            path.write_bytes(files.gz(files.tar(members)))
        return path

    return write


def test_rows_labels_and_groups(store, members, home):
    faces = load_youtube_faces(store(members), data_home=home, n_jobs=2)

    assert isinstance(faces.data, np.memmap)
    assert (faces.data.dtype, faces.data.shape) == (np.uint8, (5, 4096))
    assert not faces.data.flags.writeable
    assert faces.target_names[faces.target].tolist() == ["A", "A", "A", "B", "B"]
    assert faces.groups.tolist() == [0, 0, 1, 2, 2]
    for row, grey in zip(faces.data, GREYS, strict=True):
        image = row.reshape(faces.image_shape)
        assert_allclose(image[2:-2, 2:30], 0, atol=6)
        assert_allclose(image[2:-2, 34:-2], grey, atol=6)


def test_folder_and_archive_agree(folder, archive, home):
    X, y = load_youtube_faces(folder, data_home=home, n_jobs=1, return_X_y=True)
    faces = load_youtube_faces(archive, data_home=home, n_jobs=2)
    assert_array_equal(faces.data, X)
    assert_array_equal(faces.target, y)


def test_second_call_decodes_nothing(store, members, home, monkeypatch):
    path = store(members)
    first = load_youtube_faces(path, data_home=home)
    monkeypatch.setitem(sys.modules, "PIL.Image", None)
    assert load_youtube_faces(path, data_home=home).data.filename == first.data.filename
    with pytest.raises(ImportError, match=r"srda-kz\[faces\]"):
        load_youtube_faces(path, data_home=home / "empty")


def test_changed_frames_are_read_again(folder, home):
    load_youtube_faces(folder, data_home=home)
    shutil.rmtree(folder / "B")
    assert load_youtube_faces(folder, data_home=home).target_names.tolist() == ["A"]


def test_two_loads_at_once(archive, home):
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(
            lambda path: load_youtube_faces(path, data_home=home), [archive] * 2
        )
    assert_array_equal(first.data, second.data)
    assert len(list((home / "youtube_faces").iterdir())) == 1


def test_read_only_data_home(folder, home, make_read_only):
    cached = load_youtube_faces(folder, data_home=home)
    make_read_only()
    assert load_youtube_faces(folder, data_home=home).data.filename == cached.data.filename
    with pytest.warns(UserWarning, match="cannot be written"):
        assert_array_equal(load_youtube_faces(folder, data_home=home / "other").data, cached.data)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        (FIRST, files.HTML, r"0\.9\.jpg.*HTML"),
        (FIRST, b"text", r"0\.9\.jpg.*not a JPEG"),
        (FIRST, jpeg(0, 200, 200)[:-300], r"0\.9\.jpg.*is truncated"),
        ("aligned_images_DB/A/0/0.11.jpg", b"x", r"0\.11\.jpg.*layout"),
        (FIRST.replace(".9.", ".09."), jpeg(0, 8, 8), "frame 9 of video 0 of A twice"),
    ],
    ids=["page", "text", "cut", "unaligned", "repeated"],
)
def test_bad_frame(store, members, home, name, content, message):
    with pytest.raises(ValueError, match=message):
        load_youtube_faces(store(members | {name: content}), data_home=home)
    assert not list((home / "youtube_faces").iterdir())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda members: files.gz(files.tar(members))[:-4], "is truncated"),
        (lambda members: files.gz(files.tar(members))[:2000], "is truncated"),
        (lambda members: files.HTML, "HTML"),
        (files.zipped, r"not a \.tar\.gz"),
        (lambda members: files.gz(files.tar({"../x": b"x"})), "points outside"),
        (lambda members: files.gz(files.tar({"x": bytes(2**25)})), "unpacks to more"),
        (lambda members: files.gz(files.tar({"a.txt": b"x"})), "no frames"),
    ],
)
def test_bad_archive(archive, members, home, make, message):
    archive.write_bytes(make(members))
    with pytest.raises(ValueError, match=rf"faces\.tar\.gz.*{message}"):
        load_youtube_faces(archive, data_home=home)
    assert files.listing(archive.parent) == [archive.name]


def test_missing_path_says_where_to_ask(tmp_path):
    with pytest.raises(FileNotFoundError, match="ytfaces"):
        load_youtube_faces(tmp_path / "absent")


def write_format_1(entry, **changes):
    """Write an entry from the documented format alone. Later releases must not edit this."""
    entry.mkdir(parents=True)
    np.save(entry / "pixels.npy", np.repeat(np.uint8([[1], [2], [3]]), 4096, axis=1))
    index = {"names": ["A", "B"], "person": [0, 0, 1], "video": [0, 4, 4], "frame": [7, 7, 7]}
    np.savez(entry / "index.npz", **{"format_version": 1, **index, **changes})
    return entry


class TestFormat1:
    def test_is_read_by_its_path(self, tmp_path):
        faces = load_youtube_faces(write_format_1(tmp_path / "entry"))
        assert faces.data[:, 0].tolist() == [1, 2, 3]
        assert faces.target_names[faces.target].tolist() == ["A", "A", "B"]
        assert faces.groups.tolist() == [0, 1, 2]

    @pytest.mark.parametrize("name", ["faces.tar.gz", "A/0/aligned_detect_0.9.jpg"])
    def test_is_found_by_its_name(self, tmp_path, home, name):
        files.write(tmp_path / "source", {name: b"12345"})
        os.utime(tmp_path / "source" / name, (1000, 1000))
        digest = hashlib.sha256(f"{name}\t5\t1000000000000\n".encode()).hexdigest()
        write_format_1(home / "youtube_faces" / f"v1-{digest[:16]}")
        path = tmp_path / "source" / ("" if "/" in name else name)
        assert load_youtube_faces(path, data_home=home).data[:, 0].tolist() == [1, 2, 3]

    def test_is_what_is_written(self, folder, home):
        entry = Path(load_youtube_faces(folder, data_home=home).data.filename).parent
        assert files.listing(entry) == ["index.npz", "pixels.npy"]
        with np.load(entry / "index.npz") as index:
            assert index["format_version"] == 1
            people = index["names"][index["person"]]
            assert list(zip(people, index["video"], index["frame"], strict=True)) == FRAMES

    def test_later_format_is_refused(self, tmp_path):
        with pytest.raises(ValueError, match=r"format 2.*Upgrade"):
            load_youtube_faces(write_format_1(tmp_path / "entry", format_version=2))

    @pytest.mark.parametrize("name", ["pixels.npy", "index.npz"])
    def test_damage_is_reported(self, tmp_path, name):
        entry = write_format_1(tmp_path / "entry")
        os.truncate(entry / name, 500)
        with pytest.raises(ValueError, match=r"Cannot read .*entry.*delete"):
            load_youtube_faces(entry)
