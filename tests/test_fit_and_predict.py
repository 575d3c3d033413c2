"""From a file to a model, a report and predictions."""

import io
import json
import os
import shutil
import subprocess
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import dump_svmlight_file, load_iris
from sklearn.impute import SimpleImputer
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline

from srda_kz import SRDAKaczmarz, _cli
from srda_kz._files.formats import source
from srda_kz._tabular import storage

X, y = load_iris(return_X_y=True)
NAMES = np.array(["ash", "elm", "oak"])
FRAME = pd.DataFrame(X, columns=list("abcd")).assign(kind=NAMES[y], plot=np.arange(150) % 10)
FRAME.insert(0, "Id", [f"{n:04}" for n in range(150)])
SAVED = Path(__file__).parent / "saved"


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    FRAME.drop(columns="plot").to_csv("iris.csv", index=False)

    def cli(command, status=0):
        assert _cli.main(command.split()) == status, capsys.readouterr().err
        output, errors = capsys.readouterr()
        if status:
            return errors
        if "--json" in command:
            return json.loads(output)
        is_table = output and not command.startswith("fit")
        return pd.read_csv(io.StringIO(output), dtype={"Id": str}) if is_table else output

    return cli


def test_scores_are_cross_validated_with_the_preparation_inside_the_folds(cli):
    gappy = np.where(np.random.default_rng(0).random(X.shape) < 0.2, np.nan, X)
    pd.DataFrame(gappy, columns=list("abcd")).assign(kind=NAMES[y]).to_csv("gaps.csv", index=False)
    found = cli("fit gaps.csv --target last --json")
    pipeline = make_pipeline(SimpleImputer(strategy="median"), SRDAKaczmarz("auto"))
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    assert found["accuracy"] == np.mean(cross_val_predict(pipeline, gappy, y, cv=folds) == y)
    assert (found["n_samples"], found["features"], found["baseline"]) == (150, list("abcd"), 1 / 3)
    assert "Confusion" in cli("fit gaps.csv --target 5")


def test_groups_are_held_out_whole(cli):
    rng, person = np.random.default_rng(0), np.arange(200) // 10
    frame = pd.DataFrame(rng.normal(size=(20, 30))[person] + 0.1 * rng.normal(size=(200, 30)))
    frame.add_prefix("x").assign(who=person, kind=person % 2).to_csv("people.csv", index=False)
    assert cli("fit people.csv --target kind --drop who,x0 --json")["accuracy"] == 1
    assert cli("fit people.csv --target kind --groups who --json")["accuracy"] < 0.8


def test_a_test_file_in_another_order_and_spelling(cli):
    FRAME[::2].to_csv("train.csv", index=False)
    test = FRAME[1::2].assign(kind=lambda f: f.kind.str.upper().replace("OAK", "yew"))
    test[test.columns[::-1]].to_csv("test.csv", index=False)
    found = cli("fit train.csv --target kind --drop plot --test test.csv --json")
    right = SRDAKaczmarz("auto").fit(X[::2], y[::2]).predict(X[1::2]) == y[1::2]
    assert found["accuracy"] == np.mean(right & (y[1::2] < 2))
    assert "count as missed: 'yew'" in found["notes"][-1]


def test_predict_and_transform_match_columns_by_name(cli):
    cli("fit iris.csv --target kind --model iris.model")
    FRAME[["d", "c", "plot", "Id", "b", "a"]].rename(columns={"a": "A"}).to_csv(
        "new.csv", index=False
    )
    model, found = SRDAKaczmarz("auto").fit(X, y), cli("predict iris.model new.csv")
    assert list(found) == ["Id", "predicted", *NAMES]
    assert_array_equal(found[["Id", "predicted"]].T, [FRAME.Id, NAMES[model.predict(X)]])
    assert_allclose(found[NAMES], model.predict_proba(X), atol=1e-12)
    cli("transform iris.model new.csv --output out.csv")
    assert_allclose(pd.read_csv("out.csv").iloc[:, 1:], model.transform(X), atol=1e-12)
    FRAME.set_index("Id")[list("abcd")].T.to_csv("turned.csv")
    assert_allclose(cli("predict iris.model turned.csv")[NAMES], found[NAMES])

    FRAME[["a", "c"]].to_csv("short.csv", index=False)
    before = Path("out.csv").read_bytes()
    assert "needs the columns 'b', 'd'" in cli("predict iris.model short.csv --output out.csv", 1)
    assert Path("out.csv").read_bytes() == before


def test_gaps_and_unseen_categories_do_not_stop_it(cli):
    FRAME.assign(plot=np.array(["north", "south"])[FRAME["plot"] % 2]).to_parquet("a.parquet")
    cli("fit a.parquet --target kind --model m")
    Path("new.csv").write_text("a,b,c,d,plot\n5,3.4,1.5,.2,west\n6.6,?,5.5,2.1,\n,,,,NORTH\n")
    assert cli("predict m new.csv").predicted.tolist() == ["ash", "oak", "elm"]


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


def test_mistakes_get_a_suggestion_or_the_cause(cli):
    assert "did you mean 'kind'" in cli("fit iris.csv --target knd", 1)
    assert "overwrite the data" in cli("fit iris.csv --target kind --model iris.csv", 1)
    assert "more than the 4 features" in cli("fit iris.csv --target kind --select 9", 1)


