"""The files of SPSS, Stata, SAS and R."""

import re
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from numpy.testing import assert_allclose, assert_array_equal

from tests.files.reading import read_path

X = np.random.default_rng(0).normal(size=(30, 2)).round(2)
CODES, NAMES = np.arange(30) % 3, np.array(["ash", "elm", "oak"])
FRAME = pd.DataFrame(X, columns=["tall", "wide"]).assign(kind=CODES + 1)
LABELS = {"kind": {1: "ash", 2: "elm", 3: "oak"}}
WORDS = FRAME.assign(kind=pd.Series(NAMES[CODES].tolist(), dtype=object))
FACTOR = FRAME.assign(kind=pd.Categorical.from_codes(CODES, pd.Index(NAMES.tolist(), object)))

WRITERS = {
    "sav": lambda path: pyreadstat.write_sav(FRAME, path, variable_value_labels=LABELS),
    "zsav": lambda path: pyreadstat.write_sav(WORDS, path, compress=True),
    "por": lambda path: pyreadstat.write_por(WORDS, path),
    "dta": lambda path: pyreadstat.write_dta(FRAME, path, variable_value_labels=LABELS),
    "old.dta": lambda path: FACTOR.to_stata(path, write_index=False, version=114),
    "xpt": lambda path: pyreadstat.write_xport(WORDS, path),
    "rds": lambda path: rdata.write_rds(path, FACTOR),
    "rda": lambda path: rdata.write_rda(path, {"trees": FACTOR}, compression="xz"),
}


def read(path, **options):
    return read_path(path, **{"target": "kind"} | options)


@pytest.mark.parametrize(("suffix", "write"), WRITERS.items(), ids=WRITERS)
def test_value_labels_and_factors_name_the_classes(tmp_path, suffix, write):
    write(str(path := tmp_path / f"trees.{suffix}"))
    data = read(path)
    assert_allclose(data.X, X)
    assert_array_equal(data.class_names[data.y], NAMES[CODES])
    assert data.notes == ()


@pytest.mark.parametrize("suffix", ["sav", "dta", "rds"])
def test_a_file_that_was_cut_short_is_named_so(tmp_path, suffix):
    WRITERS[suffix](str(path := tmp_path / f"trees.{suffix}"))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(ValueError, match="damaged or cut short"):
        read(path)


def test_declared_missing_values_are_missing(tmp_path):
    frame, path = FRAME.copy(), tmp_path / "trees.sav"
    frame.loc[0, "tall"], frame.loc[1, "kind"] = 999, 9
    missing = {"tall": [999], "kind": [9]}
    pyreadstat.write_sav(frame, str(path), variable_value_labels=LABELS, missing_ranges=missing)
    data = read(path, impute=True)
    assert_array_equal(data.X, [[np.nan, X[0, 1]], *X[2:]])
    assert data.class_names.tolist() == NAMES.tolist()


def test_labelled_codes_are_categories_and_a_scale_stays_numbers(cli, tmp_path):
    frame, path = FRAME.assign(soil=np.arange(30) % 2, health=np.arange(30) % 5), tmp_path / "a.sav"
    labels = LABELS | {"soil": {0: "clay", 1: "sand"}, "health": {0: "dead", 4: "sound"}}
    pyreadstat.write_sav(frame, str(path), variable_value_labels=labels)
    data = read(path, encode=True)
    assert data.schema.feature_names == ["tall", "wide", "soil=clay", "soil=sand", "health"]
    cli("fit a.sav --target kind --alpha 1 --model m")
    pd.DataFrame(X[:1], columns=["tall", "wide"]).assign(soil="clay", health=0).to_csv(
        "first.csv", index=False
    )
    # The first row has only an end of the scale, which alone would look like a category.
    pyreadstat.write_sav(frame[:1], str(path), variable_value_labels=labels)
    assert_array_equal(cli("transform m a.sav"), cli("transform m first.csv"))
    assert cli.errors == ""


def test_one_of_several_r_data_frames_is_chosen(tmp_path):
    path, other = tmp_path / "all.RData", pd.DataFrame({"rain": np.arange(500.0)})
    rdata.write_rda(path, {"weather": other, "trees": FACTOR, "few": FACTOR[:9]})
    assert read(path).notes == ("Read the data frame 'trees', not 'weather', 'few'; see --sheet.",)
    assert_array_equal(read(path, sheet="few").X, X[:9])


def test_an_r_list_of_a_matrix_and_labels(tmp_path):
    rdata.write_rds(path := tmp_path / "arrays.rds", {"X": X, "y": CODES})
    data = read(path, target=None)
    assert_array_equal(data.X, X)
    assert_array_equal(data.y, CODES)


def test_a_missing_library_is_named_with_its_extra(cli, monkeypatch):
    WRITERS["sav"]("trees.sav")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert re.search(r"pyreadstat.*srda-kz\[files\]", cli("fit trees.sav --target kind", 1))


def r_value(values, **attributes):
    """A vector in R's text serialisation, for the kinds of object that rdata cannot write.

    Its items are all text, all integers, all floats or None, or all results of this function, as
    its attributes are. The numbers are the codes that R has for the types and their flags.
    """

    def string(text):
        return [9, len(text), text]

    kind = {str: 16, int: 13, float: 14, list: 19}[type(values[0])]
    lines = [kind | ("class_" in attributes) << 8 | bool(attributes) << 9, len(values)]
    for value in values:
        lines += {16: string, 19: list}.get(kind, lambda v: ["NA" if v is None else v])(value)
    for name, value in attributes.items():
        lines += [1026, 1, *string(name.strip("_").replace("row_", "row.")), *value]
    return lines + [254] * bool(attributes)


def test_r_columns_of_spectra_dates_and_labelled_codes(read):
    r, rows = r_value, r_value(list("vwxyz"))
    labels, names = r([1.0, 2.0], names=r(["ash", "elm"])), r([rows, r(["900", "902"])])
    kind = r(
        [1.0, 2.0, 9.0, 1.0, 2.0], class_=r(["haven_labelled"]), labels=labels, na_values=r([9.0])
    )
    columns = {
        "NIR": r([0.5, None, *map(float, range(8))], dim=r([5, 2]), dimnames=names),
        "day": r([19000.0, 19001.0, 19002.0, None, 19004.0], class_=r(["Date"])),
        "kind": kind,
    }
    frame = r(
        list(columns.values()), names=r(list(columns)), class_=r(["data.frame"]), row_names=rows
    )
    data = read("\n".join(map(str, ["A", 2, 263171, 131840, *frame, ""])), "a.rds", impute=True)
    assert data.schema.feature_names == ["NIR.900", "NIR.902"]
    assert_array_equal(data.X, [[0.5, 3], [np.nan, 4], [1, 6], [2, 7]])
    assert data.class_names[data.y].tolist() == ["ash", "elm", "ash", "elm"]
    assert data.row_names.names.tolist() == list("vwyz")
    assert "Left out columns of dates: 'day'." in data.notes
