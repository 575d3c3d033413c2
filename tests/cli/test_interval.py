"""The interval of the accuracy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.cli.running import FRAME, wilson_interval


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
    assert_allclose(found["interval"], wilson_interval(found["accuracy"], 40))
