"""The TOML that the Linux recorder `mmwave` and its forks are run with. Keys arrive in lower case."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from radar_safe.radar.settings.model import TI_SLOT_TX, IncompleteSettingsError
from radar_safe.radar.settings.steps import recorder_slope
from radar_safe.radar.settings.studio import COMPLEX_2X, check_format
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.schema import Model, validate

_REMEDY = "Add the values that the recorder ran with to [mimo]"
_Place = Annotated[int, Field(ge=0)]
_FORMAT_KEYS = {  # of the fork that takes its chirps from the file; the other recorders never read these
    "adcout": {"adcbits": "b2AdcBits", "adcoutfmt": "b2AdcOutFmt"},
    "datapath": {key.lower(): key for key in ("iqSwapSel", "chInterleave", "transferFmtPkt0", "transferFmtPkt1")},
}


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
    profile: _Profile
    frame: _Frame
    chirp: _Chirps = Field(default_factory=_Chirps)
    channel: _Channel = Field(default_factory=_Channel)
    adcout: dict[str, Any] = Field(default_factory=dict)
    datapath: dict[str, Any] = Field(default_factory=dict)


def recorder_values(mimo: object, path: Path) -> dict[str, Any]:
    """The recorder's `[mimo]` table, under the keys of typed settings."""
    recorder = validate(_Recorder, mimo, path, _REMEDY)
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
        transmitters, profiles = _transmitters(recorder.chirp.txantennatable, path)[in_frame], profiles[in_frame]
    return {
        "slope_mhz_per_us": recorder_slope(profile.frequencyslope),
        "sample_rate_ksps": profile.adcsamplingfrequency,
        "samples": profile.numadcsamples,
        "loops": recorder.frame.numloops,
        "start_frequency_ghz": profile.startfrequency,
        "idle_us": _idle_us(profile, profiles, path),
        "adc_start_us": profile.adcstarttime,
        "ramp_end_us": profile.rampendtime,
        "frame_period_ms": recorder.frame.frameperiodicity,
        "transmitters": transmitters,
        "complex_2x": bool(recorder.chirp.txantennatable) and recorder.adcout.get("adcoutfmt") == COMPLEX_2X,
    }


def _transmitters(table: list[list[int]], path: Path) -> list[list[int]]:
    """Each chirp's transmitters, from 1. The table gives each chip's own, from 0, or -1 for none."""
    if len({len(row) for row in table}) > 1:
        raise RadarSafeError(path, "the rows of txAntennaTable differ in length", "Give each chip a value a chirp")
    chirps = zip(*table[:4], strict=True)
    return [[3 * chip + own + 1 for chip, own in enumerate(chirp) if own >= 0] for chirp in chirps]


def _idle_us(profile: _Profile, profiles: list[int], path: Path) -> float | list[float]:
    times = profile.idletimes or ([] if profile.idletime is None else [profile.idletime])
    if len(set(times)) == 1:
        return times[0]
    if not profiles or max(profiles) >= len(times):
        cause = "needs idleTime, or idleTimes with each chirp's profile in profileIdPerChirp"
        raise IncompleteSettingsError(path, cause, _REMEDY)
    return [times[number] for number in profiles]
