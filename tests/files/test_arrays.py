import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import savemat
from sklearn.datasets import dump_svmlight_file

from tests.files.reading import read_path

X = np.array([[0, 0, 0], [1.5, 0, 0], [0, 2, 0], [0, 0, 3]])
y = np.array([0, 1, 0, 1])
WORDS = ["oak", "birch", "oak", "birch"]


def assert_holds(data, labels=y):
    assert_array_equal(data.X.toarray() if sparse.issparse(data.X) else data.X, X)
    assert_array_equal(data.class_names[data.y], np.asarray(labels).astype(str))


@pytest.fixture
def npz(tmp_path):
    def npz(**arrays):
        np.savez(tmp_path / "data.npz", **arrays)
        return tmp_path / "data.npz"

    return npz


def test_npz_with_every_optional_array(npz):
    path = npz(X=X, y=y, class_names=["oak", "birch"], groups=[5, 5, 6, 6], is_test=y, age=y)
    data = read_path(path)
    assert_holds(data, WORDS)
    assert_array_equal(data.groups, [5, 5, 6, 6])
    assert data.is_test.tolist() == [False, True, False, True]
    assert data.notes == ("Left out the arrays 'age'.",)


def test_target_names_the_array_of_labels(npz):
    assert_holds(read_path(npz(data=X, y=y, tree=WORDS), target="tree"), WORDS)


def test_one_hot_labels_and_samples_in_columns_are_noted(npz):
    data = read_path(npz(X=X.T, Y=np.eye(2)[y]))
    assert_holds(data)
    assert "one-hot" in data.notes[0]
    assert "last axis" in data.notes[1]


def test_images_in_a_training_and_a_test_part(npz):
    images = np.arange(24, dtype=np.uint8).reshape(4, 2, 3)
    data = read_path(npz(x_train=images[:3], y_train=y[:3], x_test=images[3:], y_test=y[3:]))
    assert_array_equal(data.X, images.reshape(4, 6), strict=True)
    assert data.image_shape == (2, 3)
    assert data.is_test.tolist() == [False, False, False, True]


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_sparse_npz(tmp_path, npz, kind):
    sparse.save_npz(tmp_path / "parts.npz", kind(X))
    with np.load(tmp_path / "parts.npz") as parts:
        data = read_path(npz(y=y, **parts))
    assert data.X.format == "csr"
    assert data.notes == ()
    assert_holds(data)


BAD_INDEX = {"format": "csc", "shape": (4, 1), "data": [1.0], "indices": [99], "indptr": [0, 1]}


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"a": X, "b": y}, "found no labels .* holds 'a', 'b'"),
        ({"y": y}, "found no features"),
        ({"X": X, "y": [0, 1]}, r"2 labels for features of shape \(4, 3\)"),
        ({"X": X, "y": np.ones((4, 2))}, "exactly one label"),
        ({"X": np.where(X == 2, np.nan, X), "y": y}, "NaN or infinity, first in row 3"),
        ({"X": X * 1j, "y": y}, "real numbers"),
        ({"X": X, "y": [0, 1, np.nan, 1]}, "one is nan"),
        ({"X": X, "y": y.astype(object)}, "plain arrays, at 'y'"),
        ({"X": X, "y": y, "groups": [1]}, "1 values in the groups for 4 rows"),
        ({"X": X, "y": y, "is_test": [0, 1, 2, 0]}, "is_test must hold only"),
        ({"y": y, **BAD_INDEX}, "not readable as a sparse matrix"),
    ],
)
def test_bad_arrays_are_refused(npz, arrays, cause):
    with pytest.raises(ValueError, match=rf"data\.npz: .*{cause}"):
        read_path(npz(**arrays))


def test_an_option_without_effect_is_refused(npz):
    with pytest.raises(ValueError, match=r"--drop does not apply to a \.npz file"):
        read_path(npz(X=X, y=y), drop=["a"])


