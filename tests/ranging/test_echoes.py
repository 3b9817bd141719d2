import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from radar_safe import load_calibration, open_capture
from radar_safe.radar.antennas import ALL_RX, ALL_TX, positions_m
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


def ranged(frame, options):
    return pd.DataFrame(range_frame(frame, options))


def simulated(range_m, azimuth_deg, amplitude, waveform=DEFAULT_WAVEFORM):
    azimuth = np.radians(azimuth_deg)
    positions_m = np.c_[np.cos(azimuth), np.sin(azimuth), 0 * azimuth] * np.reshape(range_m, (-1, 1))
    noise = np.random.default_rng(5).normal(0, np.sqrt(34), (192, 2 * waveform.samples)).view(complex)
    samples = BOARD.signals(waveform, positions_m, np.array(amplitude, complex)) + noise
    return Frame(samples.astype(np.complex64), ALL_TX, ALL_RX, waveform)


@pytest.mark.parametrize(("range_m", "azimuth_deg"), [(1.0, 0), (2.37, -35), (5.0, 10), (9.81, 40), (14.0, -5)])
def test_a_lone_reflector_is_within_a_millimetre(range_m, azimuth_deg):
    echoes = ranged(simulated([range_m], [azimuth_deg], [500]), RangeOptions(calibration=CALIBRATION))
    assert echoes.range_m.to_list() == pytest.approx([range_m], abs=1e-3)
    assert echoes.azimuth_deg[0] == pytest.approx(azimuth_deg, abs=0.5)
    assert echoes.beat_hz[0] == pytest.approx(2 * range_m * 78.986e12 / 299_792_458, rel=1e-3)


@pytest.mark.parametrize("azimuth_deg", [(0, 0), (25, 25), (-20, 15)])
@pytest.mark.parametrize("phase", [1, 1j, -1, -1j])
def test_two_reflectors_half_a_bin_apart_are_resolved(azimuth_deg, phase):
    range_m = 6.2 + np.array([0, 0.5]) * DEFAULT_WAVEFORM.range_bin_m
    echoes = ranged(simulated(range_m, azimuth_deg, [400, 400 * phase]), RangeOptions(calibration=CALIBRATION))
    assert echoes.range_m.to_numpy() == pytest.approx(range_m, abs=5e-3)


@pytest.mark.parametrize(
    "changes",
    [{}, {"samples": 512}, {"samples": 90, "sample_rate_hz": 25e6, "slope_hz_per_s": 47e12}, {"slope_hz_per_s": 15e12}],
)
def test_leakage_and_noise_give_no_echoes_at_any_waveform(changes):
    assert ranged(simulated([], [], [], replace(DEFAULT_WAVEFORM, **changes)), RangeOptions()).empty


@pytest.mark.parametrize("channels", [4, 47, 192])
@pytest.mark.parametrize("method", ["safe", "safe-paper", "fft-cfar", "periodogram"])
def test_pooled_noise_gives_no_echoes_with_any_number_of_channels(method, channels):
    noise = np.random.default_rng(3).normal(0, 6, (192, 512)).astype(np.float32).view(np.complex64)
    frame = Frame(noise, ALL_TX, ALL_RX, DEFAULT_WAVEFORM).take(np.arange(channels))
    assert ranged(frame, RangeOptions(method=method)).empty


def rippled(seed):
    """An echo at 80.3 bins as real boards record one: a curved envelope, and each antenna's own delay and ripple."""
    rng, time = np.random.default_rng(seed), np.linspace(-0.5, 0.5, 256)
    shapes = np.array([2j * np.pi * time, time, np.cos(9 * time), 1j * np.sin(11 * time), 1j + 0 * time])
    tx, rx = (rng.normal(0, [0.12, 0.15, 0.05, 0.05, 3], (antennas, 5)) @ shapes for antennas in (12, 16))
    echo = 300 * np.exp(tx[ALL_TX] + rx[ALL_RX] - time - 1.5 * time**2 + 2j * np.pi * 80.3 * np.arange(256) / 256)
    return Frame(
        (echo + rng.normal(0, 6, (192, 512)).view(complex)).astype(np.complex64), ALL_TX, ALL_RX, DEFAULT_WAVEFORM
    )


