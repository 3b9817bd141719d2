import numpy as np
import pytest

from radar_safe import open_capture, range_doppler
from radar_safe.radar.doppler import doppler_spectra, plot_range_doppler


@pytest.mark.parametrize("loops", [1, 5, 8])
def test_the_sum_over_loops_is_the_zero_doppler_bin(record, loops):
    capture = open_capture(record(loops=loops, frames=1).folder)
    np.testing.assert_allclose(capture.frame(0).samples, doppler_spectra(capture.chirps(0))[loops // 2], atol=1e-3)


def test_a_receding_target_lands_at_its_range_and_velocity(record):
    def target(truth):
        path_m = 2 * (20 + 0.9 * 540e-6 * np.arange(16))[:, None, None, None]
        truth[:] = np.round(1000 * np.exp(2j * np.pi * path_m / 2.998e8 * (77.09e9 + 15.015e12 * np.arange(32) / 8e6)))

    range_m, velocity, power_db = range_doppler(open_capture(record(loops=16, frames=1, edit=target).folder), 0)
    row, column = np.unravel_index(power_db.argmax(), power_db.shape)
    assert (range_m[column], velocity[row], power_db.max()) == pytest.approx((20, 0.9, 60), abs=0.1)


def test_plot_takes_any_folder_name(record, tmp_path):
    plot_range_doppler(open_capture(record("$_^$", loops=1, frames=1).folder), 0, tmp_path / "map.png")
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
