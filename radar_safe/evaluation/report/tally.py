"""A report's scores from its rows. Counts are reduced to sums by scenario as they arrive."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from radar_safe.evaluation.metrics import nearest_scores
from radar_safe.evaluation.report import intervals
from radar_safe.evaluation.report.intervals import Score

RANGE_STEPS_M, RANGE_BINS = (2, 5, 10, 25, 50), 8  # the bins take the first step with which they reach far enough
EDGES = {
    "snr": (-np.inf, -15, -10, -5, 0, 5, 10, 15, np.inf),
    "speed": (0, 0.25, 0.75, 1.25, 1.75, np.inf),  # standing, strolling, walking, hurrying, running
    "azimuth": (-np.inf, -50, -30, -10, 10, 30, 50, np.inf),
}
UNITS = {"range": "m", "snr": "db", "speed": "m_per_s", "azimuth": "deg"}
COUNTS = ("signals", "silent_signals", "labels", "detections", "matched", "missed", "false")
COUNTS_OF_DOUBTFUL = ("doubtful_labels", "doubtful_missed")
_PAPER_SUMS = ("labelled_signals", "matched_signals", "nn_rmse_signals", "fnr", "fpr", "nn_rmse")
SUMS = np.dtype([(name, float) for name in (*COUNTS, *COUNTS_OF_DOUBTFUL, *_PAPER_SUMS, "square")])
_OF_A_MATCH = [("scenario", "i4"), ("trial", "i4"), ("label_m", "f4"), ("error_m", "f4"), ("error_m_per_s", "f4")]
ERROR = np.dtype([*_OF_A_MATCH, *((by, "u1") for by in UNITS)])


class Tally:
    """One run's sums `(scenario, cell)`, and its matched errors.

    A scenario's sums have one cell for all its rows, and then one for each bin. The matching keeps every error within
    `limit_m`, and the bins of range reach `farthest_m`.
    """

    def __init__(self, people: Sequence[int], limit_m: float, farthest_m: float = 0.0) -> None:
        step_m = next((step for step in RANGE_STEPS_M if step * RANGE_BINS >= farthest_m), RANGE_STEPS_M[-1])
        self.edges = {"range": (*range(0, step_m * RANGE_BINS + 1, step_m), np.inf), **EDGES}
        bins = ((by, *ends) for by, edges in self.edges.items() for ends in pairwise(edges))
        self.cells = [("all", -np.inf, np.inf), *bins]
        self.people, self.limit_m = np.asarray(people), limit_m
        self.sums = np.zeros((len(people), len(self.cells)), SUMS)
        self._errors = bytearray()

    @property
    def errors(self) -> np.ndarray:
        return np.frombuffer(self._errors, ERROR)

    def add(self, scenario: int, rows: np.ndarray, paper_tolerance_m: float) -> None:
        """Add one frame's rows of errors.csv as records, with their trials."""
        signal = np.unique(16 * rows["tx"] + rows["rx"], return_inverse=True)[1]  # NaN, for the whole array, is one
        values = {
            "range": np.where(np.isnan(rows["label_m"]), rows["estimate_m"], rows["label_m"]),
            "snr": rows["snr_db"],
            "speed": rows["label_speed_m_per_s"],
            "azimuth": np.where(np.isnan(rows["label_azimuth_deg"]), rows["azimuth_deg"], rows["label_azimuth_deg"]),
        }
        cells = [self._cell(by, values[by]) for by in UNITS]
        for cell in (np.zeros(len(rows), int), *cells):
            for name, total in _sums(rows, signal, cell, len(self.cells), paper_tolerance_m).items():
                self.sums[name][scenario] += total
        error_m = rows["estimate_m"] - rows["label_m"]
        error_m_per_s = rows["velocity_m_per_s"] - rows["label_velocity_m_per_s"]
        columns = (np.full(len(rows), scenario), rows["trial"], rows["label_m"], error_m, error_m_per_s, *cells)
        self._errors += np.rec.fromarrays([each[~np.isnan(error_m)] for each in columns], dtype=ERROR).tobytes()

    def summary(self, undefined: Sequence[str] = ()) -> dict[str, Any]:
        """Counts and scores: over all, by number of people, and in each kind of bin. Those `undefined` are NaN."""
        summary: dict[str, Any] = {"overall": None, "by_people": [], **{f"by_{by}": [] for by in UNITS}}
        for by, label, scenarios, cell in self._groups():
            errors = self.errors[np.isin(self.errors["scenario"], scenarios)]
            errors, sums = errors[errors[by] == cell] if by in UNITS else errors, self.sums[scenarios, cell]
            signals = self.sums["matched_signals"][errors["scenario"], cell]
            scores = _rates(sums) | _error_scores(errors, signals, self.limit_m)
            # A false detection has no true speed, so those bins cannot tell how many there are.
            scores |= dict.fromkeys((*undefined, *("fpr", "paper_fpr", "nn_rmse_m") * (by == "speed")), Score())
            counts = {name: int(sums[name].sum()) for name in (*COUNTS, *COUNTS_OF_DOUBTFUL)}
            counts["false"] *= "fpr" not in undefined
            group = {"scenarios": len(sums)} | counts | {name: score._asdict() for name, score in scores.items()}
            if by == "all":
                summary["overall"] = group
            else:
                summary[f"by_{by}"].append(label | group)
        return summary

    def worst_first(self) -> list[int]:
        """The scenarios, by their mistakes per signal, and then by their RMSE."""
        sums = self.sums[:, 0]
        mistakes = (sums["missed"] + sums["false"]) / sums["signals"]
        return np.lexsort((-sums["square"] / np.maximum(sums["matched"], 1), -mistakes)).tolist()

    def _groups(self) -> Iterator[tuple[str, dict[str, float], np.ndarray, int]]:
        """Each group's kind, its name as keys of summary.json, its scenarios and its cell."""
        for cell, (by, low, high) in enumerate(self.cells):
            present = np.flatnonzero(self.sums["signals"][:, cell])
            if len(present):
                yield by, {f"from_{UNITS.get(by)}": low, f"to_{UNITS.get(by)}": high}, present, cell
        for people in np.unique(self.people):
            yield "people", {"people": int(people)}, np.flatnonzero(self.people == people), 0

    def _cell(self, by: str, values: np.ndarray) -> np.ndarray:
        """An unknown value, such as a false detection's true speed, gets the cell after the last."""
        first = self.cells.index((by, self.edges[by][0], self.edges[by][1]))
        return np.where(np.isnan(values), len(self.cells), first + np.digitize(values, self.edges[by][1:-1]))


