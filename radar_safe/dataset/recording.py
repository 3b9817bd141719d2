"""A scenario's LiDAR recording: the times of its scans, and the people in them."""

from collections.abc import Collection, Iterable, Iterator
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from radar_safe.dataset.entry import Entry
from radar_safe.dataset.layout import SURFACES
from radar_safe.dataset.pairing import Span
from radar_safe.dataset.tracks import Track, link_tracks
from radar_safe.lidar.background import LidarBackground
from radar_safe.lidar.corrections import POSITION, correct_labels, label_table, mark_corrections
from radar_safe.lidar.extrinsics import Extrinsics
from radar_safe.lidar.formats.names import file_times
from radar_safe.lidar.labels import Labeller, ScanLabels, open_scans
from radar_safe.lidar.scans import RECORDINGS, Scan, scan_files, scan_format
from radar_safe.support.resume import fingerprint

SCAN_PERIOD_S = 0.1  # a VLP-16 at its default 600 rpm
NO_SCAN = "none"  # the scan's name where the labels are typed


class Recording:
    """A scenario's scans. Each is labelled once, when it is first needed. Typed labels alone count as one scan."""

    def __init__(self, entry: Entry, pose: Extrinsics) -> None:
        self.entry, self.pose = entry, pose
        self._files = self._timed_files()
        listing: list[tuple[str, float | None, float | None]] = [(file.name, at_s, at_s) for at_s, file in self._files]
        listing = listing or [(scan.name, scan.start_s, scan.time_s) for scan in self._scans()]
        listing = listing or [(NO_SCAN, None, None)]
        self.names = [name for name, _, _ in listing]
        stamps_s = np.array([times_s for _, *times_s in listing], float)
        self.has_times = bool(np.isfinite(stamps_s).all())
        if not self.has_times:
            stamps_s[:] = SCAN_PERIOD_S * np.arange(len(listing))[:, None]
        starts_s, self.time_s = stamps_s[:, 0], stamps_s[:, 1]
        period_s = np.median(np.diff(np.sort(starts_s))) if len(listing) > 1 else SCAN_PERIOD_S
        self.span = Span(float(starts_s.min()), float(starts_s.max() + period_s))
        self.found: dict[int, ScanLabels] = {}  # by each scan's position in the recording

    @cached_property
    def labeller(self) -> Labeller:
        room = self.entry.lidar_background
        background = _lidar_background(room, self.pose, fingerprint(None, scan_files(room))) if room else None
        return Labeller(background, self.pose, str(self.entry.lidar))

    def labels(self, positions: Iterable[int]) -> pd.DataFrame:
        """The corrected labels of these scans, each with its scan's `position` and a `time_s`."""
        positions = sorted(set(positions))
        for position, scan in self.read(set(positions) - set(self.found)):
            self.found[position] = self.labeller.label(scan)
        tables = [self.found[at].table for at in positions if at in self.found]
        table = found = pd.concat([label_table([], self.pose), *tables])
        named = {self.names[position]: position for position in positions}
        if self.entry.labels:
            table = correct_labels(table, self.entry.labels, list(named), self.pose, other_scans=bool(self.entry.lidar))
        table = mark_corrections(table, found) if self.entry.lidar else table.assign(corrected=False, confirmed=False)
        position = table["scan"].map(named).to_numpy(int)
        has_time = table["time_s"].notna() & self.has_times
        time_s = np.where(has_time, table["time_s"], self.time_s[position])
        return table.assign(position=position, time_s=time_s).reset_index(drop=True)

    def read(self, positions: Collection[int]) -> Iterator[tuple[int, Scan]]:
        if self._files:
            return ((at, scan) for at in sorted(positions) for scan in open_scans(self._files[at][1], self.pose))
        every = zip(range(max(positions, default=-1) + 1), self._scans(), strict=False)
        return ((position, scan) for position, scan in every if position in positions)

    def tracks(self, labels: pd.DataFrame) -> list[Track]:
        """The people's paths in the radar's frame, on the LiDAR's clock."""
        position_m = self.pose.to_radar(labels[POSITION].to_numpy(float))
        return link_tracks(labels["position"].to_numpy(), labels["time_s"].to_numpy(), position_m)

    def _timed_files(self) -> list[tuple[float, Path]]:
        """Each scan's time and file, where the times are known without reading the scans, which can take minutes."""
        if self.entry.truth != SURFACES or not self.entry.lidar:
            return []
        files = scan_files(self.entry.lidar)
        if scan_format(files[0]) in (*RECORDINGS, None) or next(self._scans()).point_time_s is not None:
            return []
        return sorted((time_s, file) for file, time_s in file_times(files).items())

    def _scans(self) -> Iterator[Scan]:
        """Without the empty room's file, if it lies among them."""
        lidar, room = self.entry.lidar, self.entry.lidar_background
        skipped = room.name if room and room.parent == lidar else None
        return (scan for scan in open_scans(lidar or (), self.pose) if scan.name.rsplit(":", 1)[0] != skipped)


@lru_cache(maxsize=2)
def _lidar_background(path: Path, pose: Extrinsics, _files: str) -> LidarBackground:
    return LidarBackground.from_scans(open_scans(path, pose))
