import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lulcnet.sampling.split import BalancedSampler, held_out_groups


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 12)), min_size=1), st.floats(0, 0.9), st.integers(0, 9))
def test_every_class_keeps_samples_for_training(samples, share, seed):
    codes, groups = np.array(samples).T
    held = np.isin(groups, held_out_groups(codes, groups, share, seed))
    assert set(codes[~held]) == set(codes) and (share > 0 or not held.any())


def test_about_the_share_of_each_class_is_held_out():
    groups = np.repeat(np.arange(104), 10)
    codes = (groups >= 100).astype(int)
    held = np.isin(groups, held_out_groups(codes, groups, 0.25, 0))
    assert np.bincount(codes[held]).tolist() == [250, 10]
    assert set(held_out_groups(codes, groups, 0.25, 1)) != set(groups[held])


@pytest.mark.parametrize("seed", range(10))
def test_a_common_class_does_not_take_most_of_a_rare_one_with_it(seed):
    groups = np.concatenate([np.repeat(np.arange(12), 100), np.repeat(np.arange(4), [2, 30, 30, 30])])
    codes = (np.arange(len(groups)) >= 1200).astype(int)
    held = np.isin(groups, held_out_groups(codes, groups, 0.25, seed))
    assert 0 < held[codes == 1].mean() < 0.4


@pytest.mark.parametrize(("balance", "share"), [(0, 0.01), (0.5, 1 / (1 + 99**0.5)), (1, 0.5)])
def test_balance_draws_a_rare_class_more_often(balance, share):
    codes = np.array([3] * 990 + [9] * 10)
    drawn = codes[BalancedSampler(codes, balance).draw(np.random.default_rng(0), 100_000)]
    assert (drawn == 9).mean() == pytest.approx(share, abs=0.005)
