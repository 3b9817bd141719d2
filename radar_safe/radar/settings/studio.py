"""mmWave Studio's `.mmwave.json`. The field names are TI's."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from radar_safe.radar.antennas import CHIPS, TRANSMITTERS
from radar_safe.radar.settings.model import Settings
from radar_safe.radar.waveform import Waveform
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.schema import Model, validate

BY_HAND = "Export the settings from mmWave Studio again, or give the waveform in a TOML file with --settings"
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
    adcStartTimeVar_usec: float = 0


class _FrameConfig(Model):
    chirpStartIdx: _Code
    chirpEndIdx: _Code
    numLoops: _Code
    numFrames: _Code = 0
    framePeriodicity_msec: float


class _Format(Model):
    """The only values for which the layout of the data files is known."""

    waveformType: str = "legacyFrameChirp"
    rxChannelEn: _Code = 0xF
    b2AdcBits: _Code = 2
    b2AdcOutFmt: _Code = 1
    iqSwapSel: _Code = 0
    chInterleave: _Code = 0
    transferFmtPkt0: _Code = 1
    transferFmtPkt1: _Code = 0


_OTHER_FORMAT = {
    "waveformType": "advanced frames or a continuous wave",
    "rxChannelEn": "fewer than four receivers on a chip",
    "b2AdcBits": "12-bit or 14-bit samples",
    "b2AdcOutFmt": "samples other than plain complex ones",
    "iqSwapSel": "Q before I",
    "chInterleave": "receivers that are not interleaved",
    "transferFmtPkt0": "chirp parameters or quality data among the samples",
    "transferFmtPkt1": "a second packet of data",
}


class _Device(Model):
    mmWaveDeviceId: Annotated[int, Field(ge=0, le=3)]
    cascading: _Code = 1
    rlProfiles: Annotated[list[_Profile], Field(min_length=1)]
    rlChirps: Annotated[list[_Chirp], Field(min_length=1)]
    rlFrameCfg_t: _FrameConfig


def studio_settings(content: dict[str, Any], path: Path) -> Settings:
    entries = content.get("mmWaveDevices")
    if not isinstance(entries, list) or not entries:
        raise RadarSafeError(path, "lists no mmWaveDevices, so it is not a .mmwave.json settings file", BY_HAND)
    flat = [_flatten(entry) for entry in entries]
    if len(flat) == 1 and flat[0].get("cascading") in (0, "0", "0x0"):
        raise single_chip_error(path)
    for entry in flat:
        check_format(entry, path)
    devices = sorted((validate(_Device, entry, path, BY_HAND) for entry in flat), key=lambda d: d.mmWaveDeviceId)
    chips = tuple(device.mmWaveDeviceId for device in devices)
    if len(set(chips)) < len(chips):
        raise RadarSafeError(path, "lists one mmWaveDeviceId twice", BY_HAND)
    frame = devices[0].rlFrameCfg_t
    slots = range(frame.chirpStartIdx, frame.chirpEndIdx + 1)
    if not 1 <= len(slots) <= TRANSMITTERS:
        cause = f"has {len(slots)} chirps in a loop, where time-division MIMO has 1 to {TRANSMITTERS}"
        raise RadarSafeError(path, cause, "Record with one chirp for each transmitter in use")
    chirps = [[_chirp(device, slot, path) for slot in slots] for device in devices]
    masks = {chip: [chirp.txEnable for chirp in row] for chip, row in zip(chips, chirps, strict=True)}
    slot_tx = slot_transmitters(masks, path)
    waveforms = {_waveform(d, c, slot_tx, path) for d, row in zip(devices, chirps, strict=True) for c in row}
    # The master triggers the other chips, so their own frame periods do not count.
    waveforms = {replace(each, frame_period_s=frame.framePeriodicity_msec / 1e3) for each in waveforms}
    if len(waveforms) > 1:
        raise mixed_chirps_error(path)
    return Settings(path, waveforms.pop(), chips, frame.numFrames)


def _flatten(entry: object, depth: int = 0) -> dict[str, Any]:
    """One device's keys without TI's nesting, which carries no meaning."""
    flat: dict[str, Any] = {}
    if isinstance(entry, dict) and depth < 6:
        for key, value in entry.items():
            if key in ("rlProfiles", "rlChirps") and isinstance(value, list):
                flat[key] = [_flatten(item, depth + 1) for item in value]
            elif isinstance(value, dict) and key != "rlFrameCfg_t":
                flat = _flatten(value, depth + 1) | flat
            else:
                flat[key] = value
    return flat


def check_format(values: dict[str, Any], path: Path) -> None:
    """Refuse by name each setting under which the samples would be stored in another layout."""
    found = validate(_Format, values, path, BY_HAND).model_dump()
    for key, wanted in _Format().model_dump().items():
        if found[key] not in (wanted, "singleFrameChirp"):
            cause = f"{key} is {found[key]!r}, which means {_OTHER_FORMAT[key]}; such captures cannot be read"
            raise RadarSafeError(path, cause, f"Record again with {key} = {wanted}")


def single_chip_error(path: Path) -> RadarSafeError:
    cause = "is from a single-chip radar (such as one with a DCA1000), not from the MMWCAS cascade"
    return RadarSafeError(path, cause, "Give a cascade capture; estimate_tones takes any radar's samples in Python")


def mixed_chirps_error(path: Path) -> RadarSafeError:
    cause = "its chips or chirps disagree about the waveform"
    return RadarSafeError(path, cause, "Record with one profile and one frame configuration for all")


def slot_transmitters(masks: dict[int, list[int]], path: Path) -> tuple[int, ...]:
    """Each slot's transmitter, from each chip's transmit-enable bits in each slot."""
    order = []
    for slot, row in enumerate(zip(*masks.values(), strict=True)):
        on = [3 * chip + bit for chip, mask in zip(masks, row, strict=True) for bit in range(3) if mask >> bit & 1]
        if len(on) != 1:
            cause = f"chirp {slot} of the loop has {len(on)} transmitters on, so it is not time-division MIMO"
            raise RadarSafeError(
                path, cause, "Check that all chips are listed, and record with one transmitter a chirp"
            )
        order += on
    return tuple(order)


def _chirp(device: _Device, slot: int, path: Path) -> _Chirp:
    for chirp in reversed(device.rlChirps):  # on the chip, a later definition replaces an earlier one
        if chirp.chirpStartIdx <= slot <= chirp.chirpEndIdx:
            return chirp
    raise RadarSafeError(path, f"does not define chirp {slot} for {CHIPS[device.mmWaveDeviceId]}", BY_HAND)


def _waveform(device: _Device, chirp: _Chirp, slot_tx: tuple[int, ...], path: Path) -> Waveform:
    profile = {profile.profileId: profile for profile in device.rlProfiles}.get(chirp.profileId)
    if profile is None:
        raise RadarSafeError(path, f"does not define profile {chirp.profileId}", BY_HAND)
    return Waveform(
        slope_hz_per_s=profile.freqSlopeConst_MHz_usec * 1e12 + chirp.freqSlopeVar_KHz_usec * 1e9,
        sample_rate_hz=profile.digOutSampleRate * 1e3,
        samples=profile.numAdcSamples,
        loops=device.rlFrameCfg_t.numLoops,
        slot_tx=slot_tx,
        start_frequency_hz=profile.startFreqConst_GHz * 1e9 + chirp.startFreqVar_MHz * 1e6,
        adc_start_s=(profile.adcStartTimeConst_usec + chirp.adcStartTimeVar_usec) / 1e6,
        chirp_period_s=(profile.idleTimeConst_usec + profile.rampEndTime_usec) / 1e6,
        frame_period_s=device.rlFrameCfg_t.framePeriodicity_msec / 1e3,
    )
