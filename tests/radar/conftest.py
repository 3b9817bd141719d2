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

from radar_safe import RadarSafeError

CHIPS = ("master", "slave1", "slave2", "slave3")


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
