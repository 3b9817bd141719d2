from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from radar_safe import open_capture
from radar_safe.radar.antennas import ALL_RX, ALL_TX, positions_m
from radar_safe.radar.frame import Frame
from radar_safe.simulation.board import DEFAULT_WAVEFORM as WAVE
from radar_safe.simulation.board import Board
from radar_safe.simulation.capture_writer import write_capture


def spectra(samples, ranges_m):
    return (samples * np.hanning(256)) @ np.exp(-2j * np.pi * np.outer(np.arange(256), ranges_m / WAVE.max_range_m))


def calibrated(board, position_m):
    frame = Frame(board.signals(WAVE, position_m, np.array([1000.0])), ALL_TX, ALL_RX, WAVE)
    return board.calibration(WAVE).apply(frame).samples


@given(st.integers(0, 99), st.floats(1, 14), st.floats(-1, 1), st.sampled_from([0, 0.1]))
def test_a_calibrated_reflector_lies_at_its_range(seed, range_m, azimuth, bias_m):
    samples = calibrated(Board.random(seed, bias_m), range_m * np.array([np.cos(azimuth), np.sin(azimuth), 0]))
    errors_m = np.arange(-30, 31) * 1e-4
    power = (np.abs(spectra(samples, range_m + bias_m + errors_m)) ** 2).sum(axis=0)
    assert abs(errors_m[power.argmax()]) < 1e-3


def test_exact_paths_agree_with_steering_far_away():
    azimuth, elevation = 0.25, -0.1
    direction = np.array([np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
    values = spectra(calibrated(Board.random(1), 13 * direction), np.array([13]))[:, 0]
    expected = np.exp(-2j * np.pi * positions_m(ALL_TX, ALL_RX) @ direction[1:] / WAVE.wavelength_m)
    assert abs(expected.conj() @ values) / np.abs(values).sum() > 0.995


def test_leakage_its_mirror_and_the_filters():
    board = Board.random(2)
    empty = board.signals(WAVE, np.array([[16.0, 0, 0]]), np.array([1e3]))  # beyond the maximum range
    ranges_m = np.arange(0, 15.18, 0.02)
    power_db = 10 * np.log10((np.abs(spectra(empty, ranges_m)) ** 2).mean(axis=0))
    assert 0.1 < ranges_m[power_db.argmax()] < 0.2
    assert 14 < power_db.max() - power_db[(ranges_m > 14.9) & (ranges_m < 15.06)].max() < 28
    assert power_db[(ranges_m > 0.7) & (ranges_m < 14.4)].max() < power_db.max() - 50
    near, far = (np.linalg.norm(board.signals(WAVE, np.array([r, 0, 0]), np.ones(1)) - empty) for r in (0.5, 14))
    assert 20 * np.log10(far / near) == pytest.approx(6, abs=0.2)


def test_written_capture_holds_the_signals_and_the_stated_noise(tmp_path):
    wave = replace(WAVE, loops=4, samples=90, slot_tx=(2, 11, 5))
    signals = Board.random(0).signals(wave, np.array([4.0, 1, 0]), np.array([200]))
    write_capture(tmp_path, wave, [signals, -signals], 68, 0)
    frame = open_capture(tmp_path).frame(1)
    assert (frame.waveform, frame.time_s) == (wave, 0.1)
    assert np.mean(np.abs(frame.samples + signals[16 * frame.tx + frame.rx]) ** 2) == pytest.approx(68, rel=0.05)
