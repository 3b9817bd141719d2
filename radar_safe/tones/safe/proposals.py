"""The detections that the networks of `safe` propose: the peaks of TFINet's output, with OS-CFAR on FR_MUL."""

from dataclasses import dataclass

import numpy as np

from radar_safe.dsp.peaks import local_peaks
from radar_safe.tones.result import Band
from radar_safe.tones.safe.inference import Networks, multiply
from radar_safe.tones.safe.views import safe_view

LOG_ODDS = 0.1  # the network's word that a peak needs
_PAPER_BINS = 100  # the width of the band that this was set on


@dataclass(frozen=True)
class Proposals:
    """One signal's peaks, likeliest first; every field is `(peak,)`."""

    frequency: np.ndarray
    log_odds: np.ndarray
    snr_db: np.ndarray  # by SENet
    fr_mul: np.ndarray  # over its OS-CFAR floor

    def take(self, index: np.ndarray | slice) -> "Proposals":
        return Proposals(*(values[index] for values in vars(self).values()))

    def detected(self, threshold: float, shape: tuple[int, ...], band: Band) -> "Proposals":
        """The likely peaks that pass OS-CFAR, and those far above it of which only the exact place is in doubt."""
        snapshots, samples = shape
        factor = (1 + 1.5 / np.sqrt(snapshots)) / (1 + np.exp(-min(threshold, LOG_ODDS)))
        # A wider band gives noise more chances. There a peak needs more, and the best one more still.
        wider = max(0, np.log(samples * (band[1] - band[0]) / _PAPER_BINS))
        found = (self.log_odds > threshold + 1.25 * wider) & (self.fr_mul > factor)
        prominent = (self.log_odds > -2) & (self.fr_mul > 6 + 10 / snapshots)
        if not prominent.any() and self.log_odds[0] < threshold + 2.75 * wider:
            found[:] = False
        for peak in np.flatnonzero(prominent & ~found):
            found[peak] = np.all(abs(self.frequency[:peak] - self.frequency[peak]) * samples > 3)
        return self.take(found)


def propose(model: Networks, signals: np.ndarray, band: Band, without: frozenset[str]) -> list[Proposals]:
    """The peaks inside the band for each of `(signal, snapshot, sample)`; there is always at least one."""
    snapshots, samples = signals.shape[1:]
    view = safe_view(signals, band, without)
    log_odds = model.run_tfinet(view, without)
    curves = multiply(view.projection, log_odds)
    snr_db = np.nan * curves if "senet" in without else model.run_senet(curves, samples)
    if "network" in without:  # the power stands in, with the threshold at a false-alarm rate of 0.3 % a cell
        log_odds = (view.projection - 1 - 2.7 / np.sqrt(snapshots) - 2.1 / snapshots) * np.sqrt(snapshots) + LOG_ODDS
    inside = np.flatnonzero(view.in_band)
    found = []
    for row, line in enumerate(log_odds[:, inside]):
        cell, place = local_peaks(np.concatenate([[line.min() - 1], line, [line.min() - 1]]))
        frequency = view.frequency[inside[0]] + (place - 1) * view.column_width
        order = np.argsort(-line[cell - 1])
        if len(order) > 1 and (frequency[0] - frequency[-1]) % 1 < 0.75 / samples:  # one peak, seen at both ends
            order = np.delete(order, np.flatnonzero(np.isin(order, [0, len(order) - 1]))[1])
        column = inside[cell[order] - 1]
        fr_mul = curves[row, column + np.array([[-1], [0], [1]])].max(axis=0)
        found.append(Proposals(frequency[order], log_odds[row, column], snr_db[row, column], fr_mul))
    return found
