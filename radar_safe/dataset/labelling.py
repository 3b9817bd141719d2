"""A scenario's truth: which scan goes with each frame, and where the people or targets are."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from radar_safe.dataset import pairing
from radar_safe.dataset.clock import measure_offset
from radar_safe.dataset.corrections import apply_corrections, warn_of_unused
from radar_safe.dataset.entry import Entry
from radar_safe.dataset.layout import LABEL, PEOPLE, TARGETS
from radar_safe.dataset.movers import middles_s, read_movers
from radar_safe.dataset.pairing import DEFAULT_TOLERANCE_S, Span
from radar_safe.dataset.recording import NO_SCAN, SCAN_PERIOD_S, Recording
from radar_safe.dataset.tracks import WINDOW_S, radial_m_per_s
from radar_safe.lidar.corrections import POSITION
from radar_safe.lidar.extrinsics import Extrinsics
from radar_safe.radar.calibration.files import load_calibration
from radar_safe.radar.capture import Capture
from radar_safe.support.errors import RadarSafeError, warn

SEARCHED_S = 120.0  # of each recording, to find the clock offset; more would be slow, as every scan is labelled
# A stored scan of people keeps one point in each cube of a grid, which is fine near the labels and coarse elsewhere.
NEAR_LABEL_M = 0.6  # over the floor; it takes in the whole of a person or a chair
FINE_M = 0.04  # a third of an arm's width
COARSE_M = 0.15  # a person without a label still has three columns of points


@dataclass
class Labelled:
    """The frames that have a truth, and that truth."""

    frames: list[int]
    labels: list[np.ndarray]  # (frame,) of `LABEL` records
    scans: list[str]  # (frame,)
    gap_s: np.ndarray  # (frame,) the scan's time minus the frame's
    out_of_view: list[int]  # (frame,) how many more people the LiDAR saw
    clouds: Iterable[tuple[list[int], np.ndarray]] = ()  # each scan's frames and points, read as they are needed
    corrected: int = 0  # how many labels the user removed, added or moved
    confirmed: int = 0
    clock_offset_s: float = math.nan
    clock_offset_std_s: float = math.nan
    lidar_lead_s: float = math.nan
    lidar_duration_s: float = math.nan


def label_frames(entry: Entry, capture: Capture, asked: list[int], pose: Extrinsics) -> Labelled:
    """Label those of the frames `asked` that have a scan or a target."""
    if entry.truth == TARGETS:
        return _label_targets(entry, capture, asked)
    recording = Recording(entry, pose)
    if len(recording.names) == 1 and not (entry.lidar and entry.clock_offset):  # a lone scan labels every frame
        scan_of = dict.fromkeys(range(len(asked)), 0)
        offset_s = std_s = math.nan
    else:
        offset_s, std_s = _clock_offset(recording, capture)
        scan_of = _pair(recording, capture, asked, offset_s)
    frames, scans = [asked[at] for at in scan_of], list(scan_of.values())
    labelled = Labelled(
        frames=frames,
        labels=[np.empty(0, LABEL)] * len(frames),
        scans=[recording.names[scan] for scan in scans],
        gap_s=recording.time_s[scans] - offset_s - (capture.start_s + capture.time_s[frames]),
        out_of_view=[0] * len(frames),
        clock_offset_s=offset_s,
        clock_offset_std_s=std_s,
        lidar_lead_s=capture.start_s + offset_s - recording.span.start_s,
        lidar_duration_s=recording.span.duration_s if entry.lidar else math.nan,
    )
    if entry.truth == PEOPLE:
        _add_people(labelled, recording, capture, scans)
    labelled.clouds = _clouds(labelled, recording, scans, capture.waveform.max_range_m)
    return labelled


def _pair(recording: Recording, capture: Capture, asked: list[int], offset_s: float) -> dict[int, int]:
    """People are taken to stand still, as in the paper, unless an option or a common clock gives the timing."""
    entry, frame_s = recording.entry, capture.start_s + capture.time_s[asked]
    timed = entry.moving or any(each is not None for each in (entry.frames, entry.tolerance_s, entry.clock_offset))
    standing = entry.truth == PEOPLE and not (timed or pairing.share_calendar(radar_span(capture), recording.span))
    tolerance_s = DEFAULT_TOLERANCE_S if entry.tolerance_s is None else entry.tolerance_s
    source = entry.lidar or capture.path
    return pairing.pair_by_time(source, frame_s, recording.time_s, offset_s, tolerance_s, standing=standing)


def _label_targets(entry: Entry, capture: Capture, asked: list[int]) -> Labelled:
    """Those of the frames `asked` that have a target."""
    targets = pd.DataFrame(entry.targets).rename(columns={"number": "target"}).assign(confidence=1, corrected=0)
    targets = targets.sort_values(["range_m", "velocity_m_per_s", "target"])
    labels = {at: _records(targets[targets["frame"].isna() | (targets["frame"] == at)], at, capture) for at in asked}
    frames = [index for index in asked if len(labels[index])]
    if not frames:
        cause = f"has no target within {capture.waveform.max_range_m:.2f} m in the frames that were asked for"
        raise RadarSafeError(capture.path, cause, "Give range_m in metres, and check the column frame")
    count = len(frames)
    return Labelled(frames, [labels[at] for at in frames], [NO_SCAN] * count, np.full(count, np.nan), [0] * count)


def _add_people(labelled: Labelled, recording: Recording, capture: Capture, scans: list[int]) -> None:
    """Label the scans, apply labels.csv, move walkers to each frame's time, and apply the campaign's corrections."""
    entry = recording.entry
    if entry.moving and math.isfinite(labelled.clock_offset_s):
        tables = _at_times(recording, scans, middles_s(capture, labelled.frames) + labelled.clock_offset_s)
    else:
        table = _in_radar_frame(recording.labels(scans), recording.pose)
        tables = [table[table["position"] == scan] for scan in scans]
    removed = 0
    if entry.lidar:
        recording.labeller.warn_of_faults()
        found = [recording.found[scan] for scan in scans]
        removed = sum(max(len(own.table) - len(table), 0) for own, table in zip(found, tables, strict=True))
        labelled.out_of_view = [own.out_of_view for own in found]
        if entry.labels and not (removed or _marked(tables, "corrected") or _marked(tables, "confirmed")):
            names = ", ".join(list(dict.fromkeys(labelled.scans))[:5])
            warn(f"changes no label of a stored frame. Correct the rows of the scans in use: {names}", entry.labels)
    warn_of_unused(entry.corrections, labelled.scans)
    for row, scan in enumerate(labelled.scans):
        if own := [each for each in entry.corrections if each.labels_scan(scan)]:
            tables[row], count = apply_corrections(tables[row], own, recording.pose)
            removed += count
    labelled.labels = [_records(table, index, capture) for index, table in zip(labelled.frames, tables, strict=True)]
    labelled.corrected = removed + _marked(tables, "corrected")
    labelled.confirmed = _marked(tables, "confirmed")


def _marked(tables: list[pd.DataFrame], mark: str) -> int:
    return sum(int(table[mark].sum()) for table in tables)


def _clouds(
    labelled: Labelled, recording: Recording, scans: list[int], max_range_m: float
) -> Iterator[tuple[list[int], np.ndarray]]:
    """Each scan's frames, and those of its points `(point, xyz)` that the radar could see, in the radar's frame."""
    pose = recording.pose
    for position, scan in recording.read(set(scans)):
        rows = np.flatnonzero(np.equal(scans, position)).tolist()
        points_m = pose.to_radar(scan.points_m[pose.sees(scan.points_m) & (pose.range_m(scan.points_m) < max_range_m)])
        if recording.entry.truth == PEOPLE:
            points_m = _thinned(points_m, labelled.labels[rows[0]])
        yield [labelled.frames[row] for row in rows], points_m


def _thinned(points_m: np.ndarray, labels: np.ndarray) -> np.ndarray:
    apart_m = np.hypot(points_m[:, :1] - labels["x_m"], points_m[:, 1:2] - labels["y_m"])  # (point, label)
    near = (apart_m <= NEAR_LABEL_M).any(axis=1)
    cubes = np.floor(points_m / np.where(near, FINE_M, COARSE_M)[:, None]).astype(int)
    _, first = np.unique(np.column_stack([near, cubes]), axis=0, return_index=True)
    return points_m[np.sort(first)]


def radar_span(capture: Capture) -> Span:
    return Span(capture.start_s, capture.start_s + float(capture.time_s.max()) + capture.waveform.frame_period_s)


def _clock_offset(recording: Recording, capture: Capture) -> tuple[float, float]:
    """The LiDAR's clock minus the board's, and its standard deviation if it was measured."""
    entry = recording.entry
    given, source = entry.clock_offset, entry.lidar or capture.path
    if not recording.has_times:
        if given is not None and given.reference == pairing.CLOCKS:
            remedy = "Leave the offset out, or give it as start+SECONDS, end or auto"
            raise RadarSafeError(source, "its scans carry no time, so a clock offset has no meaning", remedy)
        warn(f"scans that carry no time are taken to be {SCAN_PERIOD_S} s apart")
    if given is not None and given.reference == pairing.AUTO:
        calibration = load_calibration(entry.calibration) if entry.calibration else None
        movers = read_movers(capture, calibration, SEARCHED_S)
        labels = recording.labels(np.flatnonzero(recording.time_s <= recording.span.start_s + SEARCHED_S).tolist())
        match = measure_offset(movers, recording.tracks(labels), recording.pose, source)
        return match.offset_s, match.std_s
    radar = radar_span(capture)
    if entry.moving and given is None and not pairing.share_calendar(radar, recording.span):
        warn(
            "the recordings are taken to begin together, and each 0.1 s of error moves a walker's label by 0.1 m. "
            "Measure it with --clock-offset auto, or confirm it with --clock-offset start"
        )
    return pairing.clock_offset_s(source, given, radar, recording.span), math.nan


def _in_radar_frame(labels: pd.DataFrame, pose: Extrinsics) -> pd.DataFrame:
    position_m = pose.to_radar(labels[POSITION].to_numpy(float))
    return labels.assign(
        **dict(zip(POSITION, position_m.T, strict=True)), velocity_m_per_s=np.nan, speed_m_per_s=np.nan
    )


def _at_times(recording: Recording, scans: list[int], times_s: np.ndarray) -> list[pd.DataFrame]:
    """The people of each scan, moved along their tracks to a time. One seen in no nearby scan stays as labelled."""
    reach_s = WINDOW_S + SCAN_PERIOD_S  # a label's own time lies anywhere within its turn
    nearby = (np.flatnonzero(abs(recording.time_s - time_s) <= reach_s) for time_s in times_s)
    labels = recording.labels(np.concatenate([scans, *nearby]).tolist())
    track_of = {row: track for track in recording.tracks(labels) for row in track.rows.tolist()}
    labels = _in_radar_frame(labels, recording.pose)
    moved = [*POSITION, "range_m", "velocity_m_per_s", "speed_m_per_s"]
    tables = []
    for scan, time_s in zip(scans, times_s, strict=True):
        table = labels[labels["position"] == scan].copy()
        for row in table.index:
            if row in track_of and (state := track_of[row].at(time_s)):
                position_m, velocity_m_per_s = state
                range_m = np.linalg.norm(position_m) + recording.pose.range_bias_m
                speed_m_per_s = np.linalg.norm(velocity_m_per_s)
                table.loc[row, moved] = [*position_m, range_m, radial_m_per_s(*state), speed_m_per_s]
        tables.append(table.sort_values("range_m"))
    return tables


def _records(labels: pd.DataFrame, frame: int, capture: Capture) -> np.ndarray:
    waveform = capture.waveform
    beyond = labels["range_m"] >= waveform.max_range_m
    if beyond.any():
        warn(f"labels beyond the radar's maximum range of {waveform.max_range_m:.2f} m are left out", capture.path)
    labels = labels.assign(frame=frame, beat_hz=labels["range_m"] / waveform.max_range_m * waveform.sample_rate_hz)
    columns = labels[~beyond].reindex(columns=LABEL.names).to_numpy(float).T
    return np.rec.fromarrays(list(columns), dtype=LABEL)
