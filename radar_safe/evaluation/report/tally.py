"""A report's scores from its rows. Rows are reduced to sums by scenario as they arrive."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from radar_safe.evaluation.metrics import nearest_scores
from radar_safe.evaluation.report import intervals
from radar_safe.evaluation.report.intervals import Score

EDGES = {
    "range": (0, 2, 4, 6, 8, 10, 12, 14, 16, np.inf),
    "snr": (-np.inf, -15, -10, -5, 0, 5, 10, 15, np.inf),
    "speed": (0, 0.25, 0.75, 1.25, 1.75, np.inf),  # standing, strolling, walking, hurrying, running
}
UNITS = {"range": "m", "snr": "db", "speed": "m_per_s"}
# Each scenario's sums have one cell for all its rows, then one for each bin.
CELLS = [("all", -np.inf, np.inf), *((by, *ends) for by, edges in EDGES.items() for ends in pairwise(edges))]
NO_CELL = len(CELLS)  # for a row whose value is not known, such as a false detection's true speed
COUNTS = ("signals", "silent_signals", "labels", "detections", "matched", "missed", "false")
COUNTS_OF_DOUBTFUL = ("doubtful_labels", "doubtful_missed")
SCORES = ("paper_fnr", "paper_fpr", "nn_rmse_m", "fnr", "fpr", "bias_m", "rmse_m", "median_m", "p95_m")
VELOCITY_SCORES = ("velocity_bias_m_per_s", "velocity_rmse_m_per_s")
SUMS = np.dtype(
    [
        (name, float)
        for name in (
            *(*COUNTS, *COUNTS_OF_DOUBTFUL, "error", "square", "velocities", "velocity_error", "velocity_square"),
            *("labelled_signals", "matched_signals", "nn_rmse_signals", "fnr", "fpr", "nn_rmse"),
        )
    ]
)
ERROR = np.dtype([("scenario", "i4"), ("error_m", "f4"), *((by, "u1") for by in EDGES)])


class Tally:
    """One run's sums `(scenario, cell)`, and its matched errors, which are within `tolerance_m`."""

    def __init__(self, people: Sequence[int], tolerance_m: float) -> None:
        self.people, self.tolerance_m = np.asarray(people), tolerance_m
        self.sums = np.zeros((len(people), len(CELLS)), SUMS)
        self._errors = bytearray()

    @property
    def errors(self) -> np.ndarray:
        return np.frombuffer(self._errors, ERROR)

    def add(self, scenario: int, rows: np.ndarray, paper_tolerance_m: float) -> None:
        """Add one frame's rows of errors.csv, as records."""
        signal = np.unique(16 * rows["tx"] + rows["rx"], return_inverse=True)[1]  # NaN, for the whole array, is one
        range_m = np.where(np.isnan(rows["label_m"]), rows["estimate_m"], rows["label_m"])
        values = {"range": range_m, "snr": rows["snr_db"], "speed": rows["label_speed_m_per_s"]}
        cells = [_cell(by, values[by]) for by in EDGES]
        for cell in (np.zeros(len(rows), int), *cells):
            for name, total in _sums(rows, signal, cell, paper_tolerance_m).items():
                self.sums[name][scenario] += total
        error_m = rows["estimate_m"] - rows["label_m"]
        errors = np.rec.fromarrays([np.full(len(rows), scenario), error_m, *cells], dtype=ERROR)
        self._errors += errors[~np.isnan(error_m)].tobytes()

    def summary(self) -> dict[str, Any]:
        """Counts and scores: over all, and by number of people, range, SNR and speed."""
        summary: dict[str, Any] = {"overall": None, "by_people": [], **{f"by_{by}": [] for by in EDGES}}
        for by, label, scenarios, cell in self._groups():
            errors = self.errors[np.isin(self.errors["scenario"], scenarios)]
            errors = errors[errors[by] == cell] if by in EDGES else errors
            sums, owner = self.sums[scenarios, cell], np.searchsorted(scenarios, errors["scenario"])
            scores = _scores(sums, errors["error_m"].astype(float), owner, self.tolerance_m)
            if by == "speed":  # these bins hold no false detections, so they cannot tell how many there are
                scores |= dict.fromkeys(("fpr", "paper_fpr", "nn_rmse_m"), Score())
            counts = {name: int(sums[name].sum()) for name in (*COUNTS, *COUNTS_OF_DOUBTFUL)}
            group = {"scenarios": len(sums)} | counts | {name: score._asdict() for name, score in scores.items()}
            if by == "all":
                summary["overall"] = group
            else:
                summary[f"by_{by}"].append(label | group)
        return summary

    def worst(self, count: int) -> list[int]:
        """The scenarios with the most misses and false detections a signal, and then the largest RMSE."""
        sums = self.sums[:, 0]
        mistakes = (sums["missed"] + sums["false"]) / sums["signals"]
        return np.lexsort((-sums["square"] / np.maximum(sums["matched"], 1), -mistakes))[:count].tolist()

    def _groups(self) -> Iterator[tuple[str, dict[str, float], np.ndarray, int]]:
        """Each group's kind, its name as keys of summary.json, its scenarios and its cell."""
        for cell, (by, low, high) in enumerate(CELLS):
            present = np.flatnonzero(self.sums["signals"][:, cell])
            if len(present):
                yield by, {f"from_{UNITS.get(by)}": low, f"to_{UNITS.get(by)}": high}, present, cell
        for people in np.unique(self.people):
            yield "people", {"people": int(people)}, np.flatnonzero(self.people == people), 0


