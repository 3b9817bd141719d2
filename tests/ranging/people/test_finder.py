from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from radar_safe.radar.antennas import ALL_RX, ALL_TX
from radar_safe.radar.frame import Frame
from radar_safe.ranging.background import Background
from radar_safe.ranging.echoes import range_frame
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people.finder import find_people
from radar_safe.ranging.source import FrameSource
from radar_safe.simulation.board import DEFAULT_WAVEFORM, Board
from radar_safe.support.errors import RadarSafeError, RadarSafeWarning
from radar_safe.tones.methods import estimate_each

pytestmark = pytest.mark.filterwarnings(
    "error::radar_safe.support.errors.RadarSafeWarning", "error::RuntimeWarning", "ignore:Ghosts may remain"
)

BOARD = Board.random(5)
LATER = BOARD.drifted(6, phase_deg=6, gain=0.04)
CALIBRATION = BOARD.calibration(DEFAULT_WAVEFORM)
NOISE_POWER = 68.0
# Echoes are (range in m, azimuth in degrees, amplitude in counts).
FURNITURE = [(3.0, -25, 400), (4.6, 5, 900), (6.5, 30, 150), (7.4, -10, 60), (9.0, 12, 200), (11.5, -35, 80)]


def record(echoes, board=LATER, seed=1, waveform=DEFAULT_WAVEFORM):
    range_m, azimuth_deg, amplitude = np.reshape(np.array(echoes, complex), (-1, 3)).T
    azimuth = np.radians(azimuth_deg.real)
    points = range_m.real[:, None] * np.stack([np.cos(azimuth), np.sin(azimuth), 0 * azimuth], axis=1)
    signals = board.signals(waveform, points, amplitude)
    noise = np.random.default_rng(seed).normal(0, np.sqrt(NOISE_POWER / 2), (192, 2 * waveform.samples)).view(complex)
    return Frame((signals + noise).astype(np.complex64), ALL_TX, ALL_RX, waveform, index=3, time_s=0.3)


def body(range_m, azimuth_deg, amplitude=20):
    aside_deg = np.degrees(0.2 / range_m)
    limbs = [(0.10, aside_deg, 0.5), (0.16, -aside_deg, 0.4j), (0.21, 0, -0.3)]
    return [(range_m + behind, azimuth_deg + side, amplitude * share) for behind, side, share in [(0, 0, 1), *limbs]]


def only(frame, rows):
    return replace(frame, samples=frame.samples[rows], tx=frame.tx[rows], rx=frame.rx[rows])


EMPTY = record(FURNITURE, BOARD, seed=0)
BACKGROUND = Background.from_frames([EMPTY])
BARE_ROOM = Background.from_frames([record([], BOARD, seed=0)])


def find(frame, neighbours=(), **options):
    defaults = {"background": BACKGROUND, "calibration": CALIBRATION, "method": "fft-cfar"}
    return find_people(FrameSource.of_frames([frame, *neighbours]), [0], RangeOptions(**defaults | options))


def assert_people(found, expected, tolerance_m=0.02):
    """`expected` is (range, azimuth) for each person."""
    assert len(found) == len(expected), found
    for range_m, azimuth_deg in expected:
        near = (abs(found["range_m"] - range_m) < tolerance_m) & ~(abs(found["azimuth_deg"] - azimuth_deg) > 1)
        assert near.sum() == 1, found


@given(range_m=st.floats(2, 13.6), azimuth_deg=st.floats(-40, 40), gain_db=st.floats(-3, 45))
def test_a_body_of_any_strength_is_one_row_at_its_torso(range_m, azimuth_deg, gain_db):
    person = body(range_m, azimuth_deg, 20 * (4.5 / range_m) ** 2 * 10 ** (gain_db / 20))
    found = find(record(person), background=BARE_ROOM)
    assert_people(found, [(range_m, azimuth_deg)])
    assert found["azimuth_deg"].notna().all()


