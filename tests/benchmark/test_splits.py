import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from srda_kz._benchmark.splits import draw_test_rows, make_split, own_test_rows
from srda_kz._files import LabelledData

y = np.arange(100) % 4
LAST_30 = np.arange(100) >= 70


def test_seventy_percent_train_and_the_seed_decides_which():
    is_test = draw_test_rows(y, None, seed=0)
    assert is_test.sum() == 30
    assert_array_equal(is_test, draw_test_rows(y, None, seed=0))
    assert (is_test != draw_test_rows(y, None, seed=1)).any()


@pytest.mark.parametrize("seed", range(5))
def test_groups_stay_whole_and_every_class_is_trained(seed):
    person_of_video = np.repeat(np.arange(40), [1, 4] * 20)
    video = np.repeat(np.arange(100), np.random.default_rng(0).integers(1, 9, 100))
    is_test = draw_test_rows(person_of_video[video], video.astype(str), seed)
    assert not set(video[is_test]) & set(video[~is_test])
    assert set(person_of_video[video[~is_test]]) == set(range(40))
    assert is_test.mean() == pytest.approx(0.3, abs=0.01)


def test_data_that_was_shuffled_with_the_same_seed_still_splits_at_random():
    labels = np.repeat(np.arange(10), 500)[np.random.default_rng(0).permutation(5000)]
    tested = np.bincount(labels[draw_test_rows(labels, None, seed=0)], minlength=10)
    assert_allclose(tested, 150, atol=40)


def test_a_small_group_is_tested_rather_than_none():
    groups = np.repeat([0, 1], [50, 50])
    groups[:2] = 2
    assert all(draw_test_rows(y, groups, seed).any() for seed in range(10))


def test_one_group_a_class_cannot_be_split():
    with pytest.raises(ValueError, match="no rows are left for testing"):
        draw_test_rows(y, y, seed=0)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({}, "no split of its own"),
        ({"is_test": np.ones(100, bool)}, "one side empty"),
        ({"is_test": LAST_30, "groups": y}, "a group on both sides"),
    ],
)
def test_an_unusable_own_split_is_refused(fields, cause):
    with pytest.raises(ValueError, match=cause):
        own_test_rows(LabelledData.from_labels(np.ones((100, 1)), y, **fields))


@pytest.mark.parametrize(("image_shape", "value"), [((2, 2), 0.2), (None, 51.0)])
def test_only_images_are_divided_by_255(image_shape, value):
    data = LabelledData.from_labels(np.full((100, 4), 51, np.uint8), y, image_shape=image_shape)
    split = make_split(data, LAST_30, None)
    assert_array_equal(split.X_train, np.full((70, 4), value), strict=True)
    assert_array_equal(split.X_test, np.full((30, 4), value), strict=True)


def test_scaling_is_learnt_on_the_training_rows_and_leaves_the_data_alone():
    X = np.arange(100.0)[:, None]
    split = make_split(LabelledData.from_labels(X, y), LAST_30, "standard")
    assert_array_equal(X[:, 0], np.arange(100))
    assert_allclose(split.X_test, (X[70:] - X[:70].mean()) / X[:70].std())


def test_tfidf_keeps_counts_sparse():
    counts = sparse.csr_matrix(np.random.default_rng(0).integers(1, 5, (100, 6)))
    split = make_split(LabelledData.from_labels(counts, y), LAST_30, "tfidf")
    assert_allclose(split.X_test.power(2).sum(axis=1), 1)
    with pytest.raises(ValueError, match="negative values"):
        make_split(LabelledData.from_labels(-counts, y), LAST_30, "tfidf")


def test_short_of_memory_pixels_become_float32_and_then_are_refused(limits):
    data = LabelledData.from_labels(np.ones((100, 10), np.uint8), y)
    limits(memory=10_000)
    assert make_split(data, LAST_30, None).X_train.dtype == np.float32
    limits(memory=3_000)
    with pytest.raises(MemoryError, match="as float32"):
        make_split(data, LAST_30, None)
