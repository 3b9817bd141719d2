"""From a frame's range-Doppler map to its table of detections.

Standing still is Doppler bin 0. With angles, each cell is taken apart into paths, and each path is tested in its own
beam, which finds far people whom the power pooled over the channels does not show. Without angles, the pooled power
is tested.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from radar_safe.dsp.spectra import sidelobe_power, squared
from radar_safe.dsp.windows import NOISE_BANDWIDTH_BINS
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import range_spectra
from radar_safe.ranging.beams import Beams
from radar_safe.ranging.detections.matched import REACH, MatchedFilter
from radar_safe.ranging.detections.migration import migration_evidence
from radar_safe.ranging.detections.paths import Cells, measure_along, resolve_paths
from radar_safe.ranging.detections.peaks import RangeDopplerMap
from radar_safe.ranging.detections.table import Detections, Grid
from radar_safe.ranging.moving.frame import FAINT_DEVIATIONS, DopplerFrame, floor_along_range, fold, searched_cells

WALKING_M_PER_S = 2.5  # a hand or foot at a brisk walk
TRAFFIC_M_PER_S = 15.0  # a car in a town
FEWEST_ELEMENTS = 12  # a shorter row has too few separate beams to measure its noise across them
BEAM_FACTOR = 20.0  # over a beam's noise power, which a frame gives over a million chances to pass
WORTH_A_SEARCH = 2.0  # standard deviations of pooled noise: as much as a path at the threshold lifts it
KEPT_SPECTRA = 12  # a frame needs 8, and the next one uses 5 of them again: the nearby frames and the empty room
MOST_CELLS = 4000  # five walkers in a corridor fill about half as many


@dataclass(frozen=True)
class Detector:
    """One frame, ready to be searched. Its `still` part is Doppler bin 0."""

    matched: MatchedFilter
    map: RangeDopplerMap
    beams: Beams | None  # None for a radar without angles
    row: np.ndarray  # (channel,): those of `matched.factors` that are searched: the beams' row, or all

    @classmethod
    def of(cls, frame: DopplerFrame, calibration: Calibration | None, fewest: int = FEWEST_ELEMENTS) -> "Detector":
        """Angles take a calibration, and `fewest` virtual elements side by side."""
        matched = MatchedFilter.of(frame, calibration, fewest)
        row = np.arange(len(matched.rows)) if matched.beams is None else matched.beams.rows
        return cls(matched, RangeDopplerMap(frame), matched.beams, row)

    def detect(self, fastest_m_per_s: float = WALKING_M_PER_S) -> Detections:
        """All that stands above the noise and the sidelobes, Doppler bin 0 first.

        An echo fills several cells. Their powers add up to the same, whether it stands or moves.
        """
        found = self._pooled_cells(fastest_m_per_s) if self.beams is None else self._paths_of_cells(fastest_m_per_s)
        bandwidth = np.where(found.doppler == 0, 1, NOISE_BANDWIDTH_BINS).astype(np.float32)
        return replace(found, amplitude=found.amplitude / np.sqrt(bandwidth), noise=found.noise / bandwidth)

    def peaks(self, fastest_m_per_s: float = TRAFFIC_M_PER_S) -> Detections:
        """Only the movers' peaks, strongest first and placed between the cells. Their directions are left empty.

        The phases of three or more transmitters unfold a velocity. So does a clear range migration, by one step.
        """
        matched, loops = self.matched, self.matched.grid.waveform.loops
        by_phase = fastest_m_per_s > 0 and self.beams is not None and len(set(matched.factors.tx[self.row])) > 2
        cell, slow, power = self.map.peaks(with_still=by_phase and len(matched.frame.bins) > 0)
        peaks = self._pooled(cell, slow, power, matched.frame.noise[np.rint(cell).astype(int)])
        fast, least = slow - np.copysign(loops, slow), np.ones(len(peaks))
        if by_phase:
            shown = self.split(peaks, matched.amplitudes(cell, slow)[..., 0], fastest_m_per_s)[0].doppler[: len(peaks)]
            # The migration may only veto what the phases show. But what seems to stand still needs its support.
            fast, least = np.where(shown != slow, [shown, np.where(np.rint(slow), -1, 0)], [fast, least])
        tried = np.flatnonzero(abs(fast) * matched.grid.bin_m_per_s < fastest_m_per_s)
        is_fast = tried[migration_evidence(matched, cell[tried], slow[tried], fast[tried]) > least[tried]]
        doppler = np.where(np.isin(np.arange(len(peaks)), is_fast), fast, slow)
        return replace(peaks, doppler=doppler).take(np.rint(doppler) != 0)

    def measure(self, peaks: Detections) -> Detections:
        """`peaks` with their matched power, and with the direction from which each one's strongest path arrives."""
        amplitude = self.matched.amplitudes(peaks.cell, peaks.doppler)[..., 0]
        peaks = replace(peaks, amplitude=np.sqrt(squared(amplitude).mean(axis=1)))
        if self.beams is None:
            return peaks
        return replace(peaks, arrival=self.split(peaks, amplitude, 0)[0].arrival[: len(peaks)])

    def split(
        self, echoes: Detections, amplitude: np.ndarray, fastest_m_per_s: np.ndarray | float
    ) -> tuple[Detections, np.ndarray]:
        """The paths in `echoes`, whose matched `amplitude` is `(echo, channel)`, and the echo of each.

        Each echo's strongest path stands first, and is there however weak it is.
        """
        assert self.beams is not None
        focused = amplitude[:, self.row] * self.beams.focus(echoes.range_m).T
        paths, source, left = self._paths(echoes, focused, fastest_m_per_s, keep_first=True)
        clear = paths.power > BEAM_FACTOR * np.maximum(paths.noise, left[source])
        clear[: len(echoes)] = True
        return paths.take(clear), source[clear]

    def spectrum(self, still: Frame) -> np.ndarray:
        """`(cell, channel)`: a frame as it was read, on these channels, calibrated and in focus as bin 0 is."""
        return _spectrum(still, self.matched.factors, self.beams, self.matched.grid)

    def measure_along(self, found: Detections, spectrum: np.ndarray) -> np.ndarray:
        """`(..., detection)`: what other frames' `spectrum` holds along each still one of `found`, and 0 for movers.

        Where such a frame is a multiple of this one, each has that multiple of its own amplitude.
        """
        is_still, measured = found.doppler == 0, np.zeros((*spectrum.shape[:-2], len(found)), np.complex64)
        still = found.take(is_still)
        if self.beams is not None:
            measured[..., is_still] = measure_along(still, spectrum, self.beams)
        else:
            own = self._still_spectrum[still.cell]
            measured[..., is_still] = (
                still.amplitude * np.vecdot(own, spectrum[..., still.cell, :]) / np.vecdot(own, own)
            )
        return measured

    def samples(self, velocity_m_per_s: float) -> np.ndarray:
        """`(channel, sample)`: the searched channels' calibrated chirp, with what moves at this velocity held still."""
        return self.matched.samples(velocity_m_per_s, self.row)

    def _pooled_cells(self, fastest_m_per_s: float) -> Detections:
        frame, (power, least_noise, spurs) = self.matched.frame, self._still_profile()
        noise, threshold = floor_along_range(power, len(self.row), FAINT_DEVIATIONS, least_noise)
        [cell] = np.nonzero(power > threshold + spurs)
        still = self._pooled(cell, 0 * cell, power[cell], noise[cell])

        power = self.map.moving[frame.bins] * searched_cells(frame.still)
        row, cell = np.nonzero(power > frame.threshold + self.map.sidelobes[frame.bins])
        doppler = self._beside_peaks(cell, frame.bins[row], fastest_m_per_s) if len(row) else row
        return still.join(self._pooled(cell, doppler, power[row, cell], frame.noise[cell]))

    def _paths_of_cells(self, fastest_m_per_s: float) -> Detections:
        """Every cell of bin 0 is searched, because the power that its paths leave is the measure of its noise."""
        (power, least_noise, spurs), gain = self._still_profile(), self.matched.power_gain
        cell = np.arange(len(power))
        moving, amplitude, moving_spurs = self._worth_a_search()
        cells = self._pooled(cell, 0 * cell, power, least_noise).join(moving)
        amplitude = np.vstack([self._still_spectrum, amplitude])
        found, source, left = self._paths(cells, amplitude, np.where(cells.doppler, fastest_m_per_s, 0))

        noise = cells.noise.copy()
        noise[cell], _ = floor_along_range(left[cell], len(self.row), FAINT_DEVIATIONS, noise[cell])
        threshold = BEAM_FACTOR * np.maximum(noise, left) + np.append(spurs, moving_spurs) * gain
        kept = np.flatnonzero(found.power > threshold[source])
        return replace(found, noise=noise[source]).take(kept[np.argsort(found.doppler[kept] != 0, kind="stable")])

    def _still_profile(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`(cell,)` each, uncalibrated: the power of bin 0, the least noise in it, and a bound on its spurs."""
        frame = self.matched.frame
        power = squared(self._still_spectrum).mean(axis=1, dtype=float) / self.matched.power_gain
        spurs = np.where(searched_cells(frame.still), sidelobe_power(power) + self.map.sidelobes[0], np.inf)
        return power, frame.noise / NOISE_BANDWIDTH_BINS, spurs

    def _worth_a_search(self) -> tuple[Detections, np.ndarray, np.ndarray]:
        """The moving cells that may hold a path, their amplitudes `(cell, channel)`, and a bound on their spurs."""
        frame = self.matched.frame
        power = self.map.moving[frame.bins] * searched_cells(frame.still)
        phase_noise = frame.threshold - frame.noise * (frame.threshold / frame.noise).min()  # all but the receiver's
        spurs = self.map.sidelobes[frame.bins] + phase_noise
        over_noise = (power - spurs) / frame.noise
        row, cell = np.nonzero(over_noise > 1 + WORTH_A_SEARCH / np.sqrt(len(frame.still.tx)))
        strongest = np.sort(np.argsort(-over_noise[row, cell], kind="stable")[:MOST_CELLS])
        row, cell = row[strongest], cell[strongest]
        amplitude = self.matched.cells(row, cell, self.row) * _focus(self.beams, self.matched.grid)[cell]
        return self._pooled(cell, frame.bins[row], power[row, cell], frame.noise[cell]), amplitude, spurs[row, cell]

    def _pooled(self, cell: np.ndarray, doppler: np.ndarray, power: np.ndarray, noise: np.ndarray) -> Detections:
        """Cells as detections without angles, from their uncalibrated power and noise in one channel."""
        gain, signal = self.matched.power_gain, np.maximum(power - noise, 0)
        return Detections.without_angles(cell, doppler, gain * signal, gain * noise / len(self.row), self.matched.grid)

    def _paths(
        self, cells: Detections, amplitude: np.ndarray, fastest_m_per_s: np.ndarray | float, *, keep_first: bool = False
    ) -> tuple[Detections, np.ndarray, np.ndarray]:
        """The paths in `amplitude` `(cell, channel)`, the cell of each, and what they leave in a beam `(cell,)`."""
        assert self.beams is not None
        grid, wave = cells.grid, cells.grid.waveform
        # From a phase step of half a turn on, an alias is its own twin.
        fastest = np.minimum(fastest_m_per_s / grid.bin_m_per_s, (len(wave.slot_tx) - 1) * wave.loops / 2)
        folds = np.arange(1 + math.ceil(2 * np.max(fastest, initial=0) / wave.loops))
        aliases = wave.loops * np.append(folds, -folds[1:])
        may_alias = (abs(cells.doppler + aliases[:, None]) < fastest).T
        alias_phase = self.matched.firing_phase(aliases)[:, self.row]
        search = Cells(amplitude, cells.noise * len(self.row), may_alias, alias_phase)
        paths, left = resolve_paths(search, self.beams, keep_first=keep_first)
        cell, doppler, noise = (each[paths.row] for each in (cells.cell, cells.doppler, cells.noise))
        directions = paths.departure, paths.arrival, paths.direct
        found = Detections(cell, doppler + aliases[paths.alias], *directions, paths.amplitude, noise, grid)
        return found, paths.row, left / len(self.row)

    def _beside_peaks(self, cell: np.ndarray, doppler: np.ndarray, fastest_m_per_s: float) -> np.ndarray:
        """These cells' Doppler bins, unfolded in the same way as their nearest peak."""
        peaks, loops = self.peaks(fastest_m_per_s), self.matched.grid.waveform.loops
        if not len(peaks):
            return doppler
        bins_off = fold(doppler[:, None] - peaks.doppler, loops)
        apart = np.hypot(cell[:, None] - peaks.cell, bins_off)
        unfolded = np.take_along_axis(peaks.doppler + bins_off, apart.argmin(axis=1, keepdims=True), axis=1)[:, 0]
        return np.where(apart.min(axis=1) < REACH, np.rint(unfolded).astype(int), doppler)

    @property
    def _still_spectrum(self) -> np.ndarray:
        return self.spectrum(self.matched.frame.still)


@lru_cache(maxsize=KEPT_SPECTRA)
def _spectrum(still: Frame, factors: Frame, beams: Beams | None, grid: Grid) -> np.ndarray:
    rows = np.flatnonzero(factors.has(still.tx, still.rx))
    if beams is None:
        return range_spectra(still.samples[rows] * factors.samples).T
    return range_spectra(still.samples[rows[beams.rows]] * factors.samples[beams.rows]).T * _focus(beams, grid)


@lru_cache(maxsize=2)
def _focus(beams: Beams, grid: Grid) -> np.ndarray:
    """`(cell, channel)`."""
    cell = np.arange(grid.waveform.samples)
    return np.ascontiguousarray(beams.focus(grid.range_m(cell, 0 * cell)).T)
