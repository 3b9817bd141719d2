"""Interference, warm chips, exchanged I and Q, and other faults of a recording day, on echoes from plain geometry."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pytest import approx

from radar_safe import (
    RadarSafeError,
    RadarSafeWarning,
    describe,
    load_calibration,
    open_capture,
    point_cloud,
    range_capture,
)
from tests.radar.geometry import BOARD, LIGHT, NOISE, SAMPLES, crossed, cube_of, drift_rad, echo, left_deg, saved

pytestmark = pytest.mark.filterwarnings("error::radar_safe.RadarSafeWarning")

ROOM = [(3, -30, 300), (6, 30, 300), (7.5, -10, 300), (9, 0, 300)]


@pytest.fixture
def store(tmp_path):
    return lambda cube, extra="": saved(tmp_path / f"{len(list(tmp_path.iterdir()))}.npy", cube, extra)


def test_interference_is_not_taken_for_a_mover(store):
    cube, _ = crossed(cube_of(ROOM, loops=8), 10_000, 60, 0.3)
    with pytest.warns(RadarSafeWarning, match="interference"):  # any other warning is an error
        assert len(range_capture(store(cube))) == len(ROOM)


def test_targets_come_back_from_under_interference(store):
    cube, hit = crossed(cube_of([(4, 10, 100), (7, -20, 10), (5.5, 25, 10, 1.0)], loops=16), 10_000, 3, 0.3)
    capture, said = store(cube), f"interference from another radar hit {hit.sum()} of 192 chirps"
    with pytest.warns(RadarSafeWarning, match=f"{said}|something strong is moving") as told:
        points, still = point_cloud(capture, BOARD), range_capture(capture, method="fft-cfar")
        assert f"it hit {hit.sum()} of 192 chirps" in describe(capture.path)["interference"]
    assert said in str(told[0].message)
    found = points[["range_m", "azimuth_deg", "velocity_m_per_s"]]
    assert_allclose(found, [(4, 10, 0), (5.5, 25, 1), (7, -20, 0)], atol=0.2)
    assert_allclose(still.nlargest(2, "power_db").range_m, [4, 7], atol=0.02)


@pytest.mark.parametrize(
    ("shape", "mover", "burst"),
    [
        ((32, 3, 4), 1000, (20_000, 3, 0.3)),
        ((32, 3, 4), 1000, (20_000, 40, 0.3)),  # a slow crossing
        ((32, 3, 4), 10, (300, 40, 0.3)),  # weaker than the still echo
        ((32, 3, 4), 300, (10_000, 4, 1, 50)),  # at the same samples of every chirp
        ((32, 3, 4), 10, (10_000, 3, 0.02)),
        ((64, 1, 1), 1000, (20_000, 200, 0.15)),  # nearly whole chirps
        ((4, 12, 16), 10, (10_000, 30, 0.3)),
        ((2, 12, 4), 0, (10_000, 3, 0.3)),
        ((1, 12, 16), 0, (20_000, 3, 0.3)),
    ],
)
def test_mended_samples_are_as_good_as_the_noise_allows(store, shape, mover, burst):
    clean = cube_of([(4, 10, 1000), (5.5, 25, mover, 1.0)], shape[0])[:, : shape[1], : shape[2]]
    cube, hit = crossed(clean, *burst)
    capture = store(cube, 'chips = ["master"]' * (shape[2] == 4))
    error = capture.chirps(0).reshape(clean.shape) - clean
    assert np.sqrt(np.mean(abs(error[cube != clean]) ** 2)) < 2 * NOISE
    assert capture.mended(0).hit.sum() == approx(hit.sum(), rel=0.15)


def test_bursts_that_saturate_a_raw_capture_are_not_taken_for_clipping(record):
    def jam(truth):
        truth[:] = np.rint(truth[:, :1] + truth / 100)
        truth[1, 0, 5, :, 12:15] = truth[1, 2, 7, :, 20:22] = 32767

    made = record(loops=6, edit=jam)
    with pytest.warns(RadarSafeWarning, match="frame 1: interference from another radar hit 2 of 72 chirps"):
        frame = open_capture(made.folder).frame(1)
    assert abs(frame.samples).max() < 4400 and len(frame.tx) == 192


@pytest.mark.parametrize("kind", ["fast", "slow", "long", "clipping", "settling", "lost"])
def test_what_is_not_interference_is_left_alone(store, kind):
    long = [(3 + step * LIGHT / 2 / 1.264e9, 0, 100, 0.5) for step in range(20)]  # one point a range bin
    movers = {"fast": [(5, 0, 5000, 1.5)], "slow": [(5, 0, 5000, 0.02), (5.03, 0, 5000, -0.03)], "long": long}
    cube = cube_of([(2, 0, 3000), *movers.get(kind, [])], loops=16)[:, :, :4].astype(np.complex64)
    if kind == "clipping":
        cube = np.ascontiguousarray(cube).view(np.float32).clip(-500, 500).view(np.complex64)
    if kind == "settling":
        cube[0, :, :, :8] += 5000
    if kind == "lost":
        cube[5, 3, :, 40:90] = 0
    assert_array_equal(store(cube, 'chips = ["master"]').chirps(0), cube.reshape(16, -1, SAMPLES))


def test_real_recordings_show_no_interference_and_no_exchanged_i_and_q(real, shared):
    for path in [*real.glob("arrays/*.npy"), real / "arrays/street.mat", shared / "data/paired/road/radar.npy"]:
        capture = open_capture(path)
        with warnings.catch_warnings(record=True, action="always") as said:
            for index in range(min(len(capture), 40)):
                capture.frame(index)
        assert ["unsigned" in str(each.message) for each in said] == [True] * (path.stem == "movers")


def test_warm_chips_add_no_points(store):
    warm = np.exp(1j * drift_rad([0, 20, -20, 10], [0, 20, -20, 10]))[..., None]
    capture = store(cube_of(ROOM, loops=4) * warm)
    points = point_cloud(capture, BOARD)
    assert_allclose(points[["range_m", "azimuth_deg", "z_m"]], [(*each[:2], 0) for each in ROOM], atol=0.06)
    assert_allclose(range_capture(capture, calibration=BOARD).azimuth_deg, [each[1] for each in ROOM], atol=0.06)


@pytest.mark.parametrize("seed", range(6))
def test_any_drift_is_measured_from_one_echo(store, seed):
    rng = np.random.default_rng(seed)
    true_rad = drift_rad(*rng.normal(0, (15, 90)[seed % 2], (2, 4)))
    cube = echo(rng.uniform(1.2, 12), rng.uniform(-50, 50), 300, up=rng.uniform(-10, 10)) + cube_of([])
    assert left_deg(BOARD.refitted(store(cube * np.exp(1j * true_rad)[..., None]).frame(0)), true_rad) < 2


def test_a_mover_does_not_tilt_the_measured_drift(store):
    true_rad = drift_rad([0, 0, 30, -30], [0, 20, -20, 10])
    frame = store(cube_of([(5, 10, 3000, 1.5)]) * np.exp(1j * true_rad)[..., None]).frame(0)
    assert left_deg(BOARD.refitted(frame), true_rad) < 3


def test_fewer_antennas_are_corrected_or_left_alone(store):
    true_rad = drift_rad([0, 20, -20, 10], [0, 20, -20, 10])
    frame = store(cube_of(ROOM) * np.exp(1j * true_rad)[..., None]).frame(0)
    left = np.exp(1j * true_rad[0]) / BOARD.refitted(frame.take(frame.tx < 3)).response[0]
    assert np.degrees(np.angle(left / left.mean()).std()) < 2
    assert BOARD.refitted(frame.take(frame.rx == 5)) is BOARD


def test_a_large_drift_is_named(store):
    frame = store(cube_of(ROOM) * np.exp(1j * drift_rad([0, 50, -50, 25], [0, 50, -50, 25]))[..., None]).frame(0)
    with pytest.warns(RadarSafeWarning, match="temperature"):
        BOARD.check_board(frame)


@pytest.mark.parametrize(
    "echoes",
    [
        lambda: 0,
        lambda: echo(6, 20, 1000, 3.0),
        lambda: echo(6, 20, 1000, 0.3),
        lambda: echo(6, 20, 1000, returns=23),
        lambda: echo(4, 0, 1000) + echo(4, 2, 400),
        lambda: echo(3, 5, 100) + echo(6, 20, 1000, returns=-30) + echo(6, -30, 1000, returns=20),
        lambda: echo(1.5, 15, 5000) + echo(1.5, 15, 16).conj(),
    ],
)
def test_a_good_calibration_is_neither_changed_nor_blamed(store, echoes):
    frame = store(cube_of([]) + echoes()).frame(0)
    assert BOARD.refitted(frame) is BOARD
    BOARD.check_board(frame)


def test_clipping_is_not_blamed_on_the_calibration(store):
    cube = cube_of([(0.3, 20, 60_000)]).astype(np.complex64).view(np.float32).clip(-32768, 32767).view(np.complex64)
    with pytest.warns(RadarSafeWarning, match="clipping"):
        frame = store(cube).frame(0)
    BOARD.check_board(frame)


def test_drift_is_taken_out_of_a_real_frame(real, scene):
    frame, true_rad = open_capture(scene("clean_a")).frame(1), drift_rad([0, 20, -20, 10], [10, -15, 20, 0])
    board = load_calibration(real / "scenes" / "clean_a.mat")
    warm = replace(frame, samples=frame.samples * np.exp(1j * true_rad).reshape(-1, 1).astype(np.complex64))
    assert board.refitted(frame) is board
    assert left_deg(board.refitted(warm), true_rad, board) < 4


def test_an_image_is_named(store):
    cube = cube_of([(1.5, 15, 5000)])
    with pytest.warns(RadarSafeWarning, match="13.7 m may be only the receiver's I/Q image .* at 1.5 m"):
        range_capture(store(cube + 0.01 * cube.conj()), calibration=BOARD)
    assert len(range_capture(store(cube_of([(1.5, 15, 5000), (13.68, 0, 50), (13.2, 0, 50)])))) == 3


def test_exchanged_i_and_q_are_noticed_and_put_right(store, strongest):
    for metres in (4, 12):
        cube = cube_of([(metres, 10, 300), (0.13, 0, 1000)])
        swapped = cube.imag + 1j * cube.real
        with pytest.warns(RadarSafeWarning, match="I and Q seem to be exchanged.*swap_iq"):
            store(swapped).frame(0)
        assert strongest(store(swapped, "swap_iq = true"), calibration=BOARD) == approx((metres, 10), abs=0.05)


def test_samples_without_q_or_without_a_sign_are_named(store):
    cube = cube_of([(4, 10, 300)]).astype(np.complex64)
    with pytest.warns(RadarSafeWarning, match="only a real.*over 7.59 m"):
        store(cube.real + 0j).frame(0)
    with pytest.warns(RadarSafeWarning, match="unsigned"):
        store((cube.view(np.float32).round() % 2**16).view(np.complex64)).frame(0)


def test_settings_over_a_refused_file_warn_and_version_3_is_read(shoot, strongest):
    made = shoot("a", [(4, 0, 500), (14, 0, 900), (0.13, 0, 900)])
    for path in made.folder.glob("*_data.bin"):
        np.fromfile(path, "<i2").reshape(-1, 2)[:, ::-1].tofile(path)
    made.edit_settings(lambda devices: devices[0].update(iqSwapSel=1))
    with pytest.raises(RadarSafeError, match="swap_iq = true"):
        open_capture(made.folder)
    with pytest.warns(RadarSafeWarning, match="overrides the capture's own run.mmwave.json.*Q before I"):
        capture = open_capture(made.folder, Path(__file__).parent / "samples" / "settings_v3.toml")
    assert strongest(capture)[0] == approx(4, abs=0.01)


def test_complex_2x_has_ranges_in_the_lower_half_only(shoot):
    made = shoot("a", [(4, 0, 500), (7.4, 0, 500), (9, 0, 500)])
    made.edit_settings(lambda devices: [device.update(b2AdcOutFmt=2) for device in devices])
    assert_allclose(range_capture(made.folder).range_m, [4, 7.4], atol=0.01)
    assert describe(made.folder)["maximum range"] == "7.59 m"


def coded(made, key, entry):
    """Give the chirps of TI's order the settings `entry(chirp, the transmitter's number on its chip)`."""
    entries = [{"chirpStartIdx": chirp, "chirpEndIdx": chirp} | entry(chirp, (11 - chirp) % 3) for chirp in range(12)]
    made.edit_settings(lambda devices: [device.update({key: [{"t": each} for each in entries]}) for device in devices])


def test_a_binary_phase_code_is_undone(shoot):
    made, code = shoot("a", [(4, 10, 300)]), np.array([0, 1, 1, 0, 1, 0, 0, 1, 1, 1, 0, 0])
    plain = open_capture(made.folder).frame(0).samples
    for path in made.folder.glob("*_data.bin"):
        (np.fromfile(path, "<i2").reshape(12, -1) * (1 - 2 * code[:, None])).astype("<i2").tofile(path)
    coded(made, "rlBpmChirps", lambda chirp, own: {"constBpmVal": hex(int(code[chirp]) * 2 << 2 * own)})
    assert_array_equal(open_capture(made.folder).frame(0).samples, plain)


def test_a_code_in_the_phase_shifters_is_named(shoot):
    made = shoot("a", [(4, 10, 300)])
    coded(made, "rlRfPhaseShiftCfgs", lambda chirp, own: {f"tx{own}PhaseShift": 5.625 * chirp})
    with pytest.warns(RadarSafeWarning, match="phase code"):
        assert not open_capture(made.folder).waveform.antennas_known


def test_range_and_points_differ_in_azimuth_as_the_manual_says(store, strongest):
    capture = store(echo(2.5, 40, 100, loops=4, up=-25) + cube_of([], loops=4))
    (azimuth, elevation), *_ = np.radians(point_cloud(capture, BOARD)[["azimuth_deg", "elevation_deg"]].to_numpy())
    assert np.degrees([azimuth, elevation]) == approx([40, -25], abs=0.2)
    from_mid_plane_deg = np.degrees(np.arcsin(np.sin(azimuth) * np.cos(elevation)))
    assert strongest(capture, calibration=BOARD)[1] == approx(from_mid_plane_deg, abs=0.2)
