"""The FFT point cloud that `points` is compared with: range, Doppler and angle FFTs, with CFAR.

It has the steps of TI's example: calibration, the transmitters' Doppler phase, and velocities to twice the limit. It
also windows the Doppler FFT and interpolates every peak, which TI's example does not.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy.fft
from scipy import ndimage

from radar_safe.dsp.peaks import vertex
from radar_safe.radar.antennas import RX_GRID, TX_GRID
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import search_band
from radar_safe.radar.waveform import LIGHT_M_PER_S

CFAR_FACTOR, REFERENCE, GUARD = 2.0, 8, 4  # smallest-of cell averaging along range, as in TI's example
AZIMUTHS, ELEVATIONS = 256, 64
SECOND_PEAK = 0.16  # of the strongest azimuth's power; the untapered sidelobes reach 0.05 each


def range_doppler_cube(chirps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`(loop, channel, sample)` to spectra `(doppler, channel, range)`, and their power `(doppler, range)`."""
    loops, _, samples = chirps.shape
    window = np.outer(np.hanning(loops + 2)[1:-1], np.hanning(samples + 2)[1:-1]).astype(np.float32)
    cube = scipy.fft.fft(scipy.fft.fft(chirps * window[:, None], overwrite_x=True), axis=0, overwrite_x=True)
    return cube, (cube.real**2 + cube.imag**2).sum(axis=1)


def fft_points(chirps: np.ndarray, frame: Frame, calibration: Calibration) -> pd.DataFrame:
    """`frame` names the channels of `chirps`."""
    wave, factors = frame.waveform, calibration.apply(replace(frame, samples=np.ones_like(frame.samples)))
    covered = calibration.usable[frame.tx, frame.rx]
    cube, power = range_doppler_cube((chirps if covered.all() else chirps[:, covered]) * factors.samples)
    mean = ndimage.uniform_filter1d(power, REFERENCE, axis=1, mode="wrap")
    floor = np.minimum(*(np.roll(mean, side * (GUARD + REFERENCE // 2), axis=1) for side in (-1, 1)))
    is_peak = (power > CFAR_FACTOR * floor) & (power == ndimage.maximum_filter(power, 3, mode="wrap"))

    rows, level, (low, high) = [], np.log(power), search_band(wave)
    for row, cell in zip(*np.nonzero(is_peak), strict=True):
        if low < cell / wave.samples < high:
            range_m = (cell + vertex(*level[row, cell - 1 : cell + 2])) * wave.range_bin_m
            doppler = row + vertex(*level[[row - 1, row, (row + 1) % wave.loops], cell])
            candidates = (doppler, doppler - wave.loops)
            apertures = [_aperture(cube[row, :, cell], each, factors) for each in candidates]
            best = int(np.argmax([np.sum(abs(each[:, 0]) ** 4) for each in apertures]))
            velocity = candidates[best] * wave.wavelength_m / (2 * wave.loops * wave.loop_period_s)
            rows += [(range_m, velocity, *angles) for angles in _angles_deg(apertures[best], wave.wavelength_m)]
    return pd.DataFrame(rows, columns=["range_m", "velocity_m_per_s", "azimuth_deg", "elevation_deg"])


def _aperture(values: np.ndarray, doppler: float, channels: Frame) -> np.ndarray:
    """`(azimuth, height)`: the azimuth FFT of each row of the virtual array, whose gaps are zeros."""
    wave = channels.waveform
    values = values * np.exp(-2j * np.pi * doppler * wave.firing_time_s(channels.tx) / wave.loops / wave.loop_period_s)
    element = tuple((TX_GRID[channels.tx] + RX_GRID[channels.rx]).T)
    grid, count = np.zeros((AZIMUTHS, 7), complex), np.zeros((AZIMUTHS, 7))
    np.add.at(grid, element, values)
    np.add.at(count, element, 1)
    return scipy.fft.ifft(grid / np.maximum(count, 1), axis=0)


def _angles_deg(aperture: np.ndarray, wavelength_m: float) -> list[tuple[float, float]]:
    power = abs(aperture[:, 0]) ** 2 + 1e-30
    to_cosine = 2 * wavelength_m * 76.8e9 / LIGHT_M_PER_S  # from cycles for each step of the grid
    angles = []
    for beam in np.flatnonzero(
        (power == ndimage.maximum_filter1d(power, 3, mode="wrap")) & (power > SECOND_PEAK * power.max())
    ):
        left = _signed_peak(power, beam) * to_cosine
        column = abs(scipy.fft.ifft(aperture[beam], ELEVATIONS)) ** 2 + 1e-30
        up = _signed_peak(column, column.argmax()) * to_cosine
        if left**2 + up**2 < 1:
            angles.append((np.degrees(np.arcsin(left / np.sqrt(1 - up**2))), np.degrees(np.arcsin(up))))
    return angles


def _signed_peak(power: np.ndarray, cell: np.intp) -> float:
    """In cycles, from -0.5 to 0.5."""
    place = cell + vertex(*np.log(power[[cell - 1, cell, (cell + 1) % len(power)]]))
    return float((place / len(power) + 0.5) % 1 - 0.5)
