"""Ghosts, on paths whose geometry is written out here, and on the room simulator."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import fresnel

from radar_safe import range_capture
from radar_safe.radar.antennas import ALL_RX, ALL_TX, RX_M, TX_M
from radar_safe.ranging.background import Background
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people.evidence import COLUMNS
from radar_safe.ranging.people.finder import find_people, survey
from radar_safe.ranging.people.mirrors import depth_behind_m
from radar_safe.ranging.source import NEIGHBOURS, FrameSource
from radar_safe.simulation.room import ROOM_KINDS
from radar_safe.support.errors import RadarSafeWarning
from tests.ranging.people.paths import IDEAL, WAVEFORM, assert_at, direct, places, record
from tools.scenes import empty_scene, true_walls_m

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:Ghosts may remain", "ignore:Without a back")

LEFT_M = 2.0
LEFT_WALL = np.array([[[-1, LEFT_M], [14, LEFT_M]]])


def image_of(place):
    return place.conjugate() + 2j * LEFT_M


def one_way(place):
    return [(place, image_of(place), 0.8), (image_of(place), place, 0.8)]


def mirrored(place):
    return direct(place) + one_way(place) + direct(image_of(place), 0.64)


FURNITURE = direct(3 - 2.5j, 3) + direct(11 - 6j, 3) + direct(7 - 4j, 3) + direct(9 + 0j, 10)
OPTIONS = RangeOptions("fft-cfar", calibration=IDEAL, background=Background(record(FURNITURE, seed=0)))


def find(paths, furniture=FURNITURE, **options):
    return places(find_people(FrameSource.of_frames([record(furniture + paths)]), [0], replace(OPTIONS, **options)))


def test_a_one_way_bounce_is_a_path_with_two_directions_and_no_body():
    body = 5 - 0.3j
    found = survey(FrameSource.of_frames([record(FURNITURE + one_way(body))]), 0, OPTIONS)
    strongest = found.echoes.found.take(np.argsort(-found.echoes.found.power)[:2])
    assert not strongest.direct.any() and not len(found.bodies)
    assert sorted(strongest.arrival) == pytest.approx(np.sin(np.angle([body, image_of(body)])), abs=0.01)
    assert strongest.range_m == pytest.approx((abs(body) + abs(image_of(body))) / 2, abs=0.04)


@pytest.mark.parametrize("walls_m", [LEFT_WALL, None], ids=["with the wall", "radar alone"])
def test_a_person_and_their_three_bounces_are_one_row(walls_m):
    bodies = np.random.default_rng(0).uniform([3, -1.5], [7, 1.2], (25, 2)) @ [1, 1j]
    found = [find(mirrored(body), walls_m=walls_m) for body in bodies]
    assert [each[0] for each in found] == pytest.approx(bodies, abs=0.12)
    assert sum(map(len, found)) <= len(bodies) + 2  # a bounce near the transmitters' period can still pass


def bodies_of(paths):
    """Each body's place, and its evidence by name."""
    seen = survey(FrameSource.of_frames([record(FURNITURE + paths)]), 0, OPTIONS)
    return seen.bodies.place_m, dict(zip(COLUMNS, seen.evidence.T, strict=True))


def test_a_bounce_that_the_transmitters_cannot_tell_from_a_direct_echo_is_removed():
    body = 5.0 + 0.455j  # the sine of its image is 0.488 more, which is one period of the transmitters' beam
    place, evidence = bodies_of(mirrored(body))
    is_bounce = abs(abs(place) - (abs(body) + abs(image_of(body))) / 2) < 0.1
    assert is_bounce.sum() == 2 and (evidence["twin_db"][is_bounce] > -3).all()
    assert_at(find(mirrored(body), walls_m=LEFT_WALL), body)


