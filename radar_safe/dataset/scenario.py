"""Reading one scenario of a dataset, of any format version. Nothing is loaded until it is asked for."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

from radar_safe.dataset import identity
from radar_safe.dataset.integrity import check_texts, reading
from radar_safe.dataset.layout import LABEL
from radar_safe.radar.frame import Frame
from radar_safe.radar.waveform import Waveform
from radar_safe.ranging.source import FrameSource
from radar_safe.support.errors import RadarSafeError

if TYPE_CHECKING:
    from radar_safe.radar.calibration.model import Calibration
    from radar_safe.ranging.moving.frame import DopplerFrame
    from radar_safe.ranging.options import RangeOptions


@dataclass(frozen=True)
class Scenario:
    """One scenario of a dataset. It holds no open file, so it can be sent to another process."""

    path: Path
    key: str  # its group in the file
    name: str
    split: str  # "train" or "test"
    people: int  # the paper's K
    simulated: bool
    waveform: Waveform
    frame_count: int
    channel_count: int
    most_labels: int  # in one frame
    has_background: bool
    has_calibration: bool
    lacks_extrinsics: bool  # its LiDAR labels take the radar to be at the LiDAR
    warnings: tuple[str, ...]  # from the build
    upside_down: bool = False  # how the board was mounted
    moving: bool = False  # whether it holds Doppler bins, and labels with velocities
    walls_origin: str = ""  # "empty room" (its LiDAR scans), "given" (by the user), or "" if it has no walls
    clock_offset_s: float = field(default=math.nan, compare=False)  # the LiDAR's clock minus the board's
    clock_offset_std_s: float = field(default=math.nan, compare=False)  # where the offset was measured

    def frame(self, row: int = 0) -> Frame:
        """The `row`-th labelled frame, as it was read: uncalibrated, and without padding or dead channels."""
        with reading(self.path) as file:
            return self._frame(file[self.key], row)

    def times_s(self) -> np.ndarray:
        """Each labelled frame's time since the capture's first."""
        with reading(self.path) as file:
            return file[self.key]["time_s"][()]

    def frames(self) -> Iterator[Frame]:
        return (self.frame(row) for row in range(self.frame_count))

    def signal(self, row: int, channel: int) -> np.ndarray:
        """One stored signal `(sample,)`, without padding; all zeros if the channel was dead."""
        with reading(self.path) as file:
            return file[self.key]["signals"][row, channel, : self.waveform.samples]

    def labels(self, row: int = 0) -> np.ndarray:
        """The people in the `row`-th frame, as records. What is not known is NaN.

        The fields are frame, range_m, beat_hz, x_m, y_m and z_m in the radar's frame, confidence, velocity_m_per_s
        (positive away from the radar) and speed_m_per_s (over the floor).
        """
        with reading(self.path) as file:
            stored = file[self.key]["labels"][()]
            stored = stored[stored["frame"] == file[self.key]["frame"][row]]
        labels = np.empty(len(stored), LABEL)
        for name in LABEL.names or ():
            labels[name] = stored[name] if name in stored.dtype.names else np.nan
        return labels

    def background(self) -> list[Frame]:
        """Frames of the empty room; none if the scenario has no background."""
        if not self.has_background:
            return []
        with reading(self.path) as file:
            group = file[self.key]["background"]
            return [self._frame(group, row) for row in range(len(group["frame"]))]

    def calibration(self) -> "Calibration | None":
        from radar_safe.radar.calibration.model import Calibration

        if not self.has_calibration:
            return None
        with reading(self.path) as file:
            text = file[self.key]["calibration"].asstr()[()]
        return Calibration.from_text(text)

    def walls_m(self) -> np.ndarray | None:
        """The room's walls `(wall, end, xy)` in the radar's frame, or None if they are not known."""
        if not self.walls_origin:
            return None
        with reading(self.path) as file:
            return file[self.key]["walls"][()]

    @cached_property
    def content_id(self) -> str:
        """The same for the same radar capture in any dataset, from the samples of its frame nearest 0.5 s.

        Version 1 holds only the frames that were asked for, so there the nearest of those serves.
        """
        with reading(self.path) as file:
            group = file[self.key]
            if "content_id" in group.attrs:
                return str(group.attrs["content_id"])
            first_rows = np.flatnonzero(group["frame"][()] == 0).tolist()
            row = identity.nearest_paper_time(group["time_s"][()], first_rows)[0]
            return identity.content_id(self._frame(group, row))

    def source(self) -> FrameSource:
        """The labelled frames and their stored neighbours, for `frame_rows`. `source_index` finds a row in it."""
        with reading(self.path) as file:
            group = file[self.key]
            if "capture_time_s" not in group:  # version 1
                return FrameSource(group["time_s"][()], cache(self.frame))
            holders = [group, *([group["neighbours"]] if "neighbours" in group else [])]
            places = {int(index): (at.name, row) for at in holders for row, index in enumerate(at["frame"][()])}
            time_s, valid = group["capture_time_s"][()], set(places) - set(group["first_frames"][()].tolist())

        def frame(index: int) -> Frame:
            holder, row = places[index]
            with reading(self.path) as file:
                return self._frame(file[holder], row)

        source = FrameSource(time_s, cache(frame), valid.__contains__)
        return replace(source, doppler=lambda index: self._doppler(source.frame(index))) if self.moving else source

    def source_index(self, row: int) -> int:
        """Where the `row`-th labelled frame is in `source()`."""
        with reading(self.path) as file:
            group = file[self.key]
            return int(group["frame"][row]) if "capture_time_s" in group else row

    def range_options(self) -> "RangeOptions":
        """The calibration, background, walls and mounting, as `range` would read them from the scenario's files."""
        from radar_safe.ranging.background import Background
        from radar_safe.ranging.options import RangeOptions

        frames = self._background_mean() or self.background()
        return RangeOptions(
            upside_down=self.upside_down,
            walls_m=self.walls_m(),
            calibration=self.calibration(),
            background=Background.from_frames(frames, self.name) if frames else None,
        )

    def _doppler(self, frame: Frame) -> "DopplerFrame":
        from radar_safe.ranging.moving.frame import DopplerFrame

        with reading(self.path) as file:
            group = file[self.key][f"doppler/{frame.index}"]
            still = replace(frame, samples=group["still"][()])
            return DopplerFrame(still, *(group[name][()] for name in ("bins", "spectra", "noise", "threshold")))

    def _background_mean(self) -> list[Frame]:
        with reading(self.path) as file:
            group = file[self.key]
            return [self._frame(group["background/mean"], 0)] if "background/mean" in group else []

    def _frame(self, group: h5py.Group, row: int) -> Frame:
        samples = group["signals"][row, :, : group["signals"].attrs["length"]]
        frame = Frame(
            samples=samples,
            tx=group["tx"][()].astype(int),
            rx=group["rx"][()].astype(int),
            waveform=_waveform(group),
            index=int(group["frame"][row]),
            time_s=float(group["time_s"][row]),
        )
        return replace(frame.take(samples.any(axis=1)), upside_down=self.upside_down)


