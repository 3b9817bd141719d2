"""Tones in white noise, as in the SAFE paper's simulation study. Frequencies are in cycles per sample."""

import numpy as np

from radar_safe.tones.result import Band, atoms

PAPER_SAMPLES = 300
PAPER_SAMPLE_RATE = 3.0  # the paper's frequencies and errors are ours times this
PAPER_BAND: Band = (0.0, 1 / PAPER_SAMPLE_RATE)
PAPER_MAX_TONES = 10
PAPER_TOLERANCE = 0.5 / PAPER_SAMPLES


def noisy_tones(
    rng: np.random.Generator, frequency: np.ndarray, snr_db: np.ndarray | float, samples: int = PAPER_SAMPLES
) -> np.ndarray:
    """Tones of random phase, each with its own `snr_db`, in complex white noise of unit power: `(sample,)`."""
    amplitude = 10 ** (np.asarray(snr_db) / 20) * np.exp(2j * np.pi * rng.random(len(frequency)))
    noise = rng.standard_normal(2 * samples).view(complex) / np.sqrt(2)
    return amplitude @ atoms(frequency, samples) + noise


def paper_signal(rng: np.random.Generator, snr_db: float, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """A signal `(sample,)` and its ascending frequencies: 1 to 10 equal tones, with no least separation.

    `snr_db` is the power of all the tones together over the noise power, which is 1.
    """
    if count is None:
        count = int(rng.integers(1, PAPER_MAX_TONES + 1))
    frequency = np.sort(rng.uniform(*PAPER_BAND, count))
    return noisy_tones(rng, frequency, snr_db - 10 * np.log10(max(count, 1))), frequency
