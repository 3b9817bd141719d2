"""ColoRadar's `calib` folder: the waveform and the channel calibration of its cascade radar."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from radar_safe.radar.antennas import BOARD_ORDER_RX
from radar_safe.radar.calibration.model import SHAPE, Calibration, from_peaks
from radar_safe.radar.settings.model import TI_SLOT_TX, Settings
from radar_safe.radar.settings.schedule import Chirp, Ramp, plan_slots
from radar_safe.radar.settings.studio import single_chip_error
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import read_text
from radar_safe.support.schema import Model, parse_json, validate

# Frames and calibration matrices list the antennas by their place on the board.
BOARD_ORDER_TX = (11, 10, 9, 2, 1, 0, 8, 7, 6, 5, 4, 3)
# Its tools take the forward FFT along antenna_cfg.txt's positions, which are TI's, and call positive bins left and up,
# in a frame that base_to_cascade.txt keeps level. Phase grows away from an echo, so the positions count right and down.
UPSIDE_DOWN = True
FRAME_PERIOD_S = 0.2  # the data set's nominal rate; frames take their times from timestamps.txt
_AGAIN = "Copy ColoRadar's calib folder again"
_Count = Annotated[int, Field(ge=0, lt=2**32)]


class _Waveform(Model):
    num_tx: int
    num_rx: int
    num_adc_samples_per_chirp: _Count
    num_chirps_per_frame: _Count  # really the loops
    adc_sample_frequency: float
    start_frequency: float
    idle_time: float
    adc_start_time: float
    ramp_end_time: float
    frequency_slope: float


class _Matrices(Model):
    frequencySlope: Annotated[float, Field(gt=1e10, lt=1e15)]
    samplingRate: Annotated[float, Field(gt=1e5, lt=1e8)]
    frequencyCalibrationMatrix: Annotated[list[float], Field(min_length=192, max_length=192)]  # in range bins
    phaseCalibrationMatrix: Annotated[list[float], Field(min_length=384, max_length=384)]


class _CalibrationFile(Model):
    antennaCalib: _Matrices


def find_calib_file(folder: Path, name: str) -> Path | None:
    """The cascade's file `name`, given the data set's root, its `calib` folder or `calib/cascade`."""
    return next((path for sub in ("", "cascade", "calib/cascade") if (path := folder / sub / name).is_file()), None)


def coloradar_settings(text: str, path: Path) -> Settings:
    pairs = re.findall(r"^[ \t]*(\w+)[ \t:=]+(\S+)", text.lower(), re.MULTILINE)
    found = validate(_Waveform, dict(pairs), path, _AGAIN)
    if (found.num_tx, found.num_rx) != SHAPE:
        raise single_chip_error(path)
    ramp = Ramp(
        slope_hz_per_s=found.frequency_slope,
        sample_rate_hz=found.adc_sample_frequency,
        samples=found.num_adc_samples_per_chirp,
        start_frequency_hz=found.start_frequency,
        adc_start_s=_seconds(found.adc_start_time),
    )
    chirps = [Chirp((tx,), 1e6 * _seconds(found.idle_time), 1e6 * _seconds(found.ramp_end_time)) for tx in TI_SLOT_TX]
    return Settings(path, *plan_slots(ramp, chirps, found.num_chirps_per_frame, FRAME_PERIOD_S, path))


def _seconds(value: float) -> float:
    """The published file has `adc_start_time` in microseconds, and `ramp_end_time` scaled to seconds twice."""
    return value / 1e6 if value >= 0.01 else value * 1e6 if value < 1e-8 else value


def find_coloradar_calibration(path: Path) -> Path | None:
    name = "phase_frequency_calib.txt"
    return path if path.name.lower() == name else find_calib_file(path, name) if path.is_dir() else None


def load_coloradar_calibration(path: Path) -> Calibration:
    """As ColoRadar's own tools apply it: gains included, and aligned to its first channel, TX12-RX13."""
    found = validate(_CalibrationFile, parse_json(read_text(path), path, _AGAIN), path, _AGAIN).antennaCalib
    beside = path.with_name("waveform_cfg.txt")
    if not beside.is_file():
        raise RadarSafeError(path, f"counts in range bins, whose size is in the missing {beside.name}", _AGAIN)
    samples = coloradar_settings(read_text(beside), beside).waveform.samples
    bin_s = found.samplingRate / samples / found.frequencySlope
    ours = np.ix_(np.argsort(BOARD_ORDER_TX), np.argsort(BOARD_ORDER_RX))
    delay_s = np.reshape(found.frequencyCalibrationMatrix, SHAPE)[ours] * bin_s
    peak = np.array(found.phaseCalibrationMatrix).view(complex).reshape(SHAPE)[ours]
    return replace(from_peaks(delay_s, peak, bin_s, (BOARD_ORDER_TX[0], BOARD_ORDER_RX[0]), path), origin="ColoRadar")
