"""The phases that the four chips have gained since a calibration, as they do with temperature (TI's note SPRACV2).

An echo's direction can be measured within the chips, whatever their phases. What then remains between them is drift.
A mover, or a path that returns from another direction than it left in, tilts the transmitters' phases against the
receivers'. So a drift is believed only if it explains more than such a tilt does.
"""

from functools import cached_property

import numpy as np

from radar_safe.dsp.spectra import phasors, squared
from radar_safe.radar.antennas import CHIP_RX, CHIP_TX, CHIPS, GRID_M, RECEIVERS, RX_GRID, TRANSMITTERS, TX_GRID
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import clear_peaks, range_spectra

ECHOES, ECHO_SPAN_DB = 8, 35  # the strongest are used; one farther under the first may be its image or harmonic
LEAST_MISFIT = 1e-4  # of an echo's power: what the searches below can resolve
LEAST_DRIFT_RAD = np.radians(3)  # rms over the channels; a smaller one leaves sidelobes 25 dB down
LEAST_IMPROVEMENT = 4  # of one echo's misfit; phases alone can take only half of what a second echo in its cell adds
LEAST_TWIN_GAIN = 0.008  # in their agreement, as from 7 degrees between them
LEAST_AGREEMENT = 0.8  # of the twins, once corrected
FEWEST_TWINS = 8  # pairs; fewer agree by chance
SLOPES_RAD = np.linspace(-np.pi, np.pi, 256, endpoint=False), np.linspace(-0.016, 0.016, 65)  # coarse, then fine

