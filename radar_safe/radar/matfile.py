"""The numeric arrays in a MATLAB file, version 5 to 7.3."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from radar_safe.errors import RadarSafeError

MAX_MAT_BYTES = 2**31  # of arrays; they are read whole


def is_mat(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(6) == b"MATLAB"


def read_mat(path: Path, variables: tuple[str, ...] | None = None) -> dict[str, np.ndarray]:
    """Arrays by name, with MATLAB's order of axes; a struct's fields are named `struct.field`."""
    with path.open("rb") as file:
        read = _read_v73 if file.read(10) == b"MATLAB 7.3" else _read_v5
    try:
        return {name: array for name, array in read(path, variables) if array.dtype.kind in "iufc"}
    except RadarSafeError:
        raise
    except Exception as error:  # neither library keeps to a set of error types on damaged files
        cause = f"is a damaged or cut MATLAB file ({' '.join(str(error).split())[:100]})"
        raise RadarSafeError(path, cause, "Copy or save it again") from error


def _read_v5(path: Path, variables: tuple[str, ...] | None) -> Iterator[tuple[str, np.ndarray]]:
    from scipy.io import loadmat

    for name, value in loadmat(path, appendmat=False, variable_names=variables).items():
        if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
            yield from ((f"{name}.{field}", np.asarray(value[field].item())) for field in value.dtype.names)
        elif isinstance(value, np.ndarray):
            yield name, value


def _read_v73(path: Path, variables: tuple[str, ...] | None) -> Iterator[tuple[str, np.ndarray]]:
    import h5py

    def members(group: Any) -> list[Any]:
        return [group[name] for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]

    with h5py.File(path, "r") as file:
        top = [item for item in members(file) if item.name[1] != "#" and (not variables or item.name[1:] in variables)]
        items = [each for item in top for each in (members(item) if isinstance(item, h5py.Group) else [item])]
        arrays = [item for item in items if isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual)]
        _check_size(path, sum(item.nbytes for item in arrays))
        for item in arrays:
            value = np.asarray(item[()]).T
            yield item.name[1:].replace("/", "."), value["real"] + 1j * value["imag"] if value.dtype.names else value


def _check_size(path: Path, size: int) -> None:
    if size > MAX_MAT_BYTES:
        cause = f"claims {size / 2**30:.3g} GiB of arrays, over the limit of {MAX_MAT_BYTES >> 30} GiB"
        raise RadarSafeError(path, cause, "Save fewer frames in a file, or save them as .npy")
