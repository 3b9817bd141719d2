"""From a frame's range-Doppler map to its table of detections.

Standing still is Doppler bin 0. With angles, each cell is taken apart into paths, and each path is tested in its own
beam, which finds far people whom the power pooled over the channels does not show. Without angles, the pooled power
is tested.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft

from radar_safe.dsp.cfar import ordered_floor
from radar_safe.dsp.peaks import vertex
from radar_safe.dsp.spectra import sidelobe_power, squared
from radar_safe.dsp.windows import NOISE_BANDWIDTH_BINS
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import range_spectra
from radar_safe.ranging.beams import Beams
from radar_safe.ranging.detections.matched import MatchedFilter
from radar_safe.ranging.detections.migration import migrates
from radar_safe.ranging.detections.paths import Cells, measure_along, path_steering, resolve_paths
from radar_safe.ranging.detections.table import Detections
from radar_safe.ranging.moving.frame import DopplerFrame, fold, mean_power, searched_cells

WALKING_M_PER_S = 2.5  # a hand or foot at a brisk walk
FEWEST_ELEMENTS = 12  # a shorter row has too few separate beams to measure its noise across them
BEAM_FACTOR = 20.0  # over a beam's noise power, which a frame gives over a million chances to pass
WORTH_A_SEARCH = 1.5  # standard deviations of pooled noise; a path at the threshold lifts it by 2
MOST_CELLS = 4000  # five walkers in a corridor fill about half as many


@dataclass(frozen=True)
class Detector:
    """One frame, ready to be searched. Its `still` part is Doppler bin 0."""

    matched: MatchedFilter

    @classmethod
    def of(cls, frame: DopplerFrame, calibration: Calibration | None) -> "Detector":
        return cls(MatchedFilter.of(frame, calibration))

    @property
    def beams(self) -> Beams | None:
        """None for a radar without angles."""
        beams = self.matched.beams
        return beams if beams is not None and beams.elements >= FEWEST_ELEMENTS else None

    @cached_property
    def row(self) -> np.ndarray:
        """`(channel,)`: those of `matched.factors` that are searched: the beams' row, or all."""
        return np.arange(len(self.matched.rows)) if self.beams is None else self.beams.rows

    def detect(self, fastest_m_per_s: float = WALKING_M_PER_S) -> Detections:
        """All that stands above the noise and the sidelobes, Doppler bin 0 first.

        An echo fills several cells. Their powers add up to the same, whether it stands or moves.
        """
        still, moving = self._still(), self._moving(fastest_m_per_s)
        amplitude, noise = moving.amplitude / NOISE_BANDWIDTH_BINS**0.5, moving.noise / NOISE_BANDWIDTH_BINS
        return still.join(replace(moving, amplitude=amplitude, noise=noise))

    def spectrum(self, still: Frame) -> np.ndarray:
        """`(cell, channel)`: any frame with this one's channels, as read, made ready as Doppler bin 0 is."""
        samples = still.samples[self.matched.rows[self.row]] * self.matched.factors.samples[self.row]
        return np.ascontiguousarray(range_spectra(samples).T) * self._focus

    def steering(self, found: Detections) -> np.ndarray:
        """`(detection, channel)`, with a mean power of 1. Without angles, it is the still part's own pattern."""
        if self.beams is not None:
            return path_steering(self.beams, found.departure, found.arrival)
        pattern = self._still_spectrum[found.cell]
        return pattern / np.sqrt(squared(pattern).mean(axis=1, keepdims=True))

    def measure_along(self, found: Detections, spectrum: np.ndarray) -> np.ndarray:
        """`(detection,)`: the amplitude that another frame's `spectrum` holds along each still one of `found`; else 0.

        Where that frame is a multiple of this one, each has that multiple of its own amplitude.
        """
        is_still, measured = found.doppler == 0, np.zeros(len(found), np.complex64)
        still = found.take(is_still)
        if self.beams is not None:
            measured[is_still] = measure_along(still.cell, self.steering(still), spectrum, self.beams)
        else:
            own = self._still_spectrum[still.cell]
            measured[is_still] = still.amplitude * np.vecdot(own, spectrum[still.cell]) / np.vecdot(own, own)
        return measured

    def samples(self, velocity_m_per_s: float) -> np.ndarray:
        """`(channel, sample)`: the searched channels' calibrated chirp, with what moves at this velocity held still."""
        return self.matched.samples(velocity_m_per_s)[self.row]

    def _still(self) -> Detections:
        frame, spectrum = self.matched.frame, self._still_spectrum
        power, cell = squared(spectrum).mean(axis=1, dtype=float), np.arange(len(spectrum))
        least_noise = frame.noise * self.matched.power_gain / NOISE_BANDWIDTH_BINS
        spurs = sidelobe_power(power) + self._sidelobes[0] * self.matched.power_gain
        spurs[~searched_cells(frame.still)] = np.inf
        if self.beams is None:
            noise, threshold = _still_floor(power, least_noise, len(self.row))
            cell = cell[power > threshold + spurs]
            return self._pooled(cell, 0 * cell, power[cell], noise[cell])
        found, source, left = self._paths(spectrum, cell, 0 * cell, least_noise, 0.0)
        noise, _ = _still_floor(left, least_noise, len(self.row))
        clear = found.power > (BEAM_FACTOR * np.maximum(noise, left) / len(self.row) + spurs)[source]
        return replace(found, noise=noise[source] / len(self.row)).take(clear)

    def _moving(self, fastest_m_per_s: float) -> Detections:
        frame, gain = self.matched.frame, self.matched.power_gain
        power = self._power[frame.bins] * searched_cells(frame.still)  # (row, cell)
        if self.beams is None:
            row, cell = np.nonzero(power > frame.threshold + self._sidelobes[frame.bins])
            doppler = self._unfold_cells(cell, frame.bins[row], fastest_m_per_s)
            return self._pooled(cell, doppler, power[row, cell] * gain, frame.noise[cell] * gain)
        skirt = frame.threshold - frame.noise * (frame.threshold / frame.noise).min()  # what is not noise in it
        spurs = skirt + self._sidelobes[frame.bins]
        over_noise = (power - spurs) / frame.noise
        row, cell = np.nonzero(over_noise > 1 + WORTH_A_SEARCH / np.sqrt(len(frame.still.tx)))
        strongest = np.sort(np.argsort(-over_noise[row, cell], kind="stable")[:MOST_CELLS])
        row, cell = row[strongest], cell[strongest]
        noise = frame.noise[cell] * gain
        found, source, left = self._paths(self._cells(row, cell), cell, frame.bins[row], noise, fastest_m_per_s)
        threshold = BEAM_FACTOR * np.maximum(noise, left) / len(self.row) + spurs[row, cell] * gain
        return found.take(found.power > threshold[source])

    def _pooled(self, cell: np.ndarray, doppler: np.ndarray, power: np.ndarray, noise: np.ndarray) -> Detections:
        return Detections.without_angles(cell, doppler, power - noise, noise / len(self.row), self.matched.grid)

    def _paths(
        self, amplitude: np.ndarray, cell: np.ndarray, doppler: np.ndarray, noise: np.ndarray, fastest_m_per_s: float
    ) -> tuple[Detections, np.ndarray, np.ndarray]:
        """The paths in cells `(cell, channel)`, the row of each among those, and the power that is left in each."""
        assert self.beams is not None
        grid = self.matched.grid
        folds = np.arange(1 + round(fastest_m_per_s / grid.bin_m_per_s / grid.waveform.loops))
        aliases = grid.waveform.loops * np.append(folds, -folds[1:])
        may_alias = abs(doppler[:, None] + aliases) * grid.bin_m_per_s < fastest_m_per_s
        cells = Cells(amplitude, noise, may_alias, self.matched.firing_phase(aliases)[:, self.row])
        paths, left = resolve_paths(cells, self.beams)
        directions, at = (paths.departure, paths.arrival, paths.direct), paths.row
        beam_noise = noise[at] / len(self.row)
        return (
            Detections(cell[at], doppler[at] + aliases[paths.alias], *directions, paths.amplitude, beam_noise, grid),
            at,
            left,
        )

    def _cells(self, row: np.ndarray, cell: np.ndarray) -> np.ndarray:
        """`(cell, channel)`: these cells of the frame's Doppler bins, made ready for `resolve_paths`."""
        matched, amplitude = self.matched, np.empty((len(row), len(self.row)), np.complex64)
        factors, firing_phase = matched.factors.samples[self.row], matched.firing_phase(matched.frame.bins)[:, self.row]
        for each in np.unique(row):
            chirps = scipy.fft.ifft(matched.frame.spectra[each][matched.rows[self.row]], overwrite_x=True)
            chirps *= factors
            amplitude[row == each] = scipy.fft.fft(chirps, overwrite_x=True).T[cell[row == each]] * firing_phase[each]
        return amplitude * self._focus[cell]

    def _unfold_cells(self, cell: np.ndarray, doppler: np.ndarray, fastest_m_per_s: float) -> np.ndarray:
        """The Doppler bins of cells without angles, each on the same side of the Doppler limit as its nearest peak."""
        loops, level = self.matched.grid.waveform.loops, np.log(self._power)
        around = [
            level[(doppler + up) % loops, (cell + out) % level.shape[1]] for up in (-1, 0, 1) for out in (-1, 0, 1)
        ]
        is_peak = level[doppler, cell] >= np.max(around, axis=0)
        if not is_peak.any():
            return doppler
        top = np.array(around)[:, is_peak]
        at, slow = cell[is_peak] + vertex(*top[3:6]), fold(doppler[is_peak] + vertex(*top[1::3]), loops)
        fast = slow - np.copysign(loops, slow)
        tried = abs(fast) * self.matched.grid.bin_m_per_s < fastest_m_per_s
        noise = self.matched.frame.noise[cell[is_peak]]
        tried[tried] = migrates(self.matched, at[tried], slow[tried], fast[tried], noise[tried])
        unfolded = np.where(tried, fast, slow)
        nearest = np.hypot(cell[:, None] - at, fold(doppler[:, None] - slow, loops)).argmin(axis=1)
        return doppler + loops * np.rint((unfolded[nearest] - doppler) / loops).astype(int)

    @cached_property
    def _still_spectrum(self) -> np.ndarray:
        return self.spectrum(self.matched.frame.still)

    @cached_property
    def _focus(self) -> np.ndarray:
        """`(cell, channel)`."""
        cell = np.arange(self.matched.grid.waveform.samples)
        if self.beams is None:
            return np.ones((len(cell), 1), np.complex64)
        return np.ascontiguousarray(self.beams.focus(self.matched.grid.range_m(cell, 0 * cell)).T)

    @cached_property
    def _power(self) -> np.ndarray:
        """`(bin, cell)`: the mean over the channels, without the still part. A signed bin is its own index."""
        frame = self.matched.frame
        power = np.tile(frame.noise, (self.matched.grid.waveform.loops, 1))
        power[frame.bins] = np.maximum(mean_power(frame.spectra), frame.noise / 2)
        return power

    @cached_property
    def _sidelobes(self) -> np.ndarray:
        """`(bin, cell)`: a bound on what the movers put into each cell, along both axes."""
        power = np.maximum(self._power - self.matched.frame.noise, 0)
        return sidelobe_power(power) + sidelobe_power(power.T).T


def _still_floor(power: np.ndarray, least_noise: np.ndarray, channels: int) -> tuple[np.ndarray, np.ndarray]:
    """The noise along range under `power` `(cell,)`, a mean over `channels`, and the threshold for that power."""
    spread = 1 / (3 * np.sqrt(channels))
    quiet = ordered_floor(power, min(24, len(power) // 4), 0.25)
    noise = np.maximum(quiet / (1 - spread**2 - 0.674 * spread) ** 3, least_noise)
    return noise, noise * max((1 + 5 * spread) ** 3, 1.6)
