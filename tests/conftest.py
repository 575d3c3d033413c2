import os
import re
from pathlib import Path

import pytest

# Most of the tests' time is compilation, once for each solver and type of data. Every solver and
# every type is in the quick tests. These products of them, and these large cases, run only with
# `-m exhaustive`.
BASELINES = "agrak|grak|rgrak|rek|prek"
EXHAUSTIVE = re.compile(
    "|".join(
        [
            rf"discriminant/.*\[(.*-)?({BASELINES})\b",
            r"test_(dense_containers|sparse_formats|classes_that_collapse|a_mean_that)\w*\[srak",
            rf"paper/.*\b({BASELINES})-(sparse|dense-complex|complex)",
            r"paper/.*(srak-(sparse-|dense-)?complex|uint8|float32)",
            rf"test_lstsq.*(True|csr_array).*-({BASELINES})\]",
            r"test_lstsq.*-True-.*-srak\]",
            rf"test_(two_equations|real_matrix)\w+\[(.*-)?({BASELINES}|srak)\]",
            r"test_centred_matrix\w+\[large-.*-(fortran|strided|int64|float32|uint8)\]",
            r"test_equals_lda_in_the_feature_space\[several-(0.1|None-(?!asarray)).*(?<!rbf)\]",
            r"test_estimator_checks\[(SRDAKaczmarzCV\((calibrate=False)?\)|LassoSRDA\(\))",
            r"test_a_million_sparse|test_predict_works_in_bounded|test_grid_search_in_processes",
            r"test_kernels_run_without|test_a_long_column_of_noise.*several-None",
            r"test_a_memory_map_is_streamed\[.*-F-",
            r"test_large_orders|test_srak_is_as_accurate|test_a_fork|test_kernels_run_where",
            r"test_kernels_compile_once|test_fused_products_on_any_processor.*-(16|32)",
        ]
    )
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if EXHAUSTIVE.search(item.nodeid):
            item.add_marker("exhaustive")


@pytest.fixture(scope="session")
def real_data():
    """The data home that holds the real data sets."""
    home = os.environ.get("SRDA_KZ_DATA")
    if not home:
        pytest.skip("SRDA_KZ_DATA is not set")
    return Path(home)
