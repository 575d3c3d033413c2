import numpy as np
import pytest
from numpy.testing import assert_allclose

from experiments.paper.parallel_beam import phantom, projection_matrix


def test_the_papers_problem_has_the_reference_numbers():
    A, x = projection_matrix(60, range(179), 125), phantom(60).ravel(order="F")
    assert A.shape == (22375, 3600)
    assert A.nnz == 821246
    assert np.sum(np.diff(A.indptr) == 0) == 8674
    assert A.sum() == pytest.approx(644389.4715286, abs=1e-6)
    assert x.sum() == pytest.approx(428.2, abs=1e-9)
    assert np.linalg.norm(A @ x) == pytest.approx(844.9632681, abs=1e-6)


@pytest.mark.parametrize(
    ("angle", "sums"),
    [
        (0, [1 + 4, 2 + 8, 0]),  # A ray on a grid line belongs to the pixels on its right,
        (90, [4 + 8, 1 + 2, 0]),  # or above it.
        (45, [4 * (2 * 2**0.5 - 2), (1 + 8) * 2**0.5, 2 * (2 * 2**0.5 - 2)]),
    ],
)
def test_rays_through_four_pixels(angle, sums):
    image = np.array([[1, 2], [4, 8]])
    assert_allclose(projection_matrix(2, [angle], 3) @ image.ravel(order="F"), sums)
