"""The range-Doppler map as TI's example has it. Its zero bin is what `Capture.frame` gets by summing loops."""

import numpy as np

from radar_safe.radar.profile import range_spectra
from radar_safe.radar.recording import Capture
from radar_safe.support.files import PathLike
from radar_safe.support.pictures import save_picture, short_name


def doppler_spectra(chirps: np.ndarray) -> np.ndarray:
    """(loop, ...) to (doppler, ...), unwindowed as TI has it; zero Doppler, at `loops // 2`, is the mean over loops."""
    return np.fft.fftshift(np.fft.fft(chirps, axis=0, norm="forward"), axes=0)


def range_doppler(capture: Capture, index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One frame's `range_m`, `velocity_m_per_s` (positive away) and `power_db` (velocity, range).

    Power is in counts squared, averaged over the channels.

    Args:
        capture: what `open_capture` returned.
        index: the frame, from 0 as stored.
    """
    wave = capture.waveform
    spectra = doppler_spectra(range_spectra(capture.chirps(index)))
    power = (np.abs(spectra) ** 2).mean(axis=1)
    doppler_hz = np.fft.fftshift(np.fft.fftfreq(len(power), wave.loop_period_s))
    return np.arange(wave.samples) * wave.range_bin_m, doppler_hz * wave.wavelength_m / 2, 10 * np.log10(power + 1e-20)


def plot_range_doppler(capture: Capture, index: int, path: PathLike) -> None:
    from matplotlib.figure import Figure

    range_m, velocity_m_per_s, power_db = range_doppler(capture, index)
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes = figure.subplots()
    floor_db = max(np.percentile(power_db, 10), power_db.max() - 100)
    mesh = axes.pcolormesh(range_m, velocity_m_per_s, power_db, vmin=floor_db, shading="nearest", rasterized=True)
    axes.set(xlabel="Range (m)", ylabel="Velocity (m/s, positive away)")
    axes.set_title(f"{short_name(capture.path)}, frame {index}", parse_math=False)
    figure.colorbar(mesh, label="Power (dB over one count)")
    save_picture(figure, path)
