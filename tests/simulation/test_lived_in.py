"""Rooms that are lived in, against geometry that is written out here."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist
from scipy.special import j0

from radar_safe import open_capture
from radar_safe.lidar.extrinsics import AT_LIDAR
from radar_safe.simulation import changes
from radar_safe.simulation.beat import STILL_S
from radar_safe.simulation.board import DEFAULT_WAVEFORM
from radar_safe.simulation.body import PARTS, Person
from radar_safe.simulation.physics import Crowd, Physics
from radar_safe.simulation.propagation import Legs, antenna_pattern
from radar_safe.simulation.room import Room
from radar_safe.simulation.scattering import COUNTS_M, Lighting
from radar_safe.simulation.solids import Orbit, Piece, Solid, length
from radar_safe.simulation.walking import STEP_M
from tools.scenes import Scene, empty_scene, measured_board

HALL = Room(Solid((0, 0, 0.8), (80, 80, 4)))  # its walls are beyond the maximum range
BARE = Physics(furniture_points=0, wall_points=0)
IDEAL = measured_board(np.ones((12, 16, 256)), np.zeros((12, 16, 256)))
WHITEBOARD = Piece((3, 2.012, 0), (0.02, 2, 1.2), np.pi / 2, mirror=True)  # it mirrors at y = 2, from x = 2 to 4


def hall(*furniture, people=(), physics=BARE, **more):
    room = replace(HALL, furniture=furniture)
    return Scene(room, people, IDEAL, noise_power=0, extrinsics=AT_LIDAR, physics=physics, **more)


def lit(scene, bounces=0):
    return Lighting.at(Legs(scene.room, bounces, scene.physics), scene.people, 0.0, STILL_S, 40.0)


def clutter(scene):
    """Each echo's place and the root of its cross-section, where nothing casts a shadow."""
    paths = lit(replace(scene, physics=Physics(furniture_shadow_db=0, wall_points=10))).room_paths()
    points_m = paths.out_m[0]
    return points_m, paths.amplitude * (length(points_m) / antenna_pattern(points_m)) ** 2 / (100 * COUNTS_M)


def near(points_m, others_m):
    return length(points_m[:, None] - others_m).min(axis=1) < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_a_pushed_piece_takes_its_echoes_along_and_the_rest_stay(seed):
    site = empty_scene("lab", seed)
    moved = site.changed(partial(changes.move_furniture, count=1, distance_m=(0.3, 0.3)))
    (before_m, before), (after_m, after) = clutter(site), clutter(moved)
    ((old, new),) = [pair for pair in zip(site.room.furniture, moved.room.furniture, strict=True) if pair[0] != pair[1]]
    went = ~near(after_m, before_m)
    assert np.linalg.norm(np.subtract(new.centre_m, old.centre_m)) == pytest.approx(0.3)
    turned = (before_m[went] - old.centre_m)[:, :2] @ [1, 1j] * np.exp(1j * (new.yaw_rad - old.yaw_rad))
    np.testing.assert_allclose((after_m[went] - new.centre_m)[:, :2] @ [1, 1j], turned)
    np.testing.assert_allclose(after, before)
    assert went.sum() == 5


def test_what_is_taken_out_or_brought_in_changes_only_its_own_echoes():
    site = empty_scene("lab", 1)
    later = site.changed(changes.take_out, partial(changes.bring_in, gain_db=(30, 30)))
    (before_m, before), (after_m, after) = clutter(site), clutter(later)
    stayed, new = near(before_m, after_m), ~near(after_m, before_m)
    assert ((~stayed).sum(), new.sum()) == (5, 5)
    np.testing.assert_allclose(after[~new], before[stayed])
    assert np.median(20 * np.log10(abs(after[new]))) == pytest.approx(10 * np.log10(0.05) + 30, abs=7)


def test_a_nudged_rig_sees_the_room_and_its_people_from_the_new_pose():
    post = Piece((5, 0, 0), (0.2, 0.2, 0.4))
    site, (yaw, pitch) = hall(post), np.radians([2, 5])
    later = replace(site, room=changes.seen_from(site.room, np.array([0.03, 0, 0]), yaw, pitch))
    x_m, y_m, z_m = (clutter(site)[0][:5] - [0.03, 0, 0]).T
    ahead_m, left_m = x_m * np.cos(yaw) + y_m * np.sin(yaw), y_m * np.cos(yaw) - x_m * np.sin(yaw)
    seen_m = ahead_m * np.cos(pitch) - z_m * np.sin(pitch), left_m, z_m * np.cos(pitch) + ahead_m * np.sin(pitch)
    np.testing.assert_allclose(clutter(later)[0][:5], np.transpose(seen_m))
    np.testing.assert_allclose(clutter(later)[1][:5], clutter(site)[1][:5])  # so the antennas are pitched too
    scan_m = later.scan().points_m
    on_post_m = scan_m[(length(scan_m) < 5.2) & (scan_m[:, 2] > 0)]
    np.testing.assert_allclose(on_post_m.mean(axis=0), [4.85, -0.17, 0.43], atol=0.03)
    truth = replace(later, people=(Person(4.12, 0, -1.2075),)).truth(lidar=False)
    assert truth["radar_z_m"][0] == pytest.approx(4 * np.sin(pitch), abs=0.001)


