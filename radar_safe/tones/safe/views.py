"""What the networks see of a batch of signals: the MLTS image and profiles, cropped to the band."""

from dataclasses import dataclass

import numpy as np

from radar_safe.dsp.cfar import local_floor, median_over_mean
from radar_safe.dsp.ranks import median
from radar_safe.dsp.windows import taper
from radar_safe.tones.result import Band
from radar_safe.tones.safe.mlts import CHIRP_RATES, PADDED_SAMPLES, mlts

TILE = 208  # the paper's 200 columns, with a margin that makes them divide by 16
PAPER_ROWS, SAFE_ROWS = 16, 8
SAFE_PROFILES = 9
_MARGIN = 3
_TINY = 1e-12


@dataclass(frozen=True)
class View:
    image: np.ndarray  # (signal, channel, row, column)
    profiles: np.ndarray  # (signal, profile, column): further inputs of the head; the paper has none
    projection: np.ndarray  # (signal, column): FR_MLTS
    periodogram: np.ndarray  # (signal, column) in units of the signal's power; tapered for `safe`
    floor: np.ndarray  # (signal, column): its noise and clutter
    frequency: np.ndarray  # (column,) cycles per sample; the margins pass the band's ends
    in_band: np.ndarray  # (column,) bool

    @property
    def column_width(self) -> float:
        return float(self.frequency[1] - self.frequency[0])


def mlts_view(signals: np.ndarray, band: Band, without: frozenset[str] = frozenset()) -> View:
    """The paper's input: zero padding to N = 300 and one MLTS image.

    The image is in units of the signal's power, and its projection in units of the noise.
    """
    length = max(PADDED_SAMPLES, signals.shape[-1])
    columns, frequency, in_band = _crop(length, band)
    rates = 1 if "chirp-rates" in without else CHIRP_RATES
    image, periodogram = mlts(signals, length, PAPER_ROWS, rates, _to_unit_power(signals))
    image, noise = image[..., columns], _trimmed_mean(periodogram, signals.shape[1]) + 1e-9
    profiles = np.empty((len(signals), 0, len(columns)), np.float32)
    projection = np.maximum(image.mean(axis=1) / noise, 1e-4)
    image = np.arcsinh(image[:, None] / 4).astype(np.float32)
    return View(image, profiles, projection, periodogram[:, columns], noise * np.ones(len(columns)), frequency, in_band)


def safe_view(signals: np.ndarray, band: Band, without: frozenset[str] = frozenset()) -> View:
    """A plain and a tapered image in units of the noise, with profiles that describe the floor.

    The plain image shows weak tones in white noise best, and the tapered one those under a strong tone's sidelobes.
    The projection is in units of the local OS-CFAR floor.
    """
    snapshots, samples = signals.shape[1:]
    # Far shorter chirps stay unpadded, so that a tone is always about two columns wide.
    length = PADDED_SAMPLES if 250 <= samples <= PADDED_SAMPLES else samples
    columns, frequency, in_band = _crop(length, band)
    scale = _to_unit_power(signals)
    window = scale if "taper" in without else scale * taper(samples).astype(np.float32)
    plain_image, plain = mlts(signals, length, SAFE_ROWS, window=scale)
    tapered_image, tapered = mlts(signals, length, SAFE_ROWS, window=window)
    noise = np.minimum(_trimmed_mean(plain, snapshots), 1.25 * _trimmed_mean(tapered, snapshots)) + 1e-9
    plain, tapered = plain / noise, tapered / noise
    floor = local_floor(tapered, snapshots) + 1e-3
    profiles = np.broadcast_arrays(
        np.arcsinh(plain / 4),
        np.arcsinh(tapered / 4),
        np.minimum(plain, 16) / 4,
        np.log(floor) / 2,
        np.log(tapered / floor + 0.03) / 2,
        np.arcsinh((tapered / floor - 1) * np.sqrt(snapshots) / 4),
        np.log(min(snapshots, 192)) / 3,
        5 * (1 - samples / length),
    )
    cropped = [profile.take(columns, axis=1) for profile in profiles] + [
        np.broadcast_to(in_band, (len(signals), len(columns)))
    ]
    image = np.stack([plain_image, tapered_image], axis=1).take(columns, axis=-1)
    image /= (4 * noise[..., None, None]).astype(np.float32)
    # The plain periodogram has the finer peak, unless it is lifted by some other tone's sidelobes.
    peaks = np.clip(plain, tapered, 3 * tapered)
    # The local floor is a noisy figure, so it counts only as far as it clearly departs from the whole band's.
    doubt = np.exp(0.6 / np.sqrt(snapshots))
    projection = peaks / np.clip(1, floor / doubt, floor * doubt) + _TINY
    return View(
        np.arcsinh(image, out=image),
        np.stack(cropped, axis=1, dtype=np.float32),
        projection[:, columns],
        tapered[:, columns] * noise + _TINY,
        floor[:, columns] * noise,
        frequency,
        in_band,
    )


def _to_unit_power(signals: np.ndarray) -> np.ndarray:
    """`(signal, 1)`: the factors that give each of `(signal, snapshot, sample)` a mean power of 1."""
    power = np.vecdot(signals, signals).real.mean(axis=1, keepdims=True) / signals.shape[-1]
    return np.maximum(power, np.finfo(power.dtype).tiny) ** -0.5


def _trimmed_mean(spectra: np.ndarray, snapshots: int) -> np.ndarray:
    """The noise power `(signal, 1)`: the mean over columns, with peaks cut off."""
    limit = median(spectra)[:, None] / median_over_mean(snapshots) * (1 + 2.5 / np.sqrt(snapshots))
    return np.minimum(spectra, limit).mean(axis=1, keepdims=True)


def _crop(length: int, band: Band) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whole tiles of columns centred on the band: their indices, frequencies, and which lie inside it."""
    first, last = round(band[0] * 2 * length), round(band[1] * 2 * length)
    width = -(-(last - first + 2 * _MARGIN) // TILE) * TILE
    column = np.arange(width) + first - (width - (last - first)) // 2
    in_band = (column >= first) & (column <= min(last, first + 2 * length - 1))
    return column % (2 * length), column / (2 * length), in_band
