"""The table of detections, against targets that are computed chirp by chirp from their geometry."""

from dataclasses import replace

import numpy as np
import pytest

from radar_safe.radar.antennas import ALL_RX, ALL_TX
from radar_safe.radar.frame import Frame
from radar_safe.ranging.detections.detector import Detector
from radar_safe.ranging.moving.frame import DopplerFrame, doppler_frame
from tests.ranging.moving.targets import Target, target_chirps

TARGETS = [Target(2.0, 0.0, 20), Target(3.0, 0.9, -20), Target(4.0, 2.3, 10), Target(5.0, -1.75, 30)]


@pytest.fixture(scope="module")
def frame(bench):
    return doppler_frame(*bench.chirps(TARGETS))


@pytest.fixture(params=["with angles", "without"])
def calibration(request, bench):
    return bench.calibration if request.param == "with angles" else None


def test_each_targets_detections_add_up_alike_and_centre_on_it(frame, calibration):
    found = Detector.of(frame, calibration).detect()
    near = [abs(found.range_m - target.range_m) < 0.3 for target in TARGETS]
    assert np.sum(near) == len(found)
    for target, own in zip(TARGETS, map(found.take, near), strict=True):
        share = own.power / own.power.sum()
        assert own.power.sum() == pytest.approx(1.5, rel=0.06)  # the range window's noise bandwidth
        assert share @ own.range_m == pytest.approx(target.range_m, abs=0.002 if calibration else 0.01)
        assert share @ own.velocity_m_per_s == pytest.approx(target.velocity_m_per_s, abs=0.01)
        sine = np.sin(np.radians(target.azimuth_deg)) if calibration else np.nan
        assert share @ own.arrival == pytest.approx(sine, abs=0.002, nan_ok=True) and own.direct.all()


def test_the_noise_is_that_of_a_beam(bench, frame, calibration):
    detector = Detector.of(frame, calibration)
    found, in_one_channel = detector.detect(), 1.5 / (32 * 128)
    assert found.noise[found.doppler != 0] == pytest.approx(in_one_channel / len(detector.row), rel=0.1)
    still = Detector.of(DopplerFrame.of_still(bench.chirps(TARGETS[:1])[1]), calibration).detect()
    assert still.noise == pytest.approx(in_one_channel / len(detector.row), rel=0.15)


def test_a_beam_finds_what_pooled_power_does_not(bench):
    frame = doppler_frame(
        *bench.chirps([Target(2.0, 1.0), Target(4.0, 1.0, 25, 0, 0.016), Target(5.5, 0, -9, 0, 0.016)])
    )
    found = Detector.of(frame, bench.calibration).detect()
    assert set(found.range_m[found.range_m > 3].round(0)) >= {4} and (abs(found.range_m - 5.5) < 0.1).any()
    assert Detector.of(frame, None).detect().range_m.max() < 3


def test_neither_noise_nor_sidelobes_nor_rounding_are_detected(bench, calibration):
    assert not len(Detector.of(doppler_frame(*bench.chirps([])), calibration).detect())
    chirps, mean = bench.chirps([Target(3.03, 0.5, 10, 0, 300), Target(5.0, 0, -10, 0, 300)], noise=0)
    found = Detector.of(doppler_frame(chirps, mean), calibration).detect()
    assert (np.minimum(abs(found.range_m - 3.03), abs(found.range_m - 5.0)) < 0.25).all()
    assert (abs(found.velocity_m_per_s[found.range_m < 4] - 0.5) < 0.4).all()
    rounding = mean.samples * np.complex64(1.3) / np.complex64(1.3) - mean.samples
    assert not len(
        Detector.of(DopplerFrame.of_still(mean).with_still(replace(mean, samples=rounding)), calibration).detect()
    )


