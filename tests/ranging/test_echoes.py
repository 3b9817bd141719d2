import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from radar_safe import load_calibration, open_capture
from radar_safe.radar.antennas import ALL_RX, ALL_TX
from radar_safe.radar.frame import Frame
from radar_safe.ranging.echoes import range_frame
from radar_safe.ranging.options import RangeOptions
from radar_safe.simulation.board import DEFAULT_WAVEFORM, Board

pytestmark = pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")
BOARD = Board.random(21)
CALIBRATION = BOARD.calibration(DEFAULT_WAVEFORM)
TI_REFLECTOR_M = {
    "clean_a": 4.5051,
    "clean_b": 4.7315,
    "cluttered": 5.0178,
    "weak": 6.0774,
    "short_chirp": 5.5789,
    "long_range_v73": 6.4478,
}


def simulated(range_m, azimuth_deg, amplitude, waveform=DEFAULT_WAVEFORM):
    azimuth = np.radians(azimuth_deg)
    positions_m = np.c_[np.cos(azimuth), np.sin(azimuth), 0 * azimuth] * np.reshape(range_m, (-1, 1))
    noise = np.random.default_rng(5).normal(0, np.sqrt(34), (192, 2 * waveform.samples)).view(complex)
    samples = BOARD.signals(waveform, positions_m, np.array(amplitude, complex)) + noise
    return Frame(samples.astype(np.complex64), ALL_TX, ALL_RX, waveform)


@pytest.mark.parametrize(("range_m", "azimuth_deg"), [(1.0, 0), (2.37, -35), (5.0, 10), (9.81, 40), (14.0, -5)])
def test_a_lone_reflector_is_within_a_millimetre(range_m, azimuth_deg):
    echoes = range_frame(simulated([range_m], [azimuth_deg], [500]), RangeOptions(calibration=CALIBRATION))
    assert echoes.range_m.to_list() == pytest.approx([range_m], abs=1e-3)
    assert echoes.azimuth_deg[0] == pytest.approx(azimuth_deg, abs=0.5)
    assert echoes.beat_hz[0] == pytest.approx(2 * range_m * 78.986e12 / 299_792_458, rel=1e-3)


@pytest.mark.parametrize("azimuth_deg", [(0, 0), (25, 25), (-20, 15)])
@pytest.mark.parametrize("phase", [1, 1j, -1, -1j])
def test_two_reflectors_half_a_bin_apart_are_resolved(azimuth_deg, phase):
    range_m = 6.2 + np.array([0, 0.5]) * DEFAULT_WAVEFORM.range_bin_m
    echoes = range_frame(simulated(range_m, azimuth_deg, [400, 400 * phase]), RangeOptions(calibration=CALIBRATION))
    assert echoes.range_m.to_numpy() == pytest.approx(range_m, abs=5e-3)


@pytest.mark.parametrize(
    "changes",
    [{}, {"samples": 512}, {"samples": 90, "sample_rate_hz": 25e6, "slope_hz_per_s": 47e12}, {"slope_hz_per_s": 15e12}],
)
def test_leakage_and_noise_give_no_echoes_at_any_waveform(changes):
    assert range_frame(simulated([], [], [], replace(DEFAULT_WAVEFORM, **changes)), RangeOptions()).empty


@pytest.mark.parametrize("method", ["safe-paper", "nomp", "fft-cfar", "periodogram"])
def test_other_methods_find_nothing_in_pooled_noise(method):
    noise = np.random.default_rng(3).normal(0, 6, (192, 512)).astype(np.float32).view(np.complex64)
    assert range_frame(Frame(noise, ALL_TX, ALL_RX, DEFAULT_WAVEFORM), RangeOptions(method=method)).empty


@pytest.mark.parametrize("range_m", [1.0, 4.0, 14.0])
def test_a_reflector_far_above_the_noise_leaves_no_ghost_at_the_bands_ends(range_m):
    tone = 3000 * np.exp(2j * np.pi * range_m / DEFAULT_WAVEFORM.max_range_m * np.arange(256))
    samples = tone + np.random.default_rng(3).normal(0, 0.2, (192, 512)).view(complex)
    echoes = range_frame(Frame(samples.astype(np.complex64), ALL_TX, ALL_RX, DEFAULT_WAVEFORM), RangeOptions())
    assert echoes.range_m.to_list() == pytest.approx([range_m], abs=1e-3)


@pytest.mark.parametrize("scene", TI_REFLECTOR_M)
def test_real_scenes(scene, shared, tmp_path):
    source = shared / f"data/radar/scenes/{scene}.mat"
    subprocess.run([sys.executable, "-B", shared / "tools/pack_capture.py", source, tmp_path], check=True)
    frame = open_capture(tmp_path).frame(1)
    range_m, bin_m = range_frame(frame, RangeOptions()).range_m, frame.waveform.range_bin_m
    offset_bins = (range_m - TI_REFLECTOR_M[scene]) / bin_m
    assert offset_bins[abs(offset_bins) < 2].to_list() == pytest.approx([0], abs=0.15)
    assert range_m.between(0.6, frame.waveform.max_range_m - 0.6).all()
    if scene == "cluttered":
        assert all(abs(range_m - echo_m).min() < 0.5 * bin_m for echo_m in (2.67, 4.49, 6.52))
    if scene == "clean_a":
        assert range_m.between(8.2, 13.8).sum() <= 1
    aligned = range_frame(frame, RangeOptions(calibration=load_calibration(source)))
    reflector = aligned[abs(aligned.range_m - TI_REFLECTOR_M[scene]) < 1.5 * bin_m]
    assert reflector.azimuth_deg.to_list() == pytest.approx([0], abs=0.3)
