import numpy as np
import pytest
from scipy.signal.windows import dpss

from radar_safe.dsp.spectra import hann_response
from radar_safe.dsp.windows import dpss_basis


@pytest.mark.parametrize(("samples", "half_width_bins"), [(16, 0.1), (256, 0.01), (64, 14), (256, 5.97), (1024, 28.5)])
def test_the_dpss_basis_spans_what_scipys_does(samples, half_width_bins):
    basis = dpss_basis(samples, half_width_bins)
    sequences = dpss(samples, half_width_bins, basis.shape[1])
    assert basis.shape[1] > 2 * half_width_bins
    assert np.abs(basis @ basis.T - sequences.T @ sequences).max() < 1e-6


def test_the_hann_response_is_the_windows_own_transform():
    offset_bins, time = np.linspace(-4, 4, 65), (np.arange(4096) + 0.5) / 4096 - 0.5
    transform = np.cos(2 * np.pi * np.outer(offset_bins, time)) @ np.cos(np.pi * time) ** 2 / 2048
    np.testing.assert_allclose(hann_response(offset_bins), transform, atol=1e-6)
