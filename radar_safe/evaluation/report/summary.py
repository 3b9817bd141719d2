"""Gathering the rows of all frames into summary.json, from which the page is made."""

import io
import json
import math
from dataclasses import asdict
from typing import Any

import pandas as pd

from radar_safe import __version__
from radar_safe.dataset.file import Dataset, Scenario
from radar_safe.evaluation.report.diagnosis import diagnose
from radar_safe.evaluation.report.evidence import Look, Recording
from radar_safe.evaluation.report.plan import Selection
from radar_safe.evaluation.report.rows import COLUMNS, OUTCOMES, PEOPLE, POOLED, Scoring, paper_tolerance_m
from radar_safe.evaluation.report.tally import Tally
from radar_safe.evaluation.report.worst import Case
from radar_safe.support.errors import warn
from radar_safe.support.resume import Piece

FORMAT = "radar-safe report"
FORMAT_VERSION = 1  # keys have been added, and none has changed its form
WORST_SCENARIOS = 4
DIAGNOSED_FRAMES = 100  # the first of each scenario: ten seconds, at TI's frame rate


class Results:
    """What is kept of the rows that stream past: a tally for each run, and some frames of the first method."""

    def __init__(self, selection: Selection, scoring: Scoring) -> None:
        self.selection, self.scoring, scenarios = selection, scoring, selection.scenarios
        self.position = {scenario.key: position for position, scenario in enumerate(scenarios)}
        people = [scenario.people for scenario in scenarios]
        self.tallies = {run: Tally(people, scoring.tolerance.range_m) for run in scoring.runs}
        witnesses = [mode for mode in (POOLED, PEOPLE) if mode in scoring.modes]
        self.looks: dict[str, list[list[Look]]] = {mode: [[] for _ in scenarios] for mode in witnesses}
        self.worst_frame: dict[int, Case] = {}
        self.placed = False  # whether any label and detection could be compared by position
        self.warnings: dict[str, None] = {}

    def add(self, scenario: Scenario, row: int, piece: Piece) -> None:
        position = self.position[scenario.key]
        table = pd.read_csv(io.StringIO(piece.csv), usecols=COLUMNS[1:])
        runs: dict[Any, pd.DataFrame] = dict(iter(table.groupby(["mode", "method"])))
        for run, rows in runs.items():
            self.tallies[run].add(position, rows.to_records(), paper_tolerance_m(scenario.waveform))
        self.placed |= bool(table["azimuth_deg"].count() and table["label_azimuth_deg"].count())

        case = Case(scenario, row, runs[self.scoring.runs[0]])
        self.worst_frame[position] = max(self.worst_frame.get(position, case), case, key=lambda each: each.mistakes)
        if row < DIAGNOSED_FRAMES:
            time_s, by_position = scenario.times_s()[row], self.scoring.tolerance.position_m is not None
            for mode, looks in self.looks.items():
                looks[position].append(Look.of(time_s, runs[mode, self.scoring.methods[0]], by_position))
        for message in piece.warnings:
            if message not in self.warnings:
                self.warnings[message] = None
                warn(message)

    def worst_cases(self) -> list[Case]:
        return [self.worst_frame[position] for position in self.tallies[self.scoring.runs[0]].worst(WORST_SCENARIOS)]

    def summary(self, dataset: Dataset, seed: int) -> dict[str, Any]:
        scenarios = self.selection.scenarios
        names = [each.name for each in scenarios]
        recordings = [list(map(Recording, names, looks)) for looks in self.looks.values()]
        built = [message for each in scenarios for message in each.warnings]
        return {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "created_by": f"radar-safe {__version__}",
            "dataset": _describe(dataset, scenarios) | {"excluded": self.selection.excluded},
            "settings": self._settings(seed),
            "runs": [{"mode": run[0], "method": run[1]} | tally.summary() for run, tally in self.tallies.items()],
            "worst_scenarios": [_describe_case(case) for case in self.worst_cases()],
            "warnings": list(dict.fromkeys([*built, *self.warnings])),
            "weights_warnings": self.selection.cautions,
            "diagnoses": [asdict(each) for each in diagnose(*recordings)],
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
            "paper_tolerance_m": sorted({round(paper_tolerance_m(each.waveform), 6) for each in scenarios}),
            "weights_by_method": weights,
            # The first release's keys, for the programs that read them.
            "weights": next(iter(weights.values()), None),
            "weights_method": next(iter(weights), None),
            "resamples": 0,
            "seed": seed,
        }


def summary_text(summary: dict[str, Any]) -> str:
    return json.dumps(_plain(summary), indent=1, allow_nan=False)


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
    }


def _describe_case(case: Case) -> dict[str, Any]:
    counts = {name: int((case.rows["outcome"] == outcome).sum()) for name, outcome in OUTCOMES.items()}
    rmse_m = float((case.rows["error_m"] ** 2).mean() ** 0.5)
    where = {"scenario": case.scenario.name, "frame": int(case.rows["frame"].iloc[0])}
    return where | counts | {"rmse_m": rmse_m, "doubtful_labels": int(case.rows["doubtful"].sum())}


def _plain(value: Any) -> Any:
    """`value` for JSON, which has no NaN or infinity: they become null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
