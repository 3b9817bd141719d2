"""Legs and scattering, against published figures and geometry that is written out here."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from radar_safe.simulation.beat import STILL_S
from radar_safe.simulation.body import Person
from radar_safe.simulation.placing import place_people
from radar_safe.simulation.propagation import Legs, antenna_pattern
from radar_safe.simulation.room import Room
from radar_safe.simulation.scattering import COUNTS_M, Lighting
from radar_safe.simulation.solids import Ellipsoids, Piece, Solid, length, unit

# The radar is 1.1 m up, with the ceiling 1.7 m above, and glass 2.4 m to the left, 3.1 m to the right and 8.5 m ahead.
OFFICE = Room(Solid((3.75, -0.35, 0.3), (9.5, 5.5, 2.8)), wall_material="glass")


def lit(*people, room=OFFICE, bounces=1, gain_db=0.0):
    return Lighting.at(Legs(room, bounces), people, 0.0, STILL_S, gain_db)


def shadows_db(lighting, point_m):
    images_m = lighting.legs.images_m(np.array([[point_m]]))
    losses_db = lighting.legs.shadows_db(images_m, lighting.bodies[0], np.array([-1]))[0]
    return {tuple(tile): loss for tile, loss in zip(lighting.legs.tiles.tolist(), losses_db, strict=True) if loss > 0.1}


@pytest.mark.parametrize(
    ("path_m", "loss_db"), [(6.04, 0), (6.50, 28.2), (6.84, 20.5), (7.27, 4.2), (9.15, 5.6), (11.02, 7.3)]
)
def test_bounces_lose_what_sionna_rt_gives(path_m, loss_db):
    legs = Legs(OFFICE, 1)
    images_m = legs.images_m(np.array([[6, 0.7, 0.2]]))
    (leg,) = np.flatnonzero(abs(length(images_m) - path_m) < 0.006)
    assert -20 * np.log10(abs(legs.reflections(images_m)[leg])) == pytest.approx(loss_db, abs=0.5)


@given(st.integers(0, 99))
def test_a_leg_is_as_long_from_either_end_and_folds_into_the_room(seed):
    legs = Legs(room := Room.random(seed, "office"), 2)
    point_m = room.shell.from_local(room.shell.half_m * np.random.default_rng(seed).uniform(-1, 1, 3))
    images_m = legs.images_m(point_m[None])
    corners_m = legs._corners(images_m[None])[1][0]
    assert len(images_m) == 25
    np.testing.assert_allclose(length(legs.sources_m - point_m), length(images_m))
    np.testing.assert_allclose(length(np.diff(corners_m, axis=1)).sum(axis=1), length(images_m))
    np.testing.assert_allclose(corners_m[:, -1] - point_m, 0, atol=1e-9)


def test_the_antenna_is_wide_in_azimuth_and_narrow_in_elevation():
    toward = np.array([[1, 0, 0], [1, np.tan(np.radians(50)), 0], [1, 0, -np.tan(np.radians(15))], [-1, 0, 0]])
    np.testing.assert_allclose(20 * np.log10(antenna_pattern(toward)), [0, -3.01, -3.01, -30], atol=0.01)


def test_a_body_shadows_the_legs_that_cross_it():
    point_m = (6.0, 0.0, 0.0)
    assert shadows_db(lit(Person(3, 0, -1.1)), point_m)[0, 0, 0] == 20
    assert shadows_db(lit(Person(4.5, 1.2, -1.1)), point_m) == {(0, 1, 0): 20}  # after the left wall's bounce
    grazing_db = shadows_db(lit(Person(3, 0.25, -1.1)), point_m)[0, 0, 0]
    assert grazing_db == pytest.approx(6, abs=2)  # half of the wave passes an edge
    cabinet = Piece((3, 0, -0.15), (0.5, 0.9, 1.9))
    assert shadows_db(lit(room=replace(OFFICE, furniture=(cabinet,))), point_m)[0, 0, 0] == 10


def test_a_glint_is_the_shortest_way_by_the_surface():
    body = Ellipsoids(np.array([3.0, 1, 0]), np.diag([0.12, 0.18, 0.3]))
    source_m, receiver_m = np.zeros((1, 3)), np.array([[0.0, 5, 0.4]])
    surface_m = body.centre_m + unit(np.random.default_rng(0).standard_normal((50_000, 3))) @ body.axes_m
    shortest_m, glint_m = (
        np.min(length(points_m - source_m) + length(points_m - receiver_m))
        for points_m in (surface_m, body.glints(source_m, receiver_m)[0])
    )
    assert glint_m == pytest.approx(shortest_m, abs=1e-4)
    far_m = np.array([[-1e4, 1, 0]])
    assert body.glints(far_m, far_m)[1].item() == pytest.approx(np.pi * (0.18**2 / 0.12) * (0.3**2 / 0.12))


def test_a_wall_gives_ghosts_at_the_ranges_of_the_image_method():
    paths = lit(Person(4.12, 0, -1.2), gain_db=10).body_paths()
    range_m, direct_m, image_m = paths.length_m[0] / 2, 4.0, np.hypot(4.12, 4.8) - 0.15
    out_deg, back_deg = (np.degrees(np.arctan2(at[0, :, 1], at[0, :, 0])) for at in (paths.out_m, paths.back_m))
    image_deg = np.degrees(np.arctan2(4.8, 4.12))

    def strongest(at_m, out, back):
        near = (abs(range_m - at_m) < 0.05) & (abs(out_deg - out) < 2) & (abs(back_deg - back) < 2)
        return abs(paths.amplitude[near]).max()

    one_way = strongest((direct_m + image_m) / 2, 0, image_deg)
    assert one_way == pytest.approx(strongest((direct_m + image_m) / 2, image_deg, 0), rel=1e-3)
    assert strongest(direct_m, 0, 0) > one_way > strongest(image_m, image_deg, image_deg)
    assert strongest(2 * direct_m, 0, 0) < one_way  # the double bounce


def test_bodies_have_an_adults_cross_section_and_the_torso_is_not_always_strongest():
    hall, rng, sections_m2, torso_wins = Room(Solid((0, 0, 0.4), (40, 40, 3))), np.random.default_rng(0), [], []
    for _ in range(60):
        (person,) = place_people(hall, 1, rng, max_turn_deg=90)
        paths = lit(person := replace(person, x_m=6.0, y_m=0.0), room=hall, bounces=0).body_paths()
        sections_m2.append(np.sum(abs(paths.amplitude * 6**2 / COUNTS_M) ** 2))
        torso_wins.append(length(paths.out_m[0, abs(paths.amplitude).argmax()] - person.torso_point_m) < 0.01)
    assert -8 < 10 * np.log10(np.mean(sections_m2)) < -4
    assert np.ptp(10 * np.log10(sections_m2)) > 8
    assert 0.2 < np.mean(torso_wins) < 0.8
