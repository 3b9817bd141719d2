"""Settings in TOML: typed by hand, or the Linux recorder's, restated under the same keys."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, ConfigDict, Field

from radar_safe.radar.antennas import CHIP_RX, CHIPS, RECEIVERS, TRANSMITTERS
from radar_safe.radar.settings.model import ArrayLayout, Settings
from radar_safe.radar.settings.recorder import recorder_values
from radar_safe.radar.settings.schedule import Chirp, Ramp, plan_slots
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.schema import LOWER, Model, parse_toml, validate

VERSION = 3  # each version only adds keys and values to the one before
RAMP_SLACK = 1.02  # typed times are often rounded
WIDEST_SWEEP_GHZ = 5.5  # the cascade's chips cover 76 to 81 GHz
_LISTED = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
_Count = Annotated[int, Field(ge=0, lt=2**32)]


class _Typed(Model):
    """The units are those of TI's scripts, so that values can be copied over."""

    model_config = ConfigDict(extra="forbid")

    slope_mhz_per_us: float
    sample_rate_ksps: float
    samples: _Count
    loops: _Count
    start_frequency_ghz: float
    idle_us: Annotated[list[float], _LISTED]  # one for all chirps, or one for each
    adc_start_us: float
    ramp_end_us: float
    frame_period_ms: float
    transmitters: list[Annotated[list[Annotated[int, Field(ge=1, le=TRANSMITTERS)]], _LISTED]]  # of each chirp
    chips: list[Annotated[Literal["master", "slave1", "slave2", "slave3"], LOWER]] | None = None
    axes: list[Annotated[Literal["frame", "loop", "tx", "slot", "rx", "channel", "sample", "iq"], LOWER]] | None = None
    variable: str = ""
    layout: Annotated[Literal["", "coloradar", "repack"], LOWER] = ""
    receivers: list[Annotated[int, Field(ge=1, le=RECEIVERS)]] | None = None
    calibrated: bool | None = None
    swap_iq: bool = False
    complex_2x: bool = False


REQUIRED_KEYS = ", ".join(name for name, field in _Typed.model_fields.items() if field.is_required())


def toml_settings(text: str, path: Path) -> Settings:
    remedy = "Write one `key = value` a line, with decimal points, straight quotes and no units"
    content = parse_toml(text, path, remedy)
    if str(version := content.pop("version", VERSION)).removesuffix(".0") not in map(str, range(1, VERSION + 1)):
        cause = f"has format version {version!r}, and this radar-safe reads up to version {VERSION}"
        raise RadarSafeError(path, cause, "Upgrade radar-safe")
    if "mimo" in content:  # the recorder ignores other tables, but keys of ours may be added to its file
        ours = {key: value for key, value in content.items() if key in _Typed.model_fields}
        content = recorder_values(content["mimo"], path) | ours
    typed = validate(_Typed, content, path, f"A settings file needs {REQUIRED_KEYS}")
    ramp = Ramp(
        slope_hz_per_s=typed.slope_mhz_per_us * 1e12,
        sample_rate_hz=typed.sample_rate_ksps * 1e3,
        samples=typed.samples,
        start_frequency_hz=typed.start_frequency_ghz * 1e9,
        adc_start_s=typed.adc_start_us / 1e6,
        complex_2x=typed.complex_2x,
    )
    waveform, schedule = plan_slots(ramp, _chirps(typed, path), typed.loops, typed.frame_period_ms / 1e3, path)
    chips = tuple(chip for chip, name in enumerate(CHIPS) if typed.chips is None or name in typed.chips)
    receivers = tuple(number - 1 for number in typed.receivers or ())
    array = ArrayLayout(tuple(typed.axes or ()), typed.variable, receivers, typed.calibrated)
    settings = Settings(path, waveform, schedule, chips, array=array, layout=typed.layout, swap_iq=typed.swap_iq)
    if len(set(receivers)) < len(receivers) or any(rx // CHIP_RX not in chips for rx in receivers):
        raise RadarSafeError(path, "each receiver must be listed once, and be on one of the chips", "Mend the list")
    _check_ramp(typed, path)
    return settings


def _chirps(typed: _Typed, path: Path) -> list[Chirp]:
    idle_us = typed.idle_us * len(typed.transmitters) if len(typed.idle_us) == 1 else typed.idle_us
    if len(idle_us) != len(typed.transmitters):
        cause = f"gives {len(idle_us)} idle times for {len(typed.transmitters)} chirps"
        raise RadarSafeError(path, cause, "Give one idle time, or one for each chirp")
    return [
        Chirp(tuple(sorted({number - 1 for number in numbers})), idle, typed.ramp_end_us)
        for numbers, idle in zip(typed.transmitters, idle_us, strict=True)
    ]


def _check_ramp(typed: _Typed, path: Path) -> None:
    """Catch the typing slips that no chip would have accepted, as each would scale every range."""
    sampled_us = typed.adc_start_us + 1e3 * typed.samples / typed.sample_rate_ksps
    if sampled_us > RAMP_SLACK * typed.ramp_end_us:
        cause = f"sampling would end at {sampled_us:g} us, after the ramp's end at {typed.ramp_end_us:g} us"
        raise RadarSafeError(path, cause, "Check the sample rate, the number of samples and the times")
    if (swept_ghz := typed.slope_mhz_per_us * sampled_us / 1e3) > WIDEST_SWEEP_GHZ:
        cause = f"the chirp would sweep {swept_ghz:.3g} GHz, more than the chip's band"
        raise RadarSafeError(path, cause, "Check the slope and the sample rate")