@pytest.mark.parametrize(("x_m", "share"), [(6.0, 1.0), (8.0, 0.5), (9.0, 0.0), (3.0, 0.0)])
def test_a_panel_mirrors_without_loss_as_far_as_it_reaches(x_m, share):
    legs = Legs(hall(WHITEBOARD).room, 1)
    images_m = legs.images_m(np.array([[[x_m, 0, 0]]]))
    np.testing.assert_allclose(images_m[0, -1], [x_m, 4, 0], atol=1e-9)
    assert abs(legs.reflections(images_m)[0, -1]) == pytest.approx(share, abs=0.01)
    assert legs.shadows_db(images_m, lit(hall()).bodies[0], np.array([-1]))[0, -1] == 0


def test_a_panels_bounce_is_shadowed_on_both_sides_of_it():
    for place_m, loss_db in (((1.5, 1), 20), ((4.5, 1), 20), ((4.5, 3), 0)):
        lighting = lit(hall(WHITEBOARD, people=(Person(*place_m, -1.2),)), 1)
        images_m = lighting.legs.images_m(np.array([[[6.0, 0, 0]]]))
        assert lighting.legs.shadows_db(images_m, lighting.bodies[0], np.array([-1]))[0, -1] == loss_db


def test_a_panel_shows_the_radar_its_own_image_and_hides_people_from_both_sensors():
    scene = hall(Piece((3.012, 0, 0), (0.02, 2, 2), mirror=True), people=(Person(6, 0, -1.2),))
    paths = lit(scene).room_paths()
    (own,) = np.flatnonzero(abs(paths.length_m[0] - 6) < 1e-6)
    assert abs(paths.amplitude[own]) == pytest.approx(100 * COUNTS_M * np.sqrt(np.pi) / 3, rel=0.01)
    assert scene.truth()[["shadow_db", "torso_in_sight"]].to_numpy().tolist() == [[120, 0]]
    assert not Legs(scene.room, 1).reflections(np.array([[0.0, 1, 0]] * 8))[-1]


def test_a_blade_has_the_doppler_spectrum_of_a_vibrating_point():
    wave, radius_m = DEFAULT_WAVEFORM, 0.0005
    blade = Orbit(np.zeros(3), radius_m * np.diag([1, 0, 0])[:2], 4 / (wave.loops * wave.loop_period_s), 0.0, 1.0)
    fan = hall(Piece((4, 0, 0), (0.3, 0.3, 0.3), orbits=(blade,)), bounces=0)
    still = hall(Piece((4, 0, 0), (0.3, 0.3, 0.3), orbits=(replace(blade, axes_m=np.zeros((2, 3))),)), bounces=0)
    lines = abs(np.fft.fft(fan.chirps()[:, 0, 128], norm="forward") / still.frame().samples[0, 128])
    assert lines[0] == pytest.approx(j0(4 * np.pi * radius_m / wave.wavelength_m), abs=0.01)
    modulation = fan.chirps()[:, ::16, 128] / still.frame().samples[::16, 128]  # (loop, tx)
    line = np.fft.fft(modulation, axis=0)[4, list(wave.slot_tx)]  # each slot sees the blade one chirp later
    np.testing.assert_allclose(np.angle(line[1:] / line[:-1]), 2 * np.pi * blade.hz * wave.chirp_period_s, rtol=0.05)
    assert np.sum(lines[::4] ** 2) == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(fan.frame().samples, fan.chirps().mean(axis=0), atol=0.01)


def test_a_fold_that_moves_away_turns_the_phase_as_any_echo_does():
    fold = Orbit(np.zeros(3), np.array([[0.005, 0, 0], [0, 0, 0]]), 0.5, 0.0, 1.0)
    scene = hall(Piece((4, 0, 0), (0.3, 0.3, 0.3), orbits=(fold,)), bounces=0)
    period_s = scene.waveform.loop_period_s
    first, second = (scene.chirps(time_s)[:, 0, 128] for time_s in (0, 20 * period_s))
    np.testing.assert_allclose(second[:-20], first[20:], rtol=0.01)
    assert abs(np.angle(first[20] / first[0])) > 0.03


@pytest.mark.parametrize("add", [changes.add_fan, changes.add_curtain])
def test_fans_and_curtains_differ_between_frames_and_between_recordings(add):
    scene = hall(bounces=0).changed(add)
    first = scene.frame().samples
    for other in (scene.frame(1.0), replace(scene, seed=1).frame()):
        assert np.linalg.norm(other.samples - first) > 0.1 * np.linalg.norm(first) > 0