def test_safe_finds_people_among_stronger_furniture_and_two_at_one_range():
    people = [(2.4, 20), (5.5, -15), (5.5, 10), (9.0, -20), (13.0, 3)]
    frame = record(FURNITURE + [echo for r, a in people for echo in body(r, a, 20 * (4.5 / r) ** 2)])
    assert_people(
        find_people(FrameSource.of_frames([frame]), [0], RangeOptions(background=BACKGROUND, calibration=CALIBRATION)),
        people,
    )


def test_columns_and_levels_are_those_of_plain_ranging():
    frame = record([*FURNITURE, (8.2, 0, 10)])
    found = find(frame)
    plain = pd.DataFrame(range_frame(frame, RangeOptions(method="fft-cfar", calibration=CALIBRATION)))
    assert list(found) == [*plain, "confidence"]
    assert (found["frame"].item(), found["time_s"].item()) == (3, 0.3)
    assert found["beat_hz"].item() == pytest.approx(2 * 8.2 * 78.986e12 / 299_792_458, rel=1e-3)
    assert found["power_db"].item() == pytest.approx(plain.query("8.1 < range_m < 8.3")["power_db"].item(), abs=0.5)
    assert found["snr_db"].item() == pytest.approx(20 - 10 * np.log10(2 * NOISE_POWER), abs=1)  # the background's too


def test_a_range_is_the_tone_that_the_method_finds_on_the_body(monkeypatch):
    def shifted(signals, *arguments, **settings):
        """The first body's tones are 0.1 bin farther, and the second has none."""
        first, second = estimate_each(signals, *arguments, **settings)
        return [replace(first, frequency=first.frequency + 0.1 / signals.shape[-1]), second.take([])]

    frame = record(FURNITURE + body(5.5, 0, 40) + body(8.0, 20))
    plain_m = find(frame)["range_m"]
    monkeypatch.setattr("radar_safe.ranging.people.torso.estimate_each", shifted)
    assert find(frame)["range_m"].item() == pytest.approx(plain_m[0] + 0.1 * DEFAULT_WAVEFORM.range_bin_m, abs=1e-4)


def test_the_array_finds_a_person_too_weak_for_pooled_power():
    frame = record([*FURNITURE, (12.6, -20, 0.5)])
    assert_people(find(frame), [(12.6, -20)], tolerance_m=0.03)
    assert find(frame, calibration=None).empty


def test_limbs_that_outshine_the_torso_do_not_move_it_and_widen_its_std():
    plain = find(record(FURNITURE + body(8.0, 0)))
    bright = find(record([*FURNITURE, (8.0, 0, 20), (8.18, 0.5, 22)]))
    assert_people(bright, [(8.0, 0)], tolerance_m=0.04)
    assert bright["range_std_m"].item() > 1.1 * plain["range_std_m"].item()


@pytest.mark.parametrize("calibration", [CALIBRATION, None])
@pytest.mark.parametrize(
    "frame",
    [
        EMPTY,
        record(FURNITURE),
        record(FURNITURE, BOARD.drifted(7, phase_deg=90, gain=0.05)),
        record([(r, a, size * (1 + 0.04 * np.exp(2j * r))) for r, a, size in FURNITURE]),
        record(FURNITURE[:-1]),
    ],
    ids=["identical", "drifted", "restarted", "clutter changed", "furniture removed"],
)
def test_an_empty_room_gives_no_people(frame, calibration):
    assert find(frame, calibration=calibration).empty


def test_furniture_in_a_shadow_is_not_a_person():
    shaded = [(r, a, size * 0.5j if r == 9.0 else size) for r, a, size in FURNITURE]
    assert_people(find(record(shaded + body(5.5, 12))), [(5.5, 12)])


def test_without_a_calibration_there_are_ranges_but_no_azimuths():
    found = find(record(FURNITURE + body(7.4, 20) + body(8.0, 20, 6)), calibration=None)
    assert_people(found, [(7.4, 20), (8.0, 20)], tolerance_m=0.06)
    assert found["azimuth_deg"].isna().all()


