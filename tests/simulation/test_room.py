import numpy as np
import pytest
from scipy.spatial.distance import pdist

from radar_safe import RadarSafeError
from radar_safe.lidar.extrinsics import AT_LIDAR
from radar_safe.simulation.body import Person
from radar_safe.simulation.placing import place_people
from radar_safe.simulation.room import Room, Solid
from radar_safe.simulation.vlp16 import sweep

AXES = np.vstack([np.eye(3), -np.eye(3)])


def test_rays_meet_solids_where_geometry_says():
    np.testing.assert_allclose(Solid((1, 0, 0), (6, 4, 2)).hit_m(np.zeros(3), AXES), [4, 2, 1, 2, 2, 1])
    diamond = Solid((5, 0, 0), (2, 2, 2), np.pi / 4)
    np.testing.assert_allclose(diamond.hit_m(np.zeros(3), AXES), [5 - np.sqrt(2), *[np.inf] * 5])
    assert Solid((5, 0.6, 0), (2, 2, 2), rounded=True).hit_m(np.zeros(3), AXES)[0] == pytest.approx(4.2)


def test_true_range_is_to_the_torsos_near_surface():
    assert Person(5, 0, -1.2).range_m == pytest.approx(5 - 0.12, abs=1e-4)
    assert Person(5, 0, -1.2, facing_rad=np.pi / 2).range_m == pytest.approx(5 - 0.18, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_people_stand_where_the_campaign_says(seed):
    people = place_people(Room.random(seed), 10, np.random.default_rng(seed))
    places_m = np.array([[person.x_m, person.y_m] for person in people])
    assert len(people) == 10 and all(2 <= person.range_m <= 14 for person in people)
    assert pdist(places_m).min() >= 0.8 and np.abs(np.arctan2(places_m[:, 1], places_m[:, 0])).max() <= np.radians(40)


def test_a_crowd_that_cannot_fit_is_refused():
    with pytest.raises(RadarSafeError, match="do not fit"):
        place_people(Room(Solid((0, 0, 0), (3, 3, 3))), 1, np.random.default_rng(0))


def test_the_lidar_cannot_see_through_people():
    people = [Person(3, 0, -1.2), Person(6, 0, -1.2), Person(6, 3, -1.2)]
    assert list(sweep(Room(Solid((0, 0, 0.3), (20, 20, 3))), people, AT_LIDAR).torso_share) == [1, 0, 1]