def test_predict_works_in_bounded_memory(cli, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_SIZE", 2**17)
    monkeypatch.setattr("srda_kz._files.formats.delimited.LEAST_POLARS_SIZE", 2**14)
    cli("fit iris.csv --target kind --model m")
    peaks = []
    for copies in (100, 100, 400):
        pd.concat([FRAME] * copies).to_csv("long.csv", index=False)
        tracemalloc.start()
        cli("predict m long.csv --output out.csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]
    assert pd.read_csv("out.csv", dtype=str).Id.tolist() == FRAME.Id.tolist() * 400


def test_names_stay_text_in_the_report_and_the_output(cli, tmp_path):
    script = "<script>document.title='ran'</script>"
    odd = FRAME.assign(kind=np.array(["=1+1", script, "$\\frac{$"])[y]).rename(
        columns={"a": "<i>$x^$"}
    )
    odd.to_csv("odd.csv", index=False)
    cli("fit odd.csv --target kind --model m --report report.html")
    assert cli("predict m odd.csv").predicted[0] == "'=1+1"
    page = Path("report.html").read_text("utf-8")
    assert page.count('role="img"') == 4
    assert "src=" not in page
    assert "Wilks" in page
    if not (browser := shutil.which("chromium")):
        pytest.skip("needs Chromium")
    quiet = ["background-networking", "component-update", "sync", "gpu", "quic"]
    flags = [
        "--headless",
        "--no-first-run",
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
    ]
    flags += [f"--disable-{what}" for what in quiet] + ["--no-sandbox"] * (os.geteuid() == 0)
    command = [browser, *flags, (tmp_path / "report.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert "&lt;script&gt;" in shown
    assert "<script" not in shown
    assert "<i>" not in shown


def test_a_model_file_with_a_damaged_directory(cli):
    cli("fit iris.csv --target kind --model m")
    Path("bad").write_bytes(Path("m").read_bytes().replace(b"PK\x01\x02", b"PK\0\0"))
    assert "damaged" in cli("predict bad iris.csv", 1)
    assert "none: No such file" in cli("predict none iris.csv", 1)


def test_the_decimal_mark_of_the_training_file_is_not_forced_on_another_kind(cli):
    FRAME.drop(columns="plot").to_csv("commas.csv", index=False, sep=";", decimal=",")
    cli("fit commas.csv --target kind --model m")
    row = pd.DataFrame([[5.125, 3.375, 1.125, 1.001]], columns=list("abcd"))
    row.to_csv("new.csv", index=False)
    row.to_excel("new.xlsx", index=False)
    row.to_csv("alike.csv", index=False, sep=";", decimal=",")
    expected = SRDAKaczmarz("auto").fit(X, y).transform(row.to_numpy())
    for name in ("new.csv", "new.xlsx", "alike.csv"):
        assert_allclose(cli(f"transform m {name}"), expected)
    cli("fit iris.csv --target kind --model m")
    assert "--decimal" in cli("predict m alike.csv", 1)


@pytest.mark.parametrize(
    ("trained", "new", "flags"),
    [
        ("a (cm),b c,c,d,kind\n", "a..cm.,b.c,c,d\n", ""),
        ("a,a,c,d,kind\n", "a,a,c,d\n", ""),
        ("a,b,c,d,kind\n", "", "--no-header"),
        ("", "", ""),
    ],
)
def test_one_new_row_under_other_headers(cli, trained, new, flags):
    Path("old.csv").write_text(trained + FRAME[[*"abcd", "kind"]].to_csv(index=False, header=False))
    cli("fit old.csv --target last --model m")
    Path("new.csv").write_text(new + "5.1,3.5,1.4,0.2\n")
    expected = SRDAKaczmarz("auto").fit(X, y).transform(X[:1])
    assert_allclose(cli(f"transform m new.csv {flags}"), expected)


def test_results_can_be_tied_to_their_rows(cli, capsys):
    cli("fit iris.csv --target kind --model m")
    Path("new.csv").write_text("tree,a,b,c,d\nby the gate,5,3,1,.2\nby the pond,7,3,6,2\n")
    assert cli("predict m new.csv").tree.tolist() == ["by the gate", "by the pond"]
    Path("new.csv").write_text("a,b,c,d\n5,3,1,.2\n,,,\n7,3,6,2\n")
    assert _cli.main(["predict", "m", "new.csv"]) == 0
    assert "from line 4 on" in capsys.readouterr().err


def test_a_category_that_a_gap_turned_into_a_float(cli):
    grades = np.array(["1", "2", "3+"])[y]
    FRAME[["b", "kind"]].assign(grade=grades).to_csv("grades.csv", index=False)
    cli("fit grades.csv --target kind --model m")
    Path("new.csv").write_text("b,grade\n3,2\n3,2.0\n")
    assert len(cli("predict m new.csv").drop_duplicates()) == 1


def test_flags_that_concern_two_files_or_two_columns(cli):
    FRAME.to_excel("book.xlsx", index=False)
    cli("fit book.xlsx --sheet 1 --target kind --drop plot --test iris.csv")
    assert "each class lies in one" in cli("fit iris.csv --target kind --groups kind", 1)
    FRAME.kind[:99].to_csv("labels.csv", index=False)
    assert "99 labels for 150 rows" in cli("fit iris.csv --labels labels.csv", 1)
