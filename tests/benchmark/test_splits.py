"""The training and test rows that the benchmark gives to the methods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from tests.cli.running import run

y = np.arange(100) % 4
LAST_30 = np.arange(100) >= 70
COMMAND = "benchmark data.npz --alpha 1 --peers ridge"


@pytest.fixture
def split(save, splits):
    """Benchmark these features and arrays, and give the split of each repeat."""

    def split(X, flags, **arrays):
        save(X, **arrays)
        splits.clear()
        status, _, errors = run(f"{COMMAND} {flags}")
        assert status == 0, errors
        return list(splits)

    return split


@pytest.fixture
def own_split(split):
    """The split of data whose last 30 rows are for testing."""
    return lambda X, flags="": split(X, f"--split own --repeats 1 {flags}", y=y, is_test=LAST_30)[0]


@pytest.fixture
def masks_of_test_rows(split):
    """The test rows of each repeat, as a mask. The only feature is the number of the row."""

    def masks_of_test_rows(labels, flags, **arrays):
        rows = np.arange(len(labels), dtype=float)
        found = split(rows[:, None], flags, y=labels, **arrays)
        for each in found:
            assert_array_equal(np.sort(np.r_[each.X_train, each.X_test], axis=None), rows)
        return [np.isin(rows, each.X_test) for each in found]

    return masks_of_test_rows


def test_seventy_percent_train_and_the_seed_decides_which(masks_of_test_rows):
    first, second = masks_of_test_rows(y, "--repeats 2")
    assert first.sum() == 30
    assert_array_equal([first], masks_of_test_rows(y, "--repeats 1 --seed 0"))
    assert_array_equal([second], masks_of_test_rows(y, "--repeats 1 --seed 1"))
    assert (first != second).any()


def test_groups_stay_whole_and_every_class_is_trained(masks_of_test_rows):
    person_of_video = np.repeat(np.arange(40), [1, 4] * 20)
    video = np.repeat(np.arange(100), np.random.default_rng(0).integers(1, 9, 100))
    masks = masks_of_test_rows(person_of_video[video], "--repeats 5", groups=video.astype(str))
    assert len(masks) == 5
    for is_test in masks:
        assert not set(video[is_test]) & set(video[~is_test])
        assert set(person_of_video[video[~is_test]]) == set(range(40))
        assert is_test.mean() == pytest.approx(0.3, abs=0.01)


def test_data_that_was_shuffled_with_the_same_seed_still_splits_at_random(masks_of_test_rows):
    labels = np.repeat(np.arange(10), 500)[np.random.default_rng(0).permutation(5000)]
    (is_test,) = masks_of_test_rows(labels, "--repeats 1")
    assert_allclose(np.bincount(labels[is_test], minlength=10), 150, atol=40)


def test_a_small_group_is_tested_rather_than_none(masks_of_test_rows):
    groups = np.repeat([0, 1], [50, 50])
    groups[:2] = 2
    masks = masks_of_test_rows(y, "--repeats 10", groups=groups)
    assert [is_test.any() for is_test in masks] == [True] * 10


@pytest.mark.parametrize(
    ("kind", "arrays", "cause"),
    [
        ("random", {"groups": y}, "no rows are left for testing"),
        ("own", {}, "no split of its own"),
        ("own", {"is_test": np.ones(100, bool)}, "one side empty"),
        ("own", {"is_test": LAST_30, "groups": y}, "a group on both sides"),
    ],
)
def test_an_unusable_split_is_refused(save, kind, arrays, cause):
    save(np.ones((100, 1)), y=y, **arrays)
    status, _, errors = run(f"{COMMAND} --split {kind}")
    assert status == 1
    assert cause in errors


@pytest.mark.parametrize(("shape", "value"), [((2, 2), 0.2), ((4,), 51.0)])
def test_only_images_are_divided_by_255(own_split, shape, value):
    split = own_split(np.full((100, *shape), 51, np.uint8))
    assert_array_equal(split.X_train, np.full((70, 4), value), strict=True)
    assert_array_equal(split.X_test, np.full((30, 4), value), strict=True)


def test_scaling_is_learnt_on_the_training_rows(own_split):
    X = np.arange(100.0)[:, None]
    split = own_split(X, "--scale standard")
    assert_allclose(split.X_test, (X[70:] - X[:70].mean()) / X[:70].std())


def test_scaling_leaves_the_data_alone_for_the_next_repeat(split):
    X = np.random.default_rng(0).normal(5, 3, (100, 1))
    second = split(X, "--scale standard --repeats 2", y=y)[1]
    (alone,) = split(X, "--scale standard --repeats 1 --seed 1", y=y)
    assert_array_equal(second.X_test, alone.X_test)


def test_tfidf_keeps_counts_sparse(own_split, save):
    counts = sparse.csr_matrix(np.random.default_rng(0).integers(1, 5, (100, 6)))
    assert_allclose(own_split(counts, "--scale tfidf").X_test.power(2).sum(axis=1), 1)
    save(-counts, y=y)
    assert "negative values" in run(f"{COMMAND} --scale tfidf")[2]


def test_short_of_memory_pixels_become_float32_and_then_are_refused(own_split, limits):
    pixels = np.random.default_rng(0).integers(256, size=(100, 10), dtype=np.uint8)
    limits(memory=15_000)
    assert own_split(pixels).X_train.dtype == np.float32
    limits(memory=3_000)
    assert "as float32" in run(COMMAND)[2]
