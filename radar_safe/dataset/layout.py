"""Writing the HDF5 layout that docs/datasets.md describes. `file.py` and `scenario.py` read it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import ArrayLike

from radar_safe.support.files import atomic_output

FORMAT = "radar-safe dataset"
FORMAT_VERSION = 3
TRUTHS = PEOPLE, TARGETS, SURFACES = ("people", "targets", "surfaces")
PADDED_SAMPLES = 300  # the paper's N; longer chirps are stored whole
_MEASURES = ("range_m", "beat_hz", "x_m", "y_m", "z_m", "confidence", "velocity_m_per_s", "speed_m_per_s")
LABEL = np.dtype([("frame", "<i8"), *((name, "<f8") for name in (*_MEASURES, "corrected", "target"))])
METADATA_CACHE_BYTES = 2**20
# Fletcher's checksum accepts a chunk that was overwritten with zeros, but gzip refuses it. So both are used.
CHECKED = {"shuffle": True, "compression": "gzip", "compression_opts": 1, "fletcher32": True}


@contextmanager
def writing(path: Path) -> Iterator[h5py.File]:
    """A new HDF5 file that takes its name only when complete."""
    # With its own file driver, HDF5 crashes the process when the disk fills. Through a Python file it raises OSError,
    # provided that no chunk waits in a cache to be written on closing.
    with atomic_output(path) as partial, partial.open("w+b") as raw:
        # The 1.10 format has checksums on all its tables. But its file header has a mark for "open for writing", with
        # which a notebook that dies would lock h5py out of the file; so the header is that of 1.8.
        h5py.File(raw, "w", libver=("v108", "v108")).close()
        with h5py.File(raw, "r+", libver=("v110", "v110"), rdcc_nbytes=0) as file:
            limit_cache(file)
            yield file


def limit_cache(file: h5py.File) -> None:
    """Stop HDF5's cache of group headers from growing with the number of scenarios."""
    cache = file.id.get_mdc_config()
    cache.set_initial_size = True
    cache.min_size = cache.initial_size = cache.max_size = METADATA_CACHE_BYTES
    file.id.set_mdc_config(cache)


def write_array(group: h5py.Group, name: str, values: np.ndarray) -> h5py.Dataset:
    return group.create_dataset(name, data=values, **(CHECKED if values.size else {}))


def write_texts(group: h5py.Group, name: str, texts: ArrayLike) -> None:
    """An array of texts. They are padded to one length, as HDF5 keeps no checksum of strings of varying length."""
    encoded = np.char.encode(np.vectorize(storable, [str])(np.array(texts, object)), "utf-8")
    write_array(group, name, encoded.astype(h5py.string_dtype(length=max(encoded.itemsize, 1))))


def storable(text: object) -> str:
    """Text that HDF5 accepts: file names can hold bytes that are not UTF-8, and a spreadsheet's cell a NUL."""
    return str(text).encode(errors="replace").decode().replace("\0", "?")
