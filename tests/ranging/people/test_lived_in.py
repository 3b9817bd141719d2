"""Rooms that have changed since their background, on paths whose geometry is written out here."""

import re
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from radar_safe.radar.antennas import ALL_RX
from radar_safe.ranging.background import Background
from radar_safe.ranging.moving.frame import doppler_frame
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people.finder import find_people
from radar_safe.ranging.source import FrameSource
from tests.ranging.people.paths import IDEAL, SENT_HZ, WAVEFORM, assert_at, direct, places, record

pytestmark = pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning", "error::RuntimeWarning")

_RNG = np.random.default_rng(4)
ROOM = list(
    zip(_RNG.uniform(2, 11, 20) * np.exp(1j * _RNG.uniform(-0.9, 0.9, 20)), _RNG.uniform(1, 8, 20), strict=True)
)
CHAIR, PERSON, FAN = 4 - 2.6j, 4.6 + 0.7j, 6 + 3.4j
SECOND_S = 0.1 * np.arange(10)


def fixed(things, turn_deg=0.0, shift_m=0j):
    return [
        path for place, size in things for path in direct((place - shift_m) * np.exp(-1j * np.radians(turn_deg)), size)
    ]


def swaying(place, time_s, by_m=0.002):
    return direct(place * (1 + by_m / abs(place) * np.sin(2 * time_s + 1)))


EMPTY = record(fixed([*ROOM, (CHAIR, 1)]), seed=0)
OPTIONS = RangeOptions("fft-cfar", people=True, calibration=IDEAL, background=Background(EMPTY, "empty"))


def recording(paths_at, time_s=SECOND_S):
    return FrameSource(time_s, cache(lambda index: record(paths_at(time_s[index]), seed=index + 1)))