def test_a_seated_person_has_a_low_chest_knees_in_front_and_a_chair():
    scene = hall(crowd=Crowd(seated_share=1)).occupied(4, 0, speed_m_per_s=1.0, duration_s=1)
    for person in scene.people:
        parts, ahead = person.parts(np.zeros(1))[0], [np.cos(person.facing_rad), np.sin(person.facing_rad), 0]
        chest_m, shin_m = parts.centre_m[[PARTS.index("chest"), PARTS.index("shin")]]
        assert 0.7 < chest_m[2] - HALL.floor_z_m < 1.05
        assert 0.35 < (shin_m - chest_m) @ ahead < 0.55
        assert scene.room.furniture and scene.room.clearance_m(np.array([person.x_m, person.y_m])) < -0.4
    assert not scene.has_walkers


def test_a_child_has_about_half_an_adults_cross_section():
    def section(share):
        people = hall(crowd=Crowd(child_share=share)).occupied(10, 0, in_sight=False).people
        alone = (hall(people=(replace(person, x_m=8.0, y_m=0.0),)) for person in people)
        return sum(np.sum(abs(lit(scene).body_paths().amplitude) ** 2) for scene in alone)

    assert 0.35 < section(1) / section(0) < 0.65


def test_those_who_stop_stand_still_with_their_limbs_and_keep_apart():
    site = replace(empty_scene("lab", 1), crowd=Crowd(stopping_share=1, sway_m=(0, 0), breath_m=(0, 0)))
    people, times_s = site.occupied(4, 0, speed_m_per_s=1.2, duration_s=12).people, np.arange(0, 12, 0.05)
    for person in people:
        speed = length(np.gradient(person.parts(times_s).centre_m, times_s, axis=0))
        np.testing.assert_allclose(speed[:, 0], 1.2 * person.walk.pace(times_s), atol=0.06)
        course = np.gradient(person.places_m(times_s) @ [1, 1j])
        astray_rad = np.angle(course * np.exp(-1j * person.walk.heading_rad(times_s)))
        assert abs(astray_rad[speed[:, 0] > 0.3]).mean() < 0.04  # they face where they go
        assert np.mean(speed.max(axis=1) < 0.01) > 0.08 and np.mean(speed[:, 0] > 1.1) > 0.15
        steps_s = np.arange(0, 12, STEP_M / 1.2)
        turned_rad, pace = np.diff(person.walk.heading_rad(steps_s)), person.walk.pace(steps_s[1:] - STEP_M / 2.4)
        assert np.all(abs(turned_rad) <= 3.5 * STEP_M * pace + 1e-9)  # never tighter than a radius of 0.29 m
    assert min(pdist(crowd_m).min() for crowd_m in np.stack([each.places_m(times_s) for each in people], 1)) > 0.5


def test_physics_sets_the_beams_the_shadows_and_the_pause_in_a_breath():
    toward = np.array([[1, np.tan(np.radians(35)), 0], [1, 0, np.tan(np.radians(25))]])
    np.testing.assert_allclose(antenna_pattern(toward, Physics(half_power_deg=(35, 25))) ** 2, 0.5)
    grazed = (Person(3, 0.275, -1.2), Person(6, 0, -1.2))
    soft, hard = (hall(people=grazed, physics=Physics(shadow_edge=edge)).truth().shadow_db[1] for edge in (1, 0.02))
    assert soft > 2 and hard == 0
    hidden = hall(people=(Person(3, 0, -1.2), Person(6, 0, -1.2)), physics=Physics(body_shadow_db=7))
    assert hidden.truth().shadow_db[1] == 14
    range_m = length(Person(4, 0, -1.2, breath_m=0.004, breath_pause=0.4).torso_points_m(np.arange(0, 100, 0.13)))
    assert np.mean(range_m > range_m.max() - 1e-10) == pytest.approx(0.4, abs=0.04)


def test_a_lived_in_room_changes_after_its_empty_recording(cli, tmp_path):
    def frame(folder):
        return open_capture(tmp_path / folder / "radar").frame(0).samples

    for name, options in {"plain": [], "moved": ["--with", "moved, nudged"], "all": ["--lived-in"]}.items():
        assert cli("simulate", tmp_path / name, "--frames", 1, "--people", 6, *options).status == 0
    assert np.array_equal(frame("moved/empty"), frame("plain/empty"))
    assert not np.array_equal(frame("moved/scenario"), frame("plain/scenario"))
    assert not np.array_equal(frame("all/empty"), frame("plain/empty"))
    assert pd.read_csv(tmp_path / "all" / "scenario" / "truth.csv")["radar_z_m"].min() < -0.2
    assert "other files" in cli("simulate", tmp_path / "plain", "--frames", 1, "--people", 6, "--lived-in").err
