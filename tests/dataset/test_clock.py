"""The clock offset, from walks that are written out here: no simulator and no reader is involved."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from radar_safe import RadarSafeError, RadarSafeWarning, open_capture
from radar_safe.dataset.clock import measure_offset
from radar_safe.dataset.movers import Movers, read_movers
from radar_safe.dataset.tracks import link_tracks
from radar_safe.lidar.extrinsics import Extrinsics
from radar_safe.simulation.board import DEFAULT_WAVEFORM
from radar_safe.simulation.capture_writer import write_capture

BOARD_S, LIDAR_S = 353.9, 1.7e9  # what the two clocks read at the scene's time 0
WALL_Y_M = 3.5


def wander(seed):
    """A smooth path that never repeats, at about a walking pace."""
    rng = np.random.default_rng(seed)
    rate, phase = rng.uniform([[0.5], [1.1]], [[0.7], [1.5]], (2, 2)), rng.uniform(0, 7, (2, 2))
    return lambda time_s: np.array([6, 0]) + np.sum([[1.9], [0.7]] * np.sin(rate * time_s + phase), axis=0)


def straight(time_s):
    return np.array([2 + 1.1 * time_s, 0.0])


def circle(time_s):
    return np.array([5 + np.cos(1.1 * time_s), np.sin(1.1 * time_s)])


def movers_of(paths, start_s, duration_s, bias_m=0.0, turn=np.nan):
    """Each walker, missed in a tenth of the frames, with a swinging foot and both ghosts from a side wall.

    All have their walker's sine of azimuth plus `turn`.
    """
    rng, times_s, echoes = np.random.default_rng(0), start_s + np.arange(0, duration_s, 0.1), []
    for time_s in times_s:
        rows = []
        for path in paths:
            places_m = np.array([path(time_s - 0.01), path(time_s + 0.01)])
            direct_m, image_m = np.hypot(*places_m.T), np.hypot(places_m[:, 0], 2 * WALL_Y_M - places_m[:, 1])
            torso, *ghosts = ([r.mean(), np.diff(r)[0] / 0.02] for r in (direct_m, (direct_m + image_m) / 2, image_m))
            foot = [torso[0] + rng.uniform(-0.2, 0.3), torso[1] * rng.uniform(0, 2)]
            sine = places_m[0, 1] / direct_m[0] + turn
            rows += [[*echo, sine] for echo in [torso] * (rng.random() > 0.1) + [foot, *ghosts]]
        noisy = np.reshape(rows, (-1, 3))
        noisy[:, :2] += rng.normal([bias_m, 0], [0.03, 0.06], (len(rows), 2))
        echoes.append(noisy[abs(noisy[:, 1]) > 0.2])
    return Movers.of_frames(BOARD_S + times_s, echoes, DEFAULT_WAVEFORM)


def tracks_of(paths, start_s, duration_s):
    times_s = start_s + np.arange(0.037, duration_s, 0.1)
    position_m = np.array([[*path(time_s), 0] for time_s in times_s for path in paths])
    position_m += np.random.default_rng(1).normal(0, 0.015, position_m.shape)
    return link_tracks(np.arange(len(times_s)).repeat(len(paths)), LIDAR_S + times_s.repeat(len(paths)), position_m)


def measure(movers, tracks, **pose):
    match = measure_offset(movers, tracks, Extrinsics(**pose), "scans")
    return match.offset_s - (LIDAR_S - BOARD_S), match.std_s


@settings(max_examples=8)
@given(st.integers(0, 999), st.floats(0, 20), st.floats(-0.12, 0.12), st.booleans())
def test_five_seconds_of_walking_give_the_offset_despite_ghosts_and_a_range_bias(seed, lead_s, bias_m, lidar_first):
    paths, short, long = [wander(seed), wander(seed + 1000)], (lead_s, 5), (0, lead_s + 5)
    radar, lidar = (short, long) if lidar_first else (long, short)
    with warnings.catch_warnings(action="ignore"):
        error_s, std_s = measure(movers_of(paths, *radar, bias_m), tracks_of(paths, *lidar))
    assert abs(error_s) < min(0.03, 3 * std_s)


def test_a_straight_walk_gives_the_offset_but_cannot_tell_it_from_a_bias_and_says_so():
    for bias_m in (0.0, 0.05):
        with pytest.warns(RadarSafeWarning, match="too steady"):
            error_s, std_s = measure(movers_of([straight], 2, 5, bias_m), tracks_of([straight], 0, 9))
        assert error_s == pytest.approx(bias_m / 1.1, abs=0.025)
        assert 0.04 < std_s < 0.06


def test_a_measured_range_bias_is_not_taken_for_a_delay():
    with pytest.warns(RadarSafeWarning, match="too steady"):
        error_s, _ = measure(movers_of([straight], 2, 5, 0.1), tracks_of([straight], 0, 9), range_bias_m=0.1)
    assert abs(error_s) < 0.025


def there_and_back(time_s):
    """Someone who stands, but for one walk of 5 s."""
    return np.array([3 + 0.9 * (1 - np.cos(2 * np.pi * np.clip((time_s - 20) / 5, 0, 1))), 1.0])


def test_a_short_walk_in_a_long_search_may_be_chance_unless_the_azimuths_agree_too():
    tracks = tracks_of([there_and_back], 0, 60)
    for turn in (np.nan, -0.5):
        with pytest.warns(RadarSafeWarning, match="by chance"):
            measure(movers_of([there_and_back], 20, 5, turn=turn), tracks)
    with warnings.catch_warnings(action="error"):
        error_s, _ = measure(movers_of([there_and_back], 20, 5, turn=0), tracks)
    assert abs(error_s) < 0.03


@pytest.mark.parametrize("duration_s", [0.1, 1.0])
def test_too_few_frames_are_refused(duration_s):
    with pytest.raises(RadarSafeError, match="frames span only"):
        measure(movers_of([wander(0), wander(1)], 3, duration_s), tracks_of([wander(0), wander(1)], 0, 9))


def test_a_mover_is_read_with_the_time_at_which_it_has_that_range(tmp_path):
    """A point that leaves 2 m at the capture's start, computed here chirp by chirp."""
    wave = replace(DEFAULT_WAVEFORM, samples=64, sample_rate_hz=2e6)
    chirp_s = np.arange(wave.loops * 12).reshape(-1, 12, 1) * wave.chirp_period_s
    sample_s = wave.adc_start_s + np.arange(wave.samples) / wave.sample_rate_hz
    hz = wave.start_frequency_hz + wave.slope_hz_per_s * sample_s
    frames = [100 * np.exp(4j * np.pi * (2 + 1.5 * (at_s + chirp_s + sample_s)) * hz / 299792458) for at_s in (0, 0.1)]
    write_capture(tmp_path, wave, [each.repeat(16, axis=1) for each in frames], 100.0, seed=0)
    capture = open_capture(tmp_path)
    movers = read_movers(capture, None, 10)
    assert movers.range_m[:, 0] == pytest.approx(2 + 1.5 * (movers.time_s - capture.start_s), abs=0.004)
    assert movers.velocity_m_per_s[:, 0] == pytest.approx(1.5, abs=0.01)


@pytest.mark.parametrize(
    ("radar", "lidar", "cause"),
    [
        ([], [wander(0)], "nobody moved in the radar"),
        ([wander(0)], [lambda _: np.array([4.0, 1.0])], "nobody moved .* LiDAR"),
        ([circle], [circle], "ambiguous"),
        ([wander(1), wander(2)], [wander(3), wander(4)], "at no clock offset"),
    ],
)
def test_an_offset_that_cannot_be_known_is_refused(radar, lidar, cause):
    with pytest.raises(RadarSafeError, match=cause):
        measure(movers_of(radar, 3, 5), tracks_of(lidar, 0, 15))


def test_people_who_pass_each_other_keep_their_tracks():
    paths = [lambda time_s: np.array([3 + time_s, 0.1]), lambda time_s: np.array([6 - time_s, -0.1])]
    outward, inward = (track.at(LIDAR_S + 2.5) for track in tracks_of(paths, 0, 3))
    assert np.array(outward) == pytest.approx(np.array([[5.5, 0.1, 0], [1, 0, 0]]), abs=0.12)
    assert np.array(inward) == pytest.approx(np.array([[3.5, -0.1, 0], [-1, 0, 0]]), abs=0.12)
