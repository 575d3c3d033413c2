"""Replicates make a score too kind, so `fit` says so first and gives the honest one."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

TREE = np.arange(72) // 4


@pytest.fixture
def leaves():
    """Four scans of each of 18 trees, whose classes have nothing to do with their features."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(18, 24))[TREE] + 0.1 * rng.normal(size=(72, 24))
    return pd.DataFrame(X).add_prefix("band").assign(kind=np.array(list("abc"))[TREE % 3])


EVIDENCE = {
    "names": ("tree", [f"T{n}" for n in TREE], "--groups tree"),
    "numbers": ("Subject ID", TREE + 101, "--groups 'Subject ID'"),
    "stems": ("id", [f"T{n // 4}_{n % 4 + 1}" for n in range(72)], "--groups-by-stem id"),
    "letters": ("vial", [f"{n // 4}{'abcd'[n % 4]}" for n in range(72)], "--groups-by-stem vial"),
    "files": ("file", [f"oil-{n // 4}-{n % 4}.spc" for n in range(72)], "--groups-by-stem file"),
    "no name": ("", [f"T{n // 4}.{n % 4}" for n in range(72)], "--groups-by-stem 26"),
}


@pytest.mark.parametrize(("name", "cells", "flag"), EVIDENCE.values(), ids=EVIDENCE)
def test_the_first_note_gives_the_flag_and_its_accuracy(cli, leaves, name, cells, flag):
    leaves.assign(**{name: cells}).to_csv("leaves.csv", index=False)
    plain = cli("fit leaves.csv --target kind --json")
    grouped = cli(f"fit leaves.csv --target kind {flag} --json")
    assert plain["accuracy"] == 1
    assert grouped["accuracy"] < 0.6
    assert plain["replicates"] == {"flag": flag, "n_groups": 18, "accuracy": grouped["accuracy"]}
    assert f"Add {flag} " in plain["notes"][0]
    assert f"{grouped['accuracy']:.4f}" in plain["notes"][0]
    assert "--no-groups" in plain["notes"][0]
    assert grouped["replicates"] is None
    assert len(plain["features"]) == len(grouped["features"]) == 24


def test_near_copies_are_found_without_any_column_that_names_them(cli, leaves):
    leaves.to_csv("leaves.csv", index=False)
    found = cli("fit leaves.csv --target kind --json")
    assert (found["replicates"]["flag"], found["replicates"]["n_groups"]) == (None, 18)
    assert found["replicates"]["accuracy"] < 0.6
    assert [note for note in found["notes"] if "near copies" in note] == found["notes"][:1]
    assert "--groups" in found["notes"][0]


def test_ids_that_only_some_rows_share_need_no_stem(cli, leaves):
    leaves.assign(id=np.where(TREE < 6, TREE, 100 + np.arange(72))).to_csv("some.csv", index=False)
    assert cli("fit some.csv --target kind --json")["replicates"]["flag"] == "--groups id"


@pytest.mark.parametrize("n_measurements", [1, 4])
def test_rows_that_share_categories_are_not_replicates(cli, n_measurements):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(20, 60, (240, n_measurements))).add_prefix("x")
    frame["sex"], frame["site"] = rng.choice(["f", "m"], 240), rng.choice(list("NESW"), 240)
    frame["name"], frame["kind"] = [f"P_{n}" for n in range(240)], rng.choice(list("ab"), 240)
    frame.to_csv("people.csv", index=False)
    found = cli("fit people.csv --target kind --json")
    assert found["replicates"] is None
    assert not any("copies" in note for note in found["notes"])


@pytest.mark.parametrize("model", ["", "--kernel rbf", "--select 2"])
def test_two_groups_a_class_are_enough(cli, leaves, model):
    leaves.assign(tree=[f"T{n}" for n in TREE])[TREE < 6].to_csv("few.csv", index=False)
    found = cli(f"fit few.csv --target kind --groups tree {model} --json")
    assert "whole groups" in found["held_out"]
    assert np.sum(found["confusion"]["counts"]) == 24


@pytest.mark.parametrize(("pattern", "cause"), [("T{}_1", "no two"), ("T{}", "all")])
def test_ids_whose_stems_make_no_groups_are_refused(cli, leaves, pattern, cause):
    leaves.assign(id=list(map(pattern.format, range(72)))).to_csv("leaves.csv", index=False)
    error = cli("fit leaves.csv --target kind --groups-by-stem id", 1)
    assert f"{cause} values of 'id' share a stem" in error


def catalogue(n_features, seed=0):
    """Sixty independent specimens of three classes, which lie in twelve drawers of five."""
    row = np.arange(60)
    X = np.random.default_rng(seed).normal(size=(60, n_features)) + (row // 20)[:, None]
    drawers = pd.Series(["KLM"[n // 20] + "ABCD"[n // 5 % 4] for n in row])
    frame = pd.DataFrame(X).add_prefix("x").assign(kind=np.array(list("abc"))[row // 20])
    return frame, drawers


@pytest.mark.parametrize(("n_features", "has_numbers"), [(3, True), (1, False), (100, False)])
def test_a_pattern_in_the_names_of_independent_rows_does_not_count(cli, n_features, has_numbers):
    frame, drawers = catalogue(n_features)
    names = drawers + (frame.index % 5 + 1).astype(str) if has_numbers else drawers
    frame.assign(ID=names).to_csv("specimens.csv", index=False)
    found = cli("fit specimens.csv --target kind --alpha 1 --json")
    assert found["replicates"] is None
    assert not any("replicates" in note for note in found["notes"])


@pytest.mark.parametrize(
    ("n_features", "spread", "baseline"), [(3, 1, 0), (100, 0.4, 0), (30, 0.5, 30)]
)
def test_faint_replicates_count_even_under_a_noisy_baseline(cli, n_features, spread, baseline):
    (frame, drawers), rng = catalogue(n_features), np.random.default_rng(1)
    shared = spread * rng.normal(size=(12, n_features)).repeat(5, axis=0)
    frame.iloc[:, :-1] += shared + baseline * rng.normal(size=(60, 1))
    frame.iloc[7, 0] = np.nan
    frame.assign(ID=drawers).to_csv("specimens.csv", index=False)
    found = cli("fit specimens.csv --target kind --alpha 1 --json")
    assert found["replicates"]["flag"] == "--groups ID"


def test_near_copies_are_found_beside_names_that_mean_nothing(cli, leaves):
    names = [f"{'abc'[tree % 3]}{n % 4}" for n, tree in enumerate(TREE)]
    leaves.assign(ID=names).to_csv("leaves.csv", index=False)
    found = cli("fit leaves.csv --target kind --json")["replicates"]
    assert (found["flag"], found["n_groups"]) == (None, 18)


def test_no_groups_turns_the_search_off(cli, leaves):
    leaves.assign(tree=[f"T{n}" for n in TREE]).to_csv("leaves.csv", index=False)
    found = cli("fit leaves.csv --target kind --no-groups --report report.html --json")
    assert (found["replicates"], found["accuracy"]) == (None, 1)
    assert "replicate" not in " ".join(found["notes"]) + Path("report.html").read_text("utf-8")


def test_the_estimators_warning_of_dependent_rows_names_the_flags(cli):
    walks = np.random.default_rng(0).normal(size=(120, 10)).cumsum(axis=0)
    np.savez("windows.npz", X=walks, y=np.arange(120) // 60)
    (note,) = cli("fit windows.npz --json")["notes"]
    assert "overlapping windows" in note
    assert note.endswith("with --groups. If the rows are independent, pass --no-groups.")
    assert cli("fit windows.npz --no-groups --json")["notes"] == []
