"""Gathering the rows of all frames into summary.json, from which the page is made."""

import json
import math
from dataclasses import asdict
from typing import Any

import pandas as pd

from radar_safe import __version__
from radar_safe.dataset import layout
from radar_safe.dataset.file import Dataset, Scenario
from radar_safe.evaluation.report.people import People
from radar_safe.evaluation.report.plan import Selection
from radar_safe.evaluation.report.rows import Ranged, Scoring
from radar_safe.evaluation.report.surfaces import Surfaces
from radar_safe.evaluation.report.tally import Tally
from radar_safe.evaluation.report.targets import Targets
from radar_safe.evaluation.report.truth import OUTCOMES, Truth
from radar_safe.evaluation.report.worst import Case
from radar_safe.radar.waveform import Waveform

FORMAT = "radar-safe report"
FORMAT_VERSION = 1  # keys have been added, and none has changed its form
WORST_SCENARIOS = 4
TRUTHS: dict[str, type[Truth]] = {layout.PEOPLE: People, layout.TARGETS: Targets, layout.SURFACES: Surfaces}


class Results:
    """What is kept of the frames that stream past: a tally for each run, and each scenario's worst frame."""

    def __init__(self, selection: Selection, scoring: Scoring) -> None:
        self.selection, self.scoring, scenarios = selection, scoring, selection.scenarios
        self.truth = TRUTHS[scenarios[0].truth](scenarios, scoring)
        if isinstance(self.truth, People):
            limit_m, farthest_m = scoring.tolerance.range_m, 0.0
        else:  # they are matched about their own bias, and can lie far out of doors
            limit_m, farthest_m = math.inf, max(each.waveform.max_range_m for each in scenarios)
        self.tallies = {run: Tally([each.people for each in scenarios], limit_m, farthest_m) for run in scoring.runs}
        self.worst_frame: dict[int, Case] = {}
        self.placed = False  # whether any label and detection could be compared by position
        self.warnings: dict[str, None] = {}

    def add(self, frame: Ranged) -> pd.DataFrame:
        """Score a frame from `truth.prepare`, and return its rows."""
        position, table = self.truth.position[frame.scenario.key], self.truth.score(frame)
        runs: dict[Any, pd.DataFrame] = dict(iter(table.groupby(["mode", "method"])))
        for run, rows in runs.items():
            self.tallies[run].add(position, rows.to_records(), _paper_tolerance_m(frame.scenario.waveform))
        self.placed |= bool(table["azimuth_deg"].count() and table["label_azimuth_deg"].count())
        case = Case(frame.scenario, frame.row, runs[self.scoring.runs[0]])
        self.worst_frame[position] = max(self.worst_frame.get(position, case), case, key=lambda each: each.mistakes)
        return table

    def worst_cases(self) -> list[Case]:
        cases = [self.worst_frame[position] for position in self.tallies[self.scoring.runs[0]].worst_first()]
        if isinstance(self.truth, Targets):  # their errors are mostly the offset, so the doubtful ones come first
            named = {name for doubt in self.truth.diagnoses() for name in doubt.scenarios}
            cases.sort(key=lambda case: case.scenario.name not in named)
        return cases[:WORST_SCENARIOS]

    def summary(self, dataset: Dataset, seed: int) -> dict[str, Any]:
        scenarios = self.selection.scenarios
        runs = [
            {"mode": run[0], "method": run[1]} | tally.summary(self.truth.undefined) | self.truth.findings(run)
            for run, tally in self.tallies.items()
        ]
        built = [message for each in scenarios for message in each.warnings]
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "created_by": f"radar-safe {__version__}",
            "dataset": _describe(dataset, scenarios) | {"excluded": self.selection.excluded},
            "settings": self._settings(seed),
            "runs": runs,
            "worst_scenarios": [_describe_case(case) for case in self.worst_cases()],
            "warnings": list(dict.fromkeys([*built, *self.warnings])),
            "weights_warnings": self.selection.cautions,
            "diagnoses": [asdict(each) for each in self.truth.diagnoses()],
        }

    def _settings(self, seed: int) -> dict[str, Any]:
        scoring, scenarios = self.scoring, self.selection.scenarios
        channels = max(each.channel_count for each in scenarios)
        weights = {method: path.name for method, path in scoring.weights.items()}
        return {
            "methods": scoring.methods,
            "modes": scoring.modes,
            "split": self.selection.split,
            "antennas": min(scoring.antennas, channels),
            "channels": channels,
            "tolerance_m": scoring.tolerance.range_m,
            "position_tolerance_m": scoring.tolerance.position_m if self.placed else None,
            "paper_tolerance_m": sorted({round(_paper_tolerance_m(each.waveform), 6) for each in scenarios}),
            "weights_by_method": weights,
            # The first release's keys, for the programs that read them.
            "weights": next(iter(weights.values()), None),
            "weights_method": next(iter(weights), None),
            "resamples": 0,
            "seed": seed,
        }


def summary_text(summary: dict[str, Any]) -> str:
    """JSON has no NaN or infinity, so they become null."""
    finite = json.loads(json.dumps(summary), parse_constant=lambda _: None)
    return json.dumps(finite, indent=1)


def _paper_tolerance_m(waveform: Waveform) -> float:
    """The paper's fs / 2N as a range, N being the padded length."""
    return waveform.max_range_m / (2 * max(waveform.samples, layout.PADDED_SAMPLES))


def _describe(dataset: Dataset, scenarios: list[Scenario]) -> dict[str, Any]:
    return {
        "file": dataset.path.name,
        "scenarios": len(scenarios),
        "frames": sum(each.frame_count for each in scenarios),
        "signals": sum(each.frame_count * each.channel_count for each in scenarios),
        "simulated": sum(each.simulated for each in scenarios),
        "with_background": sum(each.has_background for each in scenarios),
        "with_calibration": sum(each.has_calibration for each in scenarios),
        "without_extrinsics": sum(each.lacks_extrinsics for each in scenarios),
        "walls_from_empty_room": sum(each.walls_origin == "empty room" for each in scenarios),
        "walls_given": sum(each.walls_origin == "given" for each in scenarios),
        "moving": sum(each.moving for each in scenarios),
        "range_bin_m": sorted({round(each.waveform.range_bin_m, 6) for each in scenarios}),
        "built_with": dataset.settings,
        "skipped": dataset.skipped,
        "truth": dataset.truth,
        "corrected_labels": sum(each.corrected_labels for each in scenarios),
        "extrinsics_fitted_on": sum(map(_was_fitted_on, scenarios)),
    }


def _was_fitted_on(scenario: Scenario) -> bool:
    fitted_on = scenario.extrinsics().fitted_on
    return bool(fitted_on) and scenario.content_id in fitted_on


def _describe_case(case: Case) -> dict[str, Any]:
    outcomes = OUTCOMES | {"before": "before", "behind": "behind"}
    counts = {name: int((case.rows["outcome"] == outcome).sum()) for name, outcome in outcomes.items()}
    rmse_m = float((case.rows["error_m"] ** 2).mean() ** 0.5)
    where = {"scenario": case.scenario.name, "frame": int(case.rows["frame"].iloc[0])}
    return where | counts | {"rmse_m": rmse_m, "doubtful_labels": int(case.rows["doubtful"].sum())}
