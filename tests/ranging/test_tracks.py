"""The tracker on rows that are drawn about known walks."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from radar_safe import range_capture
from radar_safe.ranging.people import tracks
from radar_safe.ranging.people.tracks import track_people
from radar_safe.simulation.board import DEFAULT_WAVEFORM as WAVEFORM

HZ_PER_M = WAVEFORM.sample_rate_hz / WAVEFORM.max_range_m
VELOCITY = "velocity_m_per_s"


def times(count, period_s=0.1):
    return {frame: frame * period_s for frame in range(count)}


def walk(place, time_s, hidden_s=(0, 0), seed=0):
    """The rows of someone at `place(time)`, which is ahead + j left."""
    frame, at_s = np.array(list(time_s)), np.array(list(time_s.values()))
    errors = np.random.default_rng(seed).normal(size=(3, len(frame)))
    true = place(at_s) + 0 * at_s
    range_m = abs(true) + 0.04 * errors[0]
    rows = pd.DataFrame({"frame": frame, "time_s": at_s, "range_m": range_m, "beat_hz": range_m * HZ_PER_M}).assign(
        power_db=20.0,
        snr_db=5.0,
        range_std_m=0.04,
        azimuth_deg=np.degrees(np.angle(true) + 0.08 * errors[1] / abs(true)),
        velocity_m_per_s=(abs(place(at_s + 1e-3)) - abs(true)) / 1e-3 + 0.1 * errors[2],
        confidence=0.9,
    )
    return rows[(at_s < hidden_s[0]) | (at_s >= hidden_s[1])]


def together(*walks):
    return pd.concat(walks).sort_values(["frame", "range_m"])


def assert_follows(tracked, places, time_s, rmse_m=0.04):
    """Each of `places` has one track, with a row in every frame."""
    assert sorted(set(tracked["track"])) == list(range(1, len(places) + 1))
    for place in places:
        errors = [abs(place(own["time_s"])) - own["range_m"] for _, own in tracked.groupby("track")]
        nearest = min(errors, key=lambda error: abs(error).mean())
        assert len(nearest) == len(time_s) and np.sqrt(np.mean(nearest**2)) < rmse_m


def comes(time_s):
    return 8 - time_s + 0.6j


def goes(time_s):
    return 4 + time_s - 0.1j


@pytest.mark.parametrize("period_s", [0.02, 0.1, 0.4])
@pytest.mark.parametrize("has_velocity", [True, False])
@pytest.mark.parametrize("has_angles", [True, False])
def test_two_who_pass_each_other_keep_their_numbers_while_one_is_hidden(period_s, has_velocity, has_angles):
    time_s = times(round(4 / period_s), period_s)
    rows = together(walk(comes, time_s, hidden_s=(1.7, 2.5)), walk(goes, time_s, seed=1))
    rows = rows if has_velocity else rows.drop(columns=VELOCITY)
    rows = rows if has_angles else rows.assign(azimuth_deg=np.nan)
    tracked = track_people(rows, time_s, WAVEFORM)
    assert list(tracked) == [*rows, "track", "seen"]
    assert_follows(tracked, [comes, goes], time_s, rmse_m=0.06)
    assert tracked["seen"].sum() == len(rows)
    assert tracked.drop(columns="azimuth_deg").notna().all(axis=None)
    assert (tracked["azimuth_deg"].notna() == has_angles).all()
    np.testing.assert_allclose(tracked["beat_hz"], tracked["range_m"] * HZ_PER_M)


def test_the_smoother_equals_regression_with_the_processs_own_covariance():
    time_s = dict(enumerate(np.cumsum(np.random.default_rng(0).uniform(0.05, 0.15, 30))))
    rows = walk(goes, time_s, hidden_s=(1, 2)).drop(columns=VELOCITY).assign(azimuth_deg=np.nan)
    at, seen = (np.array(list(time_s.values())) - time_s[0]) / tracks.PERSISTENCE_S, rows["frame"].to_numpy()
    a, b = at[:, None], at
    integral = 2 * np.minimum(a, b) - 1 + np.exp(-a) + np.exp(-b) - np.exp(-abs(a - b))  # of exp(-|s - t|), twice
    prior = WAVEFORM.max_range_m**2 + (tracks.SPEED_M_PER_S * tracks.PERSISTENCE_S) ** 2 * integral
    gain = np.linalg.solve(prior[seen][:, seen] + (0.04**2 + tracks.STEP_STD_M**2) * np.eye(len(seen)), prior[seen]).T
    tracked = track_people(rows, time_s, WAVEFORM)
    np.testing.assert_allclose(tracked["range_m"], gain @ rows["range_m"], atol=1e-6)
    std_m = np.sqrt(np.diag(prior - gain @ prior[seen]))
    np.testing.assert_allclose(tracked["range_std_m"], np.maximum(std_m, 0.04), atol=1e-6)
    assert std_m.max() > 0.08


def test_a_gap_is_filled_from_its_own_persons_rows():
    time_s = times(40)
    hidden, other = walk(goes, time_s, hidden_s=(1, 2)), walk(lambda _: 9 - 3j, time_s)
    rows = together(hidden.assign(power_db=hidden["frame"] / 2), other.assign(power_db=-30.0))
    bridged = track_people(rows, time_s, WAVEFORM).query("not seen")
    assert len(bridged) > 5 and bridged["power_db"].tolist() == pytest.approx(bridged["frame"] / 2)


def test_someone_who_crosses_the_beam_is_bridged_in_azimuth():
    def crosses(time_s):
        return 6 + 1j * (time_s - 2)

    time_s = times(40)
    tracked = track_people(walk(crosses, time_s, hidden_s=(1, 2)), time_s, WAVEFORM)
    place = tracked["range_m"] * np.exp(1j * np.radians(tracked["azimuth_deg"]))
    assert len(tracked) == 40 and abs(place - crosses(tracked["time_s"])).max() < 0.15


def test_someone_who_stops_stands_and_turns_back_keeps_their_number():
    def errand(time_s):
        return 3 + np.interp(time_s, [0, 2, 8, 10], [0, 2.4, 2.4, 0]) + 1j

    time_s = times(100)
    assert_follows(track_people(walk(errand, time_s, hidden_s=(4, 6)), time_s, WAVEFORM), [errand], time_s)


def test_a_limbs_velocity_neither_breaks_nor_bends_a_track():
    time_s = times(40)
    rows = walk(goes, time_s)
    rows.loc[5::7, VELOCITY] = -2.0
    tracked = track_people(rows, time_s, WAVEFORM)
    assert_follows(tracked, [goes], time_s, rmse_m=0.03)
    np.testing.assert_allclose(tracked[VELOCITY], 1, atol=0.2)


def test_what_does_not_last_is_dropped_and_starts_no_track_early():
    time_s = times(60)
    person = walk(lambda _: 5 + 0j, time_s)
    brief, flickers, unsure = (walk(lambda _, at=at: at, time_s) for at in (8 + 2j, 11 - 3j, 3 - 2j))
    early = person[10:11].assign(range_m=5.4)
    rows = together(person[25:45], early, brief[30:34], flickers[::2], unsure.assign(confidence=0.3))
    tracked = track_people(rows, time_s, WAVEFORM)
    assert list(tracked["frame"]) == list(range(25, 45)) and tracked["seen"].all()


def test_unsure_rows_carry_a_track_between_sure_ones_but_not_beyond():
    time_s = times(80)
    rows = walk(goes, time_s).assign(confidence=np.repeat([0.4, 0.9, 0.4, 0.9, 0.4], [10, 10, 40, 10, 10]))
    assert list(track_people(rows, time_s, WAVEFORM).query("track == 1 and seen")["frame"]) == list(range(10, 70))
    assert len(track_people(rows.assign(azimuth_deg=np.nan), time_s, WAVEFORM)) == 80  # where 0.4 is listed anyway
    assert len(track_people(rows, time_s, WAVEFORM, has_walls=False)) == 80


def test_a_sharp_turn_breaks_no_track_whose_rows_claim_to_be_exact():
    def turns(time_s):
        return 2.3 + 1.2 * abs(time_s - 2) + 0.3j * time_s

    time_s = times(40)
    assert_follows(track_people(walk(turns, time_s).assign(range_std_m=0.01), time_s, WAVEFORM), [turns], time_s, 0.08)


def test_whoever_comes_long_after_or_far_away_is_another_person():
    time_s = times(100)
    stands, other = (walk(lambda _, at=at: at, time_s) for at in (5 + 0j, 9 + 3j))
    tracked = track_people(together(stands[:20], other[22:40], stands[80:]), time_s, WAVEFORM)
    assert list(tracked.groupby("track").size()) == [20, 18, 20]
    far = walk(lambda _: 10 + 0j, time_s)
    assert track_people(together(stands[:20], far[47:]), time_s, WAVEFORM)["seen"].all()


@pytest.mark.parametrize("frames", [[7], [3, 4], [1, 2, 3], [0, 50, 100, 150], [*range(10), *range(600, 610)]])
def test_people_who_stand_are_followed_through_any_choice_of_frames(frames):
    time_s, places = {frame: 0.1 * frame for frame in frames}, [lambda t: 3 + 1j + 0 * t, lambda t: 5 - 1j + 0 * t]
    tracked = track_people(together(*(walk(place, time_s) for place in places)), time_s, WAVEFORM)
    assert_follows(tracked, places, time_s)


@given(st.integers(0, 2**31), st.integers(1, 12), st.integers(0, 30), st.sampled_from([0, 1e-3, 0.1, 100]))
def test_any_rows_give_whole_tracks_within_the_ranged_frames(seed, frames, count, period_s):
    rng, time_s = np.random.default_rng(seed), times(frames, period_s)
    rows = walk(goes, times(1)).iloc[[0] * count].assign(frame=np.sort(rng.integers(frames, size=count)))
    rows = rows.assign(time_s=rows["frame"] * period_s, range_m=rng.uniform(0, 3, count))
    rows = rows.assign(confidence=rng.choice([0, 0.2, 1, 1, 1], count), azimuth_deg=rng.choice([np.nan, 9, 10], count))
    tracked = track_people(rows, time_s, WAVEFORM)
    assert list(tracked.dtypes[["frame", "track", "seen"]]) == [int, int, bool]
    assert tracked["seen"].sum() <= count and np.isfinite(tracked[["range_m", "range_std_m"]]).all(axis=None)
    assert tracked["frame"].is_monotonic_increasing and set(tracked["frame"]) <= set(time_s)
    assert (tracked.groupby("track")["frame"].diff().dropna() == 1).all()


@pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")
def test_a_real_walker_keeps_their_number_while_passing_another(shared):
    """The two places were read from the range-time picture. The walkers cross near frame 178."""
    capture = shared / "data/radar/arrays/indoor_walkers.npy"
    tracked = range_capture(capture, people=True, moving=True, track=True, frames="162:196", method="fft-cfar")
    before, after = (
        tracked[(tracked["frame"] == frame) & (abs(tracked["range_m"] - range_m) < 0.2)]["track"].tolist()
        for frame, range_m in ((165, 2.8), (195, 1.35))
    )
    assert len(before) == 1 and before == after
