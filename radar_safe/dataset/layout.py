"""Writing the HDF5 layout that docs/datasets.md describes. `file.py` reads it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

import h5py
import numpy as np

from radar_safe.radar.antennas import RECEIVERS
from radar_safe.radar.capture import Capture
from radar_safe.support.files import atomic_output

FORMAT = "radar-safe dataset"
FORMAT_VERSION = 1
PADDED_SAMPLES = 300  # the paper's N; longer chirps are stored whole
LABEL = np.dtype([("frame", "<i8"), *((name, "<f8") for name in ("range_m", "beat_hz", "x_m", "y_m", "z_m"))])
METADATA_CACHE_BYTES = 2**20


@contextmanager
def writing(path: Path) -> Iterator[h5py.File]:
    """A new HDF5 file that takes its name only when complete."""
    # With its own file driver, HDF5 crashes the process when the disk fills. Through a Python file it raises OSError.
    with atomic_output(path) as partial, partial.open("w+b") as raw, h5py.File(raw, "w") as file:
        limit_cache(file)
        yield file


def limit_cache(file: h5py.File) -> None:
    """Stop HDF5's cache of group headers from growing with the number of scenarios."""
    cache = file.id.get_mdc_config()
    cache.set_initial_size = True
    cache.min_size = cache.initial_size = cache.max_size = METADATA_CACHE_BYTES
    file.id.set_mdc_config(cache)


def write_frames(group: h5py.Group, capture: Capture, indices: Sequence[int]) -> None:
    """Store the capture's waveform and the zero-Doppler signals of some frames, one in memory at a time."""
    (tx, rx), length = capture.channels, capture.waveform.samples
    signals = group.create_dataset("signals", (len(indices), len(tx), max(length, PADDED_SAMPLES)), "<c8")
    signals.attrs["length"] = length
    for row, index in enumerate(indices):
        frame, padded = capture.frame(index), np.zeros(signals.shape[1:], np.complex64)  # dead channels stay zero
        padded[np.isin(RECEIVERS * tx + rx, RECEIVERS * frame.tx + frame.rx), :length] = frame.samples
        signals[row] = padded
    group["tx"], group["rx"] = tx.astype("<i2"), rx.astype("<i2")
    group["frame"] = np.asarray(indices, "<i8")
    group["time_s"] = np.asarray(capture.time_s, "<f8")[list(indices)]
    group.create_group("waveform").attrs.update(asdict(capture.waveform))
    group.attrs["radar_file"] = storable(capture.path)


def storable(text: object) -> str:
    """Text that HDF5 accepts: file names can hold bytes that are not UTF-8, and a spreadsheet's cell a NUL."""
    return str(text).encode(errors="replace").decode().replace("\0", "?")