def _cell(by: str, values: np.ndarray) -> np.ndarray:
    first = CELLS.index((by, EDGES[by][0], EDGES[by][1]))
    return np.where(np.isnan(values), NO_CELL, first + np.digitize(values, EDGES[by][1:-1]))


def _sums(rows: np.ndarray, signal: np.ndarray, cell: np.ndarray, tolerance_m: float) -> dict[str, np.ndarray]:
    """Each sum `(cell,)`. The paper's scores are taken for each signal, over its rows in the cell, and added up."""

    def total(values: np.ndarray) -> np.ndarray:
        table = np.zeros((NO_CELL + 1, signal.max() + 1))
        np.add.at(table, (cell, signal), np.nan_to_num(values))
        return table[:NO_CELL]

    label, estimate = ~np.isnan(rows["label_m"]), ~np.isnan(rows["estimate_m"])
    error_m = rows["estimate_m"] - rows["label_m"]
    error_m_per_s = rows["velocity_m_per_s"] - rows["label_velocity_m_per_s"]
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
        "error": total(error_m),
        "square": total(error_m**2),
        "velocities": total(~np.isnan(error_m_per_s)),
        "velocity_error": total(error_m_per_s),
        "velocity_square": total(error_m_per_s**2),
        "labelled_signals": labels > 0,
        "matched_signals": matched > 0,
        "nn_rmse_signals": ~np.isnan(nn_rmse),
        "fnr": fnr,
        "fpr": fpr,
        "nn_rmse": nn_rmse,
    }
    return {name: np.nansum(table, axis=1) for name, table in sums.items()}


def _scores(sums: np.ndarray, error_m: np.ndarray, owner: np.ndarray, tolerance_m: float) -> dict[str, Score]:
    """From each scenario's sums, and the matched errors with each one's scenario."""
    labels = sums["labels"] / np.maximum(sums["labelled_signals"], 1)  # in one signal, as are the next two
    detections = sums["detections"] / np.maximum(sums["signals"] - sums["silent_signals"], 1)
    pairs = sums["matched"] / np.maximum(sums["matched_signals"], 1)
    return {
        "paper_fnr": intervals.rate(sums["fnr"], sums["labelled_signals"], labels),
        "paper_fpr": intervals.rate(sums["fpr"], sums["signals"], detections),
        "nn_rmse_m": intervals.positive_mean(sums["nn_rmse"], sums["nn_rmse_signals"]),
        "fnr": intervals.rate(sums["missed"], sums["labels"], labels),
        "fpr": intervals.rate(sums["false"], sums["detections"], detections),
        "bias_m": intervals.mean(sums["error"], sums["matched"], tolerance_m),
        "rmse_m": intervals.root_mean_square(sums["square"], sums["matched"], pairs, tolerance_m),
        "median_m": intervals.quantile(abs(error_m), owner, pairs, 0.5, tolerance_m),
        "p95_m": intervals.quantile(abs(error_m), owner, pairs, 0.95, tolerance_m),
        "velocity_bias_m_per_s": intervals.mean(sums["velocity_error"], sums["velocities"]),
        "velocity_rmse_m_per_s": intervals.root_mean_square(sums["velocity_square"], sums["velocities"], pairs),
    }
