"""Files of bare numbers: KITTI's bin and NumPy's npy. No header names their columns, so the values must."""

from pathlib import Path

import numpy as np

from radar_safe.lidar.formats.clouds import MIN_BEAM_FIT, Cloud, beam_fit, find_xyz, looks_like_scan
from radar_safe.lidar.formats.point_files import AGAIN, named_cloud, read_whole
from radar_safe.lidar.scan import check_count, is_return, sectors
from radar_safe.support.errors import RadarSafeError, UnknownFormatError

NPY_MAGIC = b"\x93NUMPY"
_KITTI_LAYOUTS = [np.dtype(("<f4", 4)), np.dtype(("<f4", 5))]  # x, y, z, intensity, and perhaps a ring
_LAYOUTS = [np.dtype((number, width)) for number in ("<f4", "<f8") for width in range(3, 9)]
_SAMPLE_BYTES = 800_000
_SAMPLE_STRIDE = 11  # a prime, so that it keeps step with neither the beams nor a wrong width
_MAX_COLUMNS = 16
_AS_WELL = 0.8  # of the best beam fit
_SECTORS, _SAME_SECTORS = 12, 0.75  # colours and intensities are positive, so as points they fill only a quarter
_FORMATS = "Give pcap, pcapng, bare packets, a ROS bag, or PCD, PLY, KITTI bin, npy, CSV or x y z text in metres"


def read_kitti(path: Path) -> Cloud:
    raw = read_whole(path)
    fitting = _layouts(raw[:_SAMPLE_BYTES])
    for layout in fitting:
        if len(raw) % layout.itemsize == 0:
            check_count(path, len(raw) // layout.itemsize)
            return Cloud(np.frombuffer(raw, layout)[:, :3])
    if fitting:
        raise RadarSafeError(path, "is a KITTI scan that is cut short in the middle of a point", AGAIN)
    raise UnknownFormatError(path, "is not a LiDAR scan in a known format", _FORMATS)


def is_kitti(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(_layouts(file.read(_SAMPLE_BYTES)))


def read_npy(path: Path) -> Cloud:
    """An array (point, column), (column, point) or (ring, firing, column); or one with fields x, y and z."""
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # a damaged header reaches Python's tokenizer, which has errors of its own
        raise RadarSafeError(path, "is an npy file that is cut short, or does not hold numbers", AGAIN) from error
    if array.dtype.names and {"x", "y", "z"} <= set(map(str.lower, array.dtype.names)):
        check_count(path, array.size)
        return named_cloud(path, np.array(array).ravel())
    if array.ndim == 2 and array.shape[0] < array.shape[1]:
        array = array.T
    if array.dtype.kind == "f" and array.ndim in (2, 3) and 3 <= array.shape[-1] <= _MAX_COLUMNS:
        check_count(path, array.size // array.shape[-1])
        if (points_m := find_xyz(np.array(array).reshape(-1, array.shape[-1]))) is not None:
            return Cloud(points_m)
    cause = f"is an array of {array.dtype} with shape {array.shape}, in which no columns are a scan's x, y and z"
    raise UnknownFormatError(path, cause, "Save one row for each point, in metres in the LiDAR's own frame")


def _layouts(raw: bytes) -> list[np.dtype]:
    """The layout of a point that puts the points on a Velodyne's beams; or else those of KITTI's that can be a scan."""
    stride = _SAMPLE_STRIDE if len(raw) > _SAMPLE_BYTES / _SAMPLE_STRIDE else 1
    rows: dict[np.dtype, np.ndarray] = {
        layout: np.frombuffer(raw, layout, len(raw) // layout.itemsize)[::stride] for layout in _LAYOUTS
    }
    fits = {layout: beam_fit(rows[layout][:, :3]) for layout in rows if looks_like_scan(rows[layout][:, :3])}
    on_beams = {layout: fit for layout, fit in fits.items() if fit >= MIN_BEAM_FIT}
    if on_beams:  # a multiple of the true width fits about as well, and skips points
        layout = next(layout for layout, fit in on_beams.items() if fit >= _AS_WELL * max(on_beams.values()))
        return [np.dtype((layout.base, layout.shape[0] // 2)) if _holds_two_points(rows[layout]) else layout]
    with np.errstate(invalid="ignore"):
        return [layout for layout in _KITTI_LAYOUTS if layout in fits and np.mean(rows[layout][:, 3] < 0) < 0.02]


def _holds_two_points(rows: np.ndarray) -> bool:
    """Whether both halves of rows (row, column) are points of one scan. In a shifted cloud only one may fit the beams.

    Padding and normals are not: they are flat or near, which gives no beam fit at all.
    """
    if rows.shape[1] not in (6, 8):
        return False
    halves_m = [half[:, :3] for half in np.hsplit(rows, 2)]
    first, second = (sectors(half_m[is_return(half_m)], _SECTORS) for half_m in halves_m)
    return bool(beam_fit(halves_m[1]) > 0 and np.sum(first & second) >= _SAME_SECTORS * np.sum(first | second))
