import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from radar_safe import estimate_tones
from radar_safe.evaluation.metrics import paper_scores
from radar_safe.simulation.tones import PAPER_BAND, PAPER_TOLERANCE, noisy_tones, paper_signal
from radar_safe.tones.baselines.learned import _pieces
from radar_safe.tones.baselines.spectrum import power_spectrum
from radar_safe.tones.baselines.subspace import window_covariance
from radar_safe.tones.methods import estimate_each

CLASSICAL = ("periodogram", "music", "esprit", "pmcd", "nomp", "fft-cfar")
PEAK_PICKERS = ("periodogram", "music", "fft-cfar")  # a narrow band may hold fewer peaks than were asked for
LEARNED = ("swinfreq", "cvswinfreq")


def noise(*shape, seed=21):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def tone(frequency, samples):
    return np.exp(2j * np.pi * frequency * np.arange(samples))


@pytest.mark.parametrize("samples", [32, 45])
def test_the_fast_forms_equal_the_literal_ones(samples):
    signal = noise(3, samples)
    windows = sliding_window_view(signal, 16, axis=1).reshape(-1, 16)
    assert window_covariance(signal, 16) == pytest.approx(windows.T @ windows.conj())
    literal = np.mean(abs(np.fft.fft(signal, 8 * samples)) ** 2, axis=0) / samples
    assert power_spectrum(signal, 8) == pytest.approx(literal)


@pytest.mark.parametrize("method", CLASSICAL)
@given(frequency=st.floats(0, 1), samples=st.integers(16, 80))
def test_a_pure_tone_is_found_once(method, frequency, samples):
    (found,) = estimate_tones(tone(frequency, samples), method).frequency
    assert abs((found - frequency + 0.5) % 1 - 0.5) < 0.02 / samples


@pytest.mark.parametrize("method", CLASSICAL)
@given(samples=st.integers(16, 48), low=st.floats(-0.5, 0.4), width=st.floats(1e-3, 0.6), count=st.integers(0, 5))
def test_any_band_and_count_gives_that_many_tones(method, samples, low, width, count):
    tones = estimate_tones(noise(2, samples), method, count, (low, low + width))
    assert len(tones) == count or (method in PEAK_PICKERS and len(tones) < count)
    assert np.all((low <= tones.frequency) & (tones.frequency <= low + width) & np.isfinite(tones.snr_db))


@pytest.mark.parametrize("method", ["music", "esprit", "pmcd", "nomp"])
def test_super_resolution(method):
    truth = 0.2 + np.array([0, 0.4]) / 300
    found = estimate_tones(noisy_tones(np.random.default_rng(22), truth, 30), method, 2, PAPER_BAND)
    assert found.frequency == pytest.approx(truth, abs=0.05 / 300)


def test_nomp_finds_a_tone_beside_a_far_stronger_one_outside_the_band():
    signal = noisy_tones(np.random.default_rng(23), np.array([0.32, 0.345]), np.array([0, 60]))
    found = estimate_each(signal[None, None], "nomp", None, PAPER_BAND, sensitivity=0.05)[0]
    assert found.frequency == pytest.approx([0.32], abs=0.1 / 300)
    assert found.snr_db == pytest.approx([0], abs=1.5)


@pytest.mark.parametrize(("method", "least", "most"), [("nomp", 0.3, 0.7), ("fft-cfar", 0.01, 0.12)])
def test_false_tones_a_signal_are_as_designed(method, least, most):
    found = estimate_each(noise(300, 1, 300), method, None, PAPER_BAND)
    assert least < np.mean([len(tones) for tones in found]) < most


@pytest.mark.parametrize("method", CLASSICAL + LEARNED)
def test_sensitivity_moves_the_threshold(method):
    rng = np.random.default_rng(24)
    signals = np.array([paper_signal(rng, -7, 8)[0] for _ in range(8)])[:, None]
    strict, lenient = (
        sum(map(len, estimate_each(signals, method, None, PAPER_BAND, sensitivity=s))) for s in (0.25, 4)
    )
    assert strict < lenient


@pytest.mark.parametrize("method", LEARNED)
def test_the_shipped_networks_miss_few_weak_tones(method):
    rng = np.random.default_rng(25)
    signals, truths = zip(*(paper_signal(rng, -5, 5) for _ in range(40)), strict=True)
    found = estimate_each(np.array(signals)[:, None], method, None, PAPER_BAND)
    scores = [paper_scores(truth, tones.frequency, PAPER_TOLERANCE) for truth, tones in zip(truths, found, strict=True)]
    fnr, fpr, _ = np.mean(scores, axis=0)
    assert fnr < 0.05 and fpr < 0.2


@pytest.mark.parametrize("method", LEARNED)
@pytest.mark.parametrize(("frequency", "samples"), [(100 / 256, 256), (0, 256), (0.01, 32), (0.6, 32)])
def test_a_tone_on_a_seam_between_pieces_is_found_once(method, frequency, samples):
    signal = 3 * tone(frequency, samples) + noise(samples)
    for count in (None, 1):
        (found,) = estimate_tones(signal, method, count).frequency
        assert abs((found - frequency + 0.5) % 1 - 0.5) < 0.3 / samples


def test_the_papers_signals_reach_the_networks_unchanged():
    signal = noise(1, 300)
    assert _pieces(signal, np.zeros(1))[0] == pytest.approx(signal / np.sqrt(np.mean(abs(signal) ** 2)))


def test_nomp_does_not_take_the_holes_that_its_own_fit_leaves_for_a_lower_floor():
    truth = 0.3 + 1.5 * np.arange(12) / 128
    signal = 10 * noise(192, 12, seed=26) @ tone(truth[:, None], 128) + noise(192, 128)
    assert estimate_tones(signal, "nomp").frequency == pytest.approx(truth, abs=0.05 / 128)


@pytest.mark.parametrize("method", CLASSICAL)
def test_a_fading_tone_is_not_explained_by_far_stronger_ones(method):
    signal = 100 * np.linspace(1.1, 0.9, 128) * tone(0.4, 128) + noise(16, 128)
    found = estimate_tones(signal, method)
    assert found.frequency[found.power.argmax()] == pytest.approx(0.4, abs=0.5 / 128)
    assert found.power.max() < 4 * 100**2


@pytest.mark.parametrize("method", ["esprit", "nomp"])
def test_ten_strong_equal_tones_are_all_counted(method):
    rng = np.random.default_rng(27)
    for signal, truth in (paper_signal(rng, 20, 10) for _ in range(10)):
        assert paper_scores(truth, estimate_tones(signal, method, band=PAPER_BAND).frequency, PAPER_TOLERANCE).fnr == 0
