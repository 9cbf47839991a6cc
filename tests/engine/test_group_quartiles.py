import numpy as np

from stressgrid.engine import groups


def test_the_quartiles_of_groups_have_numpys_bits():
    ratio = np.random.default_rng(0).random((3, 28))
    members = np.split(np.random.default_rng(1).permutation(28), np.cumsum(range(1, 7)))
    numpys = np.stack([np.quantile(ratio[:, own], groups.QUARTILES, axis=1).T for own in members], axis=1)
    assert np.array_equal(groups._quartiles(ratio, members), numpys)
