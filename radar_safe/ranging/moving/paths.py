"""The propagation paths in a frame's Doppler bins. A beam finds a far walker that pooled power cannot."""

from dataclasses import replace

import numpy as np

from radar_safe.dsp.spectra import sidelobe_envelope, squared
from radar_safe.ranging.moving.frame import searched_cells
from radar_safe.ranging.moving.matched import MatchedFilter
from radar_safe.ranging.moving.peaks import Peaks, RangeDopplerMap, doppler_bin_m_per_s
from radar_safe.ranging.people.paths import Paths, resolve_paths

FASTEST_M_PER_S = 2.5  # a hand or foot at a brisk walk; beyond the Doppler limit, only such velocities are tried
WORTH_A_LOOK = 1.5  # standard deviations of pooled noise; a path at the threshold below lifts it by 2
MOST_CELLS = 4000  # five walkers in a corridor fill about half as many
BEAM_FACTOR = 20.0  # over a beam's noise power, which a frame gives over a million chances to pass
SIDELOBE_BINS = (3, 4, 5, 6)  # where the window's sidelobes can matter, beyond its main lobe
DOPPLER_BANDWIDTH = 1.5  # Hann's, in bins: an echo's power summed over the bins is this much too high


def moving_paths(matched: MatchedFilter, power: RangeDopplerMap) -> tuple[Paths, np.ndarray]:
    """The paths above the noise, whose powers add up to their bodies', and their velocities `(path,)`."""
    frame, beams = matched.frame, matched.beams
    assert beams is not None
    row, cell = _cells_to_search(matched, power)
    amplitude = np.empty((len(row), len(beams.rows)), np.complex64)
    for each in np.unique(row):
        spectrum = matched.calibrate(frame.spectra[each], frame.bins[each])
        amplitude[row == each] = spectrum[:, cell[row == each]][beams.rows].T
    cells = Peaks(cell, frame.bins[row], power.moving[frame.bins[row], cell], frame.noise[cell] * matched.power_gain)
    amplitude *= beams.focus(matched.range_m(cells)).T
    cells, amplitude = _unfold(matched, cells, amplitude)

    paths = resolve_paths(amplitude, matched.range_m(cells), beams)
    noise = cells.noise[paths.cell] / len(beams.rows)
    skirt = frame.threshold - frame.noise * (frame.threshold / frame.noise).min()  # what noise does not account for
    spurs = (skirt[cell] + _sidelobes(power.moving)[frame.bins[row], cell])[paths.cell] * matched.power_gain
    clear = paths.power > BEAM_FACTOR * np.maximum(noise, paths.noise) + spurs
    paths = replace(paths, amplitude=paths.amplitude / np.sqrt(DOPPLER_BANDWIDTH), noise=noise)
    return paths.take(clear), matched.velocity_m_per_s(cells)[paths.cell[clear]]


def _cells_to_search(matched: MatchedFilter, power: RangeDopplerMap) -> tuple[np.ndarray, np.ndarray]:
    """Their rows in `frame.spectra`, and their range bins."""
    frame = matched.frame
    over_noise = power.moving[frame.bins] / frame.noise * searched_cells(frame.still)
    row, cell = np.nonzero(over_noise > 1 + WORTH_A_LOOK / np.sqrt(len(frame.still.tx)))
    strongest = np.argsort(-over_noise[row, cell], kind="stable")[:MOST_CELLS]
    return row[strongest], cell[strongest]


def _unfold(matched: MatchedFilter, cells: Peaks, amplitude: np.ndarray) -> tuple[Peaks, np.ndarray]:
    """A cell near the Doppler limit takes the side of it that gives the stronger beam."""
    beams, loops = matched.beams, matched.waveform.loops
    assert beams is not None
    fold = np.where(cells.doppler > 0, -loops, loops)
    tried = np.flatnonzero(abs(cells.doppler + fold) * doppler_bin_m_per_s(matched.waveform) < FASTEST_M_PER_S)
    fast = amplitude[tried] * matched.firing_phase(fold[tried])[:, beams.rows]
    fast_power, slow_power = (squared(each @ beams.weights.T).max(axis=1) for each in (fast, amplitude[tried]))
    is_fast = np.isin(np.arange(len(cells)), tried[fast_power > slow_power])
    amplitude[is_fast] = fast[fast_power > slow_power]
    return replace(cells, doppler=cells.doppler + fold * is_fast), amplitude


def _sidelobes(power: np.ndarray) -> np.ndarray:
    """A bound on what the cells of a map `(bin, cell)` put into each other, along both axes."""
    offsets = [side * offset for offset in SIDELOBE_BINS for side in (-1, 1)]
    return np.sum(
        [sidelobe_envelope(np.array(off)) ** 2 * np.roll(power, off, axis) for off in offsets for axis in (0, 1)],
        axis=0,
    )
