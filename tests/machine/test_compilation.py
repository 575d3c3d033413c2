"""Compiling functions for the right processor, and caching them."""

import os
import shutil
from pathlib import Path

import pytest

import srda_kz
from tests.machine.process import python

SWEEP = """
import srda_kz
print(srda_kz.lstsq([[1], [2]], [1, 1], solver="sweep", random_state=0).x.round(6))
"""


def sweep_with_cache(folder, largest_file=None):
    """What numba says of its cache in a solve, whose answer is checked."""
    limit = f"import resource as r; r.setrlimit(r.RLIMIT_FSIZE, ({largest_file},) * 2)"
    code = SWEEP if largest_file is None else limit + SWEEP
    output = python(code, NUMBA_CACHE_DIR=str(folder), NUMBA_DEBUG_CACHE="1")
    assert output.endswith("[0.6]\n")
    return output


@pytest.mark.exhaustive
def test_functions_compile_once(tmp_path):
    first, second = sweep_with_cache(tmp_path), sweep_with_cache(tmp_path)
    assert "data saved" in first
    assert "data saved" not in second
    assert "data loaded" in second


@pytest.mark.exhaustive
def test_functions_run_where_no_cache_can_be_written():
    refuse_all = (
        "import tempfile\n"
        "def refuse(*args, **options): raise PermissionError\n"
        "tempfile.TemporaryFile = refuse\n"
    )
    assert python(refuse_all + SWEEP, NUMBA_DEBUG_CACHE="1") == "[0.6]\n"


@pytest.mark.skipif(os.name != "posix", reason="limits the size of files")
@pytest.mark.parametrize("largest_file", [1024, 8192], ids=["no index fits", "no code fits"])
@pytest.mark.exhaustive
def test_a_full_disk_costs_only_another_compilation(tmp_path, largest_file):
    assert "data saved" not in sweep_with_cache(tmp_path, largest_file)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    assert "data saved" in sweep_with_cache(tmp_path)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"], ids=["index", "code"])
@pytest.mark.exhaustive
def test_half_written_cache_files_are_replaced(tmp_path, pattern):
    sweep_with_cache(tmp_path)
    for path in tmp_path.rglob(pattern):
        os.truncate(path, path.stat().st_size // 2)
    assert "data saved" in sweep_with_cache(tmp_path)
    assert "data saved" not in sweep_with_cache(tmp_path)


@pytest.mark.exhaustive
def test_functions_run_without_the_compiler():
    code = """
import numpy as np, scipy.sparse as sp
from srda_kz import SRDAKaczmarz
from tests.conftest import LIMITS
from tests.oracles import SOLVERS, blobs
LIMITS.small_entries = 0
X, y = blobs(30, 4)
exact = SRDAKaczmarz().fit(X, y).coef_
for solver in SOLVERS:
    for form in (np.asarray, sp.csr_array):
        model = SRDAKaczmarz(solver=solver, sample_ratio=0.5, window=50, random_state=0)
        assert np.allclose(model.fit(form(X), y).coef_, exact, atol=0.1), solver
print("done")
"""
    assert python(code, NUMBA_DISABLE_JIT="1", PYTHONWARNINGS="error::RuntimeWarning") == "done\n"


@pytest.fixture
def installed(tmp_path):
    """A copy of the package with one more function, whose value comes from two imports away."""
    package = tmp_path / "srda_kz"
    shutil.copytree(
        Path(srda_kz.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "constant.py").write_text("VALUE = 1\n")
    (package / "helper.py").write_text(
        "from srda_kz._matrices.jit import inline\n"
        "from srda_kz.constant import VALUE\n"
        "@inline\n"
        "def value(): return VALUE\n"
    )
    (package / "caller.py").write_text(
        "from srda_kz._matrices.jit import compiled\n"
        "from srda_kz.helper import value\n"
        "@compiled\n"
        "def call(): return value()\n"
    )
    return package


def call_function(package, cache_dir=""):
    """The function's value, and how many times it was loaded from the cache."""
    code = (
        f"import sys; sys.path.insert(0, {str(package.parent)!r})\n"
        "from srda_kz.caller import call\n"
        "print(call(), len(call.stats.cache_hits))"
    )
    return tuple(map(int, python(code, NUMBA_CACHE_DIR=str(cache_dir)).split()))


@pytest.mark.exhaustive
def test_the_cache_is_renewed_when_inlined_code_changes_and_only_then(installed):
    assert call_function(installed) == (1, 0)
    (installed / "onnx.py").write_text("")
    assert call_function(installed) == (1, 1)
    (installed / "constant.py").write_text("VALUE = 22\n")
    assert call_function(installed) == (22, 0)


@pytest.mark.exhaustive
def test_numba_cache_dir_comes_before_the_folder_of_the_package(installed, tmp_path):
    call_function(installed, tmp_path / "chosen")
    assert list((tmp_path / "chosen").rglob("*.nbi"))
    assert not list(installed.rglob("*.nbi"))


@pytest.mark.parametrize(
    "setting",
    [
        {"NUMBA_ENABLE_AVX": "0"},
        {"NUMBA_CPU_NAME": "generic"},
    ],
    ids=["without AVX", "generic processor"],
)
@pytest.mark.exhaustive
def test_bytes_are_fitted_with_only_the_instructions_that_numba_allows(setting, tmp_path):
    code = """
import numpy as np
from srda_kz import SRDAKaczmarz
from srda_kz._matrices.simd import has_feature
X = np.random.default_rng(0).integers(256, size=(6000, 300), dtype=np.uint8)
y = X[:, 0] // 100
scalings = SRDAKaczmarz(0, random_state=0).fit(X, y).scalings_[:, 0]
centred, indicators = X - X.mean(axis=0), np.eye(3)[y]
basis = np.linalg.lstsq(centred, indicators[:, :2], rcond=None)[0]
in_span = basis @ np.linalg.lstsq(basis, scalings, rcond=None)[0]
print(has_feature("avx2"), np.allclose(scalings, in_span, rtol=0, atol=1e-10))
"""
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path), **setting) == "False True\n"


@pytest.mark.exhaustive
def test_a_first_large_fit_compiles_nothing_and_equals_the_next():
    code = """
import sys
import numpy as np
from srda_kz import SRDAKaczmarz
rng, y = np.random.default_rng(0), np.arange(100_000) % 3
X = rng.integers(250, size=(100_000, 400), dtype=np.uint8)
X[:, :3] += 5 * np.eye(3, dtype=np.uint8)[y]
first = SRDAKaczmarz(10.0).fit(X, y).coef_
assert "numba" not in sys.modules
assert np.allclose(SRDAKaczmarz(10.0).fit(X, y).coef_, first, rtol=1e-9, atol=1e-14)
print("numba" in sys.modules)
"""
    assert python(code) == "True\n"
