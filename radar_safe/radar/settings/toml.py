"""Settings in TOML: typed by hand, or the Linux recorder's, restated under the same keys."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field

from radar_safe.radar.antennas import CHIP_RX, CHIPS, RECEIVERS, TRANSMITTERS
from radar_safe.radar.settings.model import TI_SLOT_TX, ArrayLayout, IncompleteSettingsError, Settings
from radar_safe.radar.settings.schedule import Chirp, Ramp, plan_slots
from radar_safe.radar.settings.steps import recorder_slope
from radar_safe.radar.settings.studio import COMPLEX_2X, check_format
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.schema import LOWER, Model, parse_toml, validate

VERSION = 3  # each version only adds keys and values to the one before
RAMP_SLACK = 1.02  # typed times are often rounded
WIDEST_SWEEP_GHZ = 5.5  # the cascade's chips cover 76 to 81 GHz
_LISTED = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
_Count = Annotated[int, Field(ge=0, lt=2**32)]
_ADD_TO_MIMO = "Add the values that the recorder ran with to [mimo]"
_Place = Annotated[int, Field(ge=0)]
_FORMAT_KEYS = {  # of the fork that takes its chirps from the file; the other recorders never read these
    "adcout": {"adcbits": "b2AdcBits", "adcoutfmt": "b2AdcOutFmt"},
    "datapath": {key.lower(): key for key in ("iqSwapSel", "chInterleave", "transferFmtPkt0", "transferFmtPkt1")},
}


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


class _Profile(Model):
    frequencyslope: float
    adcsamplingfrequency: float
    numadcsamples: int
    startfrequency: float
    idletime: float | None = None
    idletimes: list[float] = Field(default_factory=list)  # one for each profile
    adcstarttime: float
    rampendtime: float


class _Frame(Model):
    numloops: int
    frameperiodicity: float
    chirpstartidx: _Place = 0
    chirpendidx: _Place | None = None


class _Chirps(Model):
    profileidperchirp: list[_Place] = Field(default_factory=list)
    txantennatable: list[list[Annotated[int, Field(ge=-1, le=2)]]] = Field(default_factory=list)  # (chip, chirp)


class _Channel(Model):
    rxchannelen: Any = 0xF  # one mask for all chips, or one for each


class _Recorder(Model):
    """The `[mimo]` table that the Linux recorder `mmwave` and its forks are run with, in lower case."""

    profile: _Profile
    frame: _Frame
    chirp: _Chirps = Field(default_factory=_Chirps)
    channel: _Channel = Field(default_factory=_Channel)
    adcout: dict[str, Any] = Field(default_factory=dict)
    datapath: dict[str, Any] = Field(default_factory=dict)


def toml_settings(text: str, path: Path) -> Settings:
    remedy = "Write one `key = value` a line, with decimal points, straight quotes and no units"
    content = parse_toml(text, path, remedy)
    if str(version := content.pop("version", VERSION)).removesuffix(".0") not in map(str, range(1, VERSION + 1)):
        cause = f"has format version {version!r}, and this radar-safe reads up to version {VERSION}"
        raise RadarSafeError(path, cause, "Upgrade radar-safe")
    if "mimo" in content:  # the recorder ignores other tables, but keys of ours may be added to its file
        ours = {key: value for key, value in content.items() if key in _Typed.model_fields}
        content = _recorder_values(content["mimo"], path) | ours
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


def _recorder_values(mimo: object, path: Path) -> dict[str, Any]:
    """The recorder's `[mimo]` table, under the keys of typed settings."""
    recorder = validate(_Recorder, mimo, path, _ADD_TO_MIMO)
    profile, masks = recorder.profile, recorder.channel.rxchannelen
    for mask in masks if isinstance(masks, list) else [masks]:
        check_format({"rxChannelEn": mask}, path)
    transmitters: list[Any] = [tx + 1 for tx in TI_SLOT_TX]  # built into the recorders that take no table
    profiles = recorder.chirp.profileidperchirp
    if recorder.chirp.txantennatable:
        for table, keys in _FORMAT_KEYS.items():
            check_format({keys[key]: value for key, value in getattr(recorder, table).items() if key in keys}, path)
        last = recorder.frame.chirpendidx
        in_frame = slice(recorder.frame.chirpstartidx, None if last is None else last + 1)
        transmitters, profiles = (
            _recorder_transmitters(recorder.chirp.txantennatable, path)[in_frame],
            profiles[in_frame],
        )
    return {
        "slope_mhz_per_us": recorder_slope(profile.frequencyslope),
        "sample_rate_ksps": profile.adcsamplingfrequency,
        "samples": profile.numadcsamples,
        "loops": recorder.frame.numloops,
        "start_frequency_ghz": profile.startfrequency,
        "idle_us": _recorder_idle_us(profile, profiles, path),
        "adc_start_us": profile.adcstarttime,
        "ramp_end_us": profile.rampendtime,
        "frame_period_ms": recorder.frame.frameperiodicity,
        "transmitters": transmitters,
        "complex_2x": bool(recorder.chirp.txantennatable) and recorder.adcout.get("adcoutfmt") == COMPLEX_2X,
    }


def _recorder_transmitters(table: list[list[int]], path: Path) -> list[list[int]]:
    """Each chirp's transmitters, from 1. The table gives each chip's own, from 0, or -1 for none."""
    if len({len(row) for row in table}) > 1:
        raise RadarSafeError(path, "the rows of txAntennaTable differ in length", "Give each chip a value a chirp")
    chirps = zip(*table[:4], strict=True)
    return [[3 * chip + own + 1 for chip, own in enumerate(chirp) if own >= 0] for chirp in chirps]


def _recorder_idle_us(profile: _Profile, profiles: list[int], path: Path) -> float | list[float]:
    times = profile.idletimes or ([] if profile.idletime is None else [profile.idletime])
    if len(set(times)) == 1:
        return times[0]
    if not profiles or max(profiles) >= len(times):
        cause = "needs idleTime, or idleTimes with each chirp's profile in profileIdPerChirp"
        raise IncompleteSettingsError(path, cause, _ADD_TO_MIMO)
    return [times[number] for number in profiles]
