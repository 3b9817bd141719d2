import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import hankel

from radar_safe.simulation.tones import noisy_tones
from radar_safe.tones.pmcd import ROUNDS, pmcd_frequencies, root_frequencies, small_pmcd


def textbook_pmcd(signal: np.ndarray, count: int) -> np.ndarray:
    """The literal form, with a full SVD in each round: the oracle of `pmcd_frequencies`."""
    signal = np.atleast_2d(signal)
    snapshots, samples = signal.shape
    rows = samples // 2
    diagonal = np.add.outer(np.arange(rows), np.arange(samples - rows + 1)).ravel()
    for _ in range(ROUNDS):
        left, strength, right = np.linalg.svd(
            np.hstack([hankel(row[:rows], row[rows - 1 :]) for row in signal]), full_matrices=False
        )
        blocks = np.hsplit((left[:, :count] * strength[:count]) @ right[:count], snapshots)
        sums = [np.bincount(diagonal, b.real.ravel()) + 1j * np.bincount(diagonal, b.imag.ravel()) for b in blocks]
        signal = np.array(sums) / np.bincount(diagonal)
    return np.sort(root_frequencies(left[:, :count]) % 1)


@pytest.mark.parametrize(("snapshots", "samples"), [(1, 300), (3, 90)])
def test_the_fast_form_equals_the_textbook(snapshots, samples):
    rng, frequency = np.random.default_rng(3), np.array([0.05, 0.05 + 0.7 / samples, 0.4, 0.93])
    signal = np.array([noisy_tones(rng, frequency, 10, samples) for _ in range(snapshots)])
    assert pmcd_frequencies(signal, 4) == pytest.approx(textbook_pmcd(signal, 4), abs=1e-3 / samples)
    assert pmcd_frequencies(signal, 4) == pytest.approx(frequency, abs=0.1 / samples)


@given(st.floats(-0.4, 0.3), st.floats(0.02, 0.15), st.floats(0, 6))
def test_eight_clean_samples_give_a_pair_exactly(low, gap, phase):
    signal = np.exp(2j * np.pi * np.outer(np.arange(8), [low, low + gap])) @ [1, 0.5 * np.exp(1j * phase)]
    assert np.sort(np.angle(small_pmcd(signal[None, None], 2)[0]) / (2 * np.pi)) == pytest.approx(
        [low, low + gap], abs=1e-7
    )
