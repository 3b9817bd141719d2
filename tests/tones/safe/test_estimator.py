from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from radar_safe import RadarSafeError, estimate_tones
from radar_safe.dsp.spectra import wrap
from radar_safe.evaluation.metrics import paper_scores
from radar_safe.simulation.tones import PAPER_BAND, PAPER_TOLERANCE, noisy_tones, paper_signal
from radar_safe.tones.methods import estimate_each
from radar_safe.tones.safe.inference import inference_model


@given(st.floats(0, 1, exclude_max=True), st.floats(0, 60), st.sampled_from([64, 90, 256, 300, 512]))
def test_a_lone_tone_is_found_once_anywhere(frequency, snr_db, samples):
    tones = estimate_tones(noisy_tones(np.random.default_rng(samples), np.array([frequency]), snr_db + 3, samples))
    assert len(tones) == 1
    assert abs((tones.frequency[0] - frequency + 0.5) % 1 - 0.5) < 0.15 / samples
    assert tones.snr_db[0] == pytest.approx(snr_db + 3, abs=2.5)


def test_noise_free_tones_are_exact():
    frequency = np.array([0.1234, 0.31, 0.8765])
    signal = np.exp(2j * np.pi * np.outer(np.arange(256), frequency)) @ [1, 0.1j, 3]
    tones = estimate_tones(signal)
    assert tones.frequency == pytest.approx(frequency, abs=1e-7)
    assert tones.power == pytest.approx([1, 0.01, 9], rel=1e-3)


@pytest.mark.parametrize("gap_bins", [4, 9, 80])
def test_a_tone_55_db_under_its_neighbour_is_found(gap_bins):
    frequency = 0.4 + np.array([0, gap_bins]) / 256
    signal = noisy_tones(np.random.default_rng(gap_bins), frequency, np.array([55, 0]), 256)
    assert estimate_tones(signal).frequency == pytest.approx(frequency, abs=0.15 / 256)


def test_pmcd_resolves_half_a_bin_only_where_the_selector_picks_it():
    rng, frequency = np.random.default_rng(2), 0.6 + np.array([0, 0.5]) / 256
    signals = np.array([[noisy_tones(rng, frequency, 25, 256)] for _ in range(8)])
    for tones in estimate_each(signals):
        assert tones.frequency == pytest.approx(frequency, abs=0.05 / 256)
    assert sum(len(tones) == 1 for tones in estimate_each(signals, selector_db=np.inf, without={"residual"})) >= 2


@pytest.mark.parametrize("snr_db", [0, 20, 45])
def test_a_fading_echo_on_channels_that_disagree_is_one_tone(snr_db):
    rng, time = np.random.default_rng(snr_db), np.linspace(-0.5, 0.5, 256)
    frequency = 0.3 + rng.normal(0, 0.2, 48) / 256
    echo = np.exp(2j * np.pi * (np.outer(frequency, np.arange(256)) + rng.random((48, 1))) - 1.2 * time - time**2)
    signal = 10 ** (snr_db / 20) * echo + rng.normal(0, 0.7, (48, 512)).view(complex)
    assert estimate_tones(signal).frequency == pytest.approx([frequency.mean()], abs=0.05 / 256)


def test_three_tones_within_two_bins_are_resolved():
    frequency = 0.2 + np.array([0, 0.8, 1.6]) / 300
    found = [estimate_tones(noisy_tones(np.random.default_rng(seed), frequency, 25)).frequency for seed in range(10)]
    assert sum(tones == pytest.approx(frequency, abs=0.1 / 300) for tones in found) >= 8


def test_a_pair_across_zero_frequency_is_resolved_as_well_as_any():
    rng = np.random.default_rng(3)
    frequency = (rng.uniform(-0.45, -0.05, (24, 1)) + np.array([0, 0.5])) / 256 % 1
    found = estimate_each(np.array([[noisy_tones(rng, pair, 20, 256)] for pair in frequency]))
    for tones, pair in zip(found, frequency, strict=True):
        assert len(tones) == 2
        assert abs(wrap(tones.frequency[:, None] - pair)).min(axis=0).max() < 0.15 / 256


@pytest.mark.parametrize("snapshots", [2, 50, 256, 257, 600])
def test_repeated_snapshots_count_once(snapshots):
    signal = noisy_tones(np.random.default_rng(1), np.array([0.3]), 10, 256)
    once, repeated = estimate_tones(signal), estimate_tones(np.tile(signal, (snapshots, 1)))
    assert repeated.frequency == pytest.approx(once.frequency)
    assert repeated.power == pytest.approx(once.power)


def test_a_signals_tones_do_not_depend_on_the_rest_of_its_batch():
    rng = np.random.default_rng(4)
    tones = [np.empty(0), np.array([0.2]), 0.5 + np.array([0, 0.6, 5]) / 128, rng.random(9)]
    signals = np.array([[noisy_tones(rng, each, rng.uniform(0, 50, len(each)), 128)] for each in tones])
    for together, signal in zip(estimate_each(signals), signals, strict=True):
        alone = estimate_each(signal[None])[0]
        assert together.frequency == pytest.approx(alone.frequency, abs=1e-6)
        assert together.snr_db == pytest.approx(alone.snr_db, abs=0.01)


