import io
import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.files.reading import read_path

pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")
Image = pytest.importorskip("PIL.Image")

PIXELS = np.arange(4 * 2 * 5 * 3, dtype=np.uint8).reshape(4, 2, 5, 3)


@pytest.fixture
def read(tmp_path):
    def read(columns, classes=None, **options):
        features = {name: {"names": names} for name, names in (classes or {}).items()}
        metadata = {"huggingface": json.dumps({"info": {"features": features}})}
        pq.write_table(pa.table(columns, metadata=metadata), tmp_path / "data.parquet")
        return read_path(tmp_path / "data.parquet", **options)

    return read


def png(pixels):
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, "png")
    return {"bytes": buffer.getvalue(), "path": "image.png"}


def test_numbers_vectors_text_and_nulls(read):
    columns = {
        "count": [1, 2, None, 4, 5],
        "ripe": [True, False, True, False, True],
        "vector": [[0.5, 1.5], [2.5, 3.5], [0.0, 0.0], [4.5, 5.5], None],
        "remark": list("vwxyz"),
        "kind": pa.array(list("abaab")).dictionary_encode(),
    }
    data = read(columns, target="kind")
    assert_array_equal(data.X, [[1, 1, 0.5, 1.5], [2, 0, 2.5, 3.5], [4, 0, 4.5, 5.5]])
    assert data.class_names[data.y].tolist() == ["a", "b", "a"]
    assert "columns of text: 'remark'" in data.notes[0]
    assert "in 'count', 'vector': rows 3, 5" in data.notes[1]


@pytest.mark.parametrize("pixels", [PIXELS, PIXELS[..., 0]], ids=["colour", "grey"])
def test_hugging_face_images(read, pixels):
    columns = {"img": [png(image) for image in pixels], "label": [1, 0, 1, -1], "size": [1] * 4}
    data = read(columns, {"label": ["cat", "dog"]})
    assert_array_equal(data.X, pixels[:3].reshape(3, -1), strict=True)
    assert data.image_shape == pixels.shape[1:]
    assert data.class_names[data.y].tolist() == ["dog", "cat", "dog"]
    assert data.notes[0] == "Left out columns beside the images: 'size'."


def test_a_second_column_of_labels_is_no_feature(read):
    columns = {"x": [0.5, 1, 2, 3], "fine": [0, 1, 0, 1], "coarse": [0, 1, 0, 1]}
    classes = {"fine": ["a", "b"], "coarse": ["c", "d"]}
    assert read(columns, classes, target="fine").X.shape == (4, 1)
    with pytest.raises(ValueError, match="--target"):
        read(columns, classes)


def test_ragged_lists_can_be_dropped(read):
    columns = {"x": [0.5, 1, 2], "tokens": [[1], [2, 3], []], "y": [0, 1, 0]}
    with pytest.raises(ValueError, match=r"'tokens' differ in length.*--drop"):
        read(columns, target="y")
    assert read(columns, target="y", drop=["tokens"]).X.shape == (3, 1)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (png(PIXELS[1, :1]), r"row 2 has size \(1, 5\)"),
        ({"bytes": b"junk", "path": "a"}, "an image in row 2"),
        ({"bytes": None, "path": "a"}, "row 2 holds no image"),
    ],
)
def test_bad_images_are_refused(read, second, cause):
    with pytest.raises(ValueError, match=cause):
        read({"img": [png(PIXELS[0]), second], "label": [0, 1]}, target="label")


def test_a_file_that_is_not_parquet(tmp_path):
    (tmp_path / "data.parquet").write_text("x,y\n1,2\n")
    with pytest.raises(ValueError, match=r"data\.parquet: not readable as Parquet"):
        read_path(tmp_path / "data.parquet")
