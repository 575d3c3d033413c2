"""What a file declares of its cells and columns is not guessed at."""

import io
import tracemalloc
from datetime import date
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from tests.files.reading import read_path

ROWS = np.arange(36)
SIZES = (1.063 + ROWS * 7 % 11).round(3)
KINDS = np.array(["ash", "elm", "oak"], object)[ROWS // 12]
FRAME = pd.DataFrame({"size": SIZES, "kind": pd.Series(KINDS, dtype=object)})


def workbook(frame, **arguments):
    frame.to_excel(file := io.BytesIO(), **{"index": False} | arguments)
    return file.getvalue()


@pytest.mark.parametrize("decimal", [None, ",", "."])
def test_a_numeric_cell_is_never_parsed_again(read, decimal):
    frame = FRAME.assign(lead=["<0,5" if decimal != "." else "<0.5", *SIZES[1:]])
    data = read(workbook(frame), "book.xlsx", decimal=decimal)
    assert_array_equal(data.X.T, [SIZES, [0.25, *SIZES[1:]]])


def test_numeric_cells_beside_a_column_of_decimal_commas_whichever_way_they_lie(read):
    frame = FRAME.assign(typed=[f"{n % 4},5" for n in ROWS])
    for content in (workbook(frame), workbook(frame.T, index=True)):
        assert_array_equal(read(content, "book.xlsx").X.T, [SIZES, ROWS % 4 + 0.5])


def test_a_numeric_cell_does_not_show_the_mark_of_text(read):
    with pytest.raises(ValueError, match=r"row 2 has '1,234'.*--decimal"):
        read(workbook(FRAME.assign(size=["1,234", *SIZES[1:]])), "book.xlsx")


def test_numeric_labels_of_a_workbook_are_filled_down(read):
    data = read(workbook(FRAME.assign(kind=np.where(ROWS % 12, np.nan, ROWS // 12))), "book.xlsx")
    assert_array_equal(data.y, ROWS // 12)


def test_parquet_decimals_are_numbers(tmp_path):
    FRAME.assign(size=[Decimal(f"{size:.3f}") for size in SIZES]).to_parquet(tmp_path / "a.pq")
    assert_allclose(read_path(tmp_path / "a.pq", target="kind", decimal=",").X[:, 0], SIZES)


def test_a_categorical_of_numbers_from_pandas(tmp_path):
    FRAME.assign(site=pd.Categorical(ROWS % 3)).to_parquet(tmp_path / "a.pq")
    assert read_path(tmp_path / "a.pq", target="kind").schema.columns[1].levels == ["0", "1", "2"]


def write_with_levels(path, **columns):
    """Each of `columns` has the levels of one, which the rows take in turn."""
    codes = {name: ROWS % len(levels) for name, levels in columns.items()}
    frame = FRAME.assign(
        **{
            name: pd.Categorical.from_codes(codes[name], pd.Index(levels, object))
            for name, levels in columns.items()
        }
    )
    labels = {name: dict(enumerate(levels)) for name, levels in columns.items()}
    match Path(path).suffix:
        case ".sav":
            pyreadstat.write_sav(FRAME.assign(**codes), str(path), variable_value_labels=labels)
        case ".dta":
            pyreadstat.write_dta(FRAME.assign(**codes), str(path), variable_value_labels=labels)
        case ".rds":
            rdata.write_rds(path, frame)
        case ".parquet":
            frame.to_parquet(path)
        case ".arff":
            kinds = {"size": "real", "kind": "string"}
            kinds |= {name: "{" + ",".join(levels) + "}" for name, levels in columns.items()}
            header = "".join(f"@attribute {name} {kind}\n" for name, kind in kinds.items())
            body = frame.to_csv(index=False, header=False)
            Path(path).write_text(f"@relation r\n{header}@data\n{body}")
    return frame


SUFFIXES = ["sav", "dta", "rds", "parquet", "arff"]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("levels", [["1", "2", "3"], ["1", "2", "None"], ["NA", "low", "Low"]])
def test_a_declared_level_is_a_level(tmp_path, suffix, levels):
    frame = write_with_levels(path := tmp_path / f"a.{suffix}", dose=levels, kind=levels)
    data = read_path(path, target="kind")
    assert_array_equal(data.class_names[data.y], frame.kind)
    assert data.schema.feature_names == ["size", *(f"dose={level}" for level in sorted(levels))]
    assert_array_equal(data.X[:, 1:], pd.get_dummies(frame.dose)[sorted(levels)])


def test_text_files_follow_the_levels_that_the_training_file_declared(cli):
    frame = write_with_levels("a.sav", dose=["NA", "1", "2", "3"], kind=["None", "1", "2"])
    frame.to_csv("a.csv", index=False)
    found = cli("fit a.sav --target kind --alpha 1 --model m --test a.csv --json")
    assert np.sum(found["confusion"]["counts"], axis=1).tolist() == [12, 12, 12]
    assert_allclose(cli("transform m a.csv"), cli("transform m a.sav"))


@pytest.mark.parametrize("suffix", ["rds", "arff"])
def test_a_model_of_numbers_reads_declared_digits_as_numbers(cli, suffix):
    write_with_levels(f"a.{suffix}", dose=["1", "2", "4", "8"]).to_csv("a.csv", index=False)
    cli("fit a.csv --target kind --alpha 1 --model m")
    assert_allclose(cli(f"transform m a.{suffix}"), cli("transform m a.csv"))


def test_a_model_of_codes_is_given_codes_and_not_their_labels(cli):
    frame = FRAME.assign(soil=pd.Series(np.array(["c", "s"])[ROWS % 2], dtype=object))
    frame.to_csv("a.csv", index=False)
    pyreadstat.write_sav(frame, "a.sav", variable_value_labels={"soil": {"c": "clay", "s": "sand"}})
    cli("fit a.csv --target kind --alpha 1 --model m")
    assert_allclose(cli("transform m a.sav"), cli("transform m a.csv"))


def test_a_factor_of_measurements_can_be_asked_for(tmp_path):
    write_with_levels(path := tmp_path / "a.rds", lead=["<1", *(f"{n}.5" for n in range(1, 36))])
    assert "'lead'. See --use" in read_path(path, target="kind").notes[0]
    assert_array_equal(read_path(path, target="kind", use=["lead"]).X[:, 1], ROWS + 0.5)


def test_codes_that_share_a_label_are_merged_with_a_note(tmp_path):
    labels = {"kind": {0: "control", 1: "treated", 2: "treated"}}
    path = str(tmp_path / "a.sav")
    pyreadstat.write_sav(FRAME.assign(kind=ROWS % 3), path, variable_value_labels=labels)
    data = read_path(Path(path), target="kind")
    assert_array_equal(data.y, ROWS % 3 > 0)
    assert data.notes == ("Merged the codes of 'kind' that share a label: 'treated'.",)


@pytest.mark.parametrize(
    ("suffix", "display"),
    [
        *(("dta", display) for display in ("%tdDD/NN/CCYY", "%tm", "%tq", "%-tcHH:MM", "%d")),
        *(("sav", display) for display in ("MOYR8", "QYR8", "EDATE10")),
        *(("xpt", display) for display in ("MONYY7.", "DDMMYYS10.", "WORDDATE18.")),
    ],
)
def test_a_display_format_declares_dates(tmp_path, suffix, display):
    write = getattr(pyreadstat, "write_xport" if suffix == "xpt" else f"write_{suffix}")
    path = tmp_path / f"a.{suffix}"
    write(FRAME.assign(seen=700.0 + ROWS % 5), str(path), variable_format={"seen": display})
    data = read_path(path, target="kind", encode=True)
    assert data.schema.feature_names == ["size"]
    assert data.notes == ("Left out columns of dates: 'seen'. See --use.",)


def test_dates_of_arff_and_of_a_workbook(read):
    header = '@relation r\n@attribute seen date "yyyyMMdd"\n@attribute size real\n'
    rows = "".join(f"{20200101 + n % 5},{SIZES[n]},{KINDS[n]}\n" for n in ROWS)
    arff = f"{header}@attribute kind {{ash,elm,oak}}\n@data\n{rows}"
    days = ["unknown", *(date(2020, 1, 1 + n % 5) for n in ROWS[1:])]
    for content in (arff, workbook(FRAME.assign(seen=days))):
        data = read(content, encode=True)
        assert data.schema.feature_names == ["size"]
        assert "of dates: 'seen'" in data.notes[0]
    assert_array_equal(read(arff, use=["seen"]).X[:, 0], 20200101 + ROWS % 5)


def write_sparse_arff(path, X, labels, kind="numeric"):
    """The labels come first, as Weka's filter for text leaves them."""
    lines = ["@relation words", "@attribute topic {no,yes}"]
    lines += [f"@attribute w{j} {kind}" for j in range(X.shape[1])] + ["@data"]
    for row, label in zip(sparse.csr_matrix(X), labels, strict=True):
        cells = [f"{j + 1} {value:g}" for j, value in zip(row.indices, row.data, strict=True)]
        lines.append("{" + ",".join(["0 yes"] * label + cells).replace("nan", "?") + "}")
    Path(path).write_text("\n".join(lines))


@pytest.mark.parametrize("kind", ["numeric", "{0,1}"])
def test_sparse_arff_stays_sparse(tmp_path, limits, kind):
    limits(text_block=2**13)
    n = 1000
    X = sparse.csr_array((np.ones(n), (np.arange(n), np.arange(n) * 7 % n)))
    write_sparse_arff(path := tmp_path / "a.arff", X, np.arange(n) % 2, kind)
    tracemalloc.start()
    data = read_path(path, target="topic", drop=["w999"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * n / 2
    assert (X[:, :-1] != data.X).nnz == 0
    assert_array_equal(data.y, np.arange(n) % 2)
    assert data.schema.feature_names[:2] == ["w0", "w1"]


COUNTS = np.random.default_rng(0).poisson(0.2, (36, 25)).astype(float)


def test_gaps_in_sparse_arff(tmp_path):
    X = COUNTS.copy()
    X[0, 0], X[1, 1] = np.nan, -99
    write_sparse_arff(path := tmp_path / "a.arff", X, ROWS % 2)
    data = read_path(path, target="topic", impute=True, missing=["-99"])
    assert_array_equal(data.X, np.where(X < 0, np.nan, X))


@pytest.mark.parametrize("flags", ["", "--kernel rbf"])
def test_sparse_and_dense_files_serve_each_others_models(cli, flags):
    X = COUNTS * np.arange(1, 26)
    write_sparse_arff("a.arff", X, ROWS % 2)
    frame = pd.DataFrame(X).add_prefix("w").assign(topic=np.array(["no", "yes"])[ROWS % 2])
    frame[frame.columns[::-1]].to_csv("a.csv", index=False)
    for trained, other in (("a.arff", "a.csv"), ("a.csv", "a.arff")):
        cli(f"fit {trained} --target topic --alpha 1 --model m --test {other} {flags}")
        assert_allclose(cli("transform m a.arff"), cli("transform m a.csv"), atol=1e-9)
