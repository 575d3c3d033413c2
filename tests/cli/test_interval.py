"""The interval of the accuracy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from experiments.interval import coverage
from tests.cli.running import FRAME, wilson_interval


def korn_graubard(accuracy, n_rows, n_groups):
    """The two roots of Wilson's quadratic, with Student's quantile in place of the normal one."""
    k = stats.t.ppf(0.975, n_groups - 1) ** 2 / n_rows
    return np.sort(np.roots([1 + k, -2 * accuracy - k, accuracy**2]))


@pytest.mark.parametrize("n_right", [0, 17, 40])
def test_the_interval_is_wilsons(cli, n_right):
    FRAME[:40].assign(kind=np.where(np.arange(40) < n_right, "ash", "oak")).to_csv("test.csv")
    found = cli("fit iris.csv --target kind --test test.csv --json")
    assert found["accuracy"] == n_right / 40
    assert_allclose(found["interval"], wilson_interval(n_right / 40, 40), atol=1e-12)


def test_copies_within_groups_do_not_narrow_the_interval(cli):
    rng, person = np.random.default_rng(0), np.arange(400) // 10
    X = rng.normal(size=(40, 2)) + np.arange(40)[:, None] % 2
    frame = pd.DataFrame(X[person], columns=["a", "b"]).assign(who=person, kind=person % 2)
    frame.to_csv("people.csv", index=False)
    found = cli("fit people.csv --target kind --groups who --json")
    assert 0.5 < found["accuracy"] < 1
    assert_allclose(found["interval"], korn_graubard(found["accuracy"], 40, 40))


@pytest.mark.parametrize("n_right", [[20, 15, 19], [20, 10, 18, 16, 20], [18, 12] * 5])
def test_few_groups_widen_the_interval_as_students_t_does(cli, n_right):
    FRAME.to_csv("train.csv", index=False)
    is_right = np.concatenate([np.arange(20) < n for n in n_right])
    test = FRAME.iloc[np.arange(len(is_right)) % 40].assign(
        kind=np.where(is_right, "ash", "oak"), plot=np.arange(len(is_right)) // 20
    )
    test.to_csv("test.csv", index=False)
    found = cli("fit train.csv --target kind --groups plot --test test.csv --json")
    shares, accuracy = np.array(n_right) / 20, is_right.mean()
    n_rows = accuracy * (1 - accuracy) / stats.sem(shares) ** 2
    assert_allclose(found["interval"], korn_graubard(accuracy, n_rows, len(shares)))


@pytest.mark.parametrize("n_groups", [3, 5, 10, 20])
def test_the_interval_covers_the_accuracy_of_few_groups(n_groups):
    assert 0.92 < coverage(n_groups, accuracy=0.6, correlation=0.3, n_draws=600) < 0.98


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
    assert found["interval"] == pytest.approx(korn_graubard(found["accuracy"], 75, 75), abs=1e-3)
    found = cli(f"{command} unnamed.csv")
    assert found["interval"] == pytest.approx(wilson_interval(found["accuracy"], 300), abs=1e-3)
    assert any("as independent" in note for note in found["notes"])
