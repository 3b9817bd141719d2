"""Writing simulated frames as the folder that mmWave Studio leaves."""

import json
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from radar_safe.radar.antennas import CHIPS, RECEIVERS, TRANSMITTERS
from radar_safe.radar.formats.index import HEADER, RECORD
from radar_safe.radar.waveform import Waveform
from radar_safe.support.files import PathLike


def write_capture(
    folder: PathLike,
    waveform: Waveform,
    frames: Iterable[np.ndarray],
    noise_power: float,
    seed: int,
    start_s: float = 100.0,
) -> None:
    """Write `frames`, one frame period apart from `start_s` on the board's clock.

    A frame is in counts, and is (loop, 192, sample), or (192, sample) if all its loops are the same.
    Each loop gets noise of its own, such that `noise_power` is left in the mean over loops, and is rounded to 16 bits.
    """
    folder, rng, count = Path(folder), np.random.default_rng(seed), 0
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        files = [stack.enter_context((folder / f"{chip}_0000_data.bin").open("wb")) for chip in CHIPS]
        for frame in frames:
            slots = frame.reshape(-1, TRANSMITTERS, RECEIVERS, waveform.samples)[:, list(waveform.slot_tx)]
            for chip, file in enumerate(files):
                file.write(_digitise(slots[:, :, 4 * chip : 4 * chip + 4], waveform.loops, noise_power, rng).data)
            count += 1
    for chip, name in enumerate(CHIPS):
        (folder / f"{name}_0000_idx.bin").write_bytes(_index(chip, waveform, count, start_s))
    devices = [_device(chip, waveform, count) for chip in range(len(CHIPS))]
    content = {"configGenerator": {"createdBy": "radar-safe simulate"}, "mmWaveDevices": devices}
    (folder / "simulated.mmwave.json").write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8", newline="\n")


def _digitise(signals: np.ndarray, loops: int, noise_power: float, rng: np.random.Generator) -> np.ndarray:
    """One chip's (loop, slot, receiver, sample) as words (loop, slot, sample, receiver, I and Q)."""
    clean = np.stack([signals.real, signals.imag], axis=-1).swapaxes(2, 3).astype(np.float32, order="C")
    words = rng.standard_normal((loops, *clean.shape[1:]), dtype=np.float32)
    words *= np.float32(np.sqrt(noise_power * loops / 2))
    words += clean
    return np.rint(words, out=words).clip(-32768, 32767, out=words).astype("<i2")


def _index(chip: int, waveform: Waveform, frames: int, start_s: float) -> bytes:
    chirps, pitch = waveform.loops * len(waveform.slot_tx), 16 * waveform.samples
    records = np.zeros(frames, RECORD)
    records[:] = (b"id", 1, 256 * chip + 1, pitch // 2, chirps, pitch, 0, chirps * pitch, 0, 0)
    records["time_us"] = np.rint(1e6 * (start_s + np.arange(frames) * waveform.frame_period_s))
    records["offset"] = np.arange(frames) * chirps * pitch
    return np.array((b"bckt", 1, 0, frames, frames * chirps * pitch), HEADER).tobytes() + records.tobytes()


def _device(chip: int, waveform: Waveform, frames: int) -> dict[str, Any]:
    sampled_us = 1e6 * (waveform.adc_start_s + waveform.samples / waveform.sample_rate_hz)
    period_us = 1e6 * waveform.chirp_period_s
    ramp_us = min(sampled_us + 2, period_us)
    profile = {
        "profileId": 0,
        "startFreqConst_GHz": waveform.start_frequency_hz / 1e9,
        "idleTimeConst_usec": round(period_us - ramp_us, 6),
        "adcStartTimeConst_usec": round(waveform.adc_start_s * 1e6, 6),
        "rampEndTime_usec": round(ramp_us, 6),
        "freqSlopeConst_MHz_usec": waveform.slope_hz_per_s / 1e12,
        "numAdcSamples": waveform.samples,
        "digOutSampleRate": waveform.sample_rate_hz / 1e3,
        "hpfCornerFreq1": 0,
        "hpfCornerFreq2": 0,
        "rxGain_dB": "0x30",
    }
    chirps = [
        {"chirpStartIdx": slot, "chirpEndIdx": slot, "profileId": 0, "txEnable": hex((tx // 3 == chip) << tx % 3)}
        for slot, tx in enumerate(waveform.slot_tx)
    ]
    frame = {
        "chirpStartIdx": 0,
        "chirpEndIdx": len(chirps) - 1,
        "numLoops": waveform.loops,
        "numFrames": frames,
        "framePeriodicity_msec": round(waveform.frame_period_s * 1e3, 6),
    }
    return {
        "mmWaveDeviceId": chip,
        "rfConfig": {
            "waveformType": "legacyFrameChirp",
            "MIMOScheme": "TDM",
            "rlChanCfg_t": {"rxChannelEn": "0xF", "txChannelEn": "0x7", "cascading": 2 if chip else 1},
            "rlAdcOutCfg_t": {"fmt": {"b2AdcBits": 2, "b2AdcOutFmt": 1}},
            "rlProfiles": [{"rlProfileCfg_t": profile}],
            "rlChirps": [{"rlChirpCfg_t": chirp} for chirp in chirps],
            "rlFrameCfg_t": frame,
        },
        "rawDataCaptureConfig": {"rlDevDataFmtCfg_t": {"iqSwapSel": 0, "chInterleave": 0}},
    }
