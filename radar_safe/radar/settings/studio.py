"""mmWave Studio's `.mmwave.json`. The field names are TI's."""

import re
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field

from radar_safe.radar.antennas import CHIP_TX, CHIPS
from radar_safe.radar.settings.model import IncompleteSettingsError, Settings
from radar_safe.radar.settings.schedule import Chirp, Ramp, check_chirp_count, plan_slots, transmitters_on
from radar_safe.radar.settings.steps import exported_slope
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.schema import Model, validate

BY_HAND = "Export the settings from mmWave Studio again, or give the waveform in a TOML file with --settings"
_RECORDER = re.compile(r"mmwave\w?[ -]cli", re.IGNORECASE)  # how the Linux recorder's forks sign their JSON
COMPLEX_2X = 2  # of b2AdcOutFmt; the words are laid out as in complex 1x
_SHIFTED = "the phase shifters give the chirps a phase code, which is not undone: ranges hold, but there are no angles"
_Code = Annotated[int, BeforeValidator(lambda v: int(v, 0) if isinstance(v, str) else v), Field(ge=0, lt=2**32)]


class _Profile(Model):
    profileId: _Code = 0
    startFreqConst_GHz: float
    freqSlopeConst_MHz_usec: float
    digOutSampleRate: float  # ksps
    numAdcSamples: _Code
    idleTimeConst_usec: float
    adcStartTimeConst_usec: float
    rampEndTime_usec: float


class _Chirp(Model):
    chirpStartIdx: _Code
    chirpEndIdx: _Code
    profileId: _Code = 0
    txEnable: _Code
    startFreqVar_MHz: float = 0
    freqSlopeVar_KHz_usec: float = 0
    idleTimeVar_usec: float = 0
    adcStartTimeVar_usec: float = 0


class _PhaseCode(Model):
    """An entry of `rlBpmChirps` or of `rlRfPhaseShiftCfgs`."""

    chirpStartIdx: _Code
    chirpEndIdx: _Code
    constBpmVal: _Code = 0  # two bits for each transmitter; the higher one inverts it while it is on
    tx0PhaseShift: float = 0
    tx1PhaseShift: float = 0
    tx2PhaseShift: float = 0


class _FrameConfig(Model):
    chirpStartIdx: _Code
    chirpEndIdx: _Code
    numLoops: _Code
    numFrames: _Code = 0
    framePeriodicity_msec: float


class _Format(Model):
    """The layout of the data files is known only for these defaults. A description says what any other value means."""

    waveformType: str = Field("legacyFrameChirp", description="advanced frames or a continuous wave")
    rxChannelEn: _Code = Field(0xF, description="fewer than four receivers on a chip")
    b2AdcBits: _Code = Field(2, description="12-bit or 14-bit samples")
    b2AdcOutFmt: _Code = Field(1, description="real or pseudo-real samples")
    iqSwapSel: _Code = Field(0, description="Q before I")
    chInterleave: _Code = Field(0, description="receivers that are not interleaved")
    transferFmtPkt0: _Code = Field(1, description="chirp parameters or quality data among the samples")
    transferFmtPkt1: _Code = Field(0, description="a second packet of data")


_SAME_LAYOUT = {"waveformType": "singleframechirp", "b2AdcOutFmt": str(COMPLEX_2X)}  # as with the default


class _Device(Model):
    mmWaveDeviceId: Annotated[int, Field(ge=0, le=3)]
    rlProfiles: Annotated[list[_Profile], Field(min_length=1)]
    rlChirps: Annotated[list[_Chirp], Field(min_length=1)]
    rlFrameCfg_t: _FrameConfig
    rlBpmChirps: list[_PhaseCode] = Field(default_factory=list)
    rlRfPhaseShiftCfgs: list[_PhaseCode] = Field(default_factory=list)
    b2AdcOutFmt: _Code = 1


_Entry = TypeVar("_Entry", _Chirp, _PhaseCode)


def studio_settings(content: dict[str, Any], path: Path, on_cascade: bool = False, doubt: str = "") -> Settings:
    """`on_cascade` allows one chip that runs alone. A `doubt` says why the transmitters are not certain."""
    devices = _devices(content, path, on_cascade)
    frame = devices[0].rlFrameCfg_t  # the master triggers the other chips, so their frame periods do not count
    check_chirp_count(frame.chirpEndIdx - frame.chirpStartIdx + 1, path)
    ramps: set[Ramp] = set()
    chirps: list[Chirp] = []
    shifts: set[float] = set()
    for number in range(frame.chirpStartIdx, frame.chirpEndIdx + 1):
        own = {device.mmWaveDeviceId: _chirp(device, number, path) for device in devices}
        ramps |= {_ramp(*own[device.mmWaveDeviceId], device.b2AdcOutFmt) for device in devices}
        transmitters = transmitters_on({chip: chirp.txEnable for chip, (_, chirp) in own.items()})
        inverted, shift = _phase_code(devices, number, transmitters)
        shifts |= {shift} if len(transmitters) == 1 else set()
        timed = {
            Chirp(transmitters, profile.idleTimeConst_usec + chirp.idleTimeVar_usec, profile.rampEndTime_usec, inverted)
            for profile, chirp in own.values()
        }
        if len(timed) > 1:
            raise _mixed_chirps_error(path)
        chirps += timed
    if len(ramps) > 1 or any(device.rlFrameCfg_t.numLoops != frame.numLoops for device in devices):
        raise _mixed_chirps_error(path)
    ramp = ramps.pop()
    if _RECORDER.search(str(_flatten(content.get("configGenerator")).get("createdBy"))):
        ramp = ramp._replace(slope_hz_per_s=exported_slope(ramp.slope_hz_per_s / 1e12) * 1e12)
    doubt = _SHIFTED if len(shifts) > 1 else doubt
    period_s = frame.framePeriodicity_msec / 1e3
    waveform, schedule = plan_slots(ramp, chirps, frame.numLoops, period_s, path, named=not doubt)
    chips = tuple(device.mmWaveDeviceId for device in devices)
    return Settings(path, waveform, schedule, chips, frame.numFrames, doubt=doubt)


