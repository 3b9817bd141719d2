"""The settings that every file format is read into, and their limits."""

from dataclasses import dataclass
from pathlib import Path

from radar_safe.radar.antennas import CHIP_RX, TRANSMITTERS
from radar_safe.radar.settings.schedule import Schedule
from radar_safe.radar.waveform import Waveform
from radar_safe.support.errors import RadarSafeError

MAX_SAMPLES = 8191  # the index keeps eight times this in 16 bits
MAX_LOOPS = 4096
MAX_FRAME_CHIRPS = 2**16 - 1  # the index keeps this in 16 bits
MAX_FRAME_BYTES = 2**30  # over all chips
TI_SLOT_TX = tuple(range(TRANSMITTERS))[::-1]  # TI's scripts and the Linux recorders start with TX12


class IncompleteSettingsError(RadarSafeError):
    """The file lacks values, so another one beside it may serve."""


@dataclass(frozen=True)
class ArrayLayout:
    """What typed settings say about samples saved as a plain array."""

    axes: tuple[str, ...] = ()
    variable: str = ""  # the array's name in a .mat file
    receivers: tuple[int, ...] = ()  # from 0, in the array's order; empty if not said
    calibrated: bool | None = None  # None if not said


@dataclass(frozen=True)
class Settings:
    """A waveform that has passed the limits, and what else the file says about the recording."""

    path: Path
    waveform: Waveform
    schedule: Schedule
    chips: tuple[int, ...] = (0, 1, 2, 3)  # device ids of those that record
    frames_asked: int = 0  # 0 if unlimited or unknown
    array: ArrayLayout = ArrayLayout()
    layout: str = ""  # of frame_<k>.bin files: "coloradar" or "repack"
    swap_iq: bool = False  # Q was stored in the place of I, and I in the place of Q
    doubt: str = ""  # a warning of what was assumed, given if these settings are used

    def __post_init__(self) -> None:
        wave, stored = self.waveform, self.schedule
        for name, value, low, high, unit in (
            ("slope", wave.slope_hz_per_s / 1e12, 0.04, 400, " MHz/us"),
            ("sample rate", wave.sample_rate_hz / 1e3, 500, 50_000, " ksps"),
            ("start frequency", wave.start_frequency_hz / 1e9, 57, 82, " GHz"),
            ("number of samples", wave.samples, 16, MAX_SAMPLES, ""),
            ("number of loops", stored.loops, 1, MAX_LOOPS, ""),
            ("number of chirps in a frame", stored.loops * stored.chirps, 1, MAX_FRAME_CHIRPS, ""),
            ("ADC start time", wave.adc_start_s * 1e6, 0, 1000, " us"),
            ("chirp period", wave.loop_period_s / stored.period * 1e6, 1, 20_000, " us"),
            ("frame period", wave.frame_period_s * 1e3, 0.1, 3_600_000, " ms"),
            ("number of chips", len(self.chips), 1, 4, ""),
            ("frame size", self.chip_frame_bytes * len(self.chips) / 2**20, 0, MAX_FRAME_BYTES >> 20, " MiB"),
        ):
            if not low <= value <= high:
                cause = f"the {name} is {value:g}{unit}, outside {low:g} to {high:g}{unit}"
                raise RadarSafeError(self.path, cause, "Check the value and its unit")

    @property
    def chip_frame_bytes(self) -> int:
        """Four receivers, each with 16 bits of I and of Q."""
        return self.schedule.loops * self.schedule.chirps * self.waveform.samples * 16

    @property
    def receivers(self) -> list[int]:
        """Those that were recorded, from 0. Only an array can hold fewer than its chips have."""
        return sorted(self.array.receivers) or [CHIP_RX * chip + lane for chip in self.chips for lane in range(CHIP_RX)]
