"""A frame's range-Doppler map, and the places of its peaks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radar_safe.dsp.peaks import neighbours, vertex
from radar_safe.dsp.spectra import TINY, mean_power, sidelobe_power
from radar_safe.dsp.windows import NOISE_BANDWIDTH_BINS
from radar_safe.ranging.moving.frame import QUIET_SHARE, SKIRT_FACTOR, DopplerFrame, fold, searched_cells

MOST_PEAKS = 160  # the strongest; a walker with multipath gives about 30


@dataclass(frozen=True)
class RangeDopplerMap:
    """Mean power over the channels, `(bin, cell)` in the FFT's own order, so that a signed bin is its own index."""

    frame: DopplerFrame

    @cached_property
    def moving(self) -> np.ndarray:
        """Without the still part, and with the noise in the bins that hold nothing."""
        power = np.tile(self.frame.noise, (self.frame.waveform.loops, 1))
        power[self.frame.bins] = mean_power(self.frame.spectra) + TINY
        return power

    @cached_property
    def whole(self) -> np.ndarray:
        """With the still part, which the window spreads over the bins -1, 0 and 1."""
        frame, power = self.frame, self.moving.copy()
        power[0] = mean_power(frame.still_spectrum) + TINY
        for side in (-1, 1):
            power[side] = mean_power(frame.spectra[frame.bins == side].sum(axis=0) + frame.still_spectrum / 2) + TINY
        return power

    @cached_property
    def sidelobes(self) -> np.ndarray:
        """A bound on what the movers put into each cell, along both axes."""
        if not len(self.frame.bins):
            return np.zeros(self.moving.shape)
        power = np.maximum(self.moving - self.frame.noise, 0)
        return sidelobe_power(power) + sidelobe_power(power.T).T

    def peaks(self, *, with_still: bool = False) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The fractional cell, the folded Doppler bin and the power of each mover's peak, strongest first."""
        frame, (loops, samples) = self.frame, self.moving.shape
        # Next to zero, a mover counts only where it outshines the still echo. Farther out, the still part is gone.
        beside_zero = abs(fold(np.arange(loops), loops)) <= 1
        is_peak = np.where(beside_zero[:, None], _is_local_peak(self.whole), _is_local_peak(self.moving))
        # A mover's phase noise lies along the whole of its Doppler bin.
        ridge = np.sort(self.moving)[:, int(QUIET_SHARE * samples), None] - np.median(frame.noise)
        above = self.moving > frame.threshold + SKIRT_FACTOR * np.maximum(ridge, 0)
        above &= self.moving > self.sidelobes / NOISE_BANDWIDTH_BINS  # the bound counts an echo in each of its bins
        above[0] = with_still & (self.whole[0] > frame.threshold + self.sidelobes[0])
        row, cell = np.nonzero(is_peak & above & searched_cells(frame.still))
        strongest = np.argsort(-self.whole[row, cell], kind="stable")[:MOST_PEAKS]
        row, cell = row[strongest], cell[strongest]

        def level(bins_off: int, cells_off: int) -> np.ndarray:
            at = (row + bins_off) % loops, (cell + cells_off) % samples
            return np.log(np.where(beside_zero[row], self.whole[at], self.moving[at]))

        between = cell + vertex(level(0, -1), level(0, 0), level(0, 1))
        doppler = fold(row + vertex(level(-1, 0), level(0, 0), level(1, 0)), loops)
        same = np.hypot(between[:, None] - between, doppler[:, None] - doppler) < 1  # one echo can peak in both maps
        first = ~np.tril(same, -1).any(axis=1)
        return between[first], doppler[first], self.whole[row, cell][first]


def _is_local_peak(power: np.ndarray) -> np.ndarray:
    """Where a map that wraps round in both axes tops its eight neighbours."""
    along_range = np.max([power, *neighbours(power)], axis=0).T
    return power >= np.max([along_range, *neighbours(along_range)], axis=0).T