# Antennas are listed as 12 transmitters and then 16 receivers.
_IS_TX = np.arange(TRANSMITTERS + RECEIVERS) < TRANSMITTERS
_LEFT, _UP = np.vstack([TX_GRID, RX_GRID]).T
_CHIP = np.r_[np.arange(TRANSMITTERS) // CHIP_TX, len(CHIPS) + np.arange(RECEIVERS) // CHIP_RX]
_BY_CHIP, _BY_SIDE = np.unique(_CHIP)[:, None] == _CHIP, np.array([_IS_TX, ~_IS_TX])


class Echoes:
    """The strongest echoes of a calibrated frame, as `values` `(echo, tx, rx)` with plane wavefronts."""

    def __init__(self, frame: Frame, reflector_m: float) -> None:
        spectra, self.frame = range_spectra(frame.samples), frame
        power = squared(spectra).mean(axis=0)
        cells = clear_peaks(power, frame.waveform)[:ECHOES]
        cells = cells[power[cells] > power[cells].max(initial=0) * 10 ** (-ECHO_SPAN_DB / 10)]
        values = np.zeros((len(cells), TRANSMITTERS, RECEIVERS), np.complex64)
        values[:, frame.tx, frame.rx] = spectra[:, cells].T

        lanes = values.reshape(len(cells), TRANSMITTERS * len(CHIPS), CHIP_RX)
        sine = np.angle((lanes[..., 1:] * lanes[..., :-1].conj()).sum(axis=(1, 2))) / np.pi
        curvature = (1 - sine**2) / (cells * frame.waveform.range_bin_m) - 1 / reflector_m
        tx_m, rx_m = ((grid[:, 0] - grid[:, 0].max() / 2) * GRID_M for grid in (TX_GRID, RX_GRID))
        near_field_rad_m = np.pi / frame.waveform.wavelength_m * (tx_m[:, None] ** 2 + rx_m**2)
        self.values = values * phasors(-curvature[:, None, None] * near_field_rad_m)

    @cached_property
    def twins(self) -> tuple[np.ndarray, np.ndarray]:
        """The tx and the rx `(2, pair)` of channels that share a virtual element, and so must agree on any echo."""
        element = (TX_GRID[self.frame.tx] + RX_GRID[self.frame.rx]) @ [1, 1j]
        rows = np.array(np.nonzero(np.triu(element[:, None] == element, 1)))
        return self.frame.tx[rows], self.frame.rx[rows]

    def agreement(self, trials_rad: np.ndarray) -> np.ndarray:
        """`(echo, trial)` up to 1: how well the twins agree without each of the phases `(pair, trial)`."""
        one, other = np.moveaxis(self.values[:, *self.twins], 1, 0)
        products = one * other.conj()
        return (products @ phasors(-trials_rad)).real / (abs(products).sum(axis=1, keepdims=True) + 1e-30)

    def best_agreement(self, drift_rad: np.ndarray) -> np.ndarray:
        """`(echo,)`: that without the drift `(tx, rx)`, and at the velocity that suits each echo best."""
        wave = self.frame.waveform
        slots = np.subtract(*wave.firing_time_s(self.twins[0])) / wave.chirp_period_s
        return self.agreement(np.subtract(*drift_rad[self.twins])[:, None] + np.outer(slots, SLOPES_RAD[0])).max(axis=1)


def chip_drift(echoes: Echoes) -> np.ndarray | None:
    """Each channel's drift `(tx, rx)` in radians, or None if the echoes do not clearly show one."""
    used = np.zeros(len(_IS_TX), bool)
    used[echoes.frame.tx] = used[TRANSMITTERS + echoes.frame.rx] = True
    if not len(echoes.values) or (_BY_CHIP & used).sum(axis=1).max() < CHIP_RX:  # fewer leave the direction open
        return None
    height = np.bincount(_UP[used & _IS_TX]).argmax()
    row = used & ~(_IS_TX & (height != _UP))  # the other transmitters see the elevation too
    antennas, rest = _factorise(echoes.values, row)
    chips, fit = _chip_phasors(antennas, row, used & ~row)
    drift = _consensus(chips, rest + 2 - fit)
    misfit = rest + 2 - _steer(antennas * drift.conj(), _LEFT, _BY_SIDE & row)[1]
    drift = _consensus(chips, misfit)
    drift_rad = np.angle(np.outer(drift[_IS_TX], drift[~_IS_TX]))
    if drift_rad[echoes.frame.tx, echoes.frame.rx].std() < LEAST_DRIFT_RAD:
        return None

    before, after = (
        rest + 2 - sum(_steer(each, _LEFT, side[None] & row)[1] for side in _BY_SIDE)
        for each in (antennas, antennas * drift.conj())
    )
    if np.log(before / after).sum() <= 0:
        return None
    if (before / after).max() > LEAST_IMPROVEMENT:
        return drift_rad
    # Unequal gains and second echoes add to the misfit, but hardly disturb the twins.
    if echoes.twins[0].shape[1] < FEWEST_TWINS:
        return None
    old, new = (np.average(echoes.best_agreement(each), weights=1 / misfit) for each in (0 * drift_rad, drift_rad))
    return drift_rad if new > max(old + LEAST_TWIN_GAIN, LEAST_AGREEMENT) else None


def _factorise(values: np.ndarray, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each echo as its transmitters' values times its receivers', `(echo, antenna)`, and the share that this misses.

    The antennas in `row` have a power of 1 on each side.
    """
    _, sizes, receivers = np.linalg.svd(values[:, row[_IS_TX]], full_matrices=False)
    transmitters = np.einsum("etr,er->et", values, receivers[:, 0].conj()) / (sizes[:, :1] + 1e-30)
    return np.hstack([transmitters, receivers[:, 0]]), 1 - sizes[:, 0] ** 2 / (sizes**2).sum(axis=1) + LEAST_MISFIT


def _chip_phasors(antennas: np.ndarray, row: np.ndarray, raised: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`(echo, chip)` without each echo's direction, zero where unknown; and the power, up to 2, that this explains."""
    slope, fit = _steer(antennas, _LEFT, _BY_CHIP & row)
    (tx_slope, tx_fit), (rx_slope, rx_fit) = (_steer(antennas, _LEFT, _BY_CHIP & row & side) for side in _BY_SIDE)
    # A chip's receivers alone give a poor direction, so it is used only if it plainly differs from the transmitters'.
    tilted = (tx_fit + rx_fit - fit > abs(2 - tx_fit - rx_fit) / 2)[:, None]
    slopes = np.where(tilted, np.where(_IS_TX, tx_slope[:, None], rx_slope[:, None]), slope[:, None])
    flat = antennas * phasors(-slopes * _LEFT)
    if raised.sum() == CHIP_TX:  # with fewer, their phase cannot be told from the elevation
        flat *= phasors(-np.outer(_steer(flat, _UP, raised[None])[0], _UP))
        row = row | (raised & ~tilted)
    return np.sign((flat * row) @ _BY_CHIP.T), fit


def _steer(antennas: np.ndarray, positions: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each echo's phase per step of `positions` that adds up `groups` `(group, antenna)` best, and that power."""
    groups = groups[groups.any(axis=1)]
    groups = (groups / np.sqrt(groups.sum(axis=1, keepdims=True))).astype(np.float32)
    slope = np.zeros(len(antennas))
    for trials in SLOPES_RAD:
        grouped = (antennas * phasors(-np.outer(slope, positions)))[:, None] * groups
        power = squared(np.tensordot(grouped, phasors(-np.outer(positions, trials)), 1)).sum(axis=1)
        slope += trials[power.argmax(axis=1)]
    return slope, power.max(axis=1)


def _consensus(chips: np.ndarray, misfit: np.ndarray) -> np.ndarray:
    """One phasor `(antenna,)` from the echoes' `(echo, chip)`, led by those that are most like a single point."""
    sides = chips.reshape(len(chips), 2, len(CHIPS))
    best = sides[misfit.argmin()]
    aligned = sides * np.sign((best * sides.conj()).sum(axis=2, keepdims=True))
    mean = np.average(aligned, axis=0, weights=misfit**-2)
    return phasors(np.angle(mean * mean.sum(axis=1, keepdims=True).conj() + 1e-30)).ravel()[_CHIP]
