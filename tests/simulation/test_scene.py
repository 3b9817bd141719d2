from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

from radar_safe import open_capture, read_scans
from radar_safe.radar.antennas import positions_m
from radar_safe.simulation.body import PARTS, Person, Walk
from radar_safe.simulation.room import ROOM_KINDS
from radar_safe.simulation.scenario import write_scenario
from radar_safe.simulation.solids import length
from radar_safe.simulation.vlp16 import TURN_S
from tools.scenes import empty_scene, measured_board

SITE = replace(empty_scene("lab", 0), noise_power=0.0)
SITE = replace(SITE, room=replace(SITE.room, furniture=()))


def walker(start_m, velocity_m_per_s):
    """The bare lab with someone who walks in a straight line."""
    heading_rad = np.arctan2(*velocity_m_per_s[::-1])
    walk = Walk(
        lambda time_s: start_m + np.outer(time_s, velocity_m_per_s),
        lambda time_s: np.full(len(time_s), heading_rad),
        np.hypot(*velocity_m_per_s),
        duration_s=3,
    )
    return replace(SITE, people=(Person(*start_m, SITE.room.floor_z_m, walk=walk),))


def lidar_points_m(scene, points_m):
    """The points at chest height that lie away from the walls, in the radar's frame."""
    points_m = scene.extrinsics.to_radar(points_m)
    return points_m[(scene.room.clearance_m(points_m[:, :2]) > 0) & (abs(points_m[:, 2] - 0.1) < 0.2)]


@pytest.mark.parametrize("upside_down", [False, True])
def test_both_sensors_see_a_person_where_the_truth_says(upside_down):
    site = replace(SITE, upside_down=upside_down)
    scene = replace(site, people=(Person(4, -1, site.room.floor_z_m, facing_rad=np.pi - 0.25),))
    truth, frame, wave = scene.truth().iloc[0], scene.frame(), scene.waveform
    frame = scene.board.calibration(wave).apply(replace(frame, samples=frame.samples - site.frame().samples))
    azimuth_deg = np.arange(-30, 30, 0.25)
    nearer_m = np.outer(np.sin(np.radians(azimuth_deg)), positions_m(frame.tx, frame.rx)[:, 0])
    beams = np.exp(2j * np.pi * nearer_m / wave.wavelength_m) @ frame.samples
    beam, cell = np.unravel_index(abs(np.fft.fft(beams, 1024)).argmax(), (len(beams), 1024))
    assert cell / 1024 * wave.max_range_m == pytest.approx(truth.range_m, abs=0.03)
    assert azimuth_deg[beam] == pytest.approx(-truth.azimuth_deg if upside_down else truth.azimuth_deg, abs=0.5)
    assert np.percentile(length(lidar_points_m(scene, scene.scan().points_m)), 15) == pytest.approx(
        truth.range_m, abs=0.02
    )


def test_gain_and_a_measured_response_scale_the_echoes_only():
    recorded = np.full((12, 16, 256), 7 + 0j)
    plain, scaled = (
        replace(SITE, board=measured_board(np.full((12, 16, 256), response), recorded), gain_db=gain_db).frame().samples
        for response, gain_db in ((1, 0), (0.1j, 20))
    )
    assert np.linalg.norm(scaled - 7 - 1j * (plain - 7)) < 0.02 * np.linalg.norm(plain - 7)


def test_a_breath_moves_the_chest_and_not_the_back():
    times_s = np.linspace(0, 5, 101)
    for facing_rad, moved_m in ((np.pi, 0.004), (0, 0)):
        torso_m = Person(4, 0, -1.2, facing_rad=facing_rad, breath_m=0.004).torso_points_m(times_s)
        assert np.ptp(length(torso_m)) == pytest.approx(moved_m, abs=1e-4)


def test_a_walkers_doppler_is_the_truths_velocity():
    scene = walker((5.0, 0.0), (-1.1, 0.0))
    truth, chirps, wave = scene.truth(0.5).iloc[0], scene.chirps(0.5), scene.waveform
    power = np.sum(abs(np.fft.fft2((chirps - chirps.mean(axis=0))[:, ::16], (256, 256), axes=(0, 2))) ** 2, axis=1)
    velocity = np.fft.fftfreq(256, wave.loop_period_s) * wave.wavelength_m / 2
    near = abs(velocity + 1.1) < 0.12  # the limbs lie to both sides, and may be stronger
    doppler, cell = np.unravel_index(power[near].argmax(), power[near].shape)
    assert (truth.range_m, truth.velocity_m_per_s) == pytest.approx((5 - 0.55 - 0.12, -1.1), abs=0.002)
    assert cell * wave.range_bin_m == pytest.approx(truth.range_m, abs=0.06)
    assert velocity[near][doppler] == pytest.approx(-1.1, abs=0.02)
    assert power[abs(velocity + 1.1) > 0.2].max() > 0.01 * power[near].max()


def test_hands_and_feet_move_at_none_to_twice_the_torsos_speed():
    times_s = np.linspace(0, 2, 401)
    parts = walker((3.0, 0.0), (1.1, 0.0)).people[0].parts(times_s)
    for name in ("forearm", "shin"):
        limb = parts[:, PARTS.index(name)]
        speed = np.gradient(limb.centre_m[:, 0] + limb.axes_m[:, 2, 0] / 1.2, times_s)
        assert (speed.min(), speed.max()) == pytest.approx((0, 2.2), abs=0.05)


def test_each_lidar_ray_meets_a_walker_at_its_own_time():
    scene = walker((4.0, 0.0), (2.0, 0.0))
    torso_m = np.percentile(length(lidar_points_m(scene, scene.scan(0.2).points_m)), 15)
    assert torso_m == pytest.approx(scene.truth(0.2 + TURN_S / 2).range_m[0], abs=0.025)  # half a turn is 0.1 m


@pytest.mark.parametrize("kind", ROOM_KINDS)
def test_walkers_keep_their_speed_and_stay_clear_of_the_room_and_each_other(kind):
    scene, times_s = empty_scene(kind, 1).occupied(5, 0, speed_m_per_s=1.1, duration_s=10), np.linspace(0, 10, 201)
    places_m = np.stack([person.places_m(times_s) for person in scene.people], axis=1)
    assert scene.room.clearance_m(places_m).min() > -0.2  # of a margin of 0.4 m or more
    assert min(pdist(crowd_m).min() for crowd_m in places_m) > 0.5
    np.testing.assert_allclose(length(np.diff(places_m, axis=0)) / 0.05, 1.1, rtol=0.05)


def test_files_hold_a_walker_whom_the_lidar_began_to_record_earlier(tmp_path):
    scene = walker((4.0, 0.0), (1.0, 0.0))
    scene = replace(scene, waveform=replace(scene.waveform, loops=4))
    write_scenario(tmp_path, scene, 2, radar_start_s=0.5)
    truth, scans = pd.read_csv(tmp_path / "truth.csv"), list(read_scans(tmp_path / "lidar.pcap"))
    np.testing.assert_allclose(truth[["frame", "time_s"]], [[0, 0.00108], [1, 0.10108]])
    np.testing.assert_allclose(truth["range_m"], [4.381, 4.481], atol=0.003)
    np.testing.assert_allclose(open_capture(tmp_path / "radar").chirps(1), scene.chirps(0.60108), atol=0.8)
    assert len(scans) == 7
    assert np.percentile(length(lidar_points_m(scene, scans[0].points_m)), 15) == pytest.approx(3.93, abs=0.025)
