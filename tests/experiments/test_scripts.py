"""The experiments' helpers, and each script from end to end on a small problem."""

import csv

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from experiments.paper import first_response, lise, own_rules, published, suitesparse
from experiments.paper.command import make_parser, parse
from experiments.paper.parallel_beam import phantom, projection_matrix
from experiments.paper.systems import System, gaussian, inconsistent
from srda_kz import lstsq


@pytest.fixture(autouse=True)
def empty_home(tmp_path, monkeypatch):
    monkeypatch.setenv("SRDA_KZ_DATA", str(tmp_path))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def shrink(monkeypatch):
    """Give a script a small problem. Its arguments choose only among the paper's large ones."""

    def replace(script, **names):
        for name, value in names.items():
            monkeypatch.setattr(script, name, value)

    return replace


def saved(name):
    with open(f"results/{name}.csv", newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_rank_deficient_system_is_inconsistent_and_has_the_least_norm_solution():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 4)) @ rng.standard_normal((4, 8))
    _, b, solution = inconsistent(A, rng.standard_normal(8), rng)
    assert_allclose(solution, np.linalg.pinv(A) @ b, atol=1e-12)
    assert np.linalg.norm(b - A @ solution) > 1


@pytest.mark.parametrize(
    ("argv", "runs", "cases"),
    [([], 3, [1]), (["--full"], 10, [1, 2]), (["--full", "--runs", "2", "--cases", "2"], 2, [2])],
)
def test_full_changes_only_the_defaults(argv, runs, cases):
    arguments = parse(make_parser("", [1, 2]), argv, quick_runs=3, quick_cases=[1])
    assert (arguments.runs, arguments.cases) == (runs, cases)


@pytest.mark.parametrize(("share", "holds"), [(0.99, True), (1.01, False)])
def test_own_rules_have_the_papers_thresholds(share, holds):
    # ‖A‖_F = 5, ‖x⋆‖ = 1 and ‖A x⋆‖ = 3.
    A, x, z = np.array([[3.0, 0], [0, 4], [0, 0]]), np.array([1.0, 0]), np.array([0, 0, 7.0])
    rules = {name: rule(System(A, A @ x + z, x)) for name, rule in own_rules.RULES.items()}
    dx, dz = share * np.array([0, 1]), share * np.array([0, 1, 0])
    assert rules["rek"](0, x, z + 5e-4 * dz) == holds
    assert rules["rek"](0, x - 25e-4 / 16 * dx, z + 25e-4 / 4 * dz) == holds
    assert rules["prek"](0, x + 1e-2 * dx, z) == holds
    assert rules["grak"](0, x + 1e-3**0.5 * dx, z) == holds
    assert rules["rgrak"](0, x, z + 1e-3**0.5 * dz) == holds


def test_a_run_ends_as_soon_as_its_own_rule_holds():
    assert 8e-3 < own_rules.run_to_own_rule(gaussian(200, 30, 0), "prek", 0).rse <= 1e-2


@pytest.mark.parametrize(
    ("script", "name", "table"),
    [(lise, "lise", published.LISE), (own_rules, "own_rules", published.OWN_RULES)],
)
def test_gaussian_scripts_set_our_figures_beside_the_papers(shrink, script, name, table):
    shrink(script, gaussian=lambda m, n, seed: gaussian(200, 30, seed))
    script.main(["--cases", "1500", "--runs", "2"])
    rows = saved(name)
    assert [row["method"] for row in rows] == list(published.METHODS)
    for row in rows:
        paper_steps = table[1500][row["method"]].steps
        assert float(row["paper_steps"]) == paper_steps
        assert float(row["ratio"]) == pytest.approx(float(row["steps"]) / paper_steps)
        assert 0 < float(row["rse"]) < 0.2


def test_suitesparse_runs_what_is_there_and_says_where_to_get_the_rest(tmp_path, capsys):
    A = sp.csr_array(gaussian(60, 8, 0).A)
    (tmp_path / "suitesparse/sls").mkdir(parents=True)
    scipy.io.mmwrite(tmp_path / "suitesparse/sls/sls.mtx", A)
    scipy.io.savemat(tmp_path / "suitesparse/abtaha2.mat", {"Problem": {"A": A}})
    suitesparse.main(["--full", "--runs", "1", "--methods", "rek"])
    rows = {row["case"]: row for row in saved("suitesparse")}
    assert [case for case, row in rows.items() if row["rse"]] == ["abtaha2", "sls"]
    assert max(float(rows[case]["rse"]) for case in ("abtaha2", "sls")) < 1e-3
    assert rows["sls"]["paper_steps"] == ""
    assert rows["California"]["note"].startswith("not run")
    assert "Pajek/California.tar.gz" in capsys.readouterr().out


def test_missing_data_sets_are_listed_with_an_address():
    first_response.main(["--full"])
    notes = {row["case"]: row["note"] for row in saved("first_response")}
    assert list(notes) == list(published.FIRST_RESPONSE)
    assert all(note.startswith("not run") and "https://" in note for note in notes.values())


def test_the_first_response_is_a_centred_indicator_of_length_one():
    y = np.arange(100) % 4
    X = np.column_stack([255 * (y == 0), np.zeros(100)]).astype(np.uint8)
    A, b, solution = first_response.make_system(X, y, seed=0)
    assert A.shape == (70, 3)
    assert_array_equal(A[:, 0], b > 0)
    assert_allclose([b.sum(), b @ b], [0, 1], atol=1e-12)
    assert_allclose(solution, [b.max() - b.min(), 0, b.min()], atol=1e-12)


def test_tomography_reports_the_snr_after_20000_steps_and_draws_the_image(tmp_path, shrink):
    pytest.importorskip("matplotlib")
    from experiments.paper import tomography

    shrink(tomography, SIZE=8, RAYS=11)
    tomography.main(["--runs", "1", "--methods", "rek"])

    # Without the noise, which is to make no difference.
    A, x = projection_matrix(8, range(179), 11), phantom(8).ravel(order="F")
    found = lstsq(
        A, A @ x, solver="rek", tol=0, random_state=0, callback=lambda step, x, z: step == 20000
    ).x
    expected = np.sum(x**2) / np.sum((x - found) ** 2)
    assert float(saved("tomography")[0]["snr"]) == pytest.approx(expected)
    assert (tmp_path / "results/tomography.png").read_bytes().startswith(b"\x89PNG")


def test_convergence_traces_each_method_and_draws_the_figure(tmp_path, shrink, capsys):
    pytest.importorskip("matplotlib")
    from experiments.paper import convergence

    X, y = gaussian(200, 10, 0).A, np.arange(200) % 3
    shrink(convergence, fetch_usps=lambda **options: (X, y))
    convergence.main(["--methods", "rek"])
    for line in capsys.readouterr().out.splitlines()[:2]:
        assert float(line.split(": ")[1].split()[0]) <= convergence.TOL
    assert (tmp_path / "results/convergence.png").read_bytes().startswith(b"\x89PNG")