def _devices(content: dict[str, Any], path: Path, on_cascade: bool) -> list[_Device]:
    entries = content.get("mmWaveDevices")
    if not isinstance(entries, list) or not entries:
        raise RadarSafeError(path, "lists no mmWaveDevices, so it is not a .mmwave.json settings file", BY_HAND)
    flat = [_flatten(entry) for entry in entries]
    if len(flat) == 1 and str(flat[0].get("cascading")).lower() in ("0", "0x0") and not on_cascade:
        raise single_chip_error(path)
    for entry in flat:
        check_format(entry, path)
    try:
        devices = [validate(_Device, entry, path, BY_HAND) for entry in flat]
    except RadarSafeError as error:
        raise IncompleteSettingsError(path, error.cause, error.remedy) from error
    if len({device.mmWaveDeviceId for device in devices}) < len(devices):
        raise RadarSafeError(path, "lists one mmWaveDeviceId twice", BY_HAND)
    return sorted(devices, key=lambda device: device.mmWaveDeviceId)


def _flatten(entry: object, depth: int = 0) -> dict[str, Any]:
    """One device's keys without TI's nesting, which carries no meaning."""
    flat: dict[str, Any] = {}
    if isinstance(entry, dict) and depth < 6:
        for key, value in entry.items():
            if key in ("rlProfiles", "rlChirps", "rlBpmChirps", "rlRfPhaseShiftCfgs") and isinstance(value, list):
                flat[key] = [_flatten(item, depth + 1) for item in value]
            elif isinstance(value, dict) and key != "rlFrameCfg_t":
                flat = _flatten(value, depth + 1) | flat
            else:
                flat[key] = value
    return flat


def check_format(values: dict[str, Any], path: Path) -> None:
    """Refuse by name each setting under which the samples would be stored in another layout."""
    found = validate(_Format, values, path, BY_HAND).model_dump()
    for key, field in _Format.model_fields.items():
        if str(found[key]).strip().lower() not in (str(field.default).lower(), _SAME_LAYOUT.get(key)):
            cause = f"{key} is {found[key]!r}, which means {field.description}; such captures cannot be read"
            typed = ", or give --settings a TOML file with `swap_iq = true`" if key == "iqSwapSel" else ""
            raise RadarSafeError(path, cause, f"Record again with {key} = {field.default}{typed}")


def single_chip_error(path: Path) -> RadarSafeError:
    cause = "is from a single-chip radar (such as one with a DCA1000), not from the MMWCAS cascade"
    return RadarSafeError(path, cause, "Give a cascade capture; estimate_tones takes any radar's samples in Python")


def _mixed_chirps_error(path: Path) -> RadarSafeError:
    cause = "its chips or chirps disagree about the waveform"
    return RadarSafeError(path, cause, "Record with one frame configuration, and chirps that differ only in idle time")


def _chirp(device: _Device, number: int, path: Path) -> tuple[_Profile, _Chirp]:
    chirp = _in_force(device.rlChirps, number)
    if chirp is None:
        raise RadarSafeError(path, f"does not define chirp {number} for {CHIPS[device.mmWaveDeviceId]}", BY_HAND)
    profile = next((each for each in reversed(device.rlProfiles) if each.profileId == chirp.profileId), None)
    if profile is None:
        raise RadarSafeError(path, f"does not define profile {chirp.profileId}", BY_HAND)
    return profile, chirp


def _in_force(entries: list[_Entry], number: int) -> _Entry | None:
    """On the chip, a later definition of a chirp replaces an earlier one."""
    return next((each for each in reversed(entries) if each.chirpStartIdx <= number <= each.chirpEndIdx), None)


def _phase_code(devices: list[_Device], number: int, transmitters: tuple[int, ...]) -> tuple[bool, float]:
    """Whether a chirp of one transmitter is inverted, and the setting of that transmitter's phase shifter."""
    if len(transmitters) != 1:
        return False, 0
    chip, own = divmod(transmitters[0], CHIP_TX)
    device = next(device for device in devices if device.mmWaveDeviceId == chip)
    binary, shifted = _in_force(device.rlBpmChirps, number), _in_force(device.rlRfPhaseShiftCfgs, number)
    return bool(binary and binary.constBpmVal >> 2 * own + 1 & 1), getattr(shifted, f"tx{own}PhaseShift", 0)


def _ramp(profile: _Profile, chirp: _Chirp, adc_format: int) -> Ramp:
    return Ramp(
        slope_hz_per_s=profile.freqSlopeConst_MHz_usec * 1e12 + chirp.freqSlopeVar_KHz_usec * 1e9,
        sample_rate_hz=profile.digOutSampleRate * 1e3,
        samples=profile.numAdcSamples,
        start_frequency_hz=profile.startFreqConst_GHz * 1e9 + chirp.startFreqVar_MHz * 1e6,
        adc_start_s=(profile.adcStartTimeConst_usec + chirp.adcStartTimeVar_usec) / 1e6,
        complex_2x=adc_format == COMPLEX_2X,
    )
