"""Reading one scenario of a dataset, of any format version. Nothing is loaded until it is asked for."""

import json
import math
import operator
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from radar_safe.dataset.corrections import COLUMNS
from radar_safe.dataset.integrity import attribute, check_texts, reading
from radar_safe.dataset.layout import LABEL, PEOPLE
from radar_safe.dataset.split import content_id, nearest_paper_time
from radar_safe.lidar.corrections import DOUBTFUL_BELOW
from radar_safe.lidar.extrinsics import AT_LIDAR, Extrinsics
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.frame import Frame
from radar_safe.radar.waveform import Waveform
from radar_safe.ranging.background import Background
from radar_safe.ranging.moving.frame import DopplerFrame
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.source import FrameSource
from radar_safe.support.errors import RadarSafeError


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
    truth: str = PEOPLE  # or "targets", or "surfaces"
    most_points: int = 0  # in one frame
    doubtful_labels: int = 0  # this and the next two count over all frames
    corrected_labels: int = 0  # removed, added or moved by the user
    confirmed_labels: int = 0
    lidar_lead_s: float = field(default=math.nan, compare=False)  # how long before the radar the LiDAR began
    build_id: str = field(default="", compare=False, repr=False)  # tells this file from a later one of the same name

    def frame(self, row: int = 0) -> Frame:
        """The `row`-th labelled frame, as it was read: uncalibrated, and without padding or dead channels."""
        row = self._row(row)
        with self._group() as group:
            return self._frame(group, row)

    def times_s(self) -> np.ndarray:
        """Each labelled frame's time since the capture's first."""
        return self._array("time_s")

    def frame_indices(self) -> np.ndarray:
        """Each labelled frame's index in the capture."""
        return self._array("frame")

    def scan_names(self) -> list[str]:
        """The scan that labelled each frame."""
        return [name.decode() for name in self._array("scan")]

    def frames(self) -> Iterator[Frame]:
        return (self.frame(row) for row in range(self.frame_count))

    def signal(self, row: int, channel: int) -> np.ndarray:
        """One stored signal `(sample,)`, without padding; all zeros if the channel was dead."""
        row, channel = self._row(row), range(self.channel_count)[channel]
        with self._group() as group:
            return group["signals"][row, channel, : self.waveform.samples]

    def labels(self, row: int = 0) -> np.ndarray:
        """The people or targets in the `row`-th frame, as records. What is not known is NaN.

        The fields are frame, range_m, beat_hz, x_m, y_m and z_m in the radar's frame, confidence, velocity_m_per_s
        (positive away from the radar), speed_m_per_s (over the floor), corrected (1 if the user added or moved it)
        and target (the number of a target, which is the same in every frame).
        """
        row = self._row(row)
        with self._group() as group:
            stored = group["labels"][()]
            stored = stored[stored["frame"] == group["frame"][row]]
        labels = np.empty(len(stored), LABEL)
        for name in LABEL.names or ():
            labels[name] = stored[name] if name in stored.dtype.names else np.nan
        return labels

    def points_m(self, row: int = 0) -> np.ndarray:
        """The scan of the `row`-th frame `(point, xyz)`, in the radar's frame and cut to its view.

        It is thinned where the truth is people, and empty where no scan is stored.
        """
        row = self._row(row)
        with self._group() as group:
            name = f"points/{group['frame'][row]}"
            return group[name][()].astype(float) if name in group else np.empty((0, 3))

    def extrinsics(self) -> Extrinsics:
        """The radar's pose and range bias, with which the labels and points were made."""
        text = self._text("extrinsics")
        return Extrinsics.from_text(text, self.path) if text else AT_LIDAR

    def corrections(self) -> pd.DataFrame:
        """This scenario's rows of the corrections file that the dataset was built with."""
        return pd.DataFrame(json.loads(self._text("corrections") or "[]"), columns=COLUMNS)

    def background(self) -> list[Frame]:
        """Frames of the empty room; none if the scenario has no background."""
        if not self.has_background:
            return []
        with self._group() as group:
            room = group["background"]
            return [self._frame(room, row) for row in range(len(room["frame"]))]

    def calibration(self) -> Calibration | None:
        return Calibration.from_text(self._text("calibration")) if self.has_calibration else None

    def walls_m(self) -> np.ndarray | None:
        """The room's walls `(wall, end, xy)` in the radar's frame, or None if they are not known."""
        return self._array("walls") if self.walls_origin else None

    @cached_property
    def content_id(self) -> str:
        """The same for the same radar capture in any dataset, from the samples of its frame nearest 0.5 s.

        Version 1 holds only the frames that were asked for, so there the nearest of those serves.
        """
        with self._group() as group:
            if "content_id" in group.attrs:
                return str(group.attrs["content_id"])
            first_rows = np.flatnonzero(group["frame"][()] == 0).tolist()
            row = nearest_paper_time(group["time_s"][()], first_rows)[0]
            return content_id(self._frame(group, row))

    def source(self) -> FrameSource:
        """The labelled frames and their stored neighbours, for `frame_rows`. `source_index` finds a row in it."""
        with self._group() as group:
            if "capture_time_s" not in group:  # version 1
                return FrameSource(group["time_s"][()], cache(self.frame))
            holders = [group, *([group["neighbours"]] if "neighbours" in group else [])]
            places = {int(index): (at.name, row) for at in holders for row, index in enumerate(at["frame"][()])}
            time_s, valid = group["capture_time_s"][()], set(places) - set(group["first_frames"][()].tolist())

        def frame(index: int) -> Frame:
            holder, row = places[index]
            with self._group() as group:
                return self._frame(group[holder], row)

        source = FrameSource(time_s, cache(frame), valid.__contains__)
        return replace(source, doppler=lambda index: self._doppler(source.frame(index))) if self.moving else source

    def source_index(self, row: int) -> int:
        """Where the `row`-th labelled frame is in `source()`."""
        row = self._row(row)
        with self._group() as group:
            return int(group["frame"][row]) if "capture_time_s" in group else row

    def range_options(self) -> RangeOptions:
        """The calibration, background, walls and mounting, as `range` would read them from the scenario's files."""
        return RangeOptions(
            upside_down=self.upside_down,
            walls_m=self.walls_m(),
            calibration=self.calibration(),
            background=self._empty_room() if self.has_background else None,
        )

    @contextmanager
    def _group(self) -> Iterator[h5py.Group]:
        with reading(self.path) as file:
            if attribute(file, "build_id") != self.build_id:
                raise RadarSafeError(self.path, "has been built again since it was opened", "Open it again")
            yield file[self.key]

    def _row(self, row: int) -> int:
        """Checked before the file is opened, where a wrong row would look like damage."""
        if not -self.frame_count <= operator.index(row) < self.frame_count:
            raise IndexError(f"{self.name} has no row {row}: its rows are 0 to {self.frame_count - 1}")
        return row % self.frame_count

    def _array(self, name: str) -> np.ndarray:
        with self._group() as group:
            return group[name][()]

    def _text(self, name: str) -> str:
        with self._group() as group:
            return group[name].asstr()[()] if name in group else ""

    def _doppler(self, frame: Frame, holder: str = ".") -> DopplerFrame:
        with self._group() as group:
            if f"doppler/{frame.index}" not in group[holder]:
                cause = f"{self.name} has no Doppler bins for frame {frame.index}"
                raise RadarSafeError(self.path, cause, "Ask for a labelled frame")
            stored = group[holder][f"doppler/{frame.index}"]
            still = replace(frame, samples=stored["still"][()])
            return DopplerFrame(still, *(stored[name][()] for name in ("bins", "spectra", "noise", "threshold")))

    def _empty_room(self) -> Background:
        """Version 1 has no mean, and only version 3 can have Doppler bins."""
        frames = self.background()
        with self._group() as group:
            mean = [self._frame(group["background/mean"], 0)] if "background/mean" in group else frames
            has_doppler = "background/doppler" in group
        doppler = self._doppler(frames[0], "background") if has_doppler else None
        return replace(Background.from_frames(mean, self.name), frames=tuple(frames), doppler=doppler)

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
    labels = group["labels"][()]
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
        most_labels=int(np.unique(labels["frame"], return_counts=True)[1].max(initial=0)),
        has_background="background" in group,
        has_calibration="calibration" in group,
        lacks_extrinsics=bool(attrs["lidar_file"]) and not attrs["extrinsics_file"],
        warnings=tuple(group["warnings"].asstr()[()]),
        # The simulator that fed version 1 had left and right exchanged, as a board that is upside down has.
        upside_down=bool(attrs["upside_down" if version > 1 else "simulated"]),
        moving="doppler" in group,
        walls_origin=str(attrs["walls_origin"]) if "walls" in group else "",
        clock_offset_s=float(attrs["clock_offset_s"]),
        clock_offset_std_s=float(attribute(group, "clock_offset_std_s", math.nan)),
        truth=str(attribute(group.file, "truth", PEOPLE)),
        most_points=int(attribute(group, "most_points", 0)),
        doubtful_labels=int(np.sum(labels["confidence"] < DOUBTFUL_BELOW)) if "confidence" in labels.dtype.names else 0,
        corrected_labels=int(attribute(group, "corrected_labels", 0)),
        confirmed_labels=int(attribute(group, "confirmed_labels", 0)),
        lidar_lead_s=float(attribute(group, "lidar_lead_s", math.nan)),
        build_id=str(attribute(group.file, "build_id")),
    )


def _waveform(group: h5py.Group) -> Waveform:
    """Fields that a file lacks were added later, and take their defaults."""
    stored = group["waveform"].attrs
    values = {each.name: stored[each.name].tolist() for each in fields(Waveform) if each.name in stored}
    values |= {name: tuple(value) for name, value in values.items() if isinstance(value, list)}
    return Waveform(**values)
