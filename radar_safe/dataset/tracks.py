"""Following people from scan to scan, to know where each is at any time, and how fast they move."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

FASTEST_M_PER_S = 3.0  # a run; TI's chirp measures 1.76 m/s
JITTER_M = 0.25  # how far a label may jump between scans when the body is partly hidden
LONGEST_GAP_S = 0.55  # someone hidden for longer starts a new track
WINDOW_S = 0.26  # each side of a time: five scans, in which a walk is straight and the swing of a step averages out


@dataclass(frozen=True)
class Track:
    """One person's labels, in order of time."""

    rows: np.ndarray  # (label,): their places among all labels
    time_s: np.ndarray  # (label,)
    position_m: np.ndarray  # (label, xyz)

    def at(self, time_s: float) -> tuple[np.ndarray, np.ndarray] | None:
        """The position and velocity from a straight line through the labels near a time; None if under two are."""
        near = abs(self.time_s - time_s) <= WINDOW_S
        after_s, position_m = self.time_s[near] - time_s, self.position_m[near]
        if len(after_s) < 2 or not np.ptp(after_s):
            return None
        centred_s = after_s - after_s.mean()
        velocity_m_per_s = centred_s @ position_m / (centred_s @ centred_s)
        velocity_m_per_s[2] = 0  # the label's height hops from one laser to the next, but people stay on the floor
        return position_m.mean(axis=0) - velocity_m_per_s * after_s.mean(), velocity_m_per_s


def link_tracks(scan: np.ndarray, time_s: np.ndarray, position_m: np.ndarray) -> list[Track]:
    """Join labels, each with its scan's number, its time and its position `(label, xyz)`, into people's tracks."""
    placed = np.isfinite(position_m).all(axis=1)
    tracks: list[list[int]] = []
    active: list[list[int]] = []
    for number in np.unique(scan[placed]):
        rows = np.flatnonzero(placed & (scan == number))
        active = [track for track in active if abs(time_s[rows[0]] - time_s[track[-1]]) <= LONGEST_GAP_S]
        continued = _assign(active, rows, time_s, position_m[:, :2])
        for row in rows.tolist():
            if row in continued:
                continued[row].append(row)
            else:
                tracks.append([row])
                active.append(tracks[-1])
    return [Track(np.array(rows), time_s[rows], position_m[rows]) for rows in tracks]


def radial_m_per_s(offset_m: np.ndarray, velocity_m_per_s: np.ndarray) -> float:
    """How fast something at `offset_m` from the radar moves away from it."""
    return float(offset_m @ velocity_m_per_s / np.linalg.norm(offset_m))


def _assign(
    tracks: Sequence[list[int]], rows: np.ndarray, time_s: np.ndarray, floor_m: np.ndarray
) -> dict[int, list[int]]:
    """The track that each label continues, by distance from where each person would be had they walked on."""
    miss_m = np.empty((len(tracks), len(rows)))
    reachable = np.empty(miss_m.shape, bool)
    for at, track in enumerate(tracks):
        earlier, last = track[-3:][0], track[-1]
        elapsed_s, step_s = time_s[last] - time_s[earlier], time_s[rows] - time_s[last]
        velocity_m_per_s = (floor_m[last] - floor_m[earlier]) / elapsed_s if elapsed_s else np.zeros(2)
        step_m = floor_m[rows] - floor_m[last]
        miss_m[at] = np.linalg.norm(step_m - np.outer(step_s, velocity_m_per_s), axis=1)
        reachable[at] = np.linalg.norm(step_m, axis=1) <= JITTER_M + FASTEST_M_PER_S * abs(step_s)
    unreachable_m = 1 + miss_m.sum()  # costs more than all other pairs together
    pairs = zip(*linear_sum_assignment(np.where(reachable, miss_m, unreachable_m)), strict=True)
    return {int(rows[column]): tracks[at] for at, column in pairs if reachable[at, column]}
