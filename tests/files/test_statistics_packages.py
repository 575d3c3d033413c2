"""The files of SPSS, Stata, SAS and R."""

import re
import sys
from types import SimpleNamespace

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
    data = read(r_file(frame), "a.rds", impute=True)
    assert data.schema.feature_names == ["NIR.900", "NIR.902"]
    assert_array_equal(data.X, [[0.5, 3], [np.nan, 4], [1, 6], [2, 7]])
    assert data.class_names[data.y].tolist() == ["ash", "elm", "ash", "elm"]
    assert data.row_names.names.tolist() == list("vwyz")
    assert "Left out columns of dates: 'day'. See --use." in data.notes


def r_file(value):
    return "\n".join(map(str, ["A", 2, 263171, 131840, *value, ""]))


def r_list(*items, **attributes):
    names, values = zip(*items, strict=True)
    return r_value(list(values), names=r_value(list(names)), **attributes)


def r_frame(*columns, rows=None):
    rows = r_value(rows or list(range(1, 31)))
    return r_list(*columns, class_=r_value(["data.frame"]), row_names=rows)


TALL, WIDE, KIND = (r_value(cells.tolist()) for cells in (*X.T, NAMES[CODES]))
MATRIX = r_value(
    X.T.ravel().tolist(),
    dim=r_value([30, 2]),
    dimnames=r_value([[254], r_value(["tall", "wide"])]),
)


def test_each_r_column_is_read_as_what_it_is(tmp_path):
    reads, tall = 3 * 10**9 + 7 * CODES + np.arange(30) ** 2, X[:, 0].copy()
    tall.view(np.uint64)[0] = 0x7FF00000000007A2  # NA_real_, a signalling NaN.
    reads[1] = -(2**63)  # NA_integer64_.

    def packed(numbers, dtype=">i4"):
        return np.asarray(numbers).astype(dtype).tobytes()

    def texts(*words):
        return packed([16, len(words)]) + b"".join(packed([9, len(w)]) + w for w in words)

    def tagged(name, value):
        return packed([1026, 1, 9, len(name)]) + name + value

    content = [
        b"X\n" + packed([2, 263171, 131840, 19 | 768, 4]),
        *(packed([14, 30]) + packed(column.view("i8"), ">i8") for column in (tall, X[:, 1].copy())),
        packed([14 | 768, 30]) + packed(reads, ">i8"),
        tagged(b"class", texts(b"integer64")) + packed([254]),
        packed([13, 30]) + packed(CODES),
        tagged(b"names", texts(b"size", b"size", b"reads", b"kind")),
        tagged(b"row.names", packed([13, 2, -(2**31), -30])),
        tagged(b"class", texts(b"data.frame")) + packed([254]),
    ]
    (path := tmp_path / "a.rds").write_bytes(b"".join(content))
    data = read(path, impute=True)
    assert data.schema.feature_names == ["size", "size", "reads"]
    assert_array_equal(np.fmin.reduce(data.X)[:2], [X[1:, 0].min(), X[:, 1].min()])
    assert_array_equal(data.X[:, 2], np.where(reads < 0, np.nan, reads))


@pytest.mark.parametrize(
    "labels",
    [
        [10, 30, "NA", "NA", *(CODES[2:] % 2)],
        [16, 30, 9, -1, 9, -1, *(part for name in NAMES[CODES[2:]] for part in (9, 3, name))],
        [14, 30, "NA", "NA", *CODES[2:]],
    ],
    ids=["logical", "character", "numeric"],
)
def test_r_rows_without_a_label_are_left_out(tmp_path, labels):
    (path := tmp_path / "a.rds").write_text(r_file(r_list(("x", MATRIX), ("y", labels))))
    data = read(path, target=None)
    assert_array_equal(data.X, X[2:])
    assert data.notes[0] == "Left out 2 rows without a label."
    assert data.schema.feature_names == ["tall", "wide"]


def test_r_lists_with_the_same_names_are_kept_apart(tmp_path):
    few = r_list(("x", r_value([0.5] * 8, dim=r_value([4, 2]))), ("y", r_value([1, 2, 1, 2])))
    parts = r_list(("train", r_list(("x", MATRIX), ("y", KIND))), ("test", few))
    (path := tmp_path / "a.rds").write_text(r_file(parts))
    with pytest.raises(ValueError, match=r"'train\$x'.*'train\$y', 'test\$x', 'test\$y'"):
        read(path, target=None)
    assert_array_equal(read(path, target="train$y").X, X)