def test_another_frame_is_measured_along_each_still_detection(bench, calibration):
    both = [Target(3.0, 0, 20), Target(3.0, 0, -20, 0, 0.5)]
    mean, elsewhere = bench.chirps(both)[1], bench.chirps([Target(3.0, 0, 45)])[1]
    detector = Detector.of(DopplerFrame.of_still(mean), calibration)
    found = detector.detect()
    scaled = detector.measure_along(found, detector.spectrum(replace(mean, samples=2j * mean.samples)))
    assert scaled == pytest.approx(2j * found.amplitude, rel=1e-3)
    assert abs(detector.measure_along(found, detector.spectrum(elsewhere))).max() < 0.2


def test_the_samples_at_a_velocity_hold_that_target_at_its_mid_frame_range(bench, frame):
    detector = Detector.of(frame, bench.calibration)
    for target in TARGETS:
        steering = detector.beams.steer(np.sin(np.radians([target.azimuth_deg])))
        spectrum = abs(np.fft.fft(steering @ detector.samples(target.velocity_m_per_s), 8192))[0] / 128
        assert spectrum.argmax() / 8192 * bench.waveform.max_range_m == pytest.approx(target.range_m, abs=0.002)
        assert spectrum.max() == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("doppler_bins", [0.6, -1.2])
def test_the_samples_of_a_slow_target_include_what_the_still_part_holds_of_it(bench, frame, doppler_bins):
    velocity_m_per_s = doppler_bins * Detector.of(frame, None).matched.grid.bin_m_per_s
    detector = Detector.of(doppler_frame(*bench.chirps([Target(3.0, velocity_m_per_s, 0)])), bench.calibration)
    beam = detector.beams.steer(np.zeros(1)) @ detector.samples(velocity_m_per_s)
    assert abs(np.fft.fft(beam, 8192)).max() / 128 == pytest.approx(1, abs=0.12)


def test_people_are_not_taken_to_be_faster_than_a_brisk_walk(bench, calibration):
    found = Detector.of(doppler_frame(*bench.chirps([Target(3.0, 3.0, 10)])), calibration).detect()
    assert len(found) and abs(found.velocity_m_per_s).max() < 1.8


@pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(12))
def test_any_small_frame_gives_finite_rows_with_its_mover_among_them(bench, seed):
    rng = np.random.default_rng(seed)
    loops, samples, transmitters = (int(rng.choice(each)) for each in ([4, 5, 7, 12], [32, 45, 64], [1, 2, 3, 9]))
    wave = replace(bench.waveform, loops=loops, samples=samples, slot_tx=tuple(range(11, 11 - transmitters, -1)))
    used = np.isin(ALL_TX, wave.slot_tx) & (rng.choice([1, 4, 16]) > ALL_RX)
    frame = Frame(np.zeros((used.sum(), samples), np.complex64), ALL_TX[used], ALL_RX[used], wave)
    limit_m_per_s = wave.wavelength_m / (4 * wave.loop_period_s)
    mover = Target(rng.uniform(2, 5.5), rng.choice([-0.7, 0.7]) * limit_m_per_s, rng.uniform(-40, 40), 0, 30)
    chirps = target_chirps([mover], frame, bench.calibration) + seed % 2 * bench.noise[:loops, used, :samples]
    recorded = chirps, replace(frame, samples=chirps.mean(axis=0))
    found = Detector.of(doppler_frame(chirps.copy(), recorded[1]), bench.calibration).detect()
    assert found.range_m[found.power.argmax()] == pytest.approx(mover.range_m, abs=wave.range_bin_m)
    for points in {False, used.sum() >= 4 and len(set(frame.rx)) > 1}:
        rows = bench.rows(recorded, points=points, method="fft-cfar")
        strongest = rows.loc[rows["power_db"].idxmax()]
        assert np.isfinite(rows[["range_m", "power_db", "snr_db", "range_std_m"]]).all(axis=None)
        assert strongest["range_m"] == pytest.approx(mover.range_m, abs=wave.range_bin_m / 2)
        assert strongest["velocity_m_per_s"] == pytest.approx(mover.velocity_m_per_s, abs=limit_m_per_s / loops)
