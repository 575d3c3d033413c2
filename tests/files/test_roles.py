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
