import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from radar_safe import RadarSafeError, RadarSafeWarning
from radar_safe.dataset.pairing import ClockOffset, Span, clock_offset_s, pair_by_time
from radar_safe.dataset.split import split_scenarios

SCANS = Path("scans")
RADAR = Span(353.9, 354.9)
FRAMES_S = 353.9 + np.array([0.2, 0.5])


@given(st.floats(0, 2e9), st.sampled_from([0.05, 0.1]))
def test_recordings_begin_together_whatever_the_lidars_clock(first_s, period_s):
    offset_s = clock_offset_s(SCANS, None, RADAR, Span(first_s, first_s + 2))
    scan_of = pair_by_time(SCANS, FRAMES_S, first_s + period_s * np.arange(20), offset_s, 0.1, standing=False)
    assert np.array([scan_of[0], scan_of[1]]) * period_s == pytest.approx([0.2, 0.5])


def test_two_calendar_clocks_need_no_offset_whatever_the_durations():
    with warnings.catch_warnings(action="error"):
        assert clock_offset_s(SCANS, None, Span(1.6e9 + 2, 1.6e9 + 3), Span(1.6e9, 1.6e9 + 60)) == 0


def test_a_lidar_that_ran_much_longer_earns_a_warning_that_an_offset_ends():
    lidar = Span(1000.0, 1021.0)
    with pytest.warns(RadarSafeWarning, match=r"21\.0 s .* 1\.0 s"):
        clock_offset_s(SCANS, None, RADAR, lidar)
    first_frame_s = {"start": 1000, "start+20": 1020, "end": 1020, "END - 1,5": 1018.5, "-3.9": 350, 1e3: 1353.9}
    with warnings.catch_warnings(action="error"):
        for text, expected_s in first_frame_s.items():
            offset_s = clock_offset_s(SCANS, ClockOffset.parse(text), RADAR, lidar)
            assert RADAR.start_s + offset_s == pytest.approx(expected_s)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_number_is_an_offset_between_the_clocks(seconds):
    assert ClockOffset.parse(seconds) == ClockOffset("clocks", seconds)


@pytest.mark.parametrize("value", [float("nan"), "inf", "1e999", "", "start20", "auto+1", "1,234.5", "soon"])
def test_anything_else_is_refused(value):
    with pytest.raises(RadarSafeError, match="auto, start, end"):
        ClockOffset.parse(value)


def test_a_short_recording_serves_only_people_who_stand():
    arguments = (SCANS, FRAMES_S, np.array([7.0, 7.05]), 7.0 - 353.9, 0.1)
    with pytest.raises(RadarSafeError, match=r"354\.100 to 354\.400 s .* 7\.000 to 7\.050 s"):
        pair_by_time(*arguments, standing=False)
    with pytest.warns(RadarSafeWarning, match="0.45 s away"):
        assert pair_by_time(*arguments, standing=True) == {0: 1, 1: 1}


@given(st.integers(0, 1000))
def test_the_split_is_eight_to_two_within_each_k_in_any_order(seed):
    people = {f"k{count}_{repeat}": count for count in range(1, 11) for repeat in range(10)}
    ids = {name: name for name in people}
    split = split_scenarios(people, ids, seed)
    assert Counter(people[name] for name in split if split[name] == "test") == dict.fromkeys(range(1, 11), 2)
    assert split == split_scenarios(dict(reversed(people.items())), ids, seed)
    assert split != split_scenarios(people, ids, seed + 1)


@given(st.integers(0, 1000))
def test_copies_of_a_capture_stay_together_even_if_their_head_counts_differ(seed):
    people = {f"{copy}{number}": count for copy, count in (("a", 2), ("b", 3)) for number in range(10)}
    with pytest.warns(RadarSafeWarning, match="same radar capture"):
        split = split_scenarios(people, {name: name[1] for name in people}, seed)
    assert [split[f"a{number}"] for number in range(10)] == [split[f"b{number}"] for number in range(10)]
    assert Counter(split.values()) == {"train": 16, "test": 4}
