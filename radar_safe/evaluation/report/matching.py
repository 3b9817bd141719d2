"""Pairing one signal's detections with its labels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from radar_safe.evaluation.metrics import assign_pairs
from radar_safe.lidar.corrections import DOUBTFUL_BELOW

POSITION_TOLERANCE_M = 0.5  # about a body's width, and 2 degrees at 14 m
MEASURES = (  # the last columns of errors.csv
    "label_m",
    "estimate_m",
    "label_nearest_m",
    "estimate_nearest_m",
    "snr_db",
    "range_std_m",
    "azimuth_deg",
    "label_azimuth_deg",
    "position_error_m",
    "label_confidence",
    "doubtful",
    "label_speed_m_per_s",
    "label_velocity_m_per_s",
    "velocity_m_per_s",
    "track",
    "elevation_deg",
    "surface_m",
    "incidence_deg",
)
RECORD = np.dtype([(name, float) for name in MEASURES])
_OF_DETECTIONS = set(MEASURES) - {"snr_db"}  # a match keeps its label's SNR


@dataclass(frozen=True)
class Tolerance:
    range_m: float
    position_m: float | None  # None pairs by range alone

    @classmethod
    def of(cls, range_m: float, by_position: bool) -> "Tolerance":
        """A wider tolerance of range widens that of position, which would otherwise undo it."""
        return cls(range_m, max(POSITION_TOLERANCE_M, 2 * range_m) if by_position else None)

    def allows(self, range_apart_m: np.ndarray, apart_m: np.ndarray) -> np.ndarray:
        """Where the label or the detection has no azimuth, their ranges decide."""
        return (range_apart_m <= self.range_m) & ~(apart_m > (self.position_m or np.inf))


def empty_records(count: int) -> np.ndarray:
    return np.full(count, np.nan, RECORD)


def label_records(labels: np.ndarray, snr_db: np.ndarray) -> np.ndarray:
    """A dataset's labels as records of `RECORD`, with no detections yet."""
    rows = empty_records(len(labels))
    rows["label_m"], rows["snr_db"] = labels["range_m"], snr_db
    # A horizontal array measures the angle from its own line, whatever the height.
    ahead_m = np.copysign(np.hypot(labels["x_m"], np.nan_to_num(labels["z_m"])), labels["x_m"])
    rows["label_azimuth_deg"] = np.degrees(np.arctan2(labels["y_m"], ahead_m))
    rows["doubtful"] = labels["confidence"] < DOUBTFUL_BELOW
    for name in ("confidence", "speed_m_per_s", "velocity_m_per_s"):
        rows[f"label_{name}"] = labels[name]
    return rows


def compare(labels: np.ndarray, found: pd.DataFrame, tolerance: Tolerance) -> np.ndarray:
    """One signal's records, with as many pairs within the tolerance as there can be."""
    range_apart_m, apart_m = distances_m(labels["label_m"], labels["label_azimuth_deg"], found)
    distance_m = np.where(np.isnan(apart_m), range_apart_m, apart_m) if tolerance.position_m else range_apart_m
    return records(labels, found, *assign_pairs(distance_m, tolerance.allows(range_apart_m, apart_m)))


def records(labels: np.ndarray, found: pd.DataFrame, paired_labels: np.ndarray, paired: np.ndarray) -> np.ndarray:
    """A record for each label, with its detection, and then for each other detection. With none, an empty record."""
    range_apart_m, apart_m = distances_m(labels["label_m"], labels["label_azimuth_deg"], found)
    false = np.setdiff1d(np.arange(len(found)), paired)
    record = np.empty(len(found), int)  # of each detection
    record[paired], record[false] = paired_labels, len(labels) + np.arange(len(false))

    rows = empty_records(max(len(labels) + len(false), 1))
    rows["snr_db"][record] = found["snr_db"].to_numpy(float)
    rows[: len(labels)] = labels
    rows["estimate_m"][record] = found["range_m"].to_numpy(float)
    for name in _OF_DETECTIONS & set(found):
        rows[name][record] = found[name].to_numpy(float)
    rows["position_error_m"][paired_labels] = apart_m[paired_labels, paired]
    if range_apart_m.size:
        rows["label_nearest_m"][: len(labels)] = range_apart_m.min(axis=1)
        rows["estimate_nearest_m"][record] = range_apart_m.min(axis=0)
    return rows


def distances_m(label_m: np.ndarray, label_deg: np.ndarray, found: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """`(label, detection)`: the distances in range, and those seen from above."""
    found_m, found_deg = (found[name].to_numpy(float) for name in ("range_m", "azimuth_deg"))
    return abs(label_m[:, None] - found_m), abs(place_m(label_m, label_deg)[:, None] - place_m(found_m, found_deg))


def place_m(range_m: np.ndarray, azimuth_deg: np.ndarray) -> np.ndarray:
    """Positions seen from above, as complex numbers: ahead + j left. They are NaN where the azimuth is."""
    return range_m * np.exp(1j * np.radians(azimuth_deg))
