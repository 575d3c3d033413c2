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
