"""One table, saved in the ways that people save tables."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlwt
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from tests.files.reading import read_path
from tests.oracles import blobs

X, y = blobs(240, 3)
X, NAMES = X.round(2), np.array(["ash", "elm", "oak"])
FRAME = pd.DataFrame(X, columns=["tall", "wide", "deep"]).assign(kind=NAMES[y])
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CLEAN.split("\n", 1)


@pytest.fixture(params=["at once", "in blocks", "in blocks without Polars"])
def read(read, request, limits, hide_polars):
    if request.param.endswith("without Polars"):
        hide_polars()
    if request.param != "at once":
        # The first block has some 120 lines, so it outlasts those that may hold the header.
        limits(small_text=1000, text_block=2400)
    return read


at_once_only = pytest.mark.parametrize("read", ["at once"], indirect=True)  # It is not text.


def assert_is_clean(data):
    assert_array_equal(data.X, X)
    assert_array_equal(data.class_names[data.y], NAMES[y])


def beside(name, cells):
    return FRAME.assign(**{name: cells}).to_csv(index=False)


def with_line(number, text):
    lines = CLEAN.split("\n")
    return "\n".join([*lines[:number], text, *lines[number:]])


def zipped(**members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


SHUFFLED = np.random.default_rng(0).permutation(240) + 100
AS_CLEAN = {
    "plain": (CLEAN, None),
    "decimal commas": (FRAME.to_csv(index=False, sep=";", decimal=","), None),
    "UTF-16 without a mark": (CLEAN.replace(",", "\t").encode("utf-16-be"), None),
    "zip": (zipped(**{"a/table.csv": CLEAN, "__MACOSX/._x": "", "README.txt": "Hi"}), None),
    "ARFF": (
        "%\n@relation t\n@attribute 'tall one' real\n@ATTRIBUTE b real\n@attribute c real\n"
        + "@attribute kind {ash,elm,oak}\n@data\n"
        + BODY,
        None,
    ),
    "units": (with_line(1, "m,cm,(mm),"), "units or numbering: 2"),
    "no units": (with_line(1, "-,-,-,"), "units or numbering: 2"),
    "empty row": (with_line(130, ",,,"), None),
    "numbering": (with_line(1, "1,2,3,4"), "units or numbering: 2"),
    "comments": ("# first, second\n" + with_line(130, '# 5" probe, changed'), "comments: 132"),
    "header again": (with_line(130, HEADER), "repeat the header: 131"),
    "footers": (CLEAN + "1,2,3,Mean\n4,5,6,SD\nFrom the field book\n", "242, 243, 244"),
    "subtotals": (with_line(130, "9,9,9,oak Total"), "subtotals: 131"),
    "empty last cells omitted": (
        CLEAN.replace("kind", "kind,note").replace("oak\n", "oak,bent\n", 1),
        "text: 'note'",
    ),
    "spaces after quotes": (CLEAN.replace("oak", '"oak" '), None),
    "numpy.savetxt": ("# " + CLEAN.replace(",", " "), None),
    "packed under a plain name": (gzip.compress(CLEAN.encode()), None),
    "lot codes": (beside("lot", [f"C/{n}" if n % 7 == 0 else n for n in SHUFFLED]), "text: 'lot'"),
    "long cell": (beside("notes", ["a,\n" * 50 + "b" * 150_000] + ["c"] * 239), "text: 'notes'"),
    "cell of many lines": (
        beside("notes", ["c"] * 80 + ["a,\n" * 50] * 2 + ["c"] * 158),
        "'notes'",
    ),
    **{
        name: (beside(name, SHUFFLED), "identify")
        for name in ("row.names", "Index", "sample id", "Unnamed: 0")
    },
}


@pytest.mark.parametrize(("content", "note"), AS_CLEAN.values(), ids=AS_CLEAN)
def test_reads_as_the_clean_file(read, content, note):
    assert_is_clean(data := read(content))
    assert data.notes == () if note is None else note in " ".join(data.notes)


def test_a_label_without_a_name_and_a_table_without_a_header(read):
    first = FRAME[["kind", "tall", "wide", "deep"]].to_csv(index=False).removeprefix("kind,")
    assert_is_clean(read(first, target="1"))
    assert_is_clean(read(BODY, target="last"))


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "xls"])
@at_once_only
def test_workbooks(read, suffix):
    file, sheets = (
        io.BytesIO(),
        {"About": pd.DataFrame([["Trees"]]), "Data": FRAME, "Few": FRAME[:9]},
    )
    if suffix == "xls":
        book = xlwt.Workbook()
        for name, frame in sheets.items():
            sheet = book.add_sheet(name)
            for (i, j), cell in np.ndenumerate(
                np.array([frame.columns, *frame.to_numpy()], object)
            ):
                sheet.write(i + 2, j + 1, cell)
        book.save(file)
    else:
        with pd.ExcelWriter(file, engine="odf" if suffix == "ods" else "openpyxl") as writer:
            for name, frame in sheets.items():
                frame.to_excel(writer, sheet_name=name, index=False, startrow=2, startcol=1)
    assert_is_clean(read(file.getvalue(), f"book.{suffix}"))
    assert len(read(file.getvalue(), f"book.{suffix}", sheet="few").y) == 9
    with pytest.raises(ValueError, match="did you mean 'Data'"):
        read(file.getvalue(), f"book.{suffix}", sheet="Date")


def test_matlab_notes_are_left_out_and_objects_are_refused_by_name(tmp_path):
    notes = np.array([["by hand", {"year": 2020}]], object)
    savemat(tmp_path / "a.mat", {"X": X, "y": NAMES[y].astype(object), "info": notes})
    assert_is_clean(read_path(tmp_path / "a.mat"))
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "b.mat", "w", userblock_size=512) as file:
        file["X"], file["y"] = X[:6].T, np.array([[0xDD000000, 2, 1, 1, 1, 1]], np.uint32)
        file["y"].attrs.update(MATLAB_class=np.bytes_("categorical"), MATLAB_object_decode=3)
    with (tmp_path / "b.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    with pytest.raises(ValueError, match="'y' is a MATLAB categorical"):
        read_path(tmp_path / "b.mat")


@pytest.mark.parametrize("turned", [False, True])
def test_labels_in_a_file_of_their_own(read, tmp_path, turned):
    named = FRAME.set_axis([f"S{n}" for n in range(240)]).rename_axis("name")
    named[["kind"]].sample(frac=1, random_state=0).to_csv(tmp_path / "labels.csv")
    table = named.drop(columns="kind")
    assert_is_clean(read((table.T if turned else table).to_csv(), labels=tmp_path / "labels.csv"))


@pytest.mark.parametrize(
    "names", [["01", "1", "2"], ["m2", "m²", "m³"], ["1.1", "1.10", "2"], ["EU", "NA", "SA"]]
)
def test_classes_are_named_as_the_file_names_them(read, names):
    data = read(beside("kind", np.array(names)[y]))
    assert_array_equal(data.class_names[data.y], np.array(names)[y])
    assert bool(data.notes) == ("NA" in names)


def test_na_among_words_is_a_missing_label(read):
    assert_is_clean(read(with_line(130, "1,2,3,NA")))


@pytest.mark.parametrize("cells", [y, 45_000 + 30 * y + SHUFFLED % 9, np.array(list("uvw"))[y]])
def test_a_column_that_gives_the_class_away_is_named(read, cells):
    assert "away by itself: 'batch'" in read(beside("batch", cells), encode=True).notes[-1]


def test_one_slip_among_numbers_is_an_error_with_its_line(read):
    for line, cause in [("1,2O,3,oak", "line 131 has '2O'"), ("1,2,oak", "line 131 has 3 cells")]:
        with pytest.raises(ValueError, match=cause):
            read(with_line(130, line))


def test_categories_and_gaps_on_request_or_where_nothing_else_is_left(read):
    text = FRAME.assign(
        soil=np.array(["clay", "sand"])[SHUFFLED % 2], wide=FRAME.wide.where(SHUFFLED % 4 > 0)
    ).to_csv(index=False)
    plain, asked = read(text), read(text, encode=True, impute=True)
    assert (plain.X.shape, asked.X.shape) == ((180, 3), (240, 5))
    assert "--impute" in plain.notes[-1]
    words = pd.DataFrame(np.where(X > 0.5, "high", "low")).assign(kind=NAMES[y])
    assert read(words.to_csv(index=False)).X.shape == (240, 6)


def test_bombs_are_refused_at_a_limit_that_a_flag_raises(read):
    long = gzip.compress(beside("notes", ["b" * 300_000] + ["c"] * 239).encode())
    with pytest.raises(ValueError, match=r"a line is longer than.*--limit"):
        read(long, "t.csv.gz", limit=0.2)
    assert_is_clean(read(long, "t.csv.gz", limit=1))
    with pytest.raises(ValueError, match="unpacks to more than"):
        read(gzip.compress(b"0,0\n" * 10**6), "t.csv.gz", limit=0.2)
    for cells in ('<dimension ref="A1:ALL1000000"/>', '<row><c r="ALL1000000"/></row>'):
        book = zipped(**{"xl/workbook.xml": "", "xl/worksheets/sheet1.xml": f"<w>{cells}</w>"})
        with pytest.raises(ValueError, match=r"1,000,000,000 cells.*--limit"):
            read(book, "book.xlsx")


@pytest.mark.parametrize(
    ("write", "factor"),
    [
        ("{}%".format, 0.01),
        (lambda value: f"{'-' * (value < 0)}${abs(value) * 1000:,.2f}", 1000),
        (lambda value: f"{value} €".replace(".", ","), 1),
        ("{} mg/dL".format, 1),
        ("'{}".format, 1),
        (lambda value: f"({-value})" if value < 0 else value, 1),
    ],
)
def test_numbers_as_sheets_show_them(read, write, factor):
    data = read(beside("wide", FRAME.wide.map(write)), encode=True)
    assert_allclose(data.X, X * [1, factor, 1])


def test_units_are_read_on_request_and_must_agree(read):
    plain = read(beside("wide", FRAME.wide.map("{}%".format)))
    assert plain.X.shape == (240, 2)
    assert "with units: 'wide'. Pass --encode" in plain.notes[0]
    cells = [f"{value} {'mm' if n == 7 else 'cm'}" for n, value in enumerate(FRAME.wide)]
    with pytest.raises(ValueError, match=r"line 9 has '.* mm'"):
        read(beside("wide", cells), encode=True)


def test_words_and_codes_for_gaps(read):
    data = read(with_line(130, "1,n.d.,#NV,oak"), impute=True)
    assert_array_equal(data.X[129], [1, np.nan, np.nan])
    assert "counts as a number in 'wide'" in read(with_line(130, "1,-999,3,oak")).notes[0]


def test_grades_that_end_in_a_word_are_categories(read):
    data = read(beside("shoots", np.array(["0", "1", "2", "3+"])[SHUFFLED % 4]), encode=True)
    assert data.schema.columns[-1].levels == ["0", "1", "2", "3+"]


def test_codes_keep_their_zeros_though_the_first_rows_look_like_numbers(read):
    data = read(beside("room", ["01"] * 100 + ["01", "A", "B", "C"] * 35), encode=True)
    assert data.schema.columns[-1].levels == ["01", "A", "B", "C"]


NO_FEATURES = {
    "day": [f"2021-03-{n % 20 + 1:02}" for n in SHUFFLED],
    "remark": ["broken"] + [""] * 239,
    "ID": np.maximum(SHUFFLED, 105),
    "Sr. No.": SHUFFLED,
}


@pytest.mark.parametrize(("name", "cells"), NO_FEATURES.items(), ids=NO_FEATURES)
def test_dates_remarks_and_identifiers_are_not_encoded(read, name, cells):
    assert_is_clean(read(beside(name, cells), encode=True))


def test_jottings_beside_the_table_are_not_its_last_column(read):
    assert_is_clean(read(beside("", ["mean", "3.5"] + [""] * 238), target="last", encode=True))


@at_once_only
def test_labels_in_cells_that_are_merged_down(read):
    order = np.argsort(y, kind="stable")
    FRAME.iloc[order].set_index(["kind", order]).to_excel(
        file := io.BytesIO(), startrow=1, startcol=2
    )
    data = read(file.getvalue(), "book.xlsx")
    assert_array_equal(data.X, X[order])
    assert_array_equal(data.y, y[order])


@pytest.mark.parametrize("top", ["stem,stem,root,kind", "stem,,root,kind"])
def test_a_header_of_two_rows(read, top):
    for target in ("kind", "last"):
        assert_is_clean(data := read(f"{top}\nsize,mass,size,\n{BODY}", target=target))
        assert len(set(data.schema.header)) == 4
        assert data.schema.target == "kind"


@at_once_only
def test_a_hidden_sheet_is_read_only_on_request(read):
    with pd.ExcelWriter(file := io.BytesIO(), engine="openpyxl") as writer:
        FRAME.to_excel(writer, sheet_name="Data", index=False)
        pd.concat([FRAME, FRAME]).to_excel(writer, sheet_name="Draft", index=False)
        writer.sheets["Draft"].sheet_state = "hidden"
    assert_is_clean(data := read(file.getvalue(), "book.xlsx"))
    assert data.notes == ("Left out the hidden sheets 'Draft'; see --sheet.",)
    assert len(read(file.getvalue(), "book.xlsx", sheet="Draft").y) == 480
