import bz2
import gzip

import pytest
from numpy.testing import assert_allclose, assert_array_equal

TABLE = """\
stem length,mass,kind
1.5,20,crème
2.25,30,thé
3.5,40,crème
4.75,55,thé
"""
X = [[1.5, 20], [2.25, 30], [3.5, 40], [4.75, 55]]
EUROPEAN = TABLE.replace(",", ";").replace(".", ",")


def each_line(template, text=TABLE):
    return "".join(template.format(line) + "\n" for line in text.splitlines())


def with_column(name, *cells):
    rows = zip([name, *cells], TABLE.splitlines(), strict=True)
    return "".join(f"{cell},{line}\n" for cell, line in rows)


def assert_is_the_table(data):
    assert_array_equal(data.X, X)
    assert data.class_names[data.y].tolist() == ["crème", "thé", "crème", "thé"]


RESAVED = {
    "plain": TABLE,
    "byte-order mark": TABLE.encode("utf-8-sig"),
    "utf-16 with tabs": TABLE.replace(",", "\t").encode("utf-16"),
    "utf-32": TABLE.encode("utf-32"),
    "windows line ends": TABLE.replace("\n", "\r\n"),
    "old mac line ends": TABLE.replace("\n", "\r"),
    "semicolons and decimal commas": EUROPEAN,
    "quoted decimal commas": each_line('"{}"', EUROPEAN.replace(";", '","')),
    "bars": TABLE.replace(",", "|"),
    "aligned by spaces": each_line("  {} ", TABLE.replace("m l", "m_l").replace(",", "   ")),
    "spaces around cells": TABLE.replace(",", " , "),
    "empty rows": TABLE.replace("thé\n", "thé\n\n , ,\n"),
    "trailing separator": each_line("{},"),
    "header in capitals": TABLE.replace("kind", "KIND"),
    "decomposed accent": TABLE.replace("é", "e\u0301", 1),
    "full-width digits": TABLE.replace("20", "２０"),
    "exponents": EUROPEAN.replace("30", "3,0E+01"),
}


@pytest.mark.parametrize("content", RESAVED.values(), ids=RESAVED)
def test_ordinary_resavings_read_the_same(read, content):
    data = read(content)
    assert_is_the_table(data)
    assert data.notes == ()


@pytest.mark.parametrize(("name", "pack"), [("t.csv.gz", gzip.compress), ("t.BZ2", bz2.compress)])
def test_compressed_text(read, name, pack):
    assert_is_the_table(read(pack(TABLE.encode()), name))
    with pytest.raises(ValueError, match="cut short"):
        read(pack(TABLE.encode())[:-12], name)


LEFT_OUT = {
    "lines above the table: 1.": "Harvest, as weighed\n\n" + EUROPEAN,
    "lines above the table: 1, 2.": "Date,2020-01-01\nsize,weight,\n" + TABLE,
    "taken for a total or a remark: 6.": TABLE + "Total,145,\n",
    "lines that repeat the header: 4.": TABLE.replace("3.5", "stem length,mass,kind\n3.5"),
    "columns of text: 'field'.": with_column("field", "north", '"a, b"', "7", "east"),
    "identify the rows: 'plantId'.": with_column("plantId", 7, 3, 9, 4),
    "identify the rows: ''.": with_column("", 0, 1, 2, 3),
    "mostly empty: 'age'.": with_column("age", "", "NA", 3, ""),
    "value in 'mass': lines 6, 7.": TABLE + "1,#DIV/0!,thé\n1,inf,thé\n",
    "1 of 5 rows for a missing or infinite value in 'kind'": TABLE + "1,2,n/a\n",
}


@pytest.mark.parametrize(("note", "content"), LEFT_OUT.items(), ids=LEFT_OUT)
def test_what_is_left_out_is_listed(read, note, content):
    data = read(content)
    assert_is_the_table(data)
    assert len(data.notes) == 1
    assert note in data.notes[0]


def test_row_names_as_r_writes_them(read):
    assert_is_the_table(read(with_column("", 1, 2, 3, 4).removeprefix(",")))


def test_a_row_counter_is_left_out_under_any_name(read):
    data = read("sample,x,kind\n" + "".join(f"{n},{n % 3},{n // 15}\n" for n in range(30)))
    assert data.X.shape == (30, 1)
    assert "'sample'" in data.notes[0]


def test_a_measure_that_is_called_an_index_stays(read):
    assert read(with_column("mass index", 20.5, 21, 22, 23)).X.shape == (4, 3)


def test_true_and_false(read):
    content = with_column("ripe", "TRUE", "false", "False", "true")
    assert_array_equal(read(content).X[:, 0], [1, 0, 0, 1])
    assert read("x,kind\n1,true\n2,false\n3,true\n").class_names.tolist() == ["false", "true"]


def test_drop_and_groups(read):
    data = read(with_column("plot", 1, 1, 2, 2), groups="plot", drop=["Stem_Length"])
    assert_array_equal(data.X, [[20], [30], [40], [55]])
    assert_array_equal(data.groups, [1, 1, 2, 2])
    assert data.notes == ("Left out columns named by --drop: 'stem length'.",)


def test_a_table_without_a_header(read):
    body = TABLE.split("\n", 1)[1]
    assert_is_the_table(read(body, target="3", no_header=True))
    for target in ("3", "last"):
        assert_is_the_table(data := read(body, target=target))
        assert "Guessed that there is no header" in data.notes[0]
    for target in ("20", "crème", None):
        with pytest.raises(ValueError, match="the columns are '1', '2', '3'"):
            read(body, target=target)