@pytest.mark.parametrize(
    "rows", [np.isin(ALL_RX // 4, [0, 3]), ALL_RX >= 4, ALL_TX < 3], ids=["two chips", "a gap", "three raised TX"]
)
def test_part_of_the_array_is_enough(rows):
    frame = only(record(FURNITURE + body(5.5, -15, 200) + body(8.0, 20)), rows)
    assert_people(find(frame), [(5.5, -15), (8.0, 20)], tolerance_m=0.04)


def test_too_few_channels_for_beams_fall_back_to_pooled_power():
    with pytest.warns(RadarSafeWarning, match="without azimuth"):
        found = find(only(record(FURNITURE + body(8.0, 20)), (ALL_TX == 11) & (ALL_RX < 4)))
    assert_people(found, [(8.0, 20)], tolerance_m=0.05)


@pytest.mark.parametrize("calibration", [CALIBRATION, None])
@pytest.mark.parametrize("step_m", [0.0004, 0.3], ids=["swaying", "walking"])
def test_without_a_background_people_are_what_moves(calibration, step_m):
    before, now, after = (record(FURNITURE + body(5.5 + k * step_m, -15), seed=k + 2) for k in (-2, 0, 2))
    with pytest.warns(RadarSafeWarning, match="furniture cannot be told from people"):
        found = find(now, background=None, calibration=calibration, neighbours=[before, after])
    assert_people(found, [(5.5, -15)], tolerance_m=0.06)


def test_a_lone_frame_without_a_background_lists_everything_and_says_so():
    with pytest.warns(RadarSafeWarning, match="furniture cannot be told from people"):
        found = find(record(FURNITURE), background=None)
    assert_people(found, [echo[:2] for echo in FURNITURE])


def test_subtraction_leaves_only_the_noise_despite_drift():
    background = Background.from_frames(record(FURNITURE, BOARD, seed) for seed in range(10, 14))
    left = background.subtract(record(FURNITURE))
    assert np.mean(abs(left.samples) ** 2) == pytest.approx(NOISE_POWER * (1 + 1 / 4), rel=0.1)


@pytest.mark.parametrize("change", [{"slope_hz_per_s": 70e12}, {"samples": 128}, {"start_frequency_hz": 77.5e9}])
def test_a_background_with_another_waveform_is_refused(change):
    frame = record(FURNITURE, waveform=replace(DEFAULT_WAVEFORM, **change))
    with pytest.raises(RadarSafeError, match=r"empty_room: .*another waveform"):
        Background.from_frames([EMPTY], "empty_room").subtract(frame)


def test_loops_and_frame_rate_may_differ():
    waveform = replace(DEFAULT_WAVEFORM, loops=4, frame_period_s=0.05)
    assert_people(find(record(FURNITURE + body(8.0, 20), waveform=waveform)), [(8.0, 20)])


@pytest.mark.parametrize(
    "frame",
    [record([(r, a + 3, size) for r, a, size in FURNITURE]), record(FURNITURE, Board.random(9))],
    ids=["radar turned", "another board"],
)
def test_a_background_that_no_longer_fits_is_reported(frame):
    with pytest.warns(RadarSafeWarning) as caught:
        BACKGROUND.subtract(frame)
    assert any("no longer fits" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("dead", [True, False], ids=["dead", "missing"])
def test_channels_that_the_background_lacks_are_left_out(dead):
    working = ALL_RX != 5
    empty = replace(EMPTY, samples=EMPTY.samples * working[:, None]) if dead else only(EMPTY, working)
    with pytest.warns(RadarSafeWarning, match="RX 6"):
        found = find(record(FURNITURE + body(8.0, 20)), background=Background.from_frames([empty]), calibration=None)
    assert_people(found, [(8.0, 20)], tolerance_m=0.06)


def test_unusable_frames_are_refused():
    broken = replace(EMPTY, samples=EMPTY.samples * np.nan)
    for frames in ([], [broken], [replace(EMPTY, samples=0 * EMPTY.samples)]):
        with pytest.raises(RadarSafeError):
            Background.from_frames(frames)
    with pytest.raises(RadarSafeError, match="NaN"):
        find(broken)
