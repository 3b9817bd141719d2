"""A room's walls, as segments in the radar's frame."""

import numpy as np

from radar_safe.support.files import PathLike
from radar_safe.support.tables import read_table


def read_walls(room: PathLike, extrinsics: PathLike | None = None) -> np.ndarray:
    """`(wall, end, xy)` in metres, from a CSV file of the room's corners in their order round the room."""
    corners_m = read_table(room, ["x_m", "y_m"], numeric=["x_m", "y_m"]).to_numpy()
    return np.stack([corners_m, np.roll(corners_m, -1, axis=0)], axis=1)
