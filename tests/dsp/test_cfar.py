import numpy as np
import pytest

from radar_safe.dsp.cfar import local_floor, ordered_floor, tapered_periodogram
from radar_safe.dsp.peaks import local_peaks


def test_the_floor_is_a_rank_of_the_cells_beyond_both_guards():
    profile = np.random.default_rng(0).exponential(size=60)
    expected = [sorted(profile[(cell + side) % 60] for side in range(-6, 7) if abs(side) > 1)[4] for cell in range(60)]
    assert ordered_floor(profile, reach=6, quantile=0.5, guard=1) == pytest.approx(expected)


@pytest.mark.parametrize("snapshots", [1, 50])
def test_the_floor_of_white_noise_is_its_power(snapshots):
    noise = np.random.default_rng(1).normal(0, 2, (snapshots, 8192)).view(complex)
    assert local_floor(tapered_periodogram(noise), snapshots).mean() == pytest.approx(8, rel=0.08)


def test_a_parabolas_peak_is_placed_exactly():
    assert local_peaks(-((np.arange(9) - 4.3) ** 2))[1] == pytest.approx([4.3])


def test_a_batch_of_periodograms_is_the_literal_one():
    signals = np.random.default_rng(2).normal(size=(2, 3, 100)).view(complex)
    window = np.hanning(52)[1:-1]
    literal = np.mean(abs(np.fft.fft(signals * window, 100)) ** 2, axis=1) / np.sum(window**2)
    assert tapered_periodogram(signals) == pytest.approx(literal, rel=1e-4)
