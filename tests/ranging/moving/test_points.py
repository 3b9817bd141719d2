"""Directions and positions, against targets that are computed chirp by chirp from their geometry."""

from dataclasses import replace

import numpy as np
import pytest

from radar_safe import RadarSafeError, RadarSafeWarning, load_calibration, open_capture
from radar_safe.ranging.moving.frame import DopplerFrame, doppler_frame
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.rows import COLUMNS, frame_rows
from radar_safe.ranging.source import FrameSource
from tests.ranging.moving.targets import Target, score

LIMITS = {"range_m": 0.006, "velocity_m_per_s": 0.01, "azimuth_deg": 0.2, "elevation_deg": 1.0}


@pytest.mark.parametrize(("seed", "upside_down"), [(0, False), (1, True), (2, False)])
def test_pairs_in_one_cell_still_or_moving_are_two_points_each(bench, seed, upside_down):
    rng, targets = np.random.default_rng(seed), []
    for range_m, velocity in zip((1.2, 3.0, 6.0), rng.permutation([0.0, 0.9, -2.9]), strict=True):
        azimuth_deg = rng.uniform(-45, 37)
        for apart_deg, size in ((0, 2), (8, 1)):
            amplitude = size * np.exp(2j * np.pi * rng.random())
            targets.append(Target(range_m, velocity, azimuth_deg + apart_deg, rng.uniform(-10, 10), amplitude))
    rows = bench.rows(bench.chirps(targets, upside_down=upside_down), points=True)
    assert (tuple(rows), len(rows)) == (
        (*COLUMNS, "velocity_m_per_s", "elevation_deg", "x_m", "y_m", "z_m"),
        len(targets),
    )
    errors = score(rows, targets)
    assert all((errors[name].abs() < limit).all() for name, limit in LIMITS.items()), errors


def test_x_is_ahead_y_left_and_z_up_after_the_range_offset(bench):
    rows = bench.rows(bench.chirps([Target(4.5, 1.0, 30, 20)]), points=True, range_offset_m=0.5)
    np.testing.assert_allclose(rows[["range_m", "x_m", "y_m", "z_m"]], [[4.0, 3.255, 1.879, 1.368]], atol=0.02)


def test_neighbouring_cells_do_not_repeat_each_others_points(bench):
    targets = [Target(3.0, 1.0, -20), Target(3.1, 1.0, 10), Target(3.0, 1.2, 30)]
    rows = bench.rows(bench.chirps(targets), points=True)
    assert len(rows) == 3 and (score(rows, targets)["range_m"].abs() < 0.01).all()


def test_without_a_raised_transmitter_there_is_no_elevation(bench):
    with pytest.warns(RadarSafeWarning, match="raised transmitters"):
        rows = bench.rows(bench.chirps([Target(3.0, 1.0, 25)], slot_tx=tuple(range(11, 2, -1))), points=True)
    assert rows["elevation_deg"].isna().all()
    np.testing.assert_allclose(rows[["azimuth_deg", "z_m"]], [[25, 0]], atol=0.2)


@pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")
def test_a_placeholder_calibration_gives_no_points(bench):
    chirps, mean = bench.chirps([])
    source = FrameSource([0.0], lambda _: mean, doppler=lambda _: doppler_frame(chirps, mean))
    placeholder = replace(bench.calibration, quality={"placeholder": 1})
    with pytest.raises(RadarSafeError, match="no directions"):
        frame_rows(source, 0, RangeOptions(moving=True, points=True, calibration=placeholder))


def test_a_real_board_with_nothing_before_it_gives_no_points(shared):
    frame = open_capture(shared / "data/radar/arrays/no_target.npy").frame(0)
    noise = np.random.default_rng(0).standard_normal((16, len(frame.tx), 512), np.float32).view(np.complex64)
    chirps = frame.samples + 20 * noise
    mean = replace(frame, samples=chirps.mean(axis=0), waveform=replace(frame.waveform, loops=16))
    source = FrameSource([0.0], lambda _: mean, doppler=lambda _: doppler_frame(chirps, mean))
    calibration = load_calibration(shared / "data/radar/scenes/clean_a.mat")
    assert frame_rows(source, 0, RangeOptions(moving=True, points=True, calibration=calibration)).empty


@pytest.mark.parametrize("loops", [1, 2])
def test_a_frame_without_doppler_bins_gives_its_still_points(bench, loops):
    targets = [Target(3.0, 0, 20, 8, 20), Target(3.0, 0, -10, -5, 10)]
    _, mean = bench.chirps(targets, loops=loops)
    source = FrameSource([0.0], lambda _: mean, doppler=lambda _: DopplerFrame.of_still(mean))
    rows = frame_rows(source, 0, RangeOptions(moving=True, points=True, calibration=bench.calibration))
    errors = score(rows, targets)
    assert len(rows) == 2 and all((errors[name].abs() < limit).all() for name, limit in LIMITS.items()), errors
    assert sorted(rows["power_db"]) == pytest.approx([20, 26], abs=0.5)