def doubled_bins(frame, gap_bins, calibration=None):
    """The rows of the frame plus a weaker copy of itself, farther by the gap and 3 degrees aside."""
    across = np.exp(2j * np.pi * 0.05 * positions_m(frame.tx, frame.rx)[:, 0] / frame.waveform.wavelength_m)
    along = np.exp(2j * np.pi * gap_bins * np.arange(frame.waveform.samples) / frame.waveform.samples)
    frame = replace(frame, samples=(frame.samples * (0.5 + 0.4 * np.outer(across, along))).astype(np.complex64))
    return ranged(frame, RangeOptions(calibration=calibration)).range_m.to_numpy() / frame.waveform.range_bin_m


@pytest.mark.parametrize("seed", range(4))
def test_an_uncalibrated_rippled_echo_is_one_row_and_two_are_two(seed):
    frame = rippled(seed)
    lone_bins = ranged(frame, RangeOptions()).range_m.to_numpy() / DEFAULT_WAVEFORM.range_bin_m
    assert lone_bins == pytest.approx([80.3], abs=0.15)
    for gap_bins in (0.75, 1, 2):
        assert doubled_bins(frame, gap_bins) == pytest.approx(lone_bins + np.array([0, gap_bins]), abs=0.12)


def test_two_reflectors_at_one_range_are_not_given_two_ranges():
    echoes = ranged(simulated([5.0, 5.0], [-35, 35], [400, 400]), RangeOptions(calibration=CALIBRATION))
    assert echoes.range_m.to_numpy() == pytest.approx(5.0, abs=2e-3)


@pytest.mark.parametrize("range_m", [1.0, 4.0, 14.0])
def test_a_reflector_far_above_the_noise_leaves_no_ghost_at_the_bands_ends(range_m):
    tone = 3000 * np.exp(2j * np.pi * range_m / DEFAULT_WAVEFORM.max_range_m * np.arange(256))
    samples = tone + np.random.default_rng(3).normal(0, 0.2, (192, 512)).view(complex)
    echoes = ranged(Frame(samples.astype(np.complex64), ALL_TX, ALL_RX, DEFAULT_WAVEFORM), RangeOptions())
    assert echoes.range_m.to_list() == pytest.approx([range_m], abs=1e-3)


@pytest.mark.parametrize("scene", TI_REFLECTOR_M)
def test_real_scenes(scene, shared, tmp_path):
    source = shared / f"data/radar/scenes/{scene}.mat"
    subprocess.run([sys.executable, "-B", shared / "tools/pack_capture.py", source, tmp_path], check=True)
    frame = open_capture(tmp_path).frame(1)
    range_m, bin_m = ranged(frame, RangeOptions()).range_m, frame.waveform.range_bin_m
    offset_bins = (range_m - TI_REFLECTOR_M[scene]) / bin_m
    assert offset_bins[abs(offset_bins) < 2].to_list() == pytest.approx([0], abs=0.15)
    assert range_m.between(0.6, frame.waveform.max_range_m - 0.6).all()
    if scene == "cluttered":
        assert all(abs(range_m - echo_m).min() < 0.5 * bin_m for echo_m in (2.67, 4.49, 6.52))
    if scene == "clean_a":
        assert not range_m.between(8.2, 13.8).any()
    if scene.startswith("clean"):
        assert abs(range_m - 7.26).min() < bin_m
    for gap_bins in (0.75, 1.5):
        offset_bins = doubled_bins(frame, gap_bins) - TI_REFLECTOR_M[scene] / bin_m
        assert offset_bins[abs(offset_bins - gap_bins / 2) < 2] == pytest.approx([0, gap_bins], abs=0.2)
    aligned = ranged(frame, RangeOptions(calibration=load_calibration(source)))
    reflector = aligned[abs(aligned.range_m - TI_REFLECTOR_M[scene]) < 1.5 * bin_m]
    assert reflector.azimuth_deg.to_list() == pytest.approx([0], abs=0.3)


def test_real_arrays(shared):
    def range_m(name):
        return ranged(open_capture(shared / f"data/radar/arrays/{name}.npy").frame(0), RangeOptions()).range_m

    assert range_m("no_target").empty
    assert all(abs(range_m("dense_room") - peak_m).min() < 0.06 for peak_m in (3.4, 3.93))
