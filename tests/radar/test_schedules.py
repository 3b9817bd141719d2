"""Loops that are not one transmitter a chirp at even steps, and boards with fewer than four chips' samples."""

import copy
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from radar_safe import RadarSafeError, RadarSafeWarning, calibrate_channels, describe, open_capture
from radar_safe.radar.formats.reader import sum_loops
from radar_safe.radar.settings.schedule import Chirp, Ramp, plan_slots

pytestmark = pytest.mark.filterwarnings("error::radar_safe.RadarSafeWarning")


def test_silent_chirps_are_passed_over_and_angles_stay(shoot, strongest):
    board = calibrate_channels(shoot("ahead", [(5, 0, 500)]).folder)
    made = shoot("side", [(4, 20, 500)], [[12], [11], [10], *[[]] * 6, [3], [2], [1]])
    assert strongest(made.folder, calibration=board) == (pytest.approx(4, abs=0.02), pytest.approx(20, abs=0.3))
    wave = open_capture(made.folder).waveform
    assert wave.loop_period_s == pytest.approx(12 * 45e-6)
    assert_allclose(wave.firing_time_s(np.array([11, 9, 2, 0])), np.array([0, 2, 9, 11]) * 45e-6)


@pytest.mark.parametrize("chirps", [[[1, 2, 4, 5, 7, 8, 10, 11]] * 12, [list(range(4, 13))], [[12], [4], [4, 12]]])
def test_simultaneous_transmitters_give_range_but_no_angle(shoot, strongest, chirps):
    board = calibrate_channels(shoot("ahead", [(5, 0, 500)]).folder)
    made = shoot("beam", [(6, 0, 200)], chirps)
    with pytest.warns(RadarSafeWarning, match="no angles"):
        range_m, azimuth_deg = strongest(made.folder, calibration=board)
    assert range_m == pytest.approx(6, abs=0.003) and np.isnan(azimuth_deg)
    with pytest.raises(RadarSafeError, match="one known transmitter"):
        calibrate_channels(made.folder)


def test_a_loop_that_repeats_itself_gives_more_loops(record):
    made = record(order=[11, 4] * 3, loops=2)
    capture = open_capture(made.folder)
    assert (capture.waveform.loops, capture.waveform.loop_period_s) == (6, pytest.approx(90e-6))
    expected = made.truth[1][:, [4, 11]].repeat(3, axis=0).reshape(6, 32, 32)
    assert_array_equal(capture.chirps(1), expected)
    assert_allclose(capture.frame(1).samples, expected.mean(axis=0), atol=1e-3)


def test_chirps_that_are_not_read_are_told(record):
    with pytest.warns(RadarSafeWarning, match="1 more chirp than"):
        assert open_capture(record(order=[11, 4, 11]).folder).waveform.slot_tx == (11, 4)


def test_idle_times_of_chirps_and_profiles_set_the_firing_times(record):
    def edit(devices):
        for config in (device["rfConfig"] for device in devices):
            config["rlProfiles"].append(copy.deepcopy(config["rlProfiles"][0]))
            config["rlProfiles"][1]["rlProfileCfg_t"].update(profileId=1, idleTimeConst_usec=175)
            config["rlChirps"][0]["rlChirpCfg_t"]["profileId"] = 1
            config["rlChirps"][2]["rlChirpCfg_t"]["idleTimeVar_usec"] = 20

    made = record(order=[9, 10, 11])
    made.edit_settings(edit)
    wave = open_capture(made.folder).waveform
    assert wave.loop_period_s == pytest.approx((215 + 45 + 65) * 1e-6)
    assert_allclose(wave.firing_time_s(np.array([9, 10, 11])), [0, 45e-6, 110e-6])


@given(st.lists(st.tuples(st.integers(-1, 3), st.sampled_from([5, 20])), min_size=1, max_size=6), st.integers(1, 3))
def test_every_slot_is_a_chirp_of_its_transmitter_at_its_true_time(pattern, repeats):
    chirps = [Chirp((tx,) * (tx >= 0), idle_us, 40) for tx, idle_us in [*pattern, (2, 5)] * repeats]
    wave, schedule = plan_slots(Ramp(1e13, 8e6, 32, 77e9, 6e-6), chirps, 2, 0.1, Path())
    start_s = np.cumsum([chirp.idle_us + 40 for chirp in chirps * 2]) * 1e-6
    read = schedule.unroll(np.arange(2 * len(chirps)).reshape(2, -1))[:, schedule.rows]  # (loop, tx)
    tx = np.unique([tx for chirp in chirps for tx in chirp.transmitters])
    assert all(chirps[at % len(chirps)].transmitters == (tx[row],) for (_, row), at in np.ndenumerate(read))
    told_s = np.arange(wave.loops)[:, None] * wave.loop_period_s + wave.firing_time_s(tx)
    assert_allclose(told_s, start_s[read] - start_s[read].min(), atol=1e-12)


def test_the_master_alone_is_no_single_chip_radar(record):
    made = record(order=[0], chips=[0])
    made.edit_settings(lambda devices: devices[0]["rfConfig"].update(rlChanCfg_t={"cascading": 0}))
    assert_allclose(open_capture(made.folder).frame(1).samples, made.mean(1)[:4], atol=1e-3)
    made.remove("*.bin")
    with pytest.raises(RadarSafeError, match="single-chip"):
        describe(made.folder / "run.mmwave.json")


@pytest.mark.parametrize("emptied", ["slave1*data.bin", "slave1*", "master*"])
def test_the_good_chips_are_read_when_one_is_empty(record, emptied):
    made = record()
    for path in made.folder.glob(emptied):
        os.truncate(path, 0)
    with pytest.warns(RadarSafeWarning, match=f"{emptied[:6]} stored no frames"):
        frame = open_capture(made.folder).frame(2)
    assert len(frame.rx) == 144 and ("slave" in emptied) not in frame.rx // 4
    assert_allclose(frame.samples, made.mean(2)[16 * frame.tx + frame.rx], atol=1e-3)


@given(st.integers(1, 20), st.sampled_from([0, 4095, 4096, 9000, 16384, 32767, -4096, -4097, -16385, -32768]))
def test_loops_are_summed_exactly_at_any_level(loops, level):
    words = np.random.default_rng(loops).integers(-100, 100, (loops, 5)).astype("<i2")
    words[:, 0] = level
    total, peak = sum_loops(words)
    assert_array_equal(total, words.astype(int).sum(axis=0))
    assert peak == np.abs(words.astype(int)).max()
