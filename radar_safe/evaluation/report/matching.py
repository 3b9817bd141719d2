"""Pairing one signal's detections with its labels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from radar_safe.evaluation.metrics import assign_pairs
from radar_safe.lidar.corrections import DOUBTFUL_BELOW

POSITION_TOLERANCE_M = 0.5  # about a body's width, and 2 degrees at 14 m
FIRST_MEASURES = (
    "label_m",
    "estimate_m",
    "label_nearest_m",
    "estimate_nearest_m",
    "snr_db",
    "range_std_m",
    "azimuth_deg",
)
ADDED_MEASURES = (  # the first release's errors.csv lacks these
    "label_azimuth_deg",
    "position_error_m",
    "label_confidence",
    "doubtful",
    "label_speed_m_per_s",
    "label_velocity_m_per_s",
    "velocity_m_per_s",
)
RECORD = np.dtype([(name, float) for name in (*FIRST_MEASURES, *ADDED_MEASURES)])


@dataclass(frozen=True)
class Tolerance:
    range_m: float
    position_m: float | None  # None pairs by range alone

    @classmethod
    def of(cls, range_m: float, by_position: bool) -> "Tolerance":
        """A wider tolerance of range widens that of position, which would otherwise undo it."""
        return cls(range_m, max(POSITION_TOLERANCE_M, 2 * range_m) if by_position else None)


def label_records(labels: np.ndarray, snr_db: np.ndarray) -> np.ndarray:
    """A dataset's labels as records of `RECORD`, with no detections yet."""
    records = np.full(len(labels), np.nan, RECORD)
    records["label_m"], records["snr_db"] = labels["range_m"], snr_db
    # A horizontal array measures the angle from its own line, whatever the height.
    ahead_m = np.copysign(np.hypot(labels["x_m"], np.nan_to_num(labels["z_m"])), labels["x_m"])
    records["label_azimuth_deg"] = np.degrees(np.arctan2(labels["y_m"], ahead_m))
    records["doubtful"] = labels["confidence"] < DOUBTFUL_BELOW
    for name in ("confidence", "speed_m_per_s", "velocity_m_per_s"):
        records[f"label_{name}"] = labels[name]
    return records


def compare(labels: np.ndarray, found: pd.DataFrame, tolerance: Tolerance) -> np.ndarray:
    """One signal's records: a matched pair, a missed label or a false detection each. With none, one empty record."""
    estimate_m, azimuth_deg = (found[name].to_numpy(float) for name in ("range_m", "azimuth_deg"))
    range_apart_m = abs(labels["label_m"][:, None] - estimate_m)  # (label, detection)
    apart_m = abs(place_m(labels["label_m"], labels["label_azimuth_deg"])[:, None] - place_m(estimate_m, azimuth_deg))
    paired_labels, paired = _pair(range_apart_m, apart_m, tolerance)
    false = np.setdiff1d(np.arange(len(estimate_m)), paired)
    record = np.empty(len(estimate_m), int)  # of each detection
    record[paired], record[false] = paired_labels, len(labels) + np.arange(len(false))

    rows = np.full(max(len(labels) + len(false), 1), np.nan, RECORD)
    rows["snr_db"][record] = found["snr_db"].to_numpy(float)
    rows[: len(labels)] = labels
    rows["estimate_m"][record] = estimate_m
    for name in {"range_std_m", "azimuth_deg", "velocity_m_per_s"} & set(found):
        rows[name][record] = found[name].to_numpy(float)
    rows["position_error_m"][paired_labels] = apart_m[paired_labels, paired]
    if range_apart_m.size:
        rows["label_nearest_m"][: len(labels)] = range_apart_m.min(axis=1)
        rows["estimate_nearest_m"][record] = range_apart_m.min(axis=0)
    return rows


def place_m(range_m: np.ndarray, azimuth_deg: np.ndarray) -> np.ndarray:
    """Positions seen from above, as complex numbers: ahead + j left. They are NaN where the azimuth is."""
    return range_m * np.exp(1j * np.radians(azimuth_deg))


def _pair(range_apart_m: np.ndarray, apart_m: np.ndarray, tolerance: Tolerance) -> tuple[np.ndarray, np.ndarray]:
    """Where the label or the detection has no azimuth, their ranges decide."""
    near = range_apart_m <= tolerance.range_m
    if tolerance.position_m is None:
        return assign_pairs(range_apart_m, near)
    distance_m = np.where(np.isnan(apart_m), range_apart_m, apart_m)
    return assign_pairs(distance_m, near & (distance_m <= tolerance.position_m))
