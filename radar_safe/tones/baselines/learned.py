"""SwinFreq and CVSwinFreq as estimators, for any length, band and number of snapshots.

The networks know one length and a third of the band. So the band is cut into pieces of `BINS` DFT bins, and each is
moved to zero frequency and resampled to that length, which keeps a bin a bin. The paper's signals pass unchanged.
"""

from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import torch

from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike
from radar_safe.tones.baselines.spectrum import find_peaks, strongest_in_band
from radar_safe.tones.baselines.swin import BINS, MARGIN_BINS, SAMPLES, SwinFreq, curve_bins
from radar_safe.tones.result import Band, Tones, atoms
from radar_safe.tones.weights_file import device, load_weights, read_header, shipped_path

MAX_SNAPSHOTS = 8  # the strongest snapshots, whose curves and counts are averaged
BATCH = 24
SURE_HEIGHT = 0.3  # of a peak; a strong tone draws 1
SEAM_BINS = 0.3  # pieces overlap by this much, so that a tone on a seam is in at least one


def _estimate_from_file(
    method: str, signals: np.ndarray, count: int | None, band: Band, weights: PathLike | None = None, **settings: float
) -> list[Tones]:
    path = Path(weights or shipped_path(method))
    read_header(path)  # gives our own error if the file is missing
    return estimate(_load(method, path, path.stat().st_mtime_ns), signals, count, band, **settings)


swinfreq = partial(_estimate_from_file, "swinfreq")
cvswinfreq = partial(_estimate_from_file, "cvswinfreq")


@lru_cache(maxsize=2)
def _load(method: str, path: Path, modified_ns: int) -> SwinFreq:
    return read_network(method, path)


def read_network(method: str, path: PathLike) -> SwinFreq:
    with torch.random.fork_rng(devices=[]):
        network = SwinFreq(method)
    try:
        network.load_state_dict(load_weights(method, path)[0])
    except RuntimeError as error:
        remedy = "Give the file that `radar-safe train` wrote, not its checkpoint"
        raise RadarSafeError(path, f"does not fit the {method} network", remedy) from error
    return network.to(device()).eval()


def estimate(
    network: SwinFreq, signals: np.ndarray, count: int | None, band: Band, sensitivity: float = 1.0
) -> list[Tones]:
    _, snapshots, samples = signals.shape
    starts = _starts(band, samples)
    found = []
    for first in range(0, len(signals), BATCH):
        batch = signals[first : first + BATCH]
        curves, counts = _run(network, np.array([_pieces(signal, starts) for signal in batch]))
        for signal, curve, counted in zip(batch, curves, counts, strict=True):
            peaks = [_peaks(piece) for piece in curve]
            if count is None:
                peaks = [p[:, _accepted(p[1], n, snapshots, sensitivity)] for p, n in zip(peaks, counted, strict=True)]
            found.append(strongest_in_band(signal, _join(peaks, starts, samples) / samples, count, band))
    return found


def network_inputs(signal: np.ndarray, band: Band) -> tuple[np.ndarray, np.ndarray]:
    """The pieces `(piece, SAMPLES)` of `signal`'s strongest snapshot, and the bins at which they begin."""
    starts = _starts(band, signal.shape[-1])
    return _pieces(signal, starts)[:, 0], starts


def _starts(band: Band, samples: int) -> np.ndarray:
    """The DFT bins at which the pieces of `band` begin."""
    return np.arange(band[0] * samples, band[1] * samples - 1e-9 * (band[1] - band[0]), BINS)


def _pieces(signal: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The network's inputs `(piece, snapshot, SAMPLES)` for pieces that begin at the bins `starts`."""
    samples = signal.shape[-1]
    signal = signal / abs(signal).max()
    power = np.mean(abs(signal) ** 2, axis=1)
    strongest = np.argsort(-power)[: min(MAX_SNAPSHOTS, np.count_nonzero(power))]
    spectra = np.fft.fft(signal[strongest] * atoms(-starts / samples, samples)[:, None], norm="ortho")
    bins = np.arange(SAMPLES) - (SAMPLES - BINS) // 2
    to_new_middle = np.exp(1j * np.pi * bins * (1 / SAMPLES - 1 / samples))
    pieces = np.fft.ifft(np.roll(spectra[..., bins % samples] * to_new_middle, bins[0], axis=-1), norm="ortho")
    # A piece that holds only a distant tone's sidelobes must stay faint.
    return pieces / np.sqrt(np.maximum(np.mean(abs(pieces) ** 2, axis=-1), power[strongest]))[..., None]


def _run(network: SwinFreq, pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Curves `(signal, piece, point)` and whole counts `(signal, piece)`."""
    inputs = torch.from_numpy(pieces.reshape(-1, SAMPLES).astype(np.complex64)).to(device())
    with torch.inference_mode():
        curves = [network(part) for part in inputs.split(BATCH)]
        counts = torch.cat([network.counter(part) for part in curves]).view(pieces.shape[:3]).mean(dim=2)
        mean_curves = torch.cat(curves).view(*pieces.shape[:3], -1).mean(dim=2)
    return mean_curves.cpu().numpy().astype(float), counts.round().clamp(min=0).int().cpu().numpy()


def _peaks(curve: np.ndarray) -> np.ndarray:
    """The bins and heights `(2, peak)` of one piece's peaks, highest first."""
    cell, position = find_peaks(curve, reach=2)
    bins = curve_bins()[0] + position * (BINS + 2 * MARGIN_BINS)
    own = (bins > -SEAM_BINS) & (bins < BINS + SEAM_BINS)
    return np.array([bins, curve[cell]])[:, own]


def _accepted(height: np.ndarray, counted: int, snapshots: int, sensitivity: float) -> np.ndarray:
    """The counter decides for one snapshot at sensitivity 1. Less drops the low peaks, and more adds the high ones.

    The counter takes noise for a few weak tones. Their peaks sink in the mean of several snapshots, and go too.
    """
    least = SURE_HEIGHT * max(1 - 1 / snapshots, -np.log(sensitivity))
    kept = (np.arange(len(height)) < counted) & (height > least)
    return kept | (height > SURE_HEIGHT / sensitivity) if sensitivity > 1 else kept


def _join(peaks: list[np.ndarray], starts: np.ndarray, samples: int) -> np.ndarray:
    """All pieces' peaks in bins, highest first. One that is seen twice, on a seam or as its own alias, counts once."""
    joined = np.empty((2, 0))
    for start, (bins, height) in zip(starts, peaks, strict=True):
        bins = bins + start
        for turn in (bins < starts[0] + samples - 1, bins >= starts[0] + samples - 1):
            gap = abs((bins[:, None] - joined[0] + samples / 2) % samples - samples / 2)
            new = turn & (gap.min(axis=1, initial=np.inf) > SEAM_BINS) & (bins < starts[0] + samples + SEAM_BINS)
            joined = np.hstack([joined, [bins[new], height[new]]])
    return joined[0, np.argsort(-joined[1], kind="stable")]