def test_other_peoples_bounces_show_the_wall_for_a_third_whose_bounces_are_hidden():
    third = 8 + 1.2j
    hidden = direct(third) + direct(image_of(third), 0.64)
    for others, least_db, most_db in ((mirrored(3 + 0.9j) + mirrored(6 - 1j), -6, 0), ([], -30, -30)):
        place, evidence = bodies_of(others + hidden)
        assert least_db <= evidence["image_db"][abs(place - image_of(third)).argmin()] <= most_db
    assert_at(find(hidden), third, image_of(third))
    assert_at(find(hidden, walls_m=LEFT_WALL), third)


def test_through_a_gap_in_the_map_a_person_is_kept_and_an_image_is_not():
    walls_m = np.array([[[-1, LEFT_M], [2.5, LEFT_M]], [[7, LEFT_M], [14, LEFT_M]]])
    body, next_door = 5 + 0.8j, 8 + 3.5j
    assert_at(find(direct(body) + direct(image_of(body), 0.8) + direct(next_door), walls_m=walls_m), body, next_door)


def test_a_person_behind_another_is_kept_but_a_faint_echo_there_is_not():
    assert_at(find(direct(4 - 1j) + direct(8 - 2.1j)), 4 - 1j, 8 - 2.1j)
    assert_at(find(direct(4 - 1j) + direct(8 - 2.1j, 0.1)), 4 - 1j)
    assert_at(find(direct(4 - 1j) + direct(8 + 1j, 0.25)), 4 - 1j, 8 + 1j)


def past_a_body(body, thing):
    """`(channel, 1)`: what Fresnel diffraction at a strip 0.4 m wide makes of a thing's echo, out and back."""
    share = 1
    for antenna in (1j * TX_M[ALL_TX, 0], 1j * RX_M[ALL_RX, 0]):
        seen = (body - antenna) / np.exp(1j * np.angle(thing - antenna))
        per_m = np.sqrt(2 / WAVEFORM.wavelength_m * (1 / seen.real + 1 / (abs(thing - antenna) - seen.real)))
        sine, cosine = np.diff(fresnel(per_m * (seen.imag + np.array([[-0.2], [0.2]]))), axis=1)[:, 0]
        share = share * (1 - (1 - 1j) / 2 * (cosine + 1j * sine))
    return share[:, None]


@pytest.mark.parametrize("aside_m", [0.24, 0.3])
def test_strong_furniture_that_a_persons_edge_bends_is_no_person(aside_m):
    body, thing = 4 + 1j * aside_m, FURNITURE[-1][0]
    frame, echo = record(FURNITURE + direct(body)), record(FURNITURE[-1:]).samples - record([]).samples
    frame = replace(frame, samples=frame.samples + ((past_a_body(body, thing) - 1) * echo).astype(np.complex64))
    assert_at(places(find_people(FrameSource.of_frames([frame]), [0], OPTIONS)), body)


@pytest.mark.parametrize("left", [0.01, 0.5])
def test_furniture_in_the_shadow_just_behind_a_person_does_not_move_the_torso(left):
    options = replace(OPTIONS, background=Background(record(FURNITURE + direct(5.3 + 0j, 20), seed=0)))
    frame = record(FURNITURE + direct(5 + 0j) + direct(5.3 + 0j, 20 * left))
    assert places(find_people(FrameSource.of_frames([frame]), [0], options)) == pytest.approx([5], abs=0.04)


def test_a_persons_own_rear_echoes_do_not_make_a_bounce_of_a_neighbour():
    first, second = 4.0 + 0j, 4.5 * np.exp(1j * np.arcsin(0.488))  # one period of the transmitters' beam apart
    assert_at(find(direct(first) + direct(first + 0.32, 0.7) + direct(second, 0.5)), first, second)


@pytest.mark.parametrize("left", [0.01, 0.5, 0.7j, -0.9])
def test_furniture_that_a_shadow_dims_or_delays_is_no_person(left):
    assert_at(find(direct(4 + 0.05j), furniture=FURNITURE[:-1] + direct(9 + 0j, 10 * left)), 4 + 0.05j)


def test_one_bright_thing_does_not_hide_the_people():
    assert_at(find(direct(4 - 1j) + direct(6 + 1j) + direct(8 - 3j, 20)), 4 - 1j, 6 + 1j, 8 - 3j)