def _sums(
    rows: np.ndarray, signal: np.ndarray, cell: np.ndarray, cells: int, tolerance_m: float
) -> dict[str, np.ndarray]:
    """Each sum `(cell,)`. The paper's scores are taken for each signal, over its rows in the cell, and added up."""

    def total(values: np.ndarray) -> np.ndarray:
        table = np.zeros((cells + 1, signal.max() + 1))
        np.add.at(table, (cell, signal), np.nan_to_num(values))
        return table[:cells]

    label, estimate = ~np.isnan(rows["label_m"]), ~np.isnan(rows["estimate_m"])
    labels, detections, matched = total(label), total(estimate), total(label & estimate)
    present = total(np.ones(len(rows))) > 0
    to_estimate, to_label = (np.nan_to_num(rows[f"{side}_nearest_m"], nan=np.inf) for side in ("label", "estimate"))
    fnr, fpr, nn_rmse = paper = np.full((3, *present.shape), np.nan)
    for at_cell, at_signal in np.argwhere(present):
        here = (cell == at_cell) & (signal == at_signal)
        paper[:, at_cell, at_signal] = nearest_scores(to_estimate[here & label], to_label[here & estimate], tolerance_m)
    sums = {
        "signals": present,
        "silent_signals": present & (detections == 0),
        "labels": labels,
        "detections": detections,
        "matched": matched,
        "missed": labels - matched,
        "false": detections - matched,
        "doubtful_labels": total(rows["doubtful"]),
        "doubtful_missed": total(rows["doubtful"] * ~estimate),
        "square": total((rows["estimate_m"] - rows["label_m"]) ** 2),
        "labelled_signals": labels > 0,
        "matched_signals": matched > 0,
        "nn_rmse_signals": ~np.isnan(nn_rmse),
        "fnr": fnr,
        "fpr": fpr,
        "nn_rmse": nn_rmse,
    }
    return {name: np.nansum(table, axis=1) for name, table in sums.items()}


def _rates(sums: np.ndarray) -> dict[str, Score]:
    """From each scenario's sums. The last two count a scenario as one trial, for faults that lose all its people."""
    labels = sums["labels"] / np.maximum(sums["labelled_signals"], 1)  # per signal
    detections = sums["detections"] / np.maximum(sums["signals"] - sums["silent_signals"], 1)
    return {
        "paper_fnr": intervals.rate(sums["fnr"], sums["labelled_signals"], labels),
        "paper_fpr": intervals.rate(sums["fpr"], sums["signals"], detections),
        "nn_rmse_m": intervals.positive_mean(sums["nn_rmse"], sums["nn_rmse_signals"]),
        "fnr": intervals.rate(sums["missed"], sums["labels"], labels),
        "fpr": intervals.rate(sums["false"], sums["detections"], detections),
        "scenario_fnr": intervals.rate(sums["missed"], sums["labels"], np.ones(len(sums))),
        "scenario_fpr": intervals.rate(sums["false"], sums["detections"], np.ones(len(sums))),
    }


def _error_scores(errors: np.ndarray, signals: np.ndarray, limit_m: float) -> dict[str, Score]:
    """`signals` `(error,)` counts the signals with matches in each error's scenario. They repeat the same people."""
    trial = np.unique(errors["trial"], return_inverse=True)[1]
    error_m, error_m_per_s = errors["error_m"].astype(float), errors["error_m_per_s"].astype(float)

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(trial, np.nan_to_num(values))

    counts, velocities, pairs = np.bincount(trial), total(~np.isnan(error_m_per_s)), total(1 / signals)
    bias = intervals.mean(total(error_m), counts, limit_m)
    scatter = intervals.root_mean_square(total((error_m - bias.value) ** 2), counts, pairs)
    return {
        "bias_m": bias,
        "scatter_m": scatter if len(errors) > 1 else Score(),
        "rmse_m": intervals.root_mean_square(total(error_m**2), counts, pairs, limit_m),
        "median_m": intervals.quantile(abs(error_m), trial, pairs, 0.5, limit_m),
        "p95_m": intervals.quantile(abs(error_m), trial, pairs, 0.95, limit_m),
        "velocity_bias_m_per_s": intervals.mean(total(error_m_per_s), velocities),
        "velocity_rmse_m_per_s": intervals.root_mean_square(total(error_m_per_s**2), velocities, pairs),
    }
