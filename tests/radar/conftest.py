"""A capture writer that shares no code with the product, and places each word by the format's offset formula."""

import json
import struct
import subprocess
import sys
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from radar_safe import RadarSafeError, range_capture

CHIPS = ("master", "slave1", "slave2", "slave3")
TI_CHIRPS = [[tx] for tx in range(12, 0, -1)]
LIGHT_M_PER_S = 299_792_458.0


@dataclass
class Recorded:
    folder: Path
    truth: np.ndarray  # (frame, loop, tx, rx, sample) on a full board
    frame_bytes: int

    def mean(self, index):
        return self.truth[index].mean(axis=0).reshape(192, -1)

    def edit_settings(self, edit):
        path = self.folder / "run.mmwave.json"
        content = json.loads(path.read_text())
        edit(content["mmWaveDevices"])
        path.write_text(json.dumps(content))

    def remove(self, pattern):
        for path in self.folder.glob(pattern):
            path.unlink()


def _record(folder, *, frames=3, loops=3, samples=32, order=range(11, -1, -1), chips=range(4), **options):
    """Options: `number` of the files, `times_us` of the frames, and `edit(truth)` before writing."""
    folder.mkdir(parents=True, exist_ok=True)
    number = options.get("number", 0)
    times_us = options.get("times_us", [7_000_000 + 100_000 * k for k in range(frames)])
    words = np.random.default_rng(number).integers(-3000, 3000, (2, len(times_us), loops, 12, 16, samples))
    truth = words[0] + 1j * words[1]
    options.get("edit", lambda _: None)(truth)
    slots, size, devices = len(order), loops * len(order) * samples * 16, []
    frame, loop, slot, sample, lane = np.indices((len(truth), loops, slots, samples, 4))
    offset = frame * size + (((loop * slots + slot) * samples + sample) * 4 + lane) * 4
    for chip in chips:
        values = truth[frame, loop, np.array(order)[slot], 4 * chip + lane, sample]
        data = np.zeros(len(truth) * size // 2, "<i2")
        data[offset // 2], data[offset // 2 + 1] = values.real, values.imag
        data.tofile(folder / f"{CHIPS[chip]}_{number:04d}_data.bin")
        index = struct.pack("<4sIIIQ", b"bckt", 1, 0, len(truth), data.nbytes)
        for k, time_us in enumerate(times_us):
            index += struct.pack("<2sHIHH", b"id", 1, 256 * chip + 1, 8 * samples, loops * slots)
            index += struct.pack("<5IQQ", 16 * samples, 0, 0, 0, size, time_us, k * size)
        (folder / f"{CHIPS[chip]}_{number:04d}_idx.bin").write_bytes(index)
        devices.append(_device(chip, order, loops, samples, frames))
    (folder / "run.mmwave.json").write_text(json.dumps({"mmWaveDevices": devices}, indent=1))
    return Recorded(folder, truth, size)


def _device(chip, order, loops, samples, frames):
    profile = {"startFreqConst_GHz": 77, "freqSlopeConst_MHz_usec": 15.015, "digOutSampleRate": 8000.0}
    profile |= {"numAdcSamples": samples, "idleTimeConst_usec": 5, "adcStartTimeConst_usec": 6, "rampEndTime_usec": 40}
    masks = [hex(1 << tx - 3 * chip) if 0 <= tx - 3 * chip < 3 else "0x0" for tx in order]
    frame = {"chirpStartIdx": 0, "chirpEndIdx": len(order) - 1, "numLoops": loops, "numFrames": frames}
    config = {
        "rlProfiles": [{"rlProfileCfg_t": profile}],
        "rlChirps": [
            {"rlChirpCfg_t": {"chirpStartIdx": k, "chirpEndIdx": k, "txEnable": m}} for k, m in enumerate(masks)
        ],
        "rlFrameCfg_t": frame | {"framePeriodicity_msec": 100},
    }
    return {"mmWaveDeviceId": chip, "rfConfig": config}


@pytest.fixture
def record(tmp_path):
    return lambda name="capture", **options: _record(tmp_path / name, **options)


@pytest.fixture(scope="session")
def toml():
    """The waveform that `record` uses, as typed by hand."""
    return (Path(__file__).parent / "samples" / "settings_v1.toml").read_text()


@pytest.fixture(scope="session")
def real(shared):
    return shared / "data" / "radar"


@pytest.fixture(scope="session")
def scene(shared, real, tmp_path_factory):
    """A real scene as a capture folder, written by a third party's packer."""
    root = tmp_path_factory.mktemp("scenes")

    def pack(name):
        if not (root / name).exists():
            script = shared / "tools" / "pack_capture.py"
            subprocess.run([sys.executable, script, real / "scenes" / f"{name}.mat", root / name], check=True)
        return root / name

    return pack


@pytest.fixture(scope="session")
def survives():
    """Check that `read()` works, or raises our own error, on seeded cut and altered copies of a file."""

    def check(path, read, trials=60, span=None):
        whole, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
        for trial in range(trials):
            damaged = bytearray(whole)
            places = rng.integers(min(span or len(whole), len(whole)), size=rng.integers(1, 4))
            for place in places:
                damaged[place] = rng.choice([0, 255, *b"-9e.", rng.integers(256)])
            path.write_bytes(damaged if trial % 4 else whole[: places[0]])
            refused += 1
            with warnings.catch_warnings(action="ignore"), suppress(RadarSafeError):
                read()
                refused -= 1
        path.write_bytes(whole)
        assert refused, "the damage never reached the parser"

    return check


@pytest.fixture
def shoot(tmp_path):
    """Record point targets (metres, degrees to the left, counts) from plain geometry, with any chirps.

    `chirps` lists the transmitters, from 1, that are on in each. `delay_s` (tx, rx) is the board's own.
    """
    half_wave_m = LIGHT_M_PER_S / 76.8e9 / 2
    tx_m = (np.array([[11, 10, 9, 32, 28, 24, 20, 16, 12, 8, 4, 0], [6, 4, 1] + [0] * 9]).T - [16, 0]) * half_wave_m
    rx_m = (np.r_[11:15, 50:54, 46:50, 0:4] - 26.5) * half_wave_m

    def record(name, targets, chirps=TI_CHIRPS, *, slope=78.986, ghz=77.0, delay_s=0.0):
        hz = ghz * 1e9 + slope * 1e12 * (6e-6 + np.arange(256) / 8e6)
        pairs = np.zeros((12, 16, 256), complex)
        for metres, degrees, counts in targets:
            ahead, left = metres * np.cos(np.radians(degrees)), metres * np.sin(np.radians(degrees))
            out_m = np.sqrt(ahead**2 + (left - tx_m[:, 0]) ** 2 + tx_m[:, 1] ** 2)
            travel_s = (out_m[:, None] + np.hypot(ahead, left - rx_m)) / LIGHT_M_PER_S + delay_s
            pairs += counts * np.exp(2j * np.pi * travel_s[..., None] * hz)
        samples = np.array([pairs[np.array(on, int) - 1].sum(axis=0) for on in chirps])  # (chirp, rx, sample)
        samples += np.random.default_rng(0).normal(0, 10, (*samples.shape, 2)) @ [1, 1j]
        folder = tmp_path / name
        folder.mkdir()
        for chip, chip_name in enumerate(CHIPS):
            own = samples[:, 4 * chip : 4 * chip + 4].swapaxes(1, 2)
            np.stack([own.real, own.imag], axis=-1).round().astype("<i2").tofile(folder / f"{chip_name}_0000_data.bin")
            index = struct.pack("<4sIIIQ2sHIHH", b"bckt", 1, 0, 1, 0, b"id", 1, 1, 2048, len(chirps))
            index += struct.pack("<5IQQ", 4096, 0, 0, 0, 4 * own.size, 7_000_000, 0)
            (folder / f"{chip_name}_0000_idx.bin").write_bytes(index)
        devices = [_device(chip, range(len(chirps)), 1, 256, 1) for chip in range(4)]
        for chip, device in enumerate(devices):
            profile = device["rfConfig"]["rlProfiles"][0]["rlProfileCfg_t"]
            profile.update(startFreqConst_GHz=ghz, freqSlopeConst_MHz_usec=slope)
            for chirp, on in zip(device["rfConfig"]["rlChirps"], chirps, strict=True):
                chirp["rlChirpCfg_t"]["txEnable"] = hex(sum(1 << (tx - 1) % 3 for tx in on if (tx - 1) // 3 == chip))
        (folder / "run.mmwave.json").write_text(json.dumps({"mmWaveDevices": devices}))
        return Recorded(folder, samples, 4 * own.size)

    return record


@pytest.fixture(scope="session")
def strongest():
    """The range and azimuth of a capture's strongest echo."""

    def find(capture, **options):
        row = range_capture(capture, method="fft-cfar", **options).nlargest(1, "power_db").iloc[0]
        return row.range_m, row.azimuth_deg

    return find
