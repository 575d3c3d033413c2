"""Which columns are features, and which cells are labels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

X = np.random.default_rng(0).normal(size=(60, 2)).round(2)
KINDS = np.repeat(["ash", "elm", "oak"], 20)
FRAME = pd.DataFrame(X, columns=["tall", "wide"]).assign(kind=KINDS)
ROWS = np.arange(60)


def beside(name, cells):
    return FRAME.assign(**{name: cells}).to_csv(index=False)


BOOKKEEPING = {
    "": [f"QC{n % 6}" for n in ROWS],
    "Sample Number": ROWS % 20 + 1,
    "Individual ID": [f"N{n % 10}A" for n in ROWS],
    "ID": 7_000_000 + 37 * (ROWS * 7 % 31),
    "Comments": np.where(ROWS % 3, "No blood sample.", "Nest never observed."),
    "seen": np.where(ROWS % 5, "", np.where(ROWS % 2, "bark was badly torn", "fell in the storm")),
    "Date Egg": 20240101 + ROWS % 9,
}


@pytest.mark.parametrize(("name", "cells"), BOOKKEEPING.items(), ids=BOOKKEEPING)
def test_bookkeeping_is_left_out_and_listed(read, name, cells):
    data = read(beside(name, cells), encode=True)
    assert_array_equal(data.X, X)
    assert repr(name) in data.notes[0]


@pytest.mark.parametrize(
    ("name", "cells"),
    [("rep", ROWS % 2), ("NO", ROWS % 7), ("lipid", ROWS * 7 % 61), ("Sample mass", ROWS % 9)],
)
def test_measurements_with_such_names_stay(read, name, cells):
    assert_array_equal(read(beside(name, cells), encode=True).X[:, 2], cells)


def test_a_left_out_column_can_be_asked_for(read):
    data = read(beside("Sample Number", ROWS % 20), use=["sample number"])
    assert_array_equal(data.X[:, 2], ROWS % 20)
    with pytest.raises(ValueError, match="neither numbers nor a few categories: 'name'"):
        read(beside("name", [f"tree {n}" for n in ROWS]), use=["name"])


def test_one_run_names_every_column_that_is_wrong(read):
    frame = FRAME.astype(object)
    frame.loc[3, "tall"], frame.loc[8, "wide"] = "l.5", "broken"
    with pytest.raises(ValueError, match=r"line 5 has 'l.5' in column 'tall'.*line 10.*'wide'"):
        read(frame.to_csv(index=False))


def test_a_raised_digit_keeps_two_names_apart(read):
    data = read(FRAME.set_axis(["x2", "x²", "kind"], axis=1).to_csv(index=False))
    assert data.schema.feature_names == ["x2", "x²"]


def test_labels_that_are_written_once_are_filled_down(read):
    data = read(beside("kind", np.where(ROWS % 20, "", KINDS)))
    assert_array_equal(data.class_names[data.y], KINDS)
    assert "filled down into the 57 empty cells" in data.notes[0]


def test_labels_that_are_missing_here_and_there_are_not_filled(read):
    data = read(beside("kind", np.where(ROWS % 4, "", KINDS)))
    assert_array_equal(data.X, X[::4])


def test_ids_or_counts_are_not_classes(read):
    with pytest.raises(ValueError, match="50 different labels in 60 rows"):
        read(beside("kind", [f"S{n % 50}" for n in ROWS]))
    counts = np.random.default_rng(0).lognormal(3, 2, 2000).astype(int)
    assert len(set(counts)) < len(counts) / 4
    with pytest.raises(ValueError, match="different labels in 2000 rows"):
        read("x,kind\n" + "".join(f"{n % 7},{count}\n" for n, count in enumerate(counts)))


@pytest.mark.parametrize("name", BOOKKEEPING)
def test_a_note_on_a_left_out_column_names_the_flag_that_keeps_it(read, name):
    content = beside(name, BOOKKEEPING[name])
    assert "--use" in read(content, encode=True).notes[0]
    assert read(content, use=["4"]).schema.columns[-1].name == name


def test_a_mostly_empty_column_can_be_asked_for(read):
    cells = np.where(ROWS % 3, np.nan, ROWS % 7)
    assert_array_equal(read(beside("age", cells), use=["age"], impute=True).X[:, 2], cells)


@pytest.mark.parametrize("spelling", ["${:,}", "{:,} €", "USD {:,}"])
def test_money_with_three_digits_after_a_comma_is_thousands(read, spelling):
    prices = ROWS * 7 % 61 * 1111
    frame = pd.DataFrame({"price": map(spelling.format, prices), "kind": KINDS})
    data = read(frame.to_csv(index=False))
    assert_array_equal(data.X[:, 0], prices)
    assert "--decimal" in data.notes[0]
    assert_array_equal(read(frame.to_csv(index=False), decimal=",").X[:, 0], prices / 1000)


@pytest.mark.parametrize(
    ("name", "cells"),
    [("score", ROWS / 7), ("mass index", ROWS / 7), ("cost", [f"${n * 7 % 61}" for n in ROWS])],
)
def test_a_dropped_measurement_does_not_name_the_rows(cli, name, cells):
    FRAME.assign(**{name: cells}).to_csv("a.csv", index=False)
    cli(f"fit a.csv --target kind --drop '{name}' --alpha 1 --model m")
    assert cli("predict m a.csv").columns[0] == "predicted"


@pytest.mark.parametrize(("name", "cells"), [("tag", [f"T{n}" for n in ROWS]), ("No", ROWS + 5)])
def test_a_dropped_id_still_names_the_rows(read, name, cells):
    assert read(beside(name, cells), drop=[name]).schema.identifier == name


def test_a_value_that_marks_exactly_one_class_gives_it_away(read):
    suppliers = np.where(KINDS == "oak", "C", np.array(["A", "B"])[ROWS % 2])
    assert "away by itself: 'from'" in read(beside("from", suppliers), encode=True).doubts[0]
    for row, supplier in ((0, "C"), (59, "A")):
        assert not read(
            beside("from", np.where(row == ROWS, supplier, suppliers)), encode=True
        ).doubts


def test_classes_that_were_cut_from_a_column_are_told_from_classes_that_lie_far_apart(read):
    def is_noted(values):
        return bool(read(beside("score", values.round(3))).doubts)

    noise = np.random.default_rng(0).normal(size=(10, 60))
    assert not any(is_noted(values + 8 * (ROWS // 20)) for values in noise)
    assert sum(is_noted(np.sort(values)) for values in noise) >= 8
