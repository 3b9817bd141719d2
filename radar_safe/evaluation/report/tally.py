"""A report's figures from its rows. Rows are reduced to sums by scenario as they arrive, and those are resampled."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from radar_safe.evaluation.metrics import nearest_scores

RESAMPLES = 1000
QUANTILE_STEPS = 500  # the intervals of quantiles are read from a histogram with this many equally filled cells
EDGES = {
    "range": (0, 2, 4, 6, 8, 10, 12, 14, 16, np.inf),  # m
    "snr": (-np.inf, -15, -10, -5, 0, 5, 10, 15, np.inf),  # dB
}
# Each scenario's sums have one cell for all its rows, then one for each bin of range and of SNR.
CELLS = [("all", -np.inf, np.inf), *((by, *ends) for by, edges in EDGES.items() for ends in pairwise(edges))]
COUNTS = ("signals", "silent_signals", "labels", "detections", "matched", "missed", "false")
RATIOS = {
    "paper_fnr": ("fnr_sum", "labelled_signals"),
    "paper_fpr": ("fpr_sum", "signals"),
    "nn_rmse_m": ("nn_rmse_sum", "nn_rmse_signals"),
    "fnr": ("missed", "labels"),
    "fpr": ("false", "detections"),
    "bias_m": ("error_sum", "matched"),
    "rmse_m": ("square_sum", "matched"),
}
QUANTILES = {"median_m": 0.5, "p95_m": 0.95}
SCORES = (*RATIOS, *QUANTILES)
SUMS = tuple(dict.fromkeys((*COUNTS, *(name for pair in RATIOS.values() for name in pair))))
ERROR = np.dtype([("scenario", "i4"), ("error_m", "f4"), ("range", "u1"), ("snr", "u1")])


class Tally:
    """One run's sums `(scenario, cell, sum)`, and its matched errors."""

    def __init__(self, people: Sequence[int]) -> None:
        self.people = np.asarray(people)
        self.sums = np.zeros((len(people), len(CELLS), len(SUMS)))
        self._errors = bytearray()

    @property
    def errors(self) -> np.ndarray:
        return np.frombuffer(self._errors, ERROR)

    def add(self, scenario: int, rows: np.ndarray, paper_tolerance_m: float) -> None:
        """Add one frame's rows of errors.csv, as records."""
        signal = np.unique(16 * rows["tx"] + rows["rx"], return_inverse=True)[1]  # NaN, for the whole array, is one
        cells = {"all": np.zeros(len(rows), int)}
        range_m = np.where(np.isnan(rows["label_m"]), rows["estimate_m"], rows["label_m"])
        for by, value in (("range", range_m), ("snr", rows["snr_db"])):
            cells[by] = CELLS.index((by, EDGES[by][0], EDGES[by][1])) + np.digitize(value, EDGES[by][1:-1])
        for cell in cells.values():
            self.sums[scenario] += _sums(rows, signal, cell, paper_tolerance_m)
        error_m = rows["estimate_m"] - rows["label_m"]
        errors = np.rec.fromarrays([np.full(len(rows), scenario), error_m, cells["range"], cells["snr"]], dtype=ERROR)
        self._errors += errors[~np.isnan(error_m)].tobytes()

    def summary(self, seed: int) -> dict[str, Any]:
        """Counts and scores: over all, and by number of people, range and SNR."""
        summary: dict[str, Any] = {"by_people": [], "by_range": [], "by_snr": []}
        for by, label, scenarios, cell in self._groups():
            errors = self.errors[np.isin(self.errors["scenario"], scenarios)]
            errors = errors[errors[by] == cell] if by in EDGES else errors
            owner = np.searchsorted(scenarios, errors["scenario"])
            scores = _scores(self.sums[scenarios, cell], errors["error_m"].astype(float), owner, seed)
            if by == "all":
                summary = {"overall": scores, **summary}
            elif by == "people" or scores["labels"] or scores["detections"]:
                summary[f"by_{by}"].append(label | scores)
        return summary

    def worst(self, count: int) -> list[int]:
        """The scenarios with the most misses and false detections a signal, and then the largest RMSE."""
        sums = dict(zip(SUMS, self.sums[:, 0].T, strict=True))
        mistakes = (sums["missed"] + sums["false"]) / sums["signals"]
        return np.lexsort((-sums["square_sum"] / np.maximum(sums["matched"], 1), -mistakes))[:count].tolist()

    def _groups(self) -> Iterator[tuple[str, dict[str, float], np.ndarray, int]]:
        for cell, (by, low, high) in enumerate(CELLS):
            unit = "m" if by == "range" else "db"
            present = np.flatnonzero(self.sums[:, cell].any(axis=1))
            if len(present):
                yield by, {f"from_{unit}": low, f"to_{unit}": high}, present, cell
        for people in np.unique(self.people):
            yield "people", {"people": int(people)}, np.flatnonzero(self.people == people), 0


