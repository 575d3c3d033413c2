"""The benchmark's table, and its CSV and JSON files."""

import csv
import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from srda_kz import SRDAKaczmarz
from tests.cli.running import X, run, y

COMMAND = "benchmark =1+é.npz --alpha 1"


@pytest.fixture
def mixed_fortunes(monkeypatch):
    """Our solver warns and fares differently in each repeat, and LDA fails."""
    np.savez("=1+é.npz", X=X, y=np.array(["a", "b", "é"])[y])
    fit = SRDAKaczmarz.fit

    def fit_with_known_progress(self, X, y, groups=None):
        warnings.warn("too slow", stacklevel=1)
        fit(self, X, y, groups=groups)
        self.n_iter_, self.residual_ = [(3, 1e-7), (9, 2e-5), (4, 1e-6)][self.random_state]
        self.solver_ = "block"

    def fail(self, X, y):
        raise ValueError("-1 is too few")

    monkeypatch.setattr(SRDAKaczmarz, "fit", fit_with_known_progress)
    monkeypatch.setattr(LinearDiscriminantAnalysis, "fit", fail)


def measures(result):
    """The columns from the accuracy to the peak, worked out from the single fits."""
    accuracies, seconds = ([fit[key] for fit in result["fits"]] for key in ("accuracy", "seconds"))
    sd = f"{np.std(accuracies, ddof=1):.4f}"
    peak = result["peak_bytes"] / 1e6
    return f"{np.mean(accuracies):8.4f}  {sd}  {np.median(seconds):7.3f}  {peak:9.2f}"


def test_table(mixed_fortunes):
    output = run(f"{COMMAND} --output out.json")[1]
    ours, _, ridge = json.loads(Path("out.json").read_text())["results"]
    assert len({fit["accuracy"] for fit in ridge["fits"]}) > 1
    assert output.splitlines()[3:] == [
        "method             accuracy      sd  fit (s)  peak (MB)  steps  residual",
        f"SRDA auto (block)  {measures(ours)}      4   2.0e-05",
        "LDA                not fitted: -1 is too few",
        f"RidgeClassifier    {measures(ridge)}      -         -",
        "",
        "SRDA auto warned: too slow",
        "Wrote out.json",
    ]


def test_one_repeat_has_no_deviation():
    output = run("benchmark iris.npz --alpha 1 --peers ridge --repeats 1")[1]
    assert output.splitlines()[-1].split()[2] == "-"


def test_introduction_owns_up_to_unseen_classes(save):
    save(X, y=y, is_test=y == 2, age=y)
    assert run("benchmark data.npz --alpha 1 --peers none --split own")[1].splitlines()[:5] == [
        "data.npz: 150 rows, 4 features, 3 classes",
        "Left out the arrays 'age'.",
        "Own split: 100 rows to train, 50 to test. Repeats: 3. Type: float64.",
        "Test rows whose class has no training row: 50.",
        "",
    ]


def test_csv_has_a_row_a_fit_and_no_formulas(mixed_fortunes, results):
    ours, _, ridge = results(COMMAND.removeprefix("benchmark"))
    run(f"{COMMAND} --output out.csv")
    assert Path("out.csv").read_text("utf-8").startswith("\ufeffdata,")
    with Path("out.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    fits = [*ours["fits"], {"accuracy": ""}, *ridge["fits"]]
    assert [row["accuracy"] for row in rows] == [str(fit["accuracy"]) for fit in fits]
    assert {row["data"] for row in rows} == {"'=1+é.npz"}
    assert rows[3]["failure"] == "'-1 is too few"


def test_json_keeps_text_as_it_is(mixed_fortunes):
    run(f"{COMMAND} --output out.json")
    document = json.loads(Path("out.json").read_text())
    assert document["data"]["source"] == "=1+é.npz"
    assert document["data"]["classes"] == ["a", "b", "é"]
    assert [len(result["fits"]) for result in document["results"]] == [3, 0, 3]