def altered(tfinet_by=0, senet_by=0, knows_room=False):
    """The shipped networks with their answers shifted."""
    model = inference_model("safe", None)
    return SimpleNamespace(
        run_tfinet=lambda *given: model.run_tfinet(*given) + tfinet_by,
        run_senet=lambda *given: model.run_senet(*given) + senet_by,
        knows_room=knows_room,
    )


@pytest.mark.parametrize(("knows_room", "found"), [(False, 1), (True, 0)])
def test_a_prominent_peak_overrules_tfinet_unless_it_was_tuned_to_a_room(knows_room, found):
    rng = np.random.default_rng(7)
    signal = np.array([noisy_tones(rng, np.array([0.4]), -10, 256) for _ in range(48)])
    assert len(estimate_each(signal[None], model=altered(-30, knows_room=knows_room))[0]) == found


def test_the_networks_decide():
    """With TFINet's answer turned to no, faint tones go; with SENet's turned low, a close pair is one tone."""
    rng, model = np.random.default_rng(5), inference_model("safe", None)
    faint = noisy_tones(rng, np.array([0.1, 0.2]), -8)[None, None]
    pair = noisy_tones(rng, np.array([0.1, 0.1 + 0.5 / 300]), 20)[None, None]
    doubter, deaf = altered(tfinet_by=-30), altered(senet_by=-60)
    assert [len(estimate_each(faint, model=each)[0]) for each in (model, doubter)] == [2, 0]
    assert [len(estimate_each(pair, model=each)[0]) for each in (model, deaf)] == [2, 1]


@given(st.integers(16, 140), st.sampled_from([1, 2, 9, 40]), st.integers(0, 6), st.floats(-20, 130), st.booleans())
def test_any_signal_gives_finite_ascending_tones(samples, snapshots, count, snr_db, single):
    rng = np.random.default_rng(samples)
    frequency = rng.random() + rng.uniform(0, 6, count) / samples
    signal = np.array([noisy_tones(rng, frequency, snr_db, samples) for _ in range(snapshots)])
    tones = estimate_each(signal[None].astype(np.complex64 if single else complex))[0]
    assert np.isfinite(list(vars(tones).values())).all()
    assert np.all(np.diff(tones.frequency) > 0) and np.all((tones.frequency >= 0) & (tones.frequency < 1))


def test_one_tone_reaches_the_bound_and_states_its_error():
    rng = np.random.default_rng(6)
    frequency = rng.uniform(0.02, 0.31, 150)
    found = estimate_each(np.array([[noisy_tones(rng, f[None], -3)] for f in frequency]), band=PAPER_BAND)
    error = np.array([tones.frequency[tones.power.argmax()] for tones in found]) - frequency
    bound = np.sqrt(6 / (10**-0.3 * 300**3)) / (2 * np.pi)
    assert np.sqrt(np.mean(error**2)) < 1.15 * bound
    assert np.median([tones.frequency_std.min() for tones in found]) == pytest.approx(bound, rel=0.1)


def test_the_shipped_weights_beat_nomp_at_low_snr():
    rng = np.random.default_rng(8)
    signals, truths = zip(*(paper_signal(rng, index % 11 - 10) for index in range(330)), strict=True)

    def rates(method):
        found = estimate_each(np.array(signals)[:, None], method, band=PAPER_BAND)
        pairs = zip(truths, found, strict=True)
        return np.mean([paper_scores(truth, tones.frequency, PAPER_TOLERANCE)[:2] for truth, tones in pairs], axis=0)

    assert np.all(rates("safe") < rates("nomp"))


def test_noise_over_the_whole_band_seldom_gives_a_tone():
    found = estimate_each(np.random.default_rng(9).normal(size=(100, 1, 512)).view(complex))
    assert sum(len(tones) > 0 for tones in found) <= 5


@pytest.mark.parametrize("method", ["safe", "safe-paper"])
@given(st.integers(0, 5), st.floats(0, 0.9), st.floats(0.001, 0.1), st.integers(16, 80), st.integers(1, 3))
def test_a_given_count_comes_back_sorted_and_inside_the_band(method, count, low, width, samples, snapshots):
    signal = np.random.default_rng(samples).normal(size=(snapshots, 2 * samples)).view(complex)
    tones = estimate_tones(signal, method, count, (low, low + width))
    assert len(tones) == count
    assert np.all(np.diff(tones.frequency) >= 0)
    assert np.all((low <= tones.frequency) & (tones.frequency <= low + width) & np.isfinite(tones.snr_db))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"signal": []}, "empty"),
        ({"signal": np.full(64, np.nan)}, "NaN"),
        ({"signal": np.zeros(64)}, "all zeros"),
        ({"signal": np.ones(3)}, "3 samples"),
        ({"signal": np.ones((2, 2, 64))}, "shape"),
        ({"signal": "words"}, "numbers"),
        ({"method": "guess"}, "unknown"),
        ({"count": -1}, "count"),
        ({"band": (0.5, 0.2)}, "band"),
        ({"method": "nomp", "weights": "any.safetensors"}, "no weights"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(RadarSafeError, match=cause):
        estimate_tones(**{"signal": np.ones(64)} | arguments)
