"""Model files hold no pickle, appear whole, and stay readable.

The folder `tests/saved/model_file_N` has models that were saved when format N was current, their
training rows and their predictions. Never write them again.
"""

import os
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.datasets import dump_svmlight_file

from srda_kz._tabular import storage
from tests.cli.running import X, y

SAVED = Path(__file__).parents[1] / "saved"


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
@pytest.mark.parametrize("version", range(1, storage.FILE_FORMAT + 1))
def test_model_files_of_every_format_still_predict(cli, kind, version):
    folder = SAVED / f"model_file_{version}"
    found = cli(f"predict {folder}/{kind}.model {folder}/rows.csv")
    pd.testing.assert_frame_equal(found, pd.read_csv(folder / f"{kind}.csv"), atol=1e-9)


def test_bad_model_files_are_named(cli, monkeypatch):
    cli("fit iris.csv --target kind --model m")
    Path("cut").write_bytes(Path("m").read_bytes()[:-40])
    assert "not a whole model file" in cli("predict cut iris.csv", 1)
    with zipfile.ZipFile("m") as whole, zipfile.ZipFile("part", "w") as part:
        part.writestr("header.npy", whole.read("header.npy"))
    assert "damaged" in cli("predict part iris.csv", 1)
    monkeypatch.setattr(storage, "FILE_FORMAT", 0)
    assert "later release" in cli("predict m iris.csv", 1)
    monkeypatch.setattr(np, "savez", lambda *args, **arrays: os.read(-1, 1))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    cli("fit iris.csv --target kind --model m", 1)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_model_file_with_a_damaged_directory(cli):
    cli("fit iris.csv --target kind --model m")
    Path("bad").write_bytes(Path("m").read_bytes().replace(b"PK\x01\x02", b"PK\0\0"))
    assert "damaged" in cli("predict bad iris.csv", 1)
    assert "none: No such file" in cli("predict none iris.csv", 1)
