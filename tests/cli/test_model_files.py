"""Model files hold no pickle, appear whole, and stay readable.

The folder `tests/saved/model_file_N` has models that were saved when format N was current, their
training rows and their predictions. Never write them again.
"""

import errno
import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.datasets import dump_svmlight_file

from tests.cli.running import X, y

SAVED = Path(__file__).parents[1] / "saved"
FORMATS = sorted(int(path.name.removeprefix("model_file_")) for path in SAVED.glob("model_file_*"))


def header_of(path):
    with np.load(path) as archive:
        return json.loads(archive["header"].tobytes())


@pytest.mark.parametrize(
    "flags", ["", "--kernel rbf", "--kernel poly --landmarks 40", "--select 2"]
)
@pytest.mark.parametrize("name", ["iris.csv --target kind", "iris.npz", "iris.svm"])
def test_every_model_is_saved_without_a_pickle(cli, flags, name):
    np.savez("iris.npz", X=X, y=y)
    dump_svmlight_file(sp.hstack([sp.csr_matrix(X), sp.csr_matrix((150, 200))]), y, "iris.svm")
    file = name.split()[0]
    found = cli(f"fit {name} {flags} --model m --test {file} --json")
    with np.load("m", allow_pickle=False) as archive:
        assert all(archive[key].dtype != object for key in archive)
    predicted = cli(f"predict m {file}").predicted.astype(str)
    assert np.mean(predicted == np.array(found["classes"])[y]) == found["accuracy"] > 0.9


@pytest.mark.parametrize("kind", ["linear", "kernel"])
@pytest.mark.parametrize("version", FORMATS)
def test_model_files_of_every_format_still_predict(cli, kind, version):
    folder = SAVED / f"model_file_{version}"
    found = cli(f"predict {folder}/{kind}.model {folder}/rows.csv")
    pd.testing.assert_frame_equal(found, pd.read_csv(folder / f"{kind}.csv"), atol=1e-9)


@pytest.mark.parametrize("kind", ["linear", "kernel"])
@pytest.mark.parametrize("version", FORMATS)
def test_a_model_file_has_its_typicality_or_says_why_not(cli, kind, version):
    folder = SAVED / f"model_file_{version}"
    command = f"predict {folder}/{kind}.model {folder}/rows.csv"
    if version >= 3 and kind == "linear":
        expected = pd.read_csv(folder / "typicality.csv")
        pd.testing.assert_frame_equal(cli(f"{command} --typicality"), expected, atol=1e-9)
        return
    reason = "an earlier release" if version < 3 else "has a kernel"
    cli(command)
    for said in (cli.errors, cli(f"{command} --typicality", 1)):
        assert "has no typicality" in said
        assert reason in said


def test_a_model_of_too_few_rows_for_a_typicality_is_still_saved(cli):
    np.savez("few.npz", X=X[[0, 1, 50]], y=y[[0, 1, 50]])
    cli("fit few.npz --test few.npz --model m")
    assert "has no typicality: too few rows" in cli("predict m few.npz --typicality", 1)


def test_a_model_file_of_wide_data_is_small_and_holds_no_row(cli):
    rng, labels = np.random.default_rng(0), np.arange(200) % 2
    rows = rng.normal(size=(200, 6000)) + 0.2 * labels[:, None]
    np.savez("wide.npz", X=rows[:160], y=labels[:160])
    np.savez("new.npz", X=np.vstack([rows[160:], 1.2 * rows[-1]]), y=np.arange(41) % 2)
    cli("fit wide.npz --alpha 1000 --test new.npz --model m")
    assert Path("m").stat().st_size < 3e6
    assert rows[0, :4].tobytes() not in Path("m").read_bytes()
    *members, stranger = cli("predict m new.npz --typicality").typicality
    assert stranger < 1e-6 < min(members)


def test_every_format_up_to_the_present_one_has_saved_models(cli):
    cli("fit iris.csv --target kind --model m")
    assert list(range(1, header_of("m")["format"] + 1)) == FORMATS


def test_bad_model_files_are_named(cli):
    cli("fit iris.csv --target kind --model m")
    Path("cut").write_bytes(Path("m").read_bytes()[:-40])
    assert "cut is not a whole model file" in cli("predict cut iris.csv", 1)
    with zipfile.ZipFile("m") as whole, zipfile.ZipFile("part", "w") as part:
        part.writestr("header.npy", whole.read("header.npy"))
    assert "a model file, part; is it damaged" in cli("predict part iris.csv", 1)
    assert f"none: {os.strerror(errno.ENOENT)}" in cli("predict none iris.csv", 1)


def test_a_model_file_of_a_later_format(cli):
    cli("fit iris.csv --target kind --model m")
    header = json.dumps(header_of("m") | {"format": FORMATS[-1] + 1})
    with np.load("m") as archive:
        np.savez("later.npz", **{**archive, "header": np.frombuffer(header.encode(), np.uint8)})
    assert "later.npz was saved by a later release" in cli("predict later.npz iris.csv", 1)


def test_a_model_file_with_a_damaged_directory(cli):
    cli("fit iris.csv --target kind --model m")
    Path("bad").write_bytes(Path("m").read_bytes().replace(b"PK\x01\x02", b"PK\0\0"))
    assert "bad is not a whole model file" in cli("predict bad iris.csv", 1)
