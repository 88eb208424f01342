"""Random data sets give no NaN, crash or hang. The estimators take turns."""

import pytest

from tests.sweep import check_fit


@pytest.mark.parametrize("seed", range(300))
def test_sweep(seed):
    assert check_fit(seed, turn=seed)