@pytest.mark.parametrize(
    ("variables", "labels"),
    [
        ({"fea": X, "gnd": y[:, None] + 1.0}, y + 1),
        ({"fea": sparse.csc_matrix(X), "gnd": y}, y),
        ({"X": X, "Y": WORDS}, WORDS),
        ({"X": X, "Y": np.array(WORDS, dtype=object), "about": {"year": 1}}, WORDS),
    ],
)
def test_classic_mat(tmp_path, variables, labels):
    savemat(tmp_path / "data.MAT", variables, appendmat=False)
    assert_holds(read_path(tmp_path / "data.MAT"), labels)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_mat_version_7_3(tmp_path, is_sparse):
    h5py = pytest.importorskip("h5py")
    path = tmp_path / "data.mat"
    with h5py.File(path, "w", userblock_size=512) as file:
        if is_sparse:
            matrix, group = sparse.csc_matrix(X), file.create_group("fea")
            group.attrs["MATLAB_sparse"] = np.uint64(len(X))
            group["data"] = matrix.data
            group["ir"], group["jc"] = matrix.indices.astype("u8"), matrix.indptr.astype("u8")
        else:
            file["fea"] = X.T
        file["gnd"] = y[None].astype(float)
        cells = file.create_dataset("tree", (1, 4), dtype=h5py.ref_dtype)
        cells.attrs["MATLAB_class"] = np.bytes_("cell")
        for index, word in enumerate(WORDS):
            text = file.create_dataset(f"#refs#/{index}", data=[[ord(c)] for c in word], dtype="u2")
            text.attrs["MATLAB_class"] = np.bytes_("char")
            cells[0, index] = text.ref
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")

    assert_holds(read_path(path))
    assert_holds(read_path(path, target="tree"), WORDS)
    assert sparse.issparse(read_path(path).X) == is_sparse


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_a_truncated_file_is_refused(tmp_path, suffix):
    path = tmp_path / f"data{suffix}"
    savemat(path, {"X": X, "y": y}) if suffix == ".mat" else np.savez(path, X=X, y=y)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match=f"data{suffix}: .*cut short"):
        read_path(path)


def test_libsvm_is_known_by_its_content(tmp_path):
    dump_svmlight_file(X, y, str(tmp_path / "data.txt"), comment="trees")
    data = read_path(tmp_path / "data.txt")
    assert sparse.issparse(data.X)
    assert_holds(data)


def test_full_libsvm_rows_become_dense(tmp_path):
    (tmp_path / "data").write_text("+1 1:2 2:3\n-1 1:4\n+1 1:5 2:6\n")
    assert_array_equal(
        read_path(tmp_path / "data").X, np.array([[2.0, 3], [4, 0], [5, 6]]), strict=True
    )


def test_broken_libsvm_is_refused(tmp_path):
    (tmp_path / "data").write_text("1 1:2 2:3\n2 1:")
    with pytest.raises(ValueError, match="not readable as LIBSVM"):
        read_path(tmp_path / "data")


FEATURES, CLASSES = ["tall", "wide", "deep"], ["oak", "birch", "ash"]
NINE = np.random.default_rng(0).normal(size=(9, 3)) + 9 * np.eye(3)[np.arange(9) % 3]


def test_the_only_matrix_that_fits_the_labels_is_the_features(npz):
    assert_holds(data := read_path(npz(spectra=X, y=y, age=y, other=np.eye(2))))
    assert "Took 'spectra' for the features" in data.notes[0]
    with pytest.raises(ValueError, match=r"found no features.*'spectra', 'raw'"):
        read_path(npz(spectra=X, raw=X, y=y))


@pytest.mark.parametrize("first", [0, 1])
def test_arrays_of_text_name_the_features_and_the_classes_by_their_lengths(npz, first):
    data = read_path(npz(X=X, y=y + first, a=["oak", "birch"], b=FEATURES, c=list("wxyz")))
    assert_holds(data, WORDS)
    assert data.schema.feature_names == FEATURES


def test_names_of_one_length_are_told_apart_by_their_own_or_left_out(cli, npz):
    labels, cells = np.arange(9) % 3 + 1, np.array([FEATURES, CLASSES], object)
    assert read_path(npz(X=NINE, y=labels, a=FEATURES, b=CLASSES)).schema is None
    savemat("a.mat", {"X": NINE, "y": labels, "VarLabels": cells[0], "ClassLabels": cells[1]})
    # The test file has only codes, of two classes, and its features in another order.
    savemat("b.mat", {"X": NINE[1:3, ::-1], "y": labels[1:3], "VarLabels": cells[0, ::-1]})
    found = cli("fit a.mat --alpha 1 --test b.mat --model m --json")
    assert (found["features"], found["classes"], found["accuracy"]) == (FEATURES, CLASSES, 1)
    assert cli("predict m b.mat").predicted.tolist() == CLASSES[1:]


def test_libsvm_files_agree_on_the_base_that_a_comment_states(cli):
    labels, empty = np.arange(9) % 3, np.zeros((9, 1))
    dump_svmlight_file(np.c_[empty, NINE], labels, "train", comment="trees")
    dump_svmlight_file(np.c_[empty + 1, NINE], labels, "zero")
    dump_svmlight_file(np.c_[empty, NINE], labels, "one", zero_based=False, comment="trees")
    for name in ("zero", "one"):
        assert cli(f"fit train --alpha 1 --test {name} --json")["accuracy"] == 1
    assert "it has the index 0" in cli("fit one --alpha 1 --test zero", 1)
