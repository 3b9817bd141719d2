"""Everything but the capture that a frame's rows depend on."""

import math
import os
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

from radar_safe.radar.calibration.files import load_calibration
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.capture import Capture, open_capture
from radar_safe.ranging.background import Background
from radar_safe.ranging.moving.frame import FEWEST_LOOPS, read_doppler
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike
from radar_safe.support.thinning import spread
from radar_safe.tones.methods import check_method
from radar_safe.tones.weights_file import read_header

BACKGROUND_FRAMES = 32  # spread over the empty room's capture; more would add time but remove no noise that matters
KEPT_FRAMES = 8  # of the empty room, beside their mean; datasets hold the same ones


@dataclass(frozen=True)
class RangeOptions:
    """The arguments of `range_capture`, with their files read. Its `repr` and `files` identify it for resuming."""

    method: str = "safe"
    per_antenna: bool = False
    people: bool = False
    weights: PathLike | None = None
    range_offset_m: float = 0.0
    settings: PathLike | None = None
    upside_down: bool | None = None  # None leaves it to the capture's format
    moving: bool = False
    points: bool = False  # one row per direction, with its elevation; it needs `moving` and a calibration
    track: bool = False  # links the people of all frames afterwards
    rejected: bool = False  # for pictures: adds a row with a `reason` for each body that is not a person
    people_weights: PathLike | None = None  # `load` moves a people model here from `weights`
    walls_m: np.ndarray | None = field(default=None, repr=False)  # (wall, end, xy) in the radar's frame
    calibration: Calibration | None = field(default=None, repr=False)
    background: Background | None = field(default=None, repr=False)
    files: tuple[Path, ...] = ()  # all that `load` read or checked

    def __post_init__(self) -> None:
        check_method(self.method)
        if self.people and self.per_antenna:
            raise RadarSafeError("people", "needs the whole array, so cannot be per antenna", "Choose one of the two")
        if self.moving and self.per_antenna:
            raise RadarSafeError("moving", "pools all channels, so cannot be per antenna", "Choose one of the two")
        if self.track and not self.people:
            raise RadarSafeError("track", "follows people, so it needs their rows", "Add --people")
        if not math.isfinite(self.range_offset_m):
            raise RadarSafeError("range offset", f"is {self.range_offset_m}", "Give a number of metres")

    def load(
        self,
        calibration: PathLike | Calibration | None,
        background: PathLike | Capture | None,
        room: PathLike | None = None,
        extrinsics: PathLike | None = None,
    ) -> "RangeOptions":
        """These options with a calibration, a background and the room's walls, read from their files if need be."""
        named = (calibration, self.weights, self.settings, room, extrinsics)
        files = [Path(path) for path in named if isinstance(path, str | os.PathLike)]
        if missing := [path for path in files if not path.exists()]:
            raise RadarSafeError(missing[0], "does not exist", "Check the path")
        if not (calibration is None or isinstance(calibration, Calibration)):
            calibration = load_calibration(calibration)
        loaded = replace(self, calibration=calibration, files=tuple(files))
        if self.weights is not None and read_header(self.weights)[0] == "people":
            if not self.people:
                raise RadarSafeError(self.weights, "holds a model of who is a person", "Add --people")
            loaded = replace(loaded, weights=None, people_weights=self.weights)
        if self.points and calibration is None:
            raise RadarSafeError("calibration", "is needed for directions", "Give the board's channel calibration")
        if room is not None:
            if not self.people or calibration is None:
                cause = "the walls serve to remove people's ghosts, which takes their azimuths"
                raise RadarSafeError(room, cause, "Give both --people and --calibration, or leave the room out")
            from radar_safe.lidar.walls import read_walls

            loaded = replace(loaded, walls_m=read_walls(room, extrinsics))
        if background is not None:
            empty = self.open(background)
            kept = read_background(empty, moving=self.people and self.moving)
            loaded = replace(loaded, background=kept, files=(*files, *empty.files))
        return loaded

    def open(self, capture: PathLike | Capture) -> Capture:
        opened = capture if isinstance(capture, Capture) else open_capture(capture, self.settings)
        return opened if self.upside_down is None else replace(opened, upside_down=self.upside_down)


def read_background(capture: Capture, *, moving: bool = False) -> Background:
    """With `moving`, it has the Doppler bins of one frame too, if the capture has loops enough."""
    indices, read = capture.select(None), cache(capture.frame)
    mean = Background.from_frames((read(indices[at]) for at in spread(len(indices), BACKGROUND_FRAMES)), capture.path)
    background = replace(mean, frames=tuple(read(indices[at]) for at in spread(len(indices), KEPT_FRAMES)))
    if not moving or capture.stored_loops < FEWEST_LOOPS:
        return background
    return replace(background, doppler=read_doppler(capture, read(indices[0])))
