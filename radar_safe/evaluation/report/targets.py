"""A few chosen things as the truth, such as a reflector at taped distances. Other echoes are not false."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from radar_safe.dataset.file import Scenario
from radar_safe.dsp.spectra import wrap
from radar_safe.evaluation.metrics import assign_pairs
from radar_safe.evaluation.report.diagnosis import Diagnosis
from radar_safe.evaluation.report.line import Candidates, find_line, fit_line, outliers
from radar_safe.evaluation.report.matching import distances_m, empty_records, records
from radar_safe.evaluation.report.rows import PER_ANTENNA, Ranged, Run, Scoring
from radar_safe.evaluation.report.truth import Truth

DEVIATION_BINS, TAPE_M = 0.5, 0.01  # the standard deviations about the line: of the radar, and of the tape
VELOCITY_TOLERANCE_M_PER_S = 1.5  # three times the error of a velocity from a LiDAR's track
RIVAL_SHARE = 1 / 3  # the choice is in doubt if another echo has this share of its likelihood
DOUBTS = {
    "rival": "another echo could as well be the target's. Move the target away from other things",
    "missed": "the target's echo was missed in most frames. Check the distance in the list, and the chirp's settings",
    "outlier": "the error lies far from the line of the others, so it is left out of the fit. Check the distance in "
    "the list, and whether another thing stands at the same range",
}


class Targets(Truth):
    columns = ("fnr", "bias_m", "rmse_m", "offset_m", "slope", "scatter_m")
    undefined = ("paper_fnr", "paper_fpr", "nn_rmse_m", "fpr", "scenario_fpr")

    def __init__(self, scenarios: Sequence[Scenario], scoring: Scoring) -> None:
        super().__init__(scenarios, scoring)
        self.offset_m, self.slope, self.has_rival = 0.0, 0.0, False  # of the line about which all runs are matched
        self.trials: dict[tuple[str, int], int] = {}
        self.tables: list[pd.DataFrame] = []

    def prepare(self, frames: Iterable[Ranged]) -> list[Ranged]:
        frames, places = list(frames), dict[int, Candidates]()
        for frame in frames:
            found = frame.detections[frame.detections["mode"] != PER_ANTENNA].dropna(subset="range_m")
            for label_m, allowed in zip(frame.labels["label_m"], _agrees_in_velocity(frame, found), strict=True):
                if allowed.any():
                    places.setdefault(self._trial(frame, label_m), _candidates(frame, label_m, found[allowed]))
        span_m = max(each.waveform.max_range_m for each in self.scenarios)
        line = find_line(list(places.values()), span_m, self.scoring.tolerance.range_m)
        self.offset_m, self.slope, self.has_rival = line
        return frames

    def match(self, frame: Ranged, found: pd.DataFrame) -> np.ndarray:
        labels, tolerance = frame.labels.copy(), self.scoring.tolerance
        if not len(labels):
            return empty_records(1)
        expected_m = self.offset_m + self.slope * labels["label_m"]
        range_apart_m, apart_m = distances_m(labels["label_m"] + expected_m, labels["label_azimuth_deg"], found)
        near = tolerance.allows(range_apart_m, apart_m) & _agrees_in_velocity(frame, found)
        candidates = (_candidates(frame, label_m, found) for label_m in labels["label_m"])
        density = near * np.array([each.density(at_m) for each, at_m in zip(candidates, expected_m, strict=True)])
        best = np.maximum(density.max(axis=1, keepdims=True, initial=0), 1e-300)
        paired_labels, paired = assign_pairs(np.sqrt(-np.log(np.where(near, density / best, 1))), near)
        density[:, paired] = 0
        labels["doubtful"] = self.has_rival | np.any(density > RIVAL_SHARE * best, axis=1)
        return records(labels, found, paired_labels, paired)[: len(labels)]

    def finish(self, frame: Ranged, table: pd.DataFrame) -> pd.DataFrame:
        table["trial"] = table["label_m"].map(lambda label_m: self._trial(frame, label_m), na_action="ignore")
        self.tables.append(table.dropna(subset="label_m"))
        return table

    def findings(self, run: Run) -> dict[str, dict[str, object]]:
        rows = self._rows(run).dropna(subset="error_m")
        fitted = rows[~rows["outlier"]]
        # Each antenna has an offset of its own, which is no scatter between frames.
        repeats = fitted.groupby(["trial", "tx", "rx"], dropna=False)["error_m"]
        squares, freedom = np.sum((fitted["error_m"] - repeats.transform("mean")) ** 2), len(fitted) - repeats.ngroups
        facts = {
            "places": fitted["trial"].nunique(),
            "left_out": rows.loc[rows["outlier"], "scenario"].unique().tolist(),
            "frame_scatter_m": float(np.sqrt(squares / freedom)) if freedom else np.nan,
            "range_std_m": float(np.sqrt((fitted["range_std_m"] ** 2).mean())),
        }
        return {"fit": {name: score._asdict() for name, score in fit_line(fitted).items()} | facts}

    def diagnoses(self) -> list[Diagnosis]:
        rows = self._rows(self.scoring.runs[0])
        rows = rows.assign(rival=rows["doubtful"] == 1, missed=rows["outcome"] == "missed")
        shares = rows.groupby("scenario", sort=False)[list(DOUBTS)].mean()
        doubts = {doubt: shares.index[shares[doubt] >= 0.5].tolist() for doubt in DOUBTS}
        total = len(self.scenarios)
        return [Diagnosis.of(doubt, names, total, DOUBTS[doubt]) for doubt, names in doubts.items() if names]

    @cached_property
    def _table(self) -> pd.DataFrame:
        return pd.concat(self.tables, ignore_index=True)

    def _rows(self, run: Run) -> pd.DataFrame:
        rows = self._table[(self._table["mode"] == run[0]) & (self._table["method"] == run[1])]
        return rows.assign(outlier=rows["trial"].isin(outliers(rows.dropna(subset="error_m"), TAPE_M)))

    def _trial(self, frame: Ranged, label_m: float) -> int:
        """One place of one scenario. A target that moves by the tolerance is at a new place."""
        place = frame.scenario.key, round(round(label_m, 6) / self.scoring.tolerance.range_m)
        return self.trials.setdefault(place, len(self.trials))


def _candidates(frame: Ranged, label_m: float, found: pd.DataFrame) -> Candidates:
    deviation_m = np.hypot(DEVIATION_BINS * frame.scenario.waveform.range_bin_m, TAPE_M)
    amplitude = 10 ** (found["power_db"].to_numpy(float) / 20)
    return Candidates(label_m, found["range_m"].to_numpy(float) - label_m, amplitude, deviation_m)


def _agrees_in_velocity(frame: Ranged, found: pd.DataFrame) -> np.ndarray:
    """`(label, echo)`. An unknown velocity agrees with any, and so does an alias of the right one."""
    waveform = frame.scenario.waveform
    alias_m_per_s = waveform.wavelength_m / (2 * waveform.loop_period_s)
    found_m_per_s = found.reindex(columns=["velocity_m_per_s"]).to_numpy(float).T
    apart = wrap((frame.labels["label_velocity_m_per_s"][:, None] - found_m_per_s) / alias_m_per_s)
    return ~(abs(apart) * alias_m_per_s > VELOCITY_TOLERANCE_M_PER_S)
