"""Everything but the capture that a frame's rows depend on."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path

from radar_safe.radar.calibration.files import load_calibration
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.capture import Capture, open_capture
from radar_safe.ranging.background import Background
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike
from radar_safe.tones.methods import check_method

BACKGROUND_FRAMES = 32  # spread over the empty room's capture; more would add time but remove no noise that matters


@dataclass(frozen=True)
class RangeOptions:
    """The arguments of `range_capture`, with their files read. Its `repr` and `files` identify it for resuming."""

    method: str = "safe"
    per_antenna: bool = False
    people: bool = False
    weights: PathLike | None = None
    range_offset_m: float = 0.0
    settings: PathLike | None = None
    calibration: Calibration | None = field(default=None, repr=False)
    background: Background | None = field(default=None, repr=False)
    files: tuple[Path, ...] = ()  # all that `load` read or checked

    def __post_init__(self) -> None:
        check_method(self.method)
        if self.people and self.per_antenna:
            raise RadarSafeError("people", "needs the whole array, so cannot be per antenna", "Choose one of the two")
        if not math.isfinite(self.range_offset_m):
            raise RadarSafeError("range offset", f"is {self.range_offset_m}", "Give a number of metres")

    def load(self, calibration: PathLike | Calibration | None, background: PathLike | Capture | None) -> "RangeOptions":
        """These options with a calibration and a background, read from their files if need be."""
        named = (calibration, self.weights, self.settings)
        files = [Path(path) for path in named if path is not None and not isinstance(path, Calibration)]
        if missing := [path for path in files if not path.exists()]:
            raise RadarSafeError(missing[0], "does not exist", "Check the path")
        if not (calibration is None or isinstance(calibration, Calibration)):
            calibration = load_calibration(calibration)
        if background is None:
            return replace(self, calibration=calibration, files=tuple(files))
        empty = self.open(background)
        return replace(self, calibration=calibration, background=read_background(empty), files=(*files, *empty.files))

    def open(self, capture: PathLike | Capture) -> Capture:
        return capture if isinstance(capture, Capture) else open_capture(capture, self.settings)


def read_background(capture: Capture) -> Background:
    indices = capture.select(None)
    spread = indices[:: math.ceil(len(indices) / BACKGROUND_FRAMES)]
    return Background.from_frames(map(capture.frame, spread), capture.path)