def find(source, index=0, options=OPTIONS):
    """The people's places, and the warnings that are not about ghosts."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rows = find_people(source, [index], options)
    return places(rows), [str(each.message) for each in caught if "Ghosts may remain" not in str(each.message)]


def reason_at(place, source, options=OPTIONS):
    bodies = find_people(source, [4], replace(options, rejected=True)).fillna({"reason": ""})
    return bodies["reason"][abs(places(bodies) - place).argmin()]


@pytest.mark.parametrize("calibration", [IDEAL, None])
def test_a_frames_rows_are_the_same_alone_and_among_others(calibration):
    """One frame is empty, and one has lost a channel, so the batch that SAFE gets is uneven."""

    def paths_at(time_s):
        return fixed([*ROOM, (CHAIR, 1)]) + (swaying(PERSON, time_s) + swaying(FAN, time_s) if time_s else [])

    whole = recording(paths_at)
    source = replace(whole, frame=lambda index: whole.frame(index).take(np.arange(192 - (index == 2))))
    options = replace(OPTIONS, method="safe", calibration=calibration)
    together = find_people(source, range(5), options)
    alone = pd.concat([find_people(source, [index], options) for index in range(5)], ignore_index=True)
    assert together["range_m"].tolist() == pytest.approx(4 * [abs(PERSON), abs(FAN)], abs=0.05)
    pd.testing.assert_frame_equal(together, alone, rtol=1e-10)


@pytest.mark.parametrize("frames", [1, 10])
def test_the_drift_of_warm_chips_costs_a_person_no_power(frames):
    drift = np.exp(1j * np.radians([0, 50, -40, 25]))[ALL_RX // 4, None].astype(np.complex64)
    cool = recording(lambda time_s: fixed([*ROOM[:6], (CHAIR, 1)]) + swaying(PERSON, time_s), SECOND_S[:frames])
    warm = replace(
        cool, frame=cache(lambda index: replace(cool.frame(index), samples=cool.frame(index).samples * drift))
    )
    options = replace(OPTIONS, background=Background(record(fixed([*ROOM[:6], (CHAIR, 1)]), seed=0)))
    expected, found = (find_people(source, [frames // 2], options) for source in (cool, warm))
    assert_at(places(found), PERSON)
    assert found["power_db"].item() == pytest.approx(expected["power_db"].item(), abs=0.3)


def test_a_pushed_chair_is_left_out_without_angles_too():
    source = recording(lambda time_s: fixed([*ROOM, (CHAIR + 1.5, 1)]) + swaying(PERSON, time_s))
    rows = find_people(source, [5], replace(OPTIONS, calibration=None))
    assert rows["range_m"].tolist() == pytest.approx([abs(PERSON)], abs=0.05)


def test_a_pushed_chair_keeps_its_phase_and_the_change_is_named_in_the_same_words():
    source = recording(lambda time_s: fixed([*ROOM, (CHAIR + 0.3, 1)]) + swaying(PERSON, time_s))
    (found, said), (_, said_later) = find(source, 1), find(source, 8)
    assert_at(found, PERSON)
    assert said == said_later and len(said) == 1 and said[0].startswith("empty: the room has changed")
    assert reason_at(CHAIR + 0.3, source) == "keeps its phase"


def test_furniture_keeps_its_phase_while_the_board_drifts_between_frames():
    steady = recording(lambda _: fixed([*ROOM, (CHAIR + 0.3, 1)]))

    def drifting(index):
        return replace(steady.frame(index), samples=steady.frame(index).samples * np.complex64(np.exp(0.2j * index)))

    assert not len(find(replace(steady, frame=drifting), 4)[0])


def test_an_unchanged_room_gives_no_warning_even_if_its_person_hardly_sways():
    found, said = find(recording(lambda time_s: fixed([*ROOM, (CHAIR, 1)]) + swaying(PERSON, time_s, 0.0004)), 4)
    assert_at(found, PERSON)
    assert not said


def test_in_under_half_a_second_all_that_is_new_is_listed():
    found, _ = find(recording(lambda _: fixed([*ROOM, (CHAIR, 1), (PERSON, 1)]), SECOND_S[:4]))
    assert_at(found, PERSON)


@pytest.mark.parametrize(("turn_deg", "shift_m"), [(0.3, 0j), (-0.5, 0.005 - 0.006j), (0, 0.004j)])
def test_a_nudged_radar_is_measured_and_allowed_for(turn_deg, shift_m):
    room = fixed([*ROOM, (CHAIR, 1)], turn_deg, shift_m)
    source = recording(lambda time_s: room + swaying(PERSON, time_s))
    found, [said] = find(source, 4)
    assert_at(found, PERSON)
    assert find(source, 1)[1] == [said]
    turn, shift = re.search(r"([\d.]+) degrees to the (\w+)", said), re.search(r"([\d.]+) mm", said)
    assert (float(turn[1]) * (1 if turn[2] == "left" else -1) if turn else 0) == pytest.approx(turn_deg, abs=0.01)
    assert (float(shift[1]) if shift else 0) == pytest.approx(1000 * abs(shift_m), abs=1.5)
    assert not len(find(recording(lambda _: room), 4)[0])


@pytest.mark.parametrize("turn_deg", [0.2, 1])
def test_one_frame_of_a_turned_radar_gives_the_person_and_a_warning(turn_deg):
    found, [said] = find(recording(lambda _: fixed([*ROOM, (CHAIR, 1)], turn_deg) + direct(PERSON), SECOND_S[:1]))
    assert_at(found, PERSON)
    assert f"turned about {turn_deg:.1f} degrees" in said and "no longer fits" in said


def test_what_sways_in_the_empty_room_too_is_nobody():
    frames = tuple(
        record(fixed(ROOM) + swaying(FAN, 7 + time_s), seed=20 + round(10 * time_s)) for time_s in SECOND_S[:8]
    )
    options = replace(OPTIONS, background=replace(Background.from_frames(frames), frames=frames))
    source = recording(lambda time_s: fixed(ROOM) + swaying(FAN, time_s) + swaying(PERSON, time_s))
    assert_at(find(source, 4, options)[0], PERSON)
    assert reason_at(FAN, source, options) == "also moves in the empty room"


@pytest.mark.parametrize("trolley", [7.6 * np.exp(-0.4j), 2.2 * np.exp(-0.6j)], ids=["farther", "nearer"])
@pytest.mark.parametrize("frames", [1, 10])
def test_one_bright_thing_does_not_hide_a_lone_person(trolley, frames):
    source = recording(lambda t: fixed([*ROOM, (CHAIR, 1), (trolley, 18)]) + swaying(PERSON, t), SECOND_S[:frames])
    found, _ = find(source)
    assert_at(found, PERSON, *[trolley] * (frames == 1))


def test_a_map_that_hides_everyone_is_reported():
    source = recording(lambda _: fixed([*ROOM, (CHAIR, 1), (PERSON, 1), (7 - 1j, 1)]), SECOND_S[:1])
    found, said = find(source, options=replace(OPTIONS, walls_m=np.array([[[2.0, -9], [2.0, 9]]])))
    assert not len(found) and "lies behind the room's walls" in said[0]
    assert not find(source, options=replace(OPTIONS, walls_m=np.array([[[12.0, -9], [12.0, 9]]])))[1]


@pytest.mark.parametrize("speed_m_per_s", [0, 0.5])
def test_a_radar_that_rolls_forward_is_reported(speed_m_per_s):
    waveform = replace(WAVEFORM, loops=32)
    fired_s = waveform.loop_period_s * (np.arange(32)[:, None] - 16) + waveform.firing_time_s(EMPTY.tx)
    chirps = np.array([record([], seed).samples for seed in range(32)])
    for place, size in ROOM[:10]:
        nearer_m = speed_m_per_s * np.cos(np.angle(place)) * fired_s[..., None]
        echo = record(direct(place, size)).samples - record([]).samples
        chirps += echo * np.exp((-4j * np.pi / 3e8 * SENT_HZ * nearer_m).astype(np.complex64))
    mean = replace(EMPTY, samples=chirps.mean(axis=0), waveform=waveform)
    source = FrameSource([0.0], lambda _: mean, doppler=lambda _: doppler_frame(chirps, mean))
    _, said = find(source, options=replace(OPTIONS, moving=True, background=Background(record(fixed(ROOM[:10])))))
    assert any("radar itself seems to be moving" in text for text in said) == bool(speed_m_per_s)