def test_columns_that_pandas_numbered(read):
    assert_array_equal(read("0,1\n5,1\n6,0\n7,1\n", target="1").X, [[5], [6], [7]])


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1252", ["crème", "Größe"]),
        ("cp1250", ["żółty", "biały"]),
        ("mac_roman", ["crème", "café"]),
        ("cp1251", ["берёза", "сосна обыкновенная"]),
        ("cp1251", ["да", "нет"]),
        ("cp1253", ["κόκκινο", "πράσινο"]),
        ("cp932", ["さくら", "もみじの木"]),
    ],
)
def test_a_code_page_is_guessed_and_named(read, page, names):
    data = read(TABLE.replace("crème", names[0]).replace("thé", names[1]).encode(page))
    assert data.class_names[data.y[:2]].tolist() == names
    assert "--encoding" in data.notes[0]


def test_a_row_in_a_code_page_among_utf8(read):
    data = read(TABLE.encode().replace("è".encode(), "è".encode("cp1252"), 1))
    assert_is_the_table(data)
    assert "line 2 is not utf-8" in data.notes[0]


def test_a_code_page_that_is_given_must_fit(read):
    with pytest.raises(ValueError, match=r"table.csv: line 2 is not utf-8.*--encoding"):
        read(TABLE.encode("cp1252"), encoding="utf-8")
    assert_is_the_table(read(TABLE.encode("cp1252"), encoding="cp1252"))
    with pytest.raises(ValueError, match="not a known text encoding"):
        read(TABLE, encoding="klingon")


@pytest.mark.parametrize(
    ("cell", "other", "decimal", "expected"),
    [
        ("1,234", "0,5", None, 1.234),
        ("1,234", "0.5", None, 1234),
        ("1.234", "0,5", None, 1234),
        ("1.234", "0.5", None, 1.234),
        ("1,234", "5", ",", 1.234),
        ("1,234", "5", ".", 1234),
        ("1.234,5", "5", None, 1234.5),
        ("1\u202f234,5", "5", None, 1234.5),
        ("−0,125", "5", None, -0.125),
    ],
)
def test_decimal_marks(read, cell, other, decimal, expected):
    data = read(f"x;z;kind\n{cell};{other};a\n7;1;b\n8;2;a\n", decimal=decimal)
    assert_allclose(data.X[:, 0], [expected, 7, 8])


@pytest.mark.parametrize("cell", ["1,234", "1.234"])
def test_a_number_with_two_readings_is_refused(read, cell):
    with pytest.raises(ValueError, match=f"line 3 has '{cell}' in column 'x'.*--decimal"):
        read(f"x;kind\n7;a\n{cell};b\n8;a\n")


def test_numeric_labels_are_one_class_however_written(read):
    data = read("x,kind\n1,5\n2,5.0\n3,1e1\n4,10\n")
    assert data.class_names.tolist() == ["5", "10"]
    assert_array_equal(data.y, [0, 0, 1, 1])


def test_long_numeric_labels_stay_apart(read):
    data = read("x,kind\n" + "".join(f"{n},{2**60 + n % 2}\n" for n in range(4)))
    assert_array_equal(data.y, [0, 1, 0, 1])


def test_labels_typed_in_two_ways_are_merged_and_letters_are_not(read):
    data = read(TABLE + "1,2,Thé.\n")
    assert data.notes == ("Merged the labels 'Thé.' with 'thé'.",)
    data = read("x,kind\n1,a\n2,A\n3,a\n4,AaBb\n5,AABb\n")
    assert data.class_names.tolist() == ["A", "AABb", "AaBb", "a"]
    assert "look alike but are kept apart" in data.notes[0]


REFUSED = {
    "line 3 has 'about 30' in column 'mass'": TABLE.replace("30", "about 30"),
    "line 3 has '3_0' in column 'mass'": TABLE.replace("30", "3_0"),
    "line 4 has '3.5' in column 'stem length'": EUROPEAN.replace("3,5", "3.5"),
    "line 2 has 'about 5' in column 'kind'": "x,kind\n1,about 5\n" + "2,5\n3,6\n" * 15,
    "line 3 has 4 cells where the table has 3": TABLE.replace("2.25", "2,25"),
    "line 5 has 2 cells": TABLE[:-6],
    "line 3 has a stray or unclosed quote": TABLE.replace("2.25", '"2.25'),
    "'kind' is not a column; the columns are 'stem length'": TABLE.replace("kind", "sort"),
    "'kind' fits 2 columns": TABLE.replace("mass", "kind"),
    "no rows of data": "x,kind\n",
    "the file is empty": "",
    "found no columns": "\n \n",
    "a web page": "<!DOCTYPE html>\n<title>Not found, sorry</title>",
    "save the sheet as CSV": b"PK\x03\x04....",
    "this is JSON": '[{"x":1,"kind":"a"}]',
    "this is not text": bytes(500),
    "no column of numbers is left as a feature; columns of text: 'x'": "x,kind\na,b\nc,d\n",
    "two classes are needed": TABLE.replace("thé", "crème"),
    "labels must be classes, .* but one is 0.5": "x,kind\n1,0.5\n2,1\n3,1\n",
    "a label of its own": "x,kind\n1,a\n2,b\n",
    "every row has a missing value in 'kind'": "x,z,kind\n1,3,\n2,3,\n",
}


@pytest.mark.parametrize(("cause", "content"), REFUSED.items(), ids=REFUSED)
def test_refusals_name_the_file_and_the_cause(read, cause, content):
    with pytest.raises(ValueError, match=rf"table\.csv: .*{cause}"):
        read(content)


def test_without_a_target_the_columns_are_listed(read):
    with pytest.raises(ValueError, match="--target; the columns are 'stem length', 'mass', 'kind'"):
        read(TABLE, target=None)
