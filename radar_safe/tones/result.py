"""What every estimator returns."""

from dataclasses import dataclass, fields

import numpy as np

from radar_safe.dsp.cfar import local_floor, tapered_periodogram
from radar_safe.dsp.spectra import wrap

Band = tuple[float, float]  # cycles per sample


@dataclass(frozen=True)
class Tones:
    """The tones of one signal. Every field is `(tone,)`, in ascending frequency."""

    frequency: np.ndarray  # cycles per sample
    snr_db: np.ndarray  # the tone's power over the noise and clutter around it, in one sample of one snapshot
    power: np.ndarray  # squared amplitude, averaged over snapshots
    frequency_std: np.ndarray  # cycles per sample

    def __len__(self) -> int:
        return len(self.frequency)

    @classmethod
    def joined(cls, parts: "list[Tones]") -> "Tones":
        """The tones of several signals, one signal after another."""
        return cls(*(np.concatenate([np.empty(0), *(getattr(part, f.name) for part in parts)]) for f in fields(cls)))

    def take(self, index: np.ndarray) -> "Tones":
        return Tones(self.frequency[index], self.snr_db[index], self.power[index], self.frequency_std[index])


def atoms(frequency: np.ndarray, samples: int) -> np.ndarray:
    """Unit tones `(..., tone, sample)` with zero phase at the middle sample."""
    time = np.arange(samples) - (samples - 1) / 2
    return np.exp(2j * np.pi * np.asarray(frequency)[..., None] * time)


def into_band(frequency: np.ndarray, band: Band) -> np.ndarray:
    """Each frequency's alias nearest the band, clipped to it."""
    middle = (band[0] + band[1]) / 2
    return np.clip(middle + wrap(frequency - middle), band[0], np.nextafter(band[1], band[0]))


def cramer_rao_std(snr: np.ndarray | float, samples: int, snapshots: int = 1) -> np.ndarray:
    """The least standard deviation of a lone tone's frequency, in cycles per sample, at a linear SNR."""
    return np.sqrt(6 / (np.asarray(snr) * snapshots * samples * (samples**2 - 1))) / (2 * np.pi)


def measure_tones(signal: np.ndarray, frequency: np.ndarray) -> Tones:
    """Tones at the given frequencies in `signal` `(snapshot, sample)`, by least squares."""
    frequency = np.sort(np.asarray(frequency, float))
    snapshots, samples = signal.shape
    basis = atoms(frequency, samples)
    # The small ridge keeps amplitudes finite where two frequencies coincide.
    gram = basis.conj() @ basis.T + 1e-6 * samples * np.eye(len(frequency))
    amplitude = np.linalg.solve(gram, basis.conj() @ signal.T)
    power = np.mean(abs(amplitude) ** 2, axis=1)
    residual = signal - amplitude.T @ basis
    white = np.sum(abs(residual) ** 2) / (snapshots * max(samples - len(frequency), 1)) + np.finfo(float).tiny ** 0.5
    column = np.round(frequency * 2 * samples).astype(int) % (2 * samples)
    local = local_floor(tapered_periodogram(residual / np.sqrt(white)), snapshots)[column]
    # A local floor is a noisy figure, so it counts only where it clearly departs from the mean one.
    noise = white * np.where(abs(np.log(local + 1e-12)) > 0.2 + 0.8 / np.sqrt(snapshots), local + 1e-12, 1)
    snr = np.maximum(power / noise, 1e-30)
    return Tones(frequency, 10 * np.log10(snr), power, cramer_rao_std(snr, samples, snapshots))
