"""Results below or above what an instrument can measure."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal


def table(cells, separator=","):
    rows = [[str(n % 5), cell, "ab"[n % 2]] for n, cell in enumerate(cells)]
    return "".join(separator.join(row) + "\n" for row in [["x", "lead", "kind"], *rows])


@pytest.mark.parametrize("n_below", [1, 10, 27])
def test_a_stated_limit_is_halved_however_many_cells_have_it(read, n_below):
    data = read(table(["<0.2"] * n_below + ["1.5"] * (30 - n_below)), encode=True)
    assert_array_equal(data.X[:, 1], [0.1] * n_below + [1.5] * (30 - n_below))
    assert data.notes[0].startswith(f"Read {n_below} cell")
    assert "such as <x as x/2, in 'lead'" in data.notes[0]


def test_each_cell_has_its_own_limit_and_the_files_decimal_mark(read):
    data = read(table(["< 0,5", "≤4", "<=1", ">500", "3", "7"], ";"))
    assert_array_equal(data.X[:, 1], [0.25, 2, 0.5, 500, 3, 7])


@pytest.mark.parametrize("word", ["< LOD", "<LOQ", "b.d.l.", "BDL", "not detected", "n.d.", "ND"])
def test_a_word_is_half_the_least_detected_value(read, word):
    data = read(table([word, "3", "0.8", word, "0", "5"]))
    assert_array_equal(data.X[:, 1], [0.4, 3, 0.8, 0.4, 0, 5])
    assert "2 cells" in data.notes[0]
    assert ("If it means not determined" in data.notes[0]) == (word in ("n.d.", "ND"))


def test_nd_among_negative_numbers_is_a_gap(read):
    data = read(table(["n.d.", "-3", "0.8", "5"]), impute=True)
    assert_array_equal(data.X[:, 1], [np.nan, -3, 0.8, 5])
    assert "as not determined" in data.notes[0]


def test_a_column_that_was_never_detected_is_left_out(read):
    data = read(table(["<0.2"] * 12), encode=True)
    assert data.schema.feature_names == ["x"]
    assert data.notes == ("Left out columns with no detected value: 'lead'.",)


def test_bands_without_any_number_are_categories(read):
    assert read(table(["<30", ">30", ">30"] * 4), encode=True).schema.columns[1].levels == [
        "<30",
        ">30",
    ]