def test_an_r_frame_is_read_beside_objects_of_no_use(tmp_path):
    function = [1027, 253, 254, 254]  # function() NULL
    counts = r_value([1, 2], dim=r_value([1, 2]), class_=r_value(["table"]))
    trees = r_frame(("tall", TALL), ("wide", WIDE), ("kind", KIND))
    path = tmp_path / "a.rds"
    path.write_text(r_file(r_list(("f", function), ("trees", trees), ("counts", counts))))
    assert_array_equal(read(path).X, X)

    function[1] = 252  # R's unbound value, which a glm holds.
    path.write_text(r_file(r_list(("f", function), ("trees", trees))))
    with pytest.raises(ValueError, match=r"rdata cannot parse.*saveRDS"):
        read(path)
    path.write_bytes(b"\x28\xb5\x2f\xfd" + bytes(50))
    with pytest.raises(ValueError, match="packed with zstd"):
        read(path)


def test_r_row_names_do_not_count_as_a_column(tmp_path):
    rows = [f"tree {n}" for n in range(30)]
    frame = r_frame(("tall", TALL), ("kind", KIND), ("wide", WIDE), rows=rows)
    (path := tmp_path / "a.rds").write_text(r_file(frame))
    data = read(path, target="2", drop=["first"])
    assert (data.schema.target, data.schema.feature_names) == ("kind", ["wide"])
    assert data.row_names.names.tolist() == rows


def test_a_sas_transport_file_that_is_cut_short_or_has_two_members(tmp_path):
    WRITERS["xpt"](str(path := tmp_path / "a.xpt"))
    whole = path.read_bytes()
    for content, cause in [
        (whole[:-101], "cut short"),
        (whole[:-160], "cut short"),
        (whole + whole[240:], "several members"),
    ]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match=cause):
            read(path)


@pytest.mark.parametrize(("used", "defined"), [("$A6.", "$A."), ("$a6", "$A"), ("$A", "$A")])
def test_a_sas_format_finds_its_labels_at_any_width(tmp_path, monkeypatch, used, defined):
    # No library writes these two kinds of file, so pyreadstat's results stand in for them.
    metadata = SimpleNamespace(
        variable_value_labels={}, variable_to_label={"kind": used}, original_variable_types={}
    )
    columns = FRAME.assign(kind=CODES.astype(str)).to_dict("list")
    catalog = SimpleNamespace(value_labels={defined: dict(zip("012", NAMES, strict=True))})
    monkeypatch.setattr(pyreadstat, "read_sas7bdat", lambda *_, **__: (columns, metadata))
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **__: ({}, catalog))
    (path := tmp_path / "a.sas7bdat").write_bytes(bytes(12) + b"\xc2\xea\x81\x60")
    (tmp_path / "formats.sas7bcat").touch()
    data = read(path)
    assert_array_equal(data.class_names[data.y], NAMES[CODES])
    assert data.notes == ("Took the value labels from formats.sas7bcat.",)


@pytest.mark.parametrize("encoding", ["latin-1", "mac_roman", "Windows-1252"])
def test_spss_takes_pythons_names_of_encodings(tmp_path, encoding):
    WRITERS["sav"](str(path := tmp_path / "a.sav"))
    path.write_bytes(path.read_bytes().replace(b"elm", "élm".encode(encoding)))
    assert "élm" in read(path, encoding=encoding).class_names


def test_an_encoding_that_cannot_serve_gets_its_true_cause(tmp_path):
    WRITERS["sav"](str(path := tmp_path / "a.sav"))
    path.write_bytes(path.read_bytes().replace(b"elm", b"\xe9lm"))
    with pytest.raises(ValueError, match="has another encoding; see --encoding"):
        read(path)
    with pytest.raises(ValueError, match="does not know that encoding"):
        read(path, encoding="klingon")
    WRITERS["por"](str(path := tmp_path / "a.por"))
    with pytest.raises(ValueError, match="--encoding does not apply to an SPSS portable file"):
        read(path, encoding="latin-1")
