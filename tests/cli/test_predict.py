"""`srda-kz predict` and `srda-kz transform`."""

import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import dump_svmlight_file

from srda_kz import SRDAKaczmarz
from srda_kz.inspection import typicality
from tests.cli.running import FRAME, NAMES, X, y


def test_predict_and_transform_match_columns_by_name(cli):
    cli("fit iris.csv --target kind --model iris.model")
    FRAME[["d", "c", "plot", "Id", "b", "a"]].rename(columns={"a": "A"}).to_csv(
        "new.csv", index=False
    )
    model, found = SRDAKaczmarz("auto", random_state=0).fit(X, y), cli("predict iris.model new.csv")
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


@pytest.mark.exhaustive
def test_predict_works_in_bounded_memory(cli, limits):
    limits(text_block=2**17, small_text=2**14)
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


def test_the_decimal_mark_of_the_training_file_is_not_forced_on_another_kind(cli):
    FRAME.drop(columns="plot").to_csv("commas.csv", index=False, sep=";", decimal=",")
    cli("fit commas.csv --target kind --model m")
    row = pd.DataFrame([[5.125, 3.375, 1.125, 1.001]], columns=list("abcd"))
    row.to_csv("new.csv", index=False)
    row.to_excel("new.xlsx", index=False)
    row.to_csv("alike.csv", index=False, sep=";", decimal=",")
    expected = SRDAKaczmarz("auto", random_state=0).fit(X, y).transform(row.to_numpy())
    for name in ("new.csv", "new.xlsx", "alike.csv"):
        assert_allclose(cli(f"transform m {name}"), expected)
    cli("fit iris.csv --target kind --model m")
    assert "--decimal" in cli("predict m alike.csv", 1)


@pytest.mark.parametrize(
    ("trained", "new", "flags"),
    [
        ("a (cm),b c,c,d,kind\n", "a..cm.,b.c,c,d\n", ""),
        ("x2,x²,c,d,kind\n", "X2,X²,C,D\n", ""),
        ("a,a,c,d,kind\n", "a,a,c,d\n", ""),
        ("a,b,c,d,kind\n", "", "--no-header"),
        ("", "", ""),
    ],
)
def test_one_new_row_under_other_headers(cli, trained, new, flags):
    Path("old.csv").write_text(trained + FRAME[[*"abcd", "kind"]].to_csv(index=False, header=False))
    cli("fit old.csv --target last --model m")
    Path("new.csv").write_text(new + "5.1,3.5,1.4,0.2\n")
    expected = SRDAKaczmarz("auto", random_state=0).fit(X, y).transform(X[:1])
    assert_allclose(cli(f"transform m new.csv {flags}"), expected)


def test_results_can_be_tied_to_their_rows(cli):
    cli("fit iris.csv --target kind --model m")
    Path("new.csv").write_text("tree,a,b,c,d\nby the gate,5,3,1,.2\nby the pond,7,3,6,2\n")
    assert cli("predict m new.csv").tree.tolist() == ["by the gate", "by the pond"]
    Path("new.csv").write_text("a,b,c,d\n5,3,1,.2\n,,,\n7,3,6,2\n")
    cli("predict m new.csv")
    assert "from line 4 on" in cli.errors


def test_a_category_that_a_gap_turned_into_a_float(cli):
    grades = np.array(["1", "2", "3+"])[y]
    FRAME[["b", "kind"]].assign(grade=grades).to_csv("grades.csv", index=False)
    cli("fit grades.csv --target kind --model m")
    Path("new.csv").write_text("b,grade\n3,2\n3,2.0\n")
    assert len(cli("predict m new.csv").drop_duplicates()) == 1


def test_predictions_carry_the_id_the_groups_and_the_kept_columns(cli):
    days = pd.date_range("2024-01-01", periods=150).strftime("%Y-%m-%d")
    frame = FRAME.assign(Id=[f"{n // 2:04}" for n in range(150)], code="007", note="=A1")
    frame.insert(0, "day", days)
    frame.to_csv("all.csv", index=False)
    found = cli("fit all.csv --target kind --groups plot --drop code --model m --json")
    assert found["features"] == list("abcd")
    cli("predict m all.csv --keep code,note --keep Kind --output out.csv")
    header, first, *_ = Path("out.csv").read_text().splitlines()
    assert header == "Id,plot,code,note,kind,predicted,ash,elm,oak"
    assert first.startswith("0000,0,007,'=A1,ash,ash,")
    assert list(cli("transform m all.csv --id day"))[:2] == ["day", "plot"]
    assert "--keep 'cod' is not a column" in cli("predict m all.csv --keep cod", 1)


def test_a_name_is_preferred_to_a_date_as_the_id(cli):
    frame = FRAME[[*"abcd", "kind"]].assign(tree=[f"by gate {n}" for n in range(150)])
    frame.insert(0, "day", pd.date_range("2024-01-01", periods=150).strftime("%Y-%m-%d"))
    frame.to_csv("dated.csv", index=False)
    cli("fit dated.csv --target kind --model m")
    assert cli("predict m dated.csv").columns[0] == "tree"


