"""Every method in the table is held to the same truth."""

import numpy as np
import pytest

from radar_safe import estimate_tones
from radar_safe.tones.methods import METHODS

pytestmark = pytest.mark.parametrize("method", METHODS)


def noise(snapshots, samples, seed=11):
    return np.random.default_rng(seed).standard_normal((snapshots, 2 * samples)).view(complex) / np.sqrt(2)


def tones_in_noise(frequency, snapshots, samples, snr_db=3.0):
    phase = np.random.default_rng(12).random((snapshots, len(frequency), 1))
    tones = np.exp(2j * np.pi * (np.outer(frequency, np.arange(samples)) + phase)).sum(axis=1)
    return 10 ** (snr_db / 20) * tones + noise(snapshots, samples)


@pytest.mark.parametrize(
    ("frequency", "snapshots", "samples", "band"),
    [
        ([0.0412, 0.1307, 0.2871], 1, 300, (0, 1 / 3)),
        ([0.1412, 0.5307, 0.9171], 12, 256, (0, 1)),
        ([-0.3112, -0.0507, 0.2871], 3, 90, (-0.5, 0.5)),
        ([0.6123, 0.7771], 1, 700, (0.55, 0.8)),
    ],
)
def test_finds_the_tones(method, frequency, snapshots, samples, band):
    signal = tones_in_noise(frequency, snapshots, samples)
    told = estimate_tones(signal, method, len(frequency), band)
    assert told.frequency == pytest.approx(frequency, abs=0.3 / samples)
    assert told.snr_db == pytest.approx(3, abs=3)
    found = estimate_tones(signal, method, band=band).frequency
    assert abs(np.subtract.outer(frequency, found)).min(axis=1).max() < 0.3 / samples
    assert len(found) <= len(frequency) + 2
    assert np.all(np.diff(found) > 0) and band[0] <= found[0] and found[-1] < band[1]


def test_leaves_out_a_tone_outside_the_band(method):
    signal = tones_in_noise([0.2, 0.6], 1, 300) + 2 * np.exp(2j * np.pi * 0.6 * np.arange(300))
    assert estimate_tones(signal, method, 1, (0, 1 / 3)).frequency == pytest.approx([0.2], abs=0.3 / 300)


def test_pooled_noise_gives_no_tones(method):
    assert len(estimate_tones(noise(48, 256), method)) == 0


def test_the_unit_does_not_matter(method):
    signal = tones_in_noise([0.1, 0.25], 1, 128)
    small, large = (estimate_tones(scale * signal, method, band=(0, 1 / 3)) for scale in (2.0**-40, 2.0**40))
    assert small.frequency == pytest.approx(large.frequency)
    assert small.snr_db == pytest.approx(large.snr_db)
