"""Making a board's calibration from a capture of a corner reflector straight ahead."""

from dataclasses import replace

import numpy as np

from radar_safe.dsp.peaks import vertex
from radar_safe.dsp.windows import hann
from radar_safe.radar.antennas import REFERENCE, name_channels
from radar_safe.radar.calibration.model import AGAIN, SHAPE, Calibration, from_peaks, phase_only
from radar_safe.radar.capture import Capture, open_capture
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import CLEAR_DB, clear_peaks, power_profile
from radar_safe.support.errors import RadarSafeError, warn
from radar_safe.support.files import PathLike

MAX_FRAMES = 16  # averaged; more would only add the board's drift
PADDING = 4
SEARCH_M = 1.0  # either side of the stated distance
RIVAL_DB = 10  # an echo this close in power could be the reflector too
MIN_REPEATABILITY = 0.9


def calibrate_channels(
    capture: Capture | PathLike,
    distance_m: float | None = None,
    frames: str | int | None = None,
    settings: PathLike | None = None,
) -> Calibration:
    """Measure each channel's delay and phase against the reference channel; `.quality` says how well it went.

    `distance_m`, good to a metre, is needed only if the reflector is not by far the strongest echo.
    """
    capture = capture if isinstance(capture, Capture) else open_capture(capture, settings)
    read = [capture.frame(index) for index in capture.select(frames)[:MAX_FRAMES]]
    read = [each for each in read if np.array_equal((each.tx, each.rx), (read[0].tx, read[0].rx))]
    frame, wave = replace(read[0], samples=np.mean([each.samples for each in read], axis=0)), capture.waveform
    _, power = power_profile(frame, PADDING)
    cell = _find_reflector(power, capture, distance_m)
    cycles = _channel_peaks(frame, cell / len(power))
    probe = hann(wave.samples) * np.exp(-2j * np.pi * cycles[:, None] * np.arange(wave.samples))
    values = np.array([(each.samples * probe).sum(axis=1) for each in read])  # (frame, channel)

    repeatability = np.abs(values.mean(axis=0)).sum() / np.abs(values).mean(axis=0).sum()
    if repeatability < MIN_REPEATABILITY:
        cause = "the reflector's phase changes from frame to frame"
        raise RadarSafeError(capture.path, cause, "Stand the radar and the reflector on tripods, and record again")
    span_s = wave.sample_rate_hz / wave.slope_hz_per_s
    delay_s, peak = np.full(SHAPE, np.nan), np.zeros(SHAPE, complex)
    delay_s[frame.tx, frame.rx], peak[frame.tx, frame.rx] = cycles * span_s, values.mean(axis=0)
    calibration = phase_only(from_peaks(delay_s, peak, span_s / wave.samples, REFERENCE, capture.path))
    if (stray := ~calibration.usable[frame.tx, frame.rx]).any():
        warn(f"{capture.path}: {name_channels(frame.tx[stray], frame.rx[stray])} did not find the reflector, left out")
    quality = calibration.quality | {"snr_db": float(10 * np.log10(power[cell] / np.median(power)))}
    origin = f"{len(read)} frame{'s' * (len(read) > 1)} of {capture.path.resolve().name}"
    return replace(calibration, frequency_hz=wave.first_sample_hz, origin=origin, quality=quality)


def _find_reflector(power: np.ndarray, capture: Capture, distance_m: float | None) -> int:
    wave = capture.waveform
    cells = clear_peaks(power, wave, nearest_m=1.0)
    metres = wave.max_range_m / len(power)
    where = "beyond 1 m"
    if distance_m is not None:
        reach_m = max(SEARCH_M, 2 * wave.range_bin_m)
        cells, where = (
            cells[np.abs(cells * metres - distance_m) <= reach_m],
            f"within {reach_m:.3g} m of {distance_m:g} m",
        )
    if not len(cells):
        raise RadarSafeError(capture.path, f"no echo {where} stands {CLEAR_DB} dB over the floor", AGAIN)
    rivals = cells[power[cells] > power[cells[0]] * 10 ** (-RIVAL_DB / 10)]
    if len(rivals) > 1:
        cause = (
            f"the echoes at {', '.join(f'{cell * metres:.2f}' for cell in np.sort(rivals[:5]))} m are alike in power"
        )
        if distance_m is None:
            raise RadarSafeError(capture.path, cause, "Say where the reflector stands with --distance")
        warn(f"{capture.path}: {cause}; taking the strongest, at {cells[0] * metres:.2f} m, as the reflector")
    return int(cells[0])


def _channel_peaks(frame: Frame, cycles: float) -> np.ndarray:
    """(channel,) in cycles per sample: each one's highest point within two bins of `cycles`."""
    samples = frame.waveform.samples
    step = 1 / (32 * samples)
    grid = cycles + step * np.arange(-64, 65)
    size = np.abs((frame.samples * hann(samples)) @ np.exp(-2j * np.pi * np.arange(samples)[:, None] * grid))
    best = size.argmax(axis=1).clip(1, len(grid) - 2)
    return grid[best] + step * vertex(*(size[np.arange(len(size)), best + side] for side in (-1, 0, 1)))