def read_scenario(path: Path, group: h5py.Group, version: int) -> Scenario:
    check_texts(path, group)
    attrs = group.attrs
    if version > 1 and attrs["split"] not in ("train", "test"):  # users may change it, so it has no checksum
        cause = f"is damaged, or was edited: the split of {group.name} is neither train nor test"
        raise RadarSafeError(path, cause, "Correct that attribute, or build the dataset again")
    frame_count, channel_count, _ = group["signals"].shape
    return Scenario(
        path=path,
        key=group.name,
        name=str(attrs["name"]),
        split=str(attrs["split"]),
        people=int(attrs["people"]),
        simulated=bool(attrs["simulated"]),
        waveform=_waveform(group),
        frame_count=frame_count,
        channel_count=channel_count,
        most_labels=int(np.unique(group["labels"]["frame"], return_counts=True)[1].max(initial=0)),
        has_background="background" in group,
        has_calibration="calibration" in group,
        lacks_extrinsics=bool(attrs["lidar_file"]) and not attrs["extrinsics_file"],
        warnings=tuple(group["warnings"].asstr()[()]),
        # The simulator that fed version 1 had left and right exchanged, as a board that is upside down has.
        upside_down=bool(attrs["upside_down" if version > 1 else "simulated"]),
        moving="doppler" in group,
        walls_origin=str(attrs["walls_origin"]) if "walls" in group else "",
        clock_offset_s=float(attrs["clock_offset_s"]),
        clock_offset_std_s=float(attrs.get("clock_offset_std_s", math.nan)),
    )


def _waveform(group: h5py.Group) -> Waveform:
    """Fields that a file lacks were added later, and take their defaults."""
    stored = group["waveform"].attrs
    values = {each.name: stored[each.name].tolist() for each in fields(Waveform) if each.name in stored}
    values |= {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
    return Waveform(**values)
