"""The test of thresholds.py, applied to the fitted tones and to the peaks that they leave."""

import numpy as np

from radar_safe.dsp.peaks import neighbours
from radar_safe.dsp.spectra import wrap
from radar_safe.tones.result import Band, into_band
from radar_safe.tones.safe import thresholds
from radar_safe.tones.safe.fit import Fit, gaps_bins, pack, padded_with


def passes(fit: Fit, prominent: np.ndarray) -> np.ndarray:
    """`(signal, tone)`: which tones are neither noise nor the misfit of a stronger one.

    The noise term is lower where something else has already judged the noise: TFINet for tones that are not faint,
    and the valleys on both sides for those at the `prominent` frequencies. TFINet's threshold was set on one snapshot
    in white noise, so there it is enough.
    """
    snapshots, samples = fit.signals.shape[1:]
    floor = fit.highest(fit.floor, thresholds.FLOOR_BINS)
    snr = fit.energy / floor
    faint = snr < thresholds.FAINT_SHARE * snr.max(axis=1, keepdims=True, initial=0)
    network_factor = np.where(fit.white & (snapshots == 1), 0, thresholds.network_noise_factor(snapshots))[:, None]
    noise = floor * np.where(faint, thresholds.noise_factor(snapshots), network_factor)
    noise[np.any(abs(wrap(fit.frequency[..., None] - prominent[:, None])) * samples < 1, axis=2)] = 0

    gaps = gaps_bins(fit.frequency, samples)  # (signal, tone, other)
    allowance = thresholds.misfit_allowance(fit.energy[:, None], fit.misfit[:, None], snapshots, gaps)
    is_stronger = fit.power[:, None] > fit.power[..., None]
    return fit.gain > noise + np.max(allowance * is_stronger, axis=2, initial=0)


def hidden_tones(fit: Fit, band: Band) -> np.ndarray:
    """`(signal, tone)`: the residual's peaks that pass the test, where TFINet saw only a stronger tone's sidelobes."""
    snapshots, samples = fit.signals.shape[1:]
    spectrum, column_frequency = fit.spectrum, np.arange(2 * samples) / (2 * samples)
    before, after = neighbours(spectrum)
    is_peak = (spectrum > before) & (spectrum >= after)
    is_peak &= spectrum > thresholds.HIDDEN_MARGIN * thresholds.noise_factor(snapshots) * fit.floor
    is_peak &= in_band(column_frequency, band, samples)
    signal, column = np.nonzero(is_peak)

    gain, energy = spectrum[signal, column, None], fit.energy[signal]  # (peak, 1) and (peak, tone)
    gaps = padded_with(abs(wrap(fit.frequency[signal] - column_frequency[column, None])) * samples, np.inf)
    hides = (gaps < thresholds.HIDDEN_BINS) & (gain < thresholds.HIDDEN_SHARE * energy)
    hides &= in_band(fit.frequency, band, samples)[signal]
    clear = gain > thresholds.misfit_allowance(energy, fit.misfit[signal], snapshots, gaps)
    is_peak[signal, column] = hides.any(axis=1) & np.all(clear & (gaps > thresholds.CLUSTER_BINS), axis=1)
    return pack(np.broadcast_to(column_frequency, is_peak.shape), is_peak)


def pushed_aside(fit: Fit, keep: np.ndarray) -> np.ndarray:
    """`(signal,)`: whether a tone that failed lies within the main lobe of one that is kept."""
    near = gaps_bins(fit.frequency, fit.signals.shape[2]) < thresholds.MAIN_LOBE_BINS
    return np.any(near & keep[..., None] & ~keep[:, None], axis=(1, 2))


def in_band(
    frequency: np.ndarray, band: Band, samples: int, edge_bins: np.ndarray | float = thresholds.EDGE_BINS
) -> np.ndarray:
    """Whether each frequency lies inside the band or within `edge_bins` of it; padding does not."""
    return abs(wrap(frequency - into_band(frequency, band))) * samples < edge_bins
