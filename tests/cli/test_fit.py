"""`srda-kz fit`: its scores, its flags and its errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.impute import SimpleImputer
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline

from srda_kz import KernelSRDA, LassoSRDA, SRDAKaczmarz
from tests.cli.running import FRAME, NAMES, X, wilson_interval, y


def test_scores_are_cross_validated_with_the_preparation_inside_the_folds(cli):
    gappy = np.where(np.random.default_rng(0).random(X.shape) < 0.2, np.nan, X)
    pd.DataFrame(gappy, columns=list("abcd")).assign(kind=NAMES[y]).to_csv("gaps.csv", index=False)
    found = cli("fit gaps.csv --target last --json")
    pipeline = make_pipeline(SimpleImputer(strategy="median"), SRDAKaczmarz("auto", random_state=0))
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    assert found["accuracy"] == np.mean(cross_val_predict(pipeline, gappy, y, cv=folds) == y)
    assert (found["n_samples"], found["features"], found["baseline"]) == (150, list("abcd"), 1 / 3)
    assert "Confusion" in cli("fit gaps.csv --target 5")


def test_groups_are_held_out_whole(cli):
    rng, person = np.random.default_rng(0), np.arange(200) // 10
    frame = pd.DataFrame(rng.normal(size=(20, 30))[person] + 0.1 * rng.normal(size=(200, 30)))
    frame.add_prefix("x").assign(who=person, kind=person % 2).to_csv("people.csv", index=False)
    assert cli("fit people.csv --target kind --drop who,x0 --json")["accuracy"] == 1
    assert cli("fit people.csv --target kind --groups who --json")["accuracy"] < 0.8


@pytest.mark.parametrize("flag", ["--groups who", "--groups-by-stem scan"])
def test_the_interval_of_a_test_file_allows_for_its_groups(cli, flag):
    FRAME[::2].assign(who=range(75), scan=[f"T{i // 3}_{i % 3}" for i in range(75)]).drop(
        columns=["Id", "plot"]
    ).to_csv("train.csv", index=False)
    specimens = FRAME[1::2].assign(who=range(75), scan=[f"U{i}" for i in range(75)])
    copies = [specimens.assign(scan=specimens.scan + f"_{n}") for n in range(4)]
    pd.concat(copies).to_csv("copies.csv", index=False)
    pd.concat(copies).drop(columns=["who", "scan"]).to_csv("unnamed.csv", index=False)
    other = "scan" if "who" in flag else "who"
    command = f"fit train.csv --target kind {flag} --drop {other} --json --test"

    found = cli(f"{command} copies.csv")
    assert 0.9 < found["accuracy"] < 1
    assert found["interval"] == pytest.approx(wilson_interval(found["accuracy"], 75), abs=1e-3)
    found = cli(f"{command} unnamed.csv")
    assert found["interval"] == pytest.approx(wilson_interval(found["accuracy"], 300), abs=1e-3)
    assert any("as independent" in note for note in found["notes"])


def test_a_test_file_of_a_kind_that_needs_no_parsing_flags(cli):
    FRAME.drop(columns="plot").to_parquet("test.parquet")
    found = cli("fit iris.csv --target kind --encoding latin1 --test test.parquet --json")
    assert found["accuracy"] == 0.98


def test_a_test_file_in_another_order_and_spelling(cli):
    FRAME[::2].to_csv("train.csv", index=False)
    test = FRAME[1::2].assign(kind=lambda f: f.kind.str.upper().replace("OAK", "yew"))
    test[test.columns[::-1]].to_csv("test.csv", index=False)
    found = cli("fit train.csv --target kind --drop plot --test test.csv --json")
    right = SRDAKaczmarz("auto", random_state=0).fit(X[::2], y[::2]).predict(X[1::2]) == y[1::2]
    assert found["accuracy"] == np.mean(right & (y[1::2] < 2))
    assert "count as missed: 'yew'" in found["notes"][-1]


def test_mistakes_get_a_suggestion_or_the_cause(cli):
    assert "did you mean 'kind'" in cli("fit iris.csv --target knd", 1)
    assert "overwrite the data" in cli("fit iris.csv --target kind --model iris.csv", 1)
    assert "more than the 4 features" in cli("fit iris.csv --target kind --select 9", 1)


def test_flags_that_concern_two_files_or_two_columns(cli):
    FRAME.to_excel("book.xlsx", index=False)
    cli("fit book.xlsx --sheet 1 --target kind --drop plot --test iris.csv")
    assert "each class lies in one" in cli("fit iris.csv --target kind --groups kind", 1)
    FRAME.kind[:99].to_csv("labels.csv", index=False)
    assert "99 labels for 150 rows" in cli("fit iris.csv --labels labels.csv", 1)


@pytest.fixture
def fits(monkeypatch):
    """The estimator, the rows and the groups of every fit that the command makes."""
    calls = []

    def recording(fit):
        def record(self, X, y, **arguments):
            calls.append((self, X, arguments.get("groups")))
            return fit(self, X, y, **arguments)

        return record

    for kind in (SRDAKaczmarz, KernelSRDA, LassoSRDA):
        monkeypatch.setattr(kind, "fit", recording(kind.fit))
    return calls


@pytest.mark.parametrize("model", ["", "--kernel rbf", "--select 2"])
@pytest.mark.parametrize("flag", ["--groups tree", "--groups-by-stem leaf --drop tree"])
def test_groups_reach_the_estimator_in_every_fit(cli, fits, model, flag):
    # The first feature tells each row's tree, and its range leaves the kernel's columns unscaled.
    tree = np.arange(150) // 5
    leaves = [f"T{n // 5}_{n % 5}" for n in range(150)]
    frame = FRAME[[*"abcd", "kind"]].assign(a=tree / 8, tree=[f"T{n}" for n in tree], leaf=leaves)
    frame.to_csv("leaves.csv", index=False)
    cli(f"fit leaves.csv --target kind {flag} {model}")
    assert [len(rows) for _, rows, _ in fits] == [150, *[120] * 5]
    for _, rows, groups in fits:
        assert_array_equal(groups, [f"T{8 * value:.0f}" for value in rows[:, 0]])


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--kernel rbf", ("rbf", None, "scale")),
        ("--margin 0.5", ("rbf", 0.5, "scale")),
        ("--gamma 0.25", ("rbf", None, 0.25)),
        ("--gamma auto --kernel poly", ("poly", None, "auto")),
        ("--gamma TUNE --margin 1", ("rbf", 1, "tune")),
    ],
)
def test_margin_and_gamma_reach_a_kernel_model(cli, fits, monkeypatch, flags, expected):
    assert cli(f"fit iris.csv --target kind {flags} --model m --json")["accuracy"] > 0.9
    assert {(model.kernel, model.margin, model.gamma) for model, *_ in fits} == {expected}
    predict, loaded = KernelSRDA.predict_proba, set()

    def record(self, X):
        loaded.add((self.kernel, self.margin, self.gamma))
        return predict(self, X)

    monkeypatch.setattr(KernelSRDA, "predict_proba", record)
    cli("predict m iris.csv")
    assert loaded == {expected}


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        ("--margin 0", 2, "'0' is not a number above 0 and at most 1"),
        ("--margin 1.5", 2, "at most 1"),
        ("--gamma 0", 2, "'0' is not scale, auto, tune or a number above 0"),
        ("--gamma wide", 2, "'wide' is not scale"),
        ("--margin 0.5 --landmarks 20", 1, "pass only one"),
        ("--gamma tune --select 2", 1, "so not with --gamma"),
        ("--gamma 2 --kernel cosine", 1, "does not apply to the cosine kernel"),
        ("--groups a --groups-by-stem Id", 1, "not both"),
    ],
)
def test_flags_that_cannot_hold_are_refused(cli, flags, status, cause):
    assert cause in cli(f"fit iris.csv --target kind {flags}", status)


@pytest.mark.parametrize(
    ("n_rows", "flags", "is_suggested"),
    [
        (10_000, "--kernel rbf", True),
        (10_000, "--gamma tune", True),
        (10_000, "--margin 0.5", False),
        (10_000, "--landmarks 50", False),
        (10_000, "", False),
        (500, "--kernel rbf", False),
    ],
)
def test_a_margin_is_suggested_before_a_long_fit(cli, monkeypatch, n_rows, flags, is_suggested):
    def interrupt(*args, **arguments):
        raise KeyboardInterrupt

    for kind in (SRDAKaczmarz, KernelSRDA):
        monkeypatch.setattr(kind, "fit", interrupt)
    np.savez("large.npz", X=np.resize(X, (n_rows, 4)), y=np.resize(y, n_rows))
    assert ("--margin 0.6" in cli(f"fit large.npz {flags}", 130)) == is_suggested


def test_long_class_names_are_whole_in_the_terminal(cli):
    names = [f"a tree of the northern slope, of type {letter}" for letter in "ABC"]
    FRAME.assign(kind=np.array(names)[y]).to_csv("long.csv", index=False)
    assert f"\n1. {names[0]}  50  " in cli("fit long.csv --target kind")
