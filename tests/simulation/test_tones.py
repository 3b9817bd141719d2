import numpy as np
import pytest

from radar_safe.simulation.tones import paper_signal


def test_the_snr_is_of_all_the_tones_together():
    rng = np.random.default_rng(31)
    signals, frequencies = zip(*(paper_signal(rng, 3) for _ in range(400)), strict=True)
    assert np.mean(abs(np.array(signals)) ** 2) == pytest.approx(1 + 10**0.3, rel=0.02)
    assert {len(frequency) for frequency in frequencies} == set(range(1, 11))
    assert np.quantile(np.concatenate(frequencies), [0, 0.5, 1]) == pytest.approx([0, 1 / 6, 1 / 3], abs=0.01)


def test_the_tone_is_where_the_truth_says():
    signal, frequency = paper_signal(np.random.default_rng(32), 20, count=1)
    assert abs(np.fft.fft(signal, 30000)).argmax() / 30000 == pytest.approx(frequency[0], abs=1e-4)
