from functools import partial

import pytest

from srda_kz import IncrementalSRDA, SRDAKaczmarz, SRDAKaczmarzCV
from tests.oracles import BASELINES, SOLVERS


def cross_validated(alpha=1.0, **options):
    return SRDAKaczmarzCV([alpha], cv=2, calibrate=False, **options)


MAKERS = {
    "auto": SRDAKaczmarz,
    "sampled": partial(SRDAKaczmarz, solver="block", sample_ratio=0.5, tol=1e-10, random_state=0),
    **{
        name: partial(SRDAKaczmarz, solver=name, tol=1e-10, max_iter=10**7, random_state=0)
        for name in SOLVERS
    },
    "cv": cross_validated,
    "incremental": IncrementalSRDA,
}


@pytest.fixture(
    params=[
        pytest.param(name, marks=[pytest.mark.exhaustive] * (name in BASELINES)) for name in MAKERS
    ]
)
def make(request):
    """Each estimator and each solver, set to give the exact Gaussian classifier."""
    return MAKERS[request.param]
