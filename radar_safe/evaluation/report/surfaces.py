"""The LiDAR's surfaces as the truth: each radar point is compared with the surface on its own ray."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from radar_safe.dataset.file import Scenario
from radar_safe.evaluation.report import intervals
from radar_safe.evaluation.report.diagnosis import Diagnosis
from radar_safe.evaluation.report.matching import empty_records, records
from radar_safe.evaluation.report.rows import Ranged, Run, Scoring
from radar_safe.evaluation.report.truth import Truth

SHARES = {"on": "matched", "before": "before", "behind": "behind", "no_surface": "no surface"}  # with their outcomes
GRAZING_DEG = 60.0  # of incidence; beyond it, half a degree of angle error is over 15 cm of range at 10 m
MOST_BIAS_M = 2.0  # as in an extrinsics file
CENTRE_STEP_M, CENTRE_ROUNDS = 0.01, 10
SECTOR_DEG = 5.0  # wider than a beam. A sector is one trial, because frames and scenarios can show one thing again.
CHANCE_FACTOR, CHANCE_DEVIATIONS = 1.5, 3.0  # matches must exceed chance by this factor, and by this many deviations


class Surfaces(Truth):
    columns = ("on", "before", "behind", "chance", "bias_m", "scatter_m", "rmse_m", "chamfer_m")
    undefined = ("paper_fnr", "paper_fpr", "nn_rmse_m", "fnr", "fpr", "scenario_fnr", "scenario_fpr")

    def __init__(self, scenarios: Sequence[Scenario], scoring: Scoring) -> None:
        super().__init__(scenarios, scoring)
        self.centre_m = 0.0
        self.counts: list[dict[str, Any]] = []  # for each frame and method

    def prepare(self, frames: Iterable[Ranged]) -> list[Ranged]:
        frames = list(frames)
        error_m = np.concatenate([frame.detections["range_m"] - _facing_m(frame.detections) for frame in frames])
        self.centre_m = densest_error_m(error_m[np.isfinite(error_m)], self.scoring.tolerance.range_m)
        return frames

    def match(self, frame: Ranged, found: pd.DataFrame) -> np.ndarray:
        on = np.flatnonzero(abs(found["range_m"] - _facing_m(found) - self.centre_m) <= self.scoring.tolerance.range_m)
        labels = empty_records(len(on))
        labels["label_m"], labels["snr_db"] = found[["surface_m", "snr_db"]].to_numpy()[on].T
        return records(labels, found, np.arange(len(on)), on)

    def finish(self, frame: Ranged, table: pd.DataFrame) -> pd.DataFrame:
        beyond_m = table["estimate_m"] - table["surface_m"] - self.centre_m
        # On a grazing ray, an echo counts as off the surface only if it is so along the surface's normal too.
        is_grazing = table["incidence_deg"] > GRAZING_DEG
        depth_m = beyond_m * np.cos(np.radians(table["incidence_deg"]))
        beyond_m = beyond_m.mask(is_grazing & (abs(depth_m) <= self.scoring.tolerance.range_m))
        off = np.select([beyond_m < 0, beyond_m > 0], [SHARES["before"], SHARES["behind"]], SHARES["no_surface"])
        table["outcome"] = table["outcome"].mask(table["outcome"] == "false alarm", off)
        chamfer_m = frame.detections.groupby("method")["chamfer_m"].first()
        for method, rows in table.groupby("method"):
            counts = {name: (rows["outcome"] == outcome).sum() for name, outcome in SHARES.items()}
            range_m, surface_m = rows["estimate_m"].to_numpy(), _facing_m(rows)
            counts["chance"] = chance_matches(range_m - self.centre_m, surface_m, self.scoring.tolerance.range_m)
            counts["echoes"] = rows["estimate_m"].count()
            self.counts.append(counts | {"method": method, "key": frame.scenario.key, "chamfer_m": chamfer_m[method]})
        return table.assign(trial=(table["azimuth_deg"] + 180) // SECTOR_DEG)

    def findings(self, run: Run) -> dict[str, dict[str, Any]]:
        frames = self._by_scenario(run[1])
        sums, clouds = frames.sum(), frames["chamfer_m"].count().to_numpy()
        echoes, in_a_frame = sums["echoes"].to_numpy(), frames["echoes"].mean().to_numpy()
        scores = {name: intervals.rate(sums[name].to_numpy(), echoes, in_a_frame) for name in (*SHARES, "chance")}
        scores["chamfer_m"] = intervals.positive_mean(sums["chamfer_m"].to_numpy(), clouds)
        totals: dict[str, Any] = {"chance_matches": float(sums["chance"].sum()), "centre_m": self.centre_m}
        return {"surfaces": {name: score._asdict() for name, score in scores.items()} | totals}

    def diagnoses(self) -> list[Diagnosis]:
        on, chance = self._by_scenario(self.scoring.methods[0])[["on", "chance"]].sum().sum()
        if beats_chance(on, chance):
            return []
        message = (
            f"Only {on:.0f} echoes lie on a surface, and chance alone gives {chance:.0f}, so the bias means little. "
            "Check the board's mounting (`dataset --upside-down`), the clock offset and the extrinsics, which "
            "`radar-safe calibrate lidar` can fit to this dataset."
        )
        return [Diagnosis("chance", [each.name for each in self.scenarios], message)]

    def _by_scenario(self, method: str) -> "pd.api.typing.DataFrameGroupBy":
        counts = pd.DataFrame(self.counts)
        return counts[counts.pop("method") == method].groupby("key")


def _facing_m(rows: pd.DataFrame) -> np.ndarray:
    """The range of the surface on each row's ray; NaN where the ray only grazes it."""
    return np.where(rows["incidence_deg"] <= GRAZING_DEG, rows["surface_m"], np.nan)


def chance_matches(range_m: np.ndarray, surface_m: np.ndarray, reach_m: float) -> float:
    """The matches to expect in a frame, if each echo kept its range but took the direction of another."""
    is_on = abs(range_m[:, None] - surface_m) <= reach_m
    return float(is_on.sum() - np.trace(is_on)) / max(len(range_m) - 1, 1)


def beats_chance(matches: float, chance: float) -> bool:
    return bool(matches > max(CHANCE_FACTOR * chance, chance + CHANCE_DEVIATIONS * np.sqrt(chance)))


def densest_error_m(error_m: np.ndarray, reach_m: float) -> float:
    """The centre for the matching. A window about zero would cut one side off the errors, and so shrink the bias."""
    error_m = np.sort(error_m)
    centres_m = np.arange(-MOST_BIAS_M, MOST_BIAS_M, CENTRE_STEP_M)
    counts = np.searchsorted(error_m, centres_m + reach_m / 2) - np.searchsorted(error_m, centres_m - reach_m / 2)
    if not counts.any():
        return 0.0
    centre_m = centres_m[np.lexsort((abs(centres_m), -counts))[0]]
    for _ in range(CENTRE_ROUNDS):
        centre_m = np.median(error_m[abs(error_m - centre_m) <= reach_m])
    return float(centre_m)
