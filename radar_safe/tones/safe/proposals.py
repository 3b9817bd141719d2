"""The tones that the networks of `safe` propose: the peaks of TFINet's output that pass OS-CFAR on FR_MUL."""

from dataclasses import dataclass, fields

import numpy as np

from radar_safe.dsp.peaks import neighbours, vertex
from radar_safe.dsp.spectra import sidelobe_envelope, wrap
from radar_safe.tones.result import Band
from radar_safe.tones.safe import thresholds
from radar_safe.tones.safe.fit import gaps_bins, pack
from radar_safe.tones.safe.inference import Networks, multiply
from radar_safe.tones.safe.views import View, safe_view


@dataclass(frozen=True)
class Proposals:
    """Each field is `(signal, tone)`, and NaN past a signal's last tone."""

    frequency: np.ndarray  # likeliest first
    snr_db: np.ndarray  # of the same tones, by SENet
    floor: np.ndarray  # the noise and clutter power around them
    prominent: np.ndarray  # the frequencies of the peaks that plainly stand out; each has a tone within a bin

    @classmethod
    def joined(cls, parts: "list[Proposals]") -> "Proposals":
        """Those of several batches of signals, one batch after another."""
        if len(parts) == 1:
            return parts[0]
        return cls(*(_stacked([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def take(self, rows: np.ndarray) -> "Proposals":
        """Those of some signals, with no more padding than these need."""
        used = rows, slice(np.isfinite(self.frequency[rows]).sum(axis=1).max())
        return Proposals(self.frequency[used], self.snr_db[used], self.floor[used], self.prominent[rows])


def _stacked(batches: list[np.ndarray]) -> np.ndarray:
    """Arrays `(signal, tone)` as one, padded with NaN to the widest."""
    width = max(batch.shape[1] for batch in batches)
    return np.vstack([np.hstack([batch, np.full((len(batch), width - batch.shape[1]), np.nan)]) for batch in batches])


def propose(
    model: Networks, signals: np.ndarray, count: int | None, band: Band, sensitivity: float, without: frozenset[str]
) -> Proposals:
    """The detections in each of `(signal, snapshot, sample)`, or the `count` likeliest peaks."""
    snapshots, samples = signals.shape[1:]
    view = safe_view(signals, band, without)
    log_odds = model.run_tfinet(view, without)
    fr_mul = multiply(view.projection, log_odds)
    snr_db = model.run_senet(fr_mul, samples)
    if "network" in without:  # the power stands in, with the threshold at a false-alarm rate of 0.3 % a cell
        excess = view.projection - 1 - 2.7 / np.sqrt(snapshots) - 2.1 / snapshots
        log_odds = excess * np.sqrt(snapshots) + thresholds.LOG_ODDS

    is_peak, frequency = _peaks(log_odds, view, view.in_band, samples)
    prominent, summit = np.zeros_like(is_peak), frequency
    if count is None:
        is_peak &= _detected(log_odds, fr_mul, view, signals.shape[1:], band, sensitivity)
        if "prominence" not in without and not model.knows_room:  # fine-tuning leaves out a room's echoes on purpose
            prominent, summit = _prominent(view, snapshots, samples)
            added = _without_detection(prominent, summit, pack(frequency, is_peak), samples)
            is_peak, frequency = is_peak | added, np.where(added, summit, frequency)
    most = samples // 4 if count is None else count
    likeliest = np.arange(len(signals))[:, None], np.argsort(-pack(log_odds, is_peak), axis=1, kind="stable")[:, :most]
    frequency, snr_db, floor = (pack(each, is_peak)[likeliest] for each in (frequency, snr_db, view.floor))
    return Proposals(frequency, snr_db, floor, pack(summit, prominent))


def _peaks(curves: np.ndarray, view: View, searched: np.ndarray, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Which of the stretch of `searched` columns top their neighbours, and each one's interpolated frequency."""
    first, last = np.flatnonzero(searched)[[0, -1]]
    inside = slice(first, last + 1)
    line = curves[:, inside]
    before, after = neighbours(line)
    if line.shape[1] * view.column_width < 1 - 0.5 / samples:  # the band's ends do not meet
        before[:, 0] = after[:, -1] = line.min(axis=1) - 1
    is_peak, frequency = np.zeros(curves.shape, bool), np.zeros(curves.shape)
    is_peak[:, inside] = (line > before) & (line >= after)
    frequency[:, inside] = view.frequency[inside] + vertex(before, line, after) * view.column_width
    return is_peak, frequency


def _detected(
    log_odds: np.ndarray, fr_mul: np.ndarray, view: View, shape: tuple[int, ...], band: Band, sensitivity: float
) -> np.ndarray:
    """`(signal, column)`: where TFINet's log-odds are above threshold, and FR_MUL passes OS-CFAR within a column."""
    snapshots, samples = shape
    least = thresholds.LOG_ODDS - np.log(sensitivity)
    wider = max(0, np.log(samples * (band[1] - band[0]) / thresholds.PAPER_BINS))
    likely = log_odds > least + thresholds.WIDE_LOG_ODDS * wider
    likely &= log_odds[:, view.in_band].max(axis=1, keepdims=True) > least + thresholds.WIDE_FIRST_LOG_ODDS * wider
    least_chance = 1 / (1 + np.exp(-min(least, thresholds.LOG_ODDS)))
    passed = fr_mul > (1 + thresholds.CFAR_DEVIATIONS / np.sqrt(snapshots)) * least_chance
    return likely & (passed | np.logical_or(*neighbours(passed)))


def _prominent(view: View, snapshots: int, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """The peaks of the tapered periodogram that plainly stand out, as `_peaks` gives them.

    TFINet doubts the place of a broad echo, and looks only inside the band. A peak just outside must be fitted too, or
    it would disturb its neighbours inside.
    """
    factor = thresholds.prominence_factor(snapshots)
    reach = round(thresholds.PROMINENCE_BINS / (view.column_width * samples))
    from_middle = view.frequency - view.frequency[view.in_band].mean() + view.column_width / 4
    is_peak, frequency = _peaks(np.log(view.periodogram), view, abs(from_middle) < 0.5, samples)
    is_peak &= view.periodogram > thresholds.prominent_noise_factor(snapshots) * view.floor.min(axis=1, keepdims=True)
    signal, column = np.nonzero(is_peak)
    around = (column[:, None] + np.array([-1, 1])[:, None, None] * np.arange(reach + 1)).clip(0, is_peak.shape[1] - 1)
    sides = view.periodogram[signal[:, None], around]  # (side, peak, distance)
    top = sides[..., :1]
    has_valley = (sides * factor < top) & (np.maximum.accumulate(sides, axis=-1) <= top)
    is_peak[signal, column] = has_valley.any(axis=-1).all(axis=0)

    # The sidelobes of an exact tone stand out too.
    top = pack(view.periodogram, is_peak, 0)
    sidelobes = top[:, None] * sidelobe_envelope(gaps_bins(pack(frequency, is_peak), samples)) ** 2
    is_peak[is_peak] = (top >= sidelobes.max(axis=2, initial=0))[top > 0]
    return is_peak, frequency


def _without_detection(is_peak: np.ndarray, frequency: np.ndarray, detected: np.ndarray, samples: int) -> np.ndarray:
    """The peaks `(signal, column)` that have none of the `detected` frequencies `(signal, tone)` within a bin."""
    signal, column = np.nonzero(is_peak)
    alone = is_peak.copy()
    alone[signal, column] = ~np.any(abs(wrap(detected[signal] - frequency[signal, column, None])) * samples < 1, axis=1)
    return alone
