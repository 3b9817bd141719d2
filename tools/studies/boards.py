"""Real boards and rooms for the studies, from TI's calibration files, whose spectra invert to one real frame.

`measured_board(room.response)` runs the simulator through such a board.
"""

from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import scipy.io

from radar_safe.radar.antennas import REFERENCE, RX_M, TX_M
from radar_safe.radar.waveform import LIGHT_M_PER_S, Waveform

TI_PADDING = 5  # TI's routine pads its FFT to this many times the samples


@dataclass(frozen=True)
class Room:
    samples: np.ndarray  # (tx, rx, sample)
    response: np.ndarray  # (tx, rx, sample): each channel's gain and delay
    waveform: Waveform


def read_room(path: Path) -> Room:
    """The frame in a calibration file, and the channel responses that its reflector shows."""
    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            stored, peaks = file["calibResult/Rx_fft"][()], file["calibResult/RangeMat"][()].T
            spectra = stored["real"] + 1j * stored["imag"]
            slope, rate = (file["params"][name][0, 0] for name in ("Slope_MHzperus", "Sampling_Rate_sps"))
    else:
        content = scipy.io.loadmat(path, simplify_cells=True)
        spectra, peaks = content["calibResult"]["Rx_fft"].T, content["calibResult"]["RangeMat"]
        slope, rate = content["params"]["Slope_MHzperus"], content["params"]["Sampling_Rate_sps"]
    count = spectra.shape[-1] // TI_PADDING
    waveform = Waveform(slope * 1e12, float(rate), count, 64, tuple(range(11, -1, -1)), 77e9, 6e-6, 45e-6, 0.1)
    windowed, time = np.fft.ifft(spectra)[..., :count], np.arange(count)
    window = np.sin(np.pi * (time + 1) / (count + 1)) ** 2

    # Measured again on a fine grid, so that TI's rounding remains an error of the calibration, as it is in use.
    ti_cycles = (peaks.astype(float) - 1) / (TI_PADDING * count)
    grid = np.median(ti_cycles) + np.linspace(-1, 1, 201) / count
    zoom = windowed @ np.exp(-2j * np.pi * np.outer(time, grid))
    best = abs(zoom).argmax(axis=-1)[..., None]
    gain = np.take_along_axis(zoom, best, axis=-1)
    response = gain / np.median(abs(gain)) * np.exp(2j * np.pi * (grid[best] - ti_cycles[REFERENCE]) * time)
    response /= _wavefront(waveform, ti_cycles[REFERENCE] * waveform.max_range_m)[..., None]
    return Room(windowed / window * np.sqrt(np.mean(window**2)), response, waveform)


def _wavefront(waveform: Waveform, reflector_m: float) -> np.ndarray:
    """(tx, rx): the phasors of a reflector straight ahead at the first sample. Their curve is not the board's."""
    out_m, back_m = (np.hypot(reflector_m, np.linalg.norm(antennas_m, axis=1)) for antennas_m in (TX_M, RX_M))
    return np.exp(2j * np.pi * (out_m[:, None] + back_m) * waveform.first_sample_hz / LIGHT_M_PER_S)
