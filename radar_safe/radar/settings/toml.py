"""Settings typed by hand, and the TOML that the Linux recorder `mmwave` is run with."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field

from radar_safe.radar.antennas import CHIPS, TRANSMITTERS
from radar_safe.radar.settings.model import TI_SLOT_TX, Settings
from radar_safe.radar.settings.studio import check_format
from radar_safe.radar.waveform import Waveform
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.schema import Model, validate

VERSION = 1
_LOWER = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
_Count = Annotated[int, Field(ge=0, lt=2**32)]


class _Typed(Model):
    """The units are those of TI's scripts, so that values can be copied over."""

    model_config = ConfigDict(extra="forbid")

    slope_mhz_per_us: float
    sample_rate_ksps: float
    samples: _Count
    loops: _Count
    start_frequency_ghz: float
    idle_us: float
    adc_start_us: float
    ramp_end_us: float
    frame_period_ms: float
    transmitters: list[Annotated[int, Field(ge=1, le=TRANSMITTERS)]]
    chips: list[Annotated[Literal["master", "slave1", "slave2", "slave3"], _LOWER]] | None = None
    axes: list[Annotated[Literal["frame", "loop", "tx", "slot", "rx", "channel", "sample", "iq"], _LOWER]] | None = None
    variable: str = ""
    layout: Annotated[Literal["", "coloradar", "repack"], _LOWER] = ""


REQUIRED_KEYS = ", ".join(name for name, field in _Typed.model_fields.items() if field.is_required())


class _RecorderProfile(Model):
    frequencyslope: float = Field(serialization_alias="slope_mhz_per_us")
    adcsamplingfrequency: float = Field(serialization_alias="sample_rate_ksps")
    numadcsamples: int = Field(serialization_alias="samples")
    startfrequency: float = Field(serialization_alias="start_frequency_ghz")
    idletime: float = Field(serialization_alias="idle_us")
    adcstarttime: float = Field(serialization_alias="adc_start_us")
    rampendtime: float = Field(serialization_alias="ramp_end_us")


class _RecorderFrame(Model):
    numloops: int = Field(serialization_alias="loops")
    frameperiodicity: float = Field(serialization_alias="frame_period_ms")


class _Recorder(Model):
    profile: _RecorderProfile
    frame: _RecorderFrame
    channel: dict[str, Any] = Field(default_factory=dict)


def toml_settings(text: str, path: Path) -> Settings:
    try:
        content = _lower_keys(tomllib.loads(text), path)
    except RadarSafeError:
        raise
    except (ValueError, RecursionError) as error:
        remedy = "Write one `key = value` a line, with decimal points, straight quotes and no units"
        raise RadarSafeError(path, f"is not valid TOML ({error})", remedy) from error
    if (version := content.pop("version", VERSION)) not in (VERSION, str(VERSION)):
        cause = f"has format version {version!r}, and this radar-safe reads version {VERSION}"
        raise RadarSafeError(path, cause, "Upgrade radar-safe")
    if "mimo" in content:
        content = _from_recorder(content.pop("mimo"), path) | content
    typed = validate(_Typed, content, path, f"A settings file needs {REQUIRED_KEYS}")
    waveform = Waveform(
        slope_hz_per_s=typed.slope_mhz_per_us * 1e12,
        sample_rate_hz=typed.sample_rate_ksps * 1e3,
        samples=typed.samples,
        loops=typed.loops,
        slot_tx=tuple(number - 1 for number in typed.transmitters),
        start_frequency_hz=typed.start_frequency_ghz * 1e9,
        adc_start_s=typed.adc_start_us / 1e6,
        chirp_period_s=(typed.idle_us + typed.ramp_end_us) / 1e6,
        frame_period_s=typed.frame_period_ms / 1e3,
    )
    chips = tuple(chip for chip, name in enumerate(CHIPS) if typed.chips is None or name in typed.chips)
    settings = Settings(
        path, waveform, chips, axes=tuple(typed.axes or ()), variable=typed.variable, layout=typed.layout
    )
    _check_ramp(typed, path)
    return settings


def _check_ramp(typed: _Typed, path: Path) -> None:
    """Catch the typing slips that no chip would have accepted, as each would scale every range."""
    sampled_us = typed.adc_start_us + 1e3 * typed.samples / typed.sample_rate_ksps
    if sampled_us > 1.02 * typed.ramp_end_us:
        cause = f"sampling would end at {sampled_us:g} us, after the ramp's end at {typed.ramp_end_us:g} us"
        raise RadarSafeError(path, cause, "Check the sample rate, the number of samples and the times")
    if (swept_ghz := typed.slope_mhz_per_us * sampled_us / 1e3) > 5.5:
        cause = f"the chirp would sweep {swept_ghz:.3g} GHz, more than the chip's band"
        raise RadarSafeError(path, cause, "Check the slope and the sample rate")


def _lower_keys(table: dict[str, Any], path: Path) -> dict[str, Any]:
    lowered = {key.lower(): _lower_keys(item, path) if isinstance(item, dict) else item for key, item in table.items()}
    if len(lowered) < len(table):
        raise RadarSafeError(path, "has a key twice, in different letter case", "Remove one of the two")
    return lowered


def _from_recorder(mimo: object, path: Path) -> dict[str, Any]:
    """That recorder always uses all twelve transmitters in TI's order."""
    recorder = validate(_Recorder, mimo, path, "Add the values that the recorder ran with to [mimo]")
    check_format({"rxChannelEn": recorder.channel.get("rxchannelen", 0xF)}, path)
    values = recorder.profile.model_dump(by_alias=True) | recorder.frame.model_dump(by_alias=True)
    return values | {"transmitters": [tx + 1 for tx in TI_SLOT_TX]}
