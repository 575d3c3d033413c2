"""Which cells are gaps: by the usual spellings, or by those of `--missing`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.files.reading import read_path

ROWS = np.arange(300)
SIZES = ROWS * 7 % 11 + 0.5
FRAME = pd.DataFrame({"size": SIZES, "kind": np.array(["ash", "elm", "oak"])[ROWS % 3]})


def with_labels(*labels):
    return FRAME.assign(kind=np.resize(labels, len(ROWS))).to_csv(index=False)


@pytest.mark.parametrize("others", [["U", "WL"], ["EMEA", "APAC"], ["EU", "SA"] * 20])
def test_na_is_a_class_among_codes(read, others):
    data = read(with_labels("NA", *others))
    assert set(data.class_names) == {"NA", *others}
    assert "--missing NA" in data.notes[0]
    assert set(read(with_labels("NA", *others), missing=["NA"]).class_names) == set(others)


@pytest.mark.parametrize("others", [["M", "F"], ["ash", "elm"], ["AD", "CN", "MCI"] * 5])
def test_na_is_a_gap_among_letters_and_words_or_where_it_is_rare(read, others):
    data = read(with_labels("NA", *others))
    assert set(data.class_names) == set(others)
    assert "--missing" in data.notes[0]
    assert set(read(with_labels("NA", *others), missing=["?"]).class_names) == {"NA", *others}


def test_markers_replace_the_usual_ones(read):
    frame = FRAME.assign(dose=np.resize(["None", "1", "2", "x"], 300))
    frame["kind"] = np.resize(["null", "elm", "oak", "elm", "X"], 300)
    data = read(frame.to_csv(index=False), missing=["x"], encode=True)
    assert data.class_names.tolist() == ["elm", "null", "oak"]
    assert data.schema.columns[1].levels == ["", "1", "2", "None"]
    with pytest.raises(ValueError, match=r"line 2 has 'NA' in column 'size'.*--missing"):
        read(FRAME.assign(size=["NA", *SIZES[1:]]).to_csv(index=False), missing=["x"])


@pytest.mark.parametrize("size", ["small", "large", "large without Polars"])
def test_markers_hold_at_any_size_and_however_a_number_is_written(read, limits, hide_polars, size):
    if size != "small":
        limits(small_text=500, text_block=1400)
    if size.endswith("Polars"):
        hide_polars()
    cells, places = [str(size).replace(".", ",") for size in SIZES], [5, 150, 151, 152, 200, 201]
    for place, cell in zip(places, ["-99", "-99,0", "lost", "LOST", "n.d.", ""], strict=True):
        cells[place] = cell
    content = FRAME.assign(size=cells).to_csv(index=False, sep=";")
    data = read(content, missing=["-99", "lost", "n.d."], impute=True)
    assert_array_equal(data.X[:, 0], np.where(np.isin(ROWS, places), np.nan, SIZES))


def test_markers_overrule_typed_cells_and_declared_levels(tmp_path):
    frame = FRAME.assign(size=[-99, *SIZES[1:]], kind=ROWS % 4)
    labels = {"kind": {0: "ash", 1: "elm", 2: "refused", 3: "other"}}
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_value_labels=labels)
    data = read_path(tmp_path / "a.sav", target="kind", missing=["-99", "refused", "3"])
    assert data.class_names.tolist() == ["ash", "elm"]
    assert_array_equal(data.X[:, 0], SIZES[ROWS % 4 < 2][1:])


def test_the_model_and_the_test_file_keep_the_markers(cli):
    FRAME.assign(soil=np.resize(["NA", "clay", "?", "sand"], 300)).to_csv("a.csv", index=False)
    Path("marked.csv").write_text("size,soil,kind\n-99,?,ash\nlost,NA,elm\n3,NA,?\n3,?,oak\n")
    Path("empty.csv").write_text("size,soil,kind\n,,ash\n,NA,elm\n3,NA,\n3,,oak\n")
    flags = "--missing=-99,lost --missing ? --alpha 1 --model m --test marked.csv --json"
    assert cli(f"fit a.csv --target kind {flags}")["held_out"] == "3 test rows"
    found = cli("transform m marked.csv")
    assert_allclose(found, cli("transform m empty.csv"))
    assert len(found.drop_duplicates()) == 4


def test_markers_do_not_apply_to_arrays(cli):
    np.savez("a.npz", X=SIZES, y=ROWS % 3)
    assert "--missing does not apply to a .npz file" in cli("fit a.npz --missing NA", 1)
