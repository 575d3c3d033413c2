"""`srda-kz fit`: its scores, its flags and its errors."""

import shlex

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.datasets import dump_svmlight_file, load_wine
from sklearn.impute import SimpleImputer
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from srda_kz import KernelSRDA, LassoSRDA, SRDAKaczmarz
from tests.cli.running import FRAME, NAMES, X, y


def test_scores_are_cross_validated_with_the_preparation_inside_the_folds(cli):
    gappy = np.where(np.random.default_rng(0).random(X.shape) < 0.2, np.nan, X)
    pd.DataFrame(gappy, columns=list("abcd")).assign(kind=NAMES[y]).to_csv("gaps.csv", index=False)
    found = cli("fit gaps.csv --target last --json")
    pipeline = make_pipeline(SimpleImputer(strategy="median"), SRDAKaczmarz("auto", random_state=0))
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    assert found["accuracy"] == np.mean(cross_val_predict(pipeline, gappy, y, cv=folds) == y)
    assert (found["n_samples"], found["features"], found["baseline"]) == (150, list("abcd"), 1 / 3)
    assert "Confusion" in cli("fit gaps.csv --target 5")


def test_a_note_says_that_a_split_of_the_file_is_pooled(cli):
    np.savez("pair.npz", x_train=X[::2], y_train=y[::2], x_test=X[1::2], y_test=y[1::2])
    found = cli("fit pair.npz --json")
    assert found["n_samples"] == len(y)
    assert any("training and test rows" in note for note in found["notes"])


def test_groups_are_held_out_whole(cli):
    rng, person = np.random.default_rng(0), np.arange(200) // 10
    frame = pd.DataFrame(rng.normal(size=(20, 30))[person] + 0.1 * rng.normal(size=(200, 30)))
    frame.add_prefix("x").assign(who=person, kind=person % 2).to_csv("people.csv", index=False)
    assert cli("fit people.csv --target kind --drop who,x0 --json")["accuracy"] == 1
    assert cli("fit people.csv --target kind --groups who --json")["accuracy"] < 0.8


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
    frame = FRAME[[*"ac", "kind"]].assign(a=tree / 8, tree=[f"T{n}" for n in tree], leaf=leaves)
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
        ("--groups a --no-groups", 1, "either --no-groups or a column of groups"),
        ("--priors uniform", 1, "takes equal, or pairs as in A=0.2,B=0.8; not 'uniform'"),
        ("--priors 0.2,0.3,0.5", 1, "takes equal, or pairs"),
        ("--priors ash=0.5,fir=0.5", 1, "'fir' is not one of the classes 'ash', 'elm', 'oak'"),
        ("--priors ash=0.5,elm=0.5", 1, "lacks 'oak'"),
        ("--priors ''", 1, "a value for every class"),
        ("--priors ash=0.5,ash=0.5", 1, "names 'ash' twice"),
        ("--priors ash=0,elm=0.5,oak=0.5", 1, "for 'ash': '0' is not a number above 0"),
        ("--priors ash=-1,elm=1,oak=1", 1, "'-1' is not a number above 0"),
        ("--priors ash=nan,elm=0.5,oak=0.5", 1, "'nan' is not a number"),
        ("--priors ash=,elm=0.5,oak=0.5", 1, "'' is not a number"),
        ("--priors ash=0.2,elm=0.2,oak=0.2", 1, "add up to 1, not to 0.6"),
    ],
)
def test_flags_that_cannot_hold_are_refused(cli, flags, status, cause):
    (line,) = cli(f"fit iris.csv --target kind {flags}", status).splitlines()
    assert cause in line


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


def probabilities(cli, file, n_classes=3):
    return cli(f"predict m {file}").iloc[:, -n_classes:].to_numpy()


# The posteriors of wines 44, 97 and 131 by MASS::lda 7.3-66, under the same priors.
POSTERIORS_IN_R = {
    "equal": [
        [8.382432160e-01, 0.16175466730, 2.116739284e-06],
        [1.017163331e-06, 0.78515710488, 2.148418780e-01],
        [7.407723387e-07, 0.04245037973, 9.575488795e-01],
    ],
    "2=0.7,0=0.1,1=0.2": [
        [7.215241530e-01, 0.27846309302, 1.275399482e-05],
        [3.308700021e-07, 0.51080278869, 4.891968804e-01],
        [1.091338118e-07, 0.01250795017, 9.874919407e-01],
    ],
}


@pytest.mark.parametrize("flag", POSTERIORS_IN_R)
def test_plain_lda_has_the_posteriors_of_r_but_for_the_divisor(cli, flag):
    wines, kinds = load_wine(return_X_y=True, as_frame=True)
    wines.assign(kind=kinds).to_csv("wine.csv", index=False)
    cli(f"fit wine.csv --target kind --alpha 0 --priors {flag} --model m")
    priors = np.ones(3) if flag == "equal" else np.array([0.1, 0.2, 0.7])
    log_likelihoods = np.log(probabilities(cli, "wine.csv")[[43, 96, 130]] / priors)
    found = softmax(log_likelihoods * (178 - 3) / 178 + np.log(priors), axis=1)
    assert_allclose(found, POSTERIORS_IN_R[flag], rtol=1e-6)


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ("", SRDAKaczmarz("auto")),
        ("--select 2 --alpha 30", LassoSRDA(2, alpha=30)),
        ("--kernel rbf", KernelSRDA()),
    ],
)
def test_priors_and_standardising_reach_the_folds_and_the_saved_model(cli, flags, model):
    rows = X * [1, 1000, 1, 0.001]
    pd.DataFrame(rows, columns=list("abcd")).assign(kind=NAMES[y]).to_csv("units.csv", index=False)
    command = f"fit units.csv --target kind --standardize --priors oak=.9,ash=.05,elm=.05 {flags}"
    found = cli(f"{command} --model m --json")
    model = model.set_params(priors=[0.05, 0.05, 0.9], random_state=0)
    pipeline = make_pipeline(StandardScaler(with_mean=False), model)
    predicted = cross_val_predict(
        pipeline, rows, y, cv=StratifiedKFold(5, shuffle=True, random_state=0)
    )
    assert found["confusion"]["counts"] == pd.crosstab(y, predicted).to_numpy().tolist()
    assert not any("tandardi" in note for note in found["notes"])
    expected = pipeline.fit(rows, y).predict_proba(rows)
    assert_allclose(probabilities(cli, "units.csv"), expected, atol=1e-4)
    on_test_rows = cli(f"{command} --test units.csv --json")
    assert on_test_rows["accuracy"] == np.mean(expected.argmax(axis=1) == y)