def _sums(rows: np.ndarray, signal: np.ndarray, cell: np.ndarray, tolerance_m: float) -> np.ndarray:
    """`(cell, sum)`. The paper's scores are taken for each signal, over its rows in the cell, and then added up."""

    def total(values: np.ndarray) -> np.ndarray:
        table = np.zeros((len(CELLS), signal.max() + 1))
        np.add.at(table, (cell, signal), np.nan_to_num(values))
        return table

    label, estimate = ~np.isnan(rows["label_m"]), ~np.isnan(rows["estimate_m"])
    error_m = rows["estimate_m"] - rows["label_m"]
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
        "error_sum": total(error_m),
        "square_sum": total(error_m**2),
        "labelled_signals": labels > 0,
        "fnr_sum": fnr,
        "fpr_sum": fpr,
        "nn_rmse_signals": ~np.isnan(nn_rmse),
        "nn_rmse_sum": nn_rmse,
    }
    return np.stack([np.nansum(sums[name], axis=1) for name in SUMS], axis=-1)


def _scores(sums: np.ndarray, error_m: np.ndarray, owner: np.ndarray, seed: int) -> dict[str, Any]:
    """Counts, and each score as its value and 95 % interval, from `(scenario, sum)` and each error's scenario."""
    count = len(sums)
    drawn = np.random.default_rng(seed).multinomial(count, np.full(count, 1 / count), RESAMPLES).astype(float)
    totals = dict(zip(SUMS, np.vstack([sums.sum(axis=0), drawn @ sums]).T, strict=True))
    with np.errstate(invalid="ignore"):
        values = {name: totals[above] / totals[below] for name, (above, below) in RATIOS.items()}
    values["rmse_m"] = np.sqrt(values["rmse_m"])
    values |= _quantiles(abs(error_m), owner, drawn)

    scores: dict[str, Any] = {"scenarios": count} | {name: int(totals[name][0]) for name in COUNTS}
    for name, value in values.items():
        support = np.count_nonzero(sums[:, SUMS.index(RATIOS.get(name, RATIOS["rmse_m"])[1])])
        low, high = np.nanpercentile(value[1:], [2.5, 97.5]) if support > 1 else (np.nan, np.nan)
        scores[name] = {"value": float(value[0]), "low": float(low), "high": float(high)}
    return scores


def _quantiles(size_m: np.ndarray, owner: np.ndarray, drawn: np.ndarray) -> dict[str, np.ndarray]:
    """Each quantile's exact value, followed by its value in each row of `drawn` `(resample, scenario)`."""
    if not len(size_m):
        return {name: np.array([np.nan]) for name in QUANTILES}
    steps_m = np.unique(np.quantile(size_m, np.linspace(0, 1, QUANTILE_STEPS + 1), method="inverted_cdf"))
    histogram = np.zeros((drawn.shape[1], len(steps_m)))
    np.add.at(histogram, (owner, np.searchsorted(steps_m, size_m)), 1)
    below = np.cumsum(drawn @ histogram, axis=1)
    below = below[below[:, -1] > 0]
    return {
        name: np.append(np.quantile(size_m, share), steps_m[np.argmax(below >= share * below[:, -1:], axis=1)])
        for name, share in QUANTILES.items()
    }