def test_the_walls_are_compared_with_ranges_less_the_offset():
    far_wall = np.array([[[6.0, -5], [6.0, 5]]])
    assert len(find(direct(6.3 + 1j), walls_m=far_wall)) == 0
    assert len(find(direct(6.3 + 1j), walls_m=far_wall, range_offset_m=0.7)) == 1


@given(turn=st.floats(-np.pi, np.pi), flip=st.booleans())
def test_only_a_wall_on_the_line_of_sight_counts(turn, flip):
    # A wall with a doorway, one behind the radar, one that the radar is mounted on, and one of no length.
    walls = np.array([[5 - 4j, 5 - 1j], [5 + 1j, 5 + 4j], [-2 - 4j, -2 + 4j], [0.03 - 4j, 0.03 + 4j], [3 + 0j, 3 + 0j]])
    walls = (walls[:, ::-1] if flip else walls) * np.exp(1j * turn)
    seen = np.array([7 + 3j, 4 - 2j, 7 + 0j]) * np.exp(1j * turn)
    assert depth_behind_m(seen, np.stack([walls.real, walls.imag], axis=-1)) == pytest.approx([2, -1, -np.inf])


@pytest.mark.parametrize("options", [{}, {"calibration": None}], ids=["no walls", "no azimuths"])
def test_it_is_said_that_ghosts_may_remain(options):
    with pytest.warns(RadarSafeWarning, match="Ghosts may remain"):
        find(direct(5 + 0j), **options)


def test_simulated_crowds_in_rooms_meet_the_targets_without_a_warning():
    warnings.simplefilter("error", RadarSafeWarning)
    errors_m, rows = [], 0
    for seed, kind in enumerate([*ROOM_KINDS] * 2):
        site = replace(empty_scene(kind, seed), gain_db=3.6 * seed - 8, upside_down=seed > 2)
        calibration, scene = site.board.calibration(site.waveform), site.occupied(5 + seed, 0)
        options = RangeOptions(
            walls_m=true_walls_m(site.room), calibration=calibration, background=Background(site.frame())
        )
        found = places(find_people(FrameSource.of_frames([scene.frame()]), [0], options))
        rows += len(found)
        for person in scene.people:
            near = found[abs(found - complex(*person.torso_point_m[:2])) < 0.5]
            errors_m += [abs(place) - person.range_m for place in near[:1]]
    assert len(errors_m) >= 44 and rows - len(errors_m) <= 1  # of 45
    assert np.sqrt(np.mean(np.square(errors_m))) < 0.05


def test_a_chest_that_rests_for_a_second_and_a_half_stays_listed():
    time_s = np.arange(60) * 0.1

    @cache
    def frame(index):
        rise_m = 0.004 * max(np.sin(2 * np.pi * time_s[index] / 3), 0) ** 2
        return record(FURNITURE + direct(4 - rise_m - 1j), seed=index)

    options = replace(OPTIONS, background=None)
    for index in range(15, 31, 3):
        assert_at(places(find_people(FrameSource(time_s, frame), [index], options)), 4 - 1j)


@given(index=st.integers(0, 79), invalid=st.sets(st.integers(0, 79)), period_s=st.floats(0.03, 1))
def test_the_same_neighbours_are_picked_when_only_they_are_stored(index, invalid, period_s):
    source = FrameSource(np.arange(80) * period_s, None, lambda other: other not in invalid)
    picked = source.neighbours(index)
    assert len(picked) <= NEIGHBOURS and not {index, *invalid} & set(picked)
    assert replace(source, is_valid=picked.__contains__).neighbours(index) == picked


def test_a_real_breathing_person_is_listed_without_their_double_bounce(shared):
    rows = range_capture(shared / "data/radar/arrays/breathing.npy", people=True, frames="40:100", method="fft-cfar")
    assert rows.query("0.6 < range_m < 0.8")["frame"].nunique() >= 58  # of 60
    assert rows.query("1.1 < range_m < 1.5")["frame"].nunique() <= 3
