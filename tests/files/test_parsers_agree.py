"""A file reads the same at any size, and whether or not Polars is there to speed a large one."""

import csv

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tests.cli.running import FRAME
from tests.files.reading import read_path

N_ROWS = 260
LINES_AT_THE_ENDS = 101 + 36  # They may hold the header and footers, so `csv` always reads them.
CLASSES = ["alder", "red oak", "NA", 'the "old" elm', "ash, white"]
ODD_NUMBERS = [
    *("", "NA", "?", "-", "nan", "inf", "-inf", "None", "n.d.", "<0.5", "bdl", "#DIV/0!", "true"),
    *("+3", "1e2", "1E-2", "007", ".5", "5.", "1,234", "1.234", "1_0", "0x1F", "2O", "−4", " 7 "),
    *("3000000000", "1 000", "12%", "\t8"),
]


def generated_file(rng):
    """A table in a random dialect, with a few oddities in random places."""
    separator = rng.choice([",", ";", "\t", "|", " "])
    mark = rng.choice([".", ","]) if separator in ";\t" else "."
    before, after = rng.choice(["", "", " "]), rng.choice(["", "", "", " "])
    quoting = rng.choice(["needed", "text", "all"])
    classes = rng.choice(CLASSES, 3, replace=False)

    def line(cells):
        written = []
        for cell in cells:
            is_text = cell[:1].isalpha()
            is_needed = separator in cell or '"' in cell or (separator == " " and not cell)
            if is_needed or quoting == "all" or (quoting == "text" and is_text):
                cell = '"' + cell.replace('"', '""') + '"'
            written.append(cell)
        return (after + separator + before).join(written)

    scale = 10 ** rng.integers(3)
    rows = [
        [
            str(rng.integers(50)),
            f"{rng.integers(-500, 500) / scale:g}".replace(".", mark),
            rng.choice(["clay", "sand", "", "NA"]),
            str(rng.integers(9)),
            rng.choice(classes),
        ]
        for _ in range(N_ROWS)
    ]
    for _ in range(rng.integers(3)):
        rows[rng.integers(N_ROWS)][rng.choice([0, 1, 3])] = rng.choice(ODD_NUMBERS)
    order = rng.permutation(5)
    header = line(np.array(["count", "size", "soil", "grade", "kind"])[order])
    lines = [line(np.array(row)[order]) for row in rows]
    odd_lines = [
        "",
        "  ",
        header,
        "# a remark",
        line([""] * 5),
        line(["#x", *[""] * 4]),
        line("12"),
    ]
    for _ in range(rng.integers(2)):
        lines.insert(rng.integers(5, N_ROWS), rng.choice(odd_lines))
    return "\n".join([header, *lines]) + rng.choice(["", "\n"])


def outcome(path):
    try:
        data = read_path(path, target="kind", encode=True, impute=True)
    except ValueError as error:
        return np.empty(0), str(error)
    labels = data.class_names[data.y].tolist()
    return data.X, (labels, data.schema.columns, sorted(data.notes), data.row_names.names.tolist())


@pytest.fixture
def slow_lines(monkeypatch):
    """Count the lines that Python's `csv` has parsed since the last call."""
    make_reader, readers = csv.reader, []

    def record(*args, **arguments):
        readers.append(make_reader(*args, **arguments))
        return readers[-1]

    def slow_lines():
        count = sum(reader.line_num for reader in readers)
        readers.clear()
        return count

    monkeypatch.setattr(csv, "reader", record)
    return slow_lines


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.exhaustive_when(seed=[1, 2, 3])
def test_generated_files_read_alike(tmp_path, limits, hide_polars, slow_lines, seed):
    rng, paths = np.random.default_rng(seed), [tmp_path / f"{n}.csv" for n in range(40)]
    for path in paths:
        path.write_text(generated_file(rng), "utf-8")
    as_small = [outcome(path) for path in paths]
    assert sum(X.size > 0 for X, _ in as_small) > len(paths) / 2

    def read_as_large():
        slow_lines()
        for path, (X, rest) in zip(paths, as_small, strict=True):
            large_X, large_rest = outcome(path)
            assert large_rest == rest, path
            assert_array_equal(large_X, X, err_msg=str(path), strict=True)
        return slow_lines()

    limits(small_text=500, text_block=5000)
    with_polars = read_as_large()
    hide_polars()
    assert read_as_large() - with_polars > len(paths) * (N_ROWS - LINES_AT_THE_ENDS) / 3


@pytest.mark.parametrize("code", ["01", '"01"', str(2**60 + 1)])
def test_codes_keep_their_spelling_where_they_first_appear_among_numbers(read, limits, code):
    limits(small_text=500, text_block=1500)
    cells = ["1", "2"] * 100 + [code, "1"] * 20 + ["2", "1"] * 100 + ["A", "B", "C"] * 20
    rows = (f"{n % 7}.5,{cell},{'ab'[n % 5 > 1]}\n" for n, cell in enumerate(cells))
    data = read("size,room,kind\n" + "".join(rows), encode=True)
    assert set(data.schema.columns[1].levels) == {code.strip('"'), "1", "2", "A", "B", "C"}


def test_padded_quotes_and_ids_keep_the_fast_parser(read, limits, hide_polars, slow_lines):
    limits(small_text=500, text_block=5000)
    text = "id, a, b, kind\n" + '007, 1.05, 2.5, "alder"\n"008", 0.5, 400, "oak"\n' * 500
    assert read(text).class_names.tolist() == ["alder", "oak"]
    with_polars = slow_lines()
    hide_polars()
    read(text)
    assert slow_lines() - with_polars == text.count("\n") - LINES_AT_THE_ENDS


def test_the_command_gives_the_same_results_without_polars(cli, limits, hide_polars):
    pd.concat([FRAME] * 3).to_csv("long.csv", index=False)
    limits(small_text=500, text_block=5000)

    def results():
        found = cli("fit long.csv --target kind --groups Id --alpha 1 --model m --json")
        return found, cli("predict m long.csv").to_csv()

    with_polars = results()
    hide_polars()
    assert results() == with_polars
