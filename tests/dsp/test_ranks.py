import numpy as np
import pytest

from radar_safe.dsp.ranks import median


@pytest.mark.parametrize("shape", [(1,), (6,), (7,), (4, 5), (5, 4)])
def test_the_median_is_numpys(shape):
    values = np.random.default_rng(0).normal(size=shape)
    assert median(values.T) == pytest.approx(np.median(values, axis=0))
