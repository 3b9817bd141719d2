"""A chip's `*_idx.bin`: a header, then one record for each stored frame."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from radar_safe.radar.settings.model import Settings
from radar_safe.support.errors import RadarSafeError, warn

HEADER = np.dtype([("tag", "S4"), ("version", "<u4"), ("flags", "<u4"), ("frames", "<u4"), ("bytes", "<u8")])
RECORD = np.dtype(
    [
        ("tag", "S2"),
        ("version", "<u2"),
        ("flags", "<u4"),
        ("width", "<u2"),  # 16-bit words in a chirp
        ("height", "<u2"),  # chirps in a frame
        ("pitch", "<u4"),  # bytes in a chirp
        ("unused", "<u4", 3),
        ("size", "<u4"),
        ("time_us", "<u8"),  # since about the board's start-up
        ("offset", "<u8"),
    ]
)
MAX_FRAMES = 2**21  # in one file: 2 GB of the smallest frames
WITHOUT_INDEX = "move the index files away, and the frames are counted from the data"


@dataclass(frozen=True)
class Index:
    path: Path
    time_s: np.ndarray  # (frame,) on the board's clock
    frame_bytes: int = 0
    width: int = 0
    height: int = 0

    def check(self, settings: Settings) -> None:
        """Raise unless the frames have the size and shape that `settings` gives them."""
        samples, expected = settings.waveform.samples, settings.chip_frame_bytes
        chirps = settings.schedule.loops * settings.schedule.chirps
        has_shape = 2 * self.width * self.height == self.frame_bytes
        if self.frame_bytes == expected and (not has_shape or self.width == 8 * samples):
            return
        found = f"{self.height} chirps of {self.width / 8:g} samples" if has_shape else f"{self.frame_bytes} bytes"
        wanted = f"{settings.path.name} gives {chirps} chirps of {samples} samples ({expected} bytes)"
        # A frame of 3/4 the size suggests packing, unless its chirps have full width: then it has fewer loops.
        if 4 * self.frame_bytes == 3 * expected and not (has_shape and self.width == 8 * samples):
            cause = f"its frames are 3/4 of the size expected, as with 12-bit packing, which cannot be read: {wanted}"
            raise RadarSafeError(self.path, cause, "Record again with 16-bit data, or check the settings")
        cause = f"the settings disagree with the index: its frames hold {found}, but {wanted}"
        raise RadarSafeError(self.path, cause, "Give the settings of this recording with --settings")

    def check_period(self, settings: Settings) -> None:
        """Warn unless frames came a whole number of periods apart: settings of the same size may still be another's."""
        if len(self.time_s) < 4:
            return
        periods = np.diff(self.time_s) / settings.waveform.frame_period_s
        if np.median(np.abs(periods - np.rint(periods).clip(min=1))) > 0.1:
            warn(
                f"{settings.path}: gives a frame every {settings.waveform.frame_period_s * 1e3:g} ms, but the index "
                f"has one every {np.median(np.diff(self.time_s)) * 1e3:.0f} ms; unless frames were triggered from "
                "outside, these are another recording's settings and ranges may be wrong"
            )


def read_index(path: Path) -> Index | None:
    """None if the file is blank, as an interrupted recording leaves it."""

    def damaged(cause: str) -> RadarSafeError:
        return RadarSafeError(path, f"the index is damaged: {cause}", f"Copy it again, or {WITHOUT_INDEX}")

    with path.open("rb") as file:
        start = file.read(HEADER.itemsize)
        if not any(start):
            return None
        if len(start) < HEADER.itemsize or not start.startswith(b"bckt"):
            raise damaged("it does not start with an MMWCAS index header")
        frames = int(np.frombuffer(start, HEADER)["frames"][0])
        held = (path.stat().st_size - HEADER.itemsize) // RECORD.itemsize
        if frames > min(held, MAX_FRAMES):
            raise damaged(f"it claims {frames} frames and has records for {min(held, MAX_FRAMES)}")
        records = np.frombuffer(file.read(frames * RECORD.itemsize), RECORD)
    if not frames:
        return Index(path, np.empty(0))
    first = records[0]
    if (records["tag"] != b"id").any() or (records["size"] != first["size"]).any():
        raise damaged("its records are not all of one kind")
    if records["offset"].any() and (np.diff(records["offset"]) != first["size"]).any():
        raise damaged("its frames do not follow one another in the data file")
    time_s = records["time_us"] / 1e6
    if (np.diff(time_s) <= 0).any():
        raise damaged("its times do not increase")
    return Index(path, time_s, int(first["size"]), int(first["width"]), int(first["height"]))
