import csv
import json

import numpy as np
import pytest

from srda_kz._benchmark.methods import PEERS, choose_methods
from srda_kz._benchmark.protocol import Fit, Outcome, Protocol
from srda_kz._benchmark.report import Report, format_table, introduce, write_csv, write_json
from srda_kz._files import LabelledData

DATA = LabelledData.from_labels(
    np.eye(4), np.array(["a", "a", "é", "é"]), is_test=np.arange(4) > 1, notes=["A note."]
)


@pytest.fixture
def report():
    ours, lda, ridge = choose_methods(["auto"], PEERS[:2], {"alpha": 1.0})
    fits = [Fit(0, 0.5, 9.0, "block", 3, 1e-7), Fit(1, 0.7, 1.0, "block", 5, 2e-5)]
    outcomes = [
        Outcome(ours, [*fits, Fit(2, 0.9, 2.0, "block", 4, 1e-6)], 2_500_000, ["too slow"]),
        Outcome(lda, failure="-1 is too few"),
        Outcome(ridge, [Fit(0, 0.25, 0.5)], 100_000),
    ]
    return Report("=1+é.csv", DATA, Protocol(), {"alpha": 1.0}, outcomes)


def test_table(report):
    assert format_table(report.outcomes).splitlines() == [
        "method             accuracy      sd  fit (s)  peak (MB)  steps  residual",
        "SRDA auto (block)    0.7000  0.2000    2.000       2.50      4   2.0e-05",
        "LDA                not fitted: -1 is too few",
        "RidgeClassifier      0.2500       -    0.500       0.10      -         -",
        "",
        "SRDA auto warned: too slow",
    ]


def test_introduction_owns_up_to_unseen_classes():
    assert introduce("mine", DATA, Protocol(split="own")).splitlines() == [
        "mine: 4 rows, 4 features, 2 classes",
        "A note.",
        "Own split: 2 rows to train, 2 to test. Repeats: 3. Type: float64.",
        "Test rows whose class has no training row: 2.",
    ]


def test_csv_has_a_row_a_fit_and_no_formulas(report, tmp_path):
    write_csv(report, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["accuracy"] for row in rows] == ["0.5", "0.7", "0.9", "", "0.25"]
    assert {row["data"] for row in rows} == {"'=1+é.csv"}
    assert rows[3]["failure"] == "'-1 is too few"


def test_json_keeps_text_as_it_is(report, tmp_path):
    write_json(report, tmp_path / "out.json")
    document = json.loads((tmp_path / "out.json").read_text())
    assert document["data"]["source"] == "=1+é.csv"
    assert document["data"]["classes"] == ["a", "é"]
    assert [len(result["fits"]) for result in document["results"]] == [3, 0, 1]
