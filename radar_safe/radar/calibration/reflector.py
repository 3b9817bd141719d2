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
TAPE_M = 0.15  # what a taped distance and the board's range bias can be off together
WEAKEST_DB = 20  # an echo further under the strongest nearby may be its sidelobe, and is no reflector
RIVAL_DB = 10  # an echo this close in power could be the reflector too
MIN_REPEATABILITY = 0.9  # the echo's coherent mean over frames, divided by its mean amplitude


def calibrate_channels(
    capture: Capture | PathLike,
    distance_m: float | None = None,
    frames: str | int | None = None,
    settings: PathLike | None = None,
) -> Calibration:
    """Measure each channel's delay and phase against the reference channel; `.quality` says how well it went.

    Args:
        capture: a recording of a corner reflector straight ahead, opened or as a path.
        distance_m: the reflector's distance, needed only if it is not by far the strongest echo.
        frames: the frames to average, such as "2:10"; 16 at most are used.
        settings: the waveform's file, if it is not beside the samples.
    """
    capture = capture if isinstance(capture, Capture) else open_capture(capture, settings)
    if not capture.waveform.antennas_known:
        cause = "its chirps do not each come from one known transmitter of the cascade board"
        raise RadarSafeError(capture.path, cause, "Record with one transmitter a chirp, and keep the .mmwave.json")
    if capture.waveform.precalibrated:
        raise RadarSafeError(capture.path, "its samples are already calibrated", "Give the raw recording")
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
    """The reflector's cell in the range profile."""
    wave = capture.waveform
    range_m = np.arange(len(power)) / len(power) * wave.max_range_m
    cells, where = clear_peaks(power, wave, nearest_m=1.0), "beyond 1 m"
    if distance_m is not None:
        reach_m = max(SEARCH_M, 2 * wave.range_bin_m)
        cells = cells[np.abs(range_m[cells] - distance_m) <= reach_m]
        where = f"within {reach_m:.3g} m of {distance_m:g} m"
    if not len(cells):
        raise RadarSafeError(capture.path, f"no echo {where} stands {CLEAR_DB} dB over the floor", AGAIN)
    under_db = 10 * np.log10(power[cells[0]] / power[cells])
    if distance_m is None:
        if len(rivals := range_m[cells[under_db < RIVAL_DB]]) > 1:
            cause = f"the echoes at {', '.join(f'{each:.2f}' for each in np.sort(rivals[:5]))} m are alike in power"
            raise RadarSafeError(capture.path, cause, "Say where the reflector stands with --distance")
        return int(cells[0])
    taped = (np.abs(range_m[cells] - distance_m) <= max(TAPE_M, wave.range_bin_m)) & (under_db < WEAKEST_DB)
    cell, strongest_m = cells[taped.argmax()], range_m[cells[0]]
    if not taped.any():
        warn(
            f"the echo used is at {strongest_m:.2f} m, not at --distance {distance_m:g}. Unless it is the reflector, "
            "every azimuth will be wrong; measure the distance again",
            capture.path,
        )
    elif cell != cells[0]:
        warn(
            f"the echo at {range_m[cell]:.2f} m is used, as --distance says, but one at {strongest_m:.2f} m is "
            f"{under_db[taped.argmax()]:.0f} dB stronger. If that is the reflector, give its distance",
            capture.path,
        )
    return int(cell)


def _channel_peaks(frame: Frame, cycles: float) -> np.ndarray:
    """(channel,) in cycles per sample: each one's highest point within two bins of `cycles`."""
    samples = frame.waveform.samples
    step = 1 / (32 * samples)
    grid = cycles + step * np.arange(-64, 65)
    size = np.abs((frame.samples * hann(samples)) @ np.exp(-2j * np.pi * np.arange(samples)[:, None] * grid))
    best = size.argmax(axis=1).clip(1, len(grid) - 2)
    return grid[best] + step * vertex(*(size[np.arange(len(size)), best + side] for side in (-1, 0, 1)))
