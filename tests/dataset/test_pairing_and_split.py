from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from radar_safe import RadarSafeError, RadarSafeWarning
from radar_safe.dataset.pairing import pair_by_time
from radar_safe.dataset.split import split_scenarios

FRAMES_S = 353.9 + np.array([0.2, 0.5])


def pair(scan_s, frame_s=FRAMES_S, start_s=353.9, **options):
    return pair_by_time(Path("scans"), frame_s, list(scan_s), start_s=start_s, **options)


@given(st.floats(0, 2e9), st.sampled_from([0.05, 0.1]))
def test_recordings_begin_together_whatever_the_lidars_clock(first_s, period_s):
    pairing = pair(first_s + period_s * np.arange(20))
    assert pairing.scan * period_s == pytest.approx([0.2, 0.5])
    assert pairing.clock_offset_s == pytest.approx(first_s - 353.9, abs=1e-5)


def test_two_calendar_clocks_need_no_offset():
    assert pair(1.6e9 + np.arange(9), 1.6e9 + np.array([3.0]), 1.6e9 + 2).scan.tolist() == [3]


def test_scans_without_times():
    assert pair([None]).scan.tolist() == [0, 0]
    with pytest.warns(RadarSafeWarning, match="no time"):
        assert pair([None] * 8).scan.tolist() == [2, 5]
    with pytest.raises(RadarSafeError, match="no time"):
        pair([None] * 8, clock_offset_s=1.0)


def test_a_short_recording_serves_only_people_who_stand():
    with pytest.raises(RadarSafeError, match=r"354\.100 to 354\.400 s .* 7\.000 to 7\.050 s"):
        pair([7.0, 7.05])
    with pytest.warns(RadarSafeWarning, match="0.45 s away"):
        assert pair([7.0, 7.05], standing=True).scan.tolist() == [1, 1]


@given(st.integers(0, 1000))
def test_the_split_is_eight_to_two_within_each_k_in_any_order(seed):
    people = {f"k{count}_{repeat}": count for count in range(1, 11) for repeat in range(10)}
    split = split_scenarios(people, seed)
    assert Counter(people[name] for name in split if split[name] == "test") == dict.fromkeys(range(1, 11), 2)
    assert split == split_scenarios(dict(reversed(people.items())), seed)
    assert split != split_scenarios(people, seed + 1)