@pytest.mark.parametrize("file", ["rows.npz", "rows.svm"])
def test_arrays_and_sparse_rows_are_standardised_too(cli, file):
    rows = np.hstack([X * [1, 1000, 1, 0.001], np.zeros((150, 200))])
    rows[0, -1] = 1
    np.savez("rows.npz", X=rows, y=y)
    dump_svmlight_file(sp.csr_matrix(rows), y, "rows.svm")
    cli(f"fit {file} --standardize --alpha 30 --model m")
    expected = make_pipeline(StandardScaler(), SRDAKaczmarz(30)).fit(rows, y).predict_proba(rows)
    assert_allclose(probabilities(cli, file), expected, atol=1e-4)


def test_a_kernel_that_takes_the_columns_to_share_a_unit_names_the_flag(cli):
    notes = cli("fit iris.csv --target kind --kernel rbf --json")["notes"]
    assert any("pass --standardize" in note for note in notes)


@pytest.mark.parametrize(
    "names", [["x", "x=1", "x=1,x=2"], ["a, b", "a", "b"], ["-1", "0", "1"], ["(", "a|b", "é+"]]
)
def test_priors_take_any_names_of_classes(cli, names):
    FRAME.assign(kind=np.array(names)[y]).drop(columns="plot").to_csv("odd.csv", index=False)
    priors = shlex.quote(f"{names[2]}=0.7, {names[0]} = 0.1,{names[1]}=0.2")
    found = cli(f"fit odd.csv --target kind --alpha 0 --priors={priors} --model m --json")
    order = [names.index(name) for name in found["classes"]]
    expected = SRDAKaczmarz(0, priors=[0.1, 0.2, 0.7]).fit(X, y).predict_proba(X)
    assert_allclose(probabilities(cli, "odd.csv"), expected[:, order], atol=1e-8)


@pytest.mark.parametrize("n_rows", [51, 101])
def test_priors_hold_in_a_fold_that_lacks_a_class(cli, n_rows):
    FRAME[:n_rows].drop(columns="plot").to_csv("few.csv", index=False)
    found = cli("fit few.csv --target kind --priors equal --report report.html --json")
    assert found["accuracy"] == (n_rows - 1) / n_rows


def held_out_groups(cli, fits, kinds, groups, flags=""):
    """The classes of the rows that each fold holds out, and the confusion matrix."""
    rows = np.random.default_rng(0).normal(size=(len(kinds), 2))
    np.savez("groups.npz", X=rows, y=kinds, groups=groups)
    fits.clear()
    found = cli(f"fit groups.npz --alpha 1 --priors equal --json {flags}")
    return [kinds[~np.isin(groups, seen)] for _, _, seen in fits[1:]], found["confusion"]["counts"]


@pytest.mark.parametrize("seed", range(3))
def test_folds_of_groups_are_stratified(cli, fits, seed):
    groups = np.arange(120) // 3
    folds, _ = held_out_groups(cli, fits, (groups >= 35).astype(int), groups, f"--seed {seed}")
    assert [np.bincount(fold).tolist() for fold in folds] == [[21, 3]] * 5
    # Five of the groups hold a row of the rare class, and it is not their first.
    is_rare = (groups >= 35) & (np.arange(120) % 3 == 2)
    folds, _ = held_out_groups(cli, fits, is_rare.astype(int), groups, f"--seed {seed}")
    assert [fold.sum() for fold in folds] == [1] * 5


def test_a_class_that_lies_in_one_group_counts_as_missed(cli, fits):
    groups = np.arange(70) // 10
    folds, counts = held_out_groups(cli, fits, groups // 3, groups)
    assert [set(fold) >= {0, 1} for fold in folds] == [True] * 3
    assert (np.sum(counts), np.sum(counts[2]), counts[2][2]) == (70, 10, 0)


def test_a_hundred_thousand_groups_are_dealt(cli):
    rows, kinds = np.resize(X, (100_000, 4)), np.resize(y, 100_000)
    np.savez("large.npz", X=rows, y=kinds, groups=np.arange(100_000))
    assert cli("fit large.npz --alpha 0 --json")["accuracy"] == pytest.approx(0.98, abs=1e-3)


def test_a_marker_of_gaps_may_start_with_a_minus(cli):
    FRAME.assign(depth=np.where(np.arange(len(y)) % 9, X[:, 0] ** 2, -99)).to_csv("coded.csv")
    notes = cli("fit coded.csv --target kind --missing -99,NA --alpha 1 --json")["notes"]
    assert any("Imputed 17 gaps in 'depth'" in note for note in notes)