def test_a_named_id_is_not_a_feature(cli):
    FRAME[[*"abcd", "kind"]].assign(tag=np.arange(150) / 4).to_csv("tags.csv", index=False)
    assert cli("fit tags.csv --target kind --id tag --model m --json")["features"] == list("abcd")
    assert_array_equal(cli("predict m tags.csv").tag, np.arange(150) / 4)


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_a_column_in_another_unit_is_named(cli, factor):
    cli("fit iris.csv --target kind --model m")
    cli("predict m iris.csv")
    assert cli.errors == ""
    FRAME.assign(a=FRAME.a * factor)[:5].to_csv("new.csv", index=False)
    cli("predict m new.csv")
    assert "far outside the training range: 'a' in 5 of 5 rows" in cli.errors
    assert "'b'" not in cli.errors
    assert "far outside" in cli("fit iris.csv --target kind --test new.csv --json")["notes"][-1]


def test_rows_of_no_class_are_noted_and_the_flag_adds_their_typicality(cli, limits):
    limits(text_block=2**10, small_text=2**8)  # Rows are numbered across pieces.
    cli("fit iris.csv --target kind --model m")
    # The last row is within the range of every column, but has the petals of no iris.
    rows = np.vstack([X[:100], [5, 3, 6.5, 0.2]])
    pd.DataFrame(rows, columns=list("abcd")).to_csv("new.csv", index=False)
    plain = cli("predict m new.csv")
    assert "1 of 101 rows may belong to none of the classes" in cli.errors
    assert cli.errors.endswith("row 101.\n")
    found = cli("predict m new.csv --typicality")
    assert list(found) == [*plain, "typicality"]
    model = SRDAKaczmarz("auto", random_state=0).fit(X, y)
    expected = typicality(model, X, y, rows)[range(101), model.predict(rows)]
    assert_allclose(found.typicality, expected, rtol=1e-5)
    cli("transform m new.csv")
    assert cli.errors == ""


def test_typicality_follows_the_groups_of_the_fit(cli):
    FRAME.assign(plot=np.arange(150) // 5).to_csv("plots.csv", index=False)
    cli("fit plots.csv --target kind --groups plot --model m")
    groups = np.arange(150) // 5
    model = SRDAKaczmarz("auto", random_state=0).fit(X, y, groups=groups)
    found = cli("predict m plots.csv --typicality").typicality
    expected = typicality(model, X, y, X, groups=groups)[range(150), model.predict(X)]
    assert_allclose(found, expected, rtol=1e-5)


def test_the_columns_of_the_output_have_distinct_names(cli):
    kinds = np.array(["predicted", "Id", "typicality"])[y]
    FRAME.drop(columns="plot").assign(kind=kinds).to_csv("clash.csv", index=False)
    cli("fit clash.csv --target kind --model m")
    FRAME.assign(predicted_2=0).to_csv("new.csv", index=False)
    assert list(cli("predict m new.csv")) == [
        "Id",
        "predicted",
        "Id_2",
        "predicted_2",
        "typicality",
    ]
    cli("predict m new.csv --keep predicted_2 --typicality --output out.csv")
    header = Path("out.csv").read_text().splitlines()[0]
    assert header == "Id,predicted_2,predicted,Id_2,predicted_3,typicality_2,typicality"


def test_detection_limits_are_read_as_in_the_training_file(cli):
    cli("fit iris.csv --target kind --model m")
    Path("limits.csv").write_text("a,b,c,d\n5,3,1,<0.4\n5,3,1,< LOD\n5,3,1,n.d.\n5,3,1,2\n")
    Path("numbers.csv").write_text("a,b,c,d\n5,3,1,0.2\n5,3,1,0.05\n5,3,1,0.05\n5,3,1,2\n")
    expected = cli("transform m numbers.csv")
    assert_allclose(cli("transform m limits.csv"), expected)
    assert "1 cell of 'n.d.' as not detected" in cli.errors


def test_one_run_names_every_column_that_is_wrong(cli):
    cli("fit iris.csv --target kind --model m")
    Path("new.csv").write_text("a,b,c,d\n5,three,1,0.2\n5,3,1,O.2\n")
    error = cli("predict m new.csv", 1)
    assert "line 2 has 'three' in column 'b'" in error
    assert "line 3 has 'O.2' in column 'd'" in error


@pytest.mark.parametrize("zero_based", [False, True])
def test_libsvm_rows_follow_the_base_of_the_training_file(cli, zero_based):
    dump_svmlight_file(X, y, "train.svm", zero_based=zero_based)
    cli("fit train.svm --model m")
    # These rows show no base, as they lack the first feature, and the comment shows a false one.
    rows = X * [0, 1, 1, 1]
    dump_svmlight_file(rows, y, "new.svm", zero_based=zero_based, comment="class 0: ash")
    model = SRDAKaczmarz("auto", random_state=0).fit(X, y)
    assert_allclose(cli("transform m new.svm"), model.transform(rows), atol=1e-9)
    assert cli("fit train.svm --test new.svm --json")["accuracy"] == model.score(rows, y)


@pytest.mark.exhaustive
def test_redirected_output_is_utf8_whatever_the_code_page(cli):
    FRAME.assign(kind=np.array(["α", "β", "é"])[y]).to_csv("greek.csv", index=False)
    cli("fit greek.csv --target kind --model m")
    cli("predict m greek.csv --output out.csv")
    command = [sys.executable, "-m", "srda_kz", "predict", "m", "greek.csv"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    output = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    assert "α" in output.decode()
    assert output.splitlines() == Path("out.csv").read_bytes().splitlines()
