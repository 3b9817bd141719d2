"""Scoring methods on a dataset, and writing the report."""

import io
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from radar_safe import __version__
from radar_safe.dataset.file import Scenario, open_dataset
from radar_safe.evaluation.report.figures import Case, draw_figures
from radar_safe.evaluation.report.page import render_page
from radar_safe.evaluation.report.rows import (
    COLUMNS,
    PEOPLE,
    PER_ANTENNA,
    POOLED,
    Scoring,
    paper_tolerance_m,
    score_frame,
)
from radar_safe.evaluation.report.tally import RESAMPLES, SCORES, Tally
from radar_safe.support.errors import RadarSafeError, collect_warnings, warn
from radar_safe.support.files import PathLike
from radar_safe.support.outputs import check_folder, marked, output_folder
from radar_safe.support.pictures import FIGURE
from radar_safe.support.resume import Piece, PieceStore, fingerprint, product_fingerprint, resume_folder
from radar_safe.support.tables import table_kind
from radar_safe.support.tasks import Progress, run_tasks
from radar_safe.tones.methods import check_method
from radar_safe.tones.weights_file import read_header

FORMAT, FORMAT_VERSION = "radar-safe report", 1
METHODS = ("safe", "safe-paper", "fft-cfar")
WORST_SCENARIOS = 4
FIGURES = ("paper_figure_6", "by_people", "by_range", "by_snr", "errors", "worst_scenarios")
OUTPUTS = {
    "index.html": marked("a report's page", "<title>Range accuracy:"),
    "summary.json": marked("a report's summary", FORMAT),
    "errors.csv": table_kind(COLUMNS),
    **{f"figures/{name}.{suffix}": FIGURE for name in FIGURES for suffix in ("svg", "pdf")},
}


@dataclass(frozen=True)
class _Task:
    scenario: Scenario
    row: int
    scoring: Scoring
    store: PieceStore
    job: str  # the fingerprint of the whole report

    @property
    def key(self) -> str:
        return fingerprint((self.job, self.scenario.key, self.row))


def write_report(
    dataset: PathLike,
    out: PathLike,
    *,
    methods: Sequence[str] | str = METHODS,
    people: bool | None = None,
    antennas: int = 16,
    tolerance_m: float = 0.25,
    split: str | None = None,
    weights: PathLike | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Score `methods` on a dataset and write the report into the folder `out`. Returns one row per mode and method.

    Each method is scored with all antennas pooled, on `antennas` single antennas a frame, and through the people path
    if `people` is true (by default, if the dataset has a background). `split` defaults to "all", or to "test" with
    `weights`. An interrupted report resumes.
    """
    source, folder = open_dataset(dataset), Path(out).absolute()
    split = split or ("test" if weights else "all")
    scenarios = source.select(split)
    if people is None:
        people = any(scenario.has_background for scenario in scenarios)
    scoring = _scoring(methods, people, antennas, tolerance_m, weights)
    check_folder(folder, OUTPUTS, [dataset, weights])
    if weights and split != "test":
        warn(f"{dataset}: weights that were fine-tuned on its training split will score too well on {split!r}")

    job = fingerprint((product_fingerprint(), scoring), filter(None, [source.path, scoring.weights]))
    scores = _Scores(scenarios, scoring)
    with resume_folder(folder / "errors.csv") as resume, output_folder(folder, OUTPUTS) as scratch:
        store = PieceStore(resume)
        tasks = [_Task(each, row, scoring, store, job) for each in scenarios for row in range(each.frame_count)]
        with (scratch / "errors.csv").open("w", encoding="utf-8", newline="") as stream:
            stream.write(",".join(COLUMNS) + "\n")
            pieces = run_tasks(_score, tasks, jobs=jobs, scheduler=scheduler, progress=progress)
            for piece, task in zip(pieces, tasks, strict=True):
                stream.write((piece.csv or "").partition("\n")[2])
                scores.add(task, piece)
        cases = scores.worst_cases()
        summary: dict[str, Any] = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "created_by": f"radar-safe {__version__}",
            "dataset": _describe(source.path, scenarios) | {"built_with": source.settings, "skipped": source.skipped},
            "settings": _settings(scoring, scenarios, split, seed),
            "runs": scores.runs(seed),
            "worst_scenarios": [case.summary() for case in cases],
            "warnings": list(
                dict.fromkeys([*(text for each in scenarios for text in each.warnings), *scores.warnings])
            ),
        }
        figures = draw_figures(summary, list(scores.tallies.values()), cases, scratch / "figures")
        (scratch / "summary.json").write_text(json.dumps(_plain(summary), indent=1, allow_nan=False), encoding="utf-8")
        (scratch / "index.html").write_text(render_page(summary, figures), encoding="utf-8", errors="replace")
        store.clear()
    return pd.DataFrame(
        {"mode": run["mode"], "method": run["method"]} | {name: run["overall"][name]["value"] for name in SCORES}
        for run in summary["runs"]
    )


def _scoring(
    methods: Sequence[str] | str, people: bool, antennas: int, tolerance_m: float, weights: PathLike | None
) -> Scoring:
    names = tuple(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    for name in names or [""]:
        check_method(name)
    if not 0 < tolerance_m < math.inf:
        raise RadarSafeError("tolerance", f"is {tolerance_m}", "Give a distance in metres, such as 0.25")
    if antennas < 0:
        raise RadarSafeError("antennas", f"is {antennas}", "Give 0 to 192")
    trained = read_header(weights)[0] if weights else None
    if weights and trained not in names:
        raise RadarSafeError(weights, f"holds weights for {trained}, which is not scored", f"Add the method {trained}")
    modes = [PEOPLE] * people + [POOLED] + [PER_ANTENNA] * (antennas > 0)
    return Scoring(names, tuple(modes), antennas, tolerance_m, Path(weights).absolute() if weights else None, trained)


def _score(task: _Task) -> Piece:
    if piece := task.store.load(task.key):
        return piece
    try:
        with collect_warnings() as warned:
            table = score_frame(task.scenario, task.row, task.scoring)
    except RadarSafeError as error:
        raise RadarSafeError(error.source, f"{error.cause} (in scenario {task.scenario.name})", error.remedy) from error
    piece = Piece.of(table.round(6), warned)
    task.store.save(task.key, piece)
    return piece


class _Scores:
    """What is kept of the rows that stream past: a tally for each run, and each scenario's worst frame."""

    def __init__(self, scenarios: list[Scenario], scoring: Scoring) -> None:
        self.position = {scenario.key: position for position, scenario in enumerate(scenarios)}
        self.tallies = {run: Tally([scenario.people for scenario in scenarios]) for run in scoring.runs}
        self.headline = scoring.runs[0]
        self.worst_frame: dict[int, tuple[int, _Task]] = {}
        self.warnings: dict[str, None] = {}

    def add(self, task: _Task, piece: Piece) -> None:
        position = self.position[task.scenario.key]
        for run, rows in _rows_by_run(piece).items():
            self.tallies[run].add(position, rows.to_records(), paper_tolerance_m(task.scenario.waveform))
            mistakes = int(rows["outcome"].isin(["missed", "false alarm"]).sum())
            if run == self.headline and mistakes > self.worst_frame.get(position, (-1,))[0]:
                self.worst_frame[position] = mistakes, task
        for message in piece.warnings:
            if message not in self.warnings:
                self.warnings[message] = None
                warn(message)

    def runs(self, seed: int) -> list[dict[str, Any]]:
        return [
            {"mode": mode, "method": method} | tally.summary(seed) for (mode, method), tally in self.tallies.items()
        ]

    def worst_cases(self) -> list[Case]:
        tasks = [self.worst_frame[position][1] for position in self.tallies[self.headline].worst(WORST_SCENARIOS)]
        return [Case(task.scenario, task.row, _rows_by_run(_score(task))[self.headline]) for task in tasks]


def _rows_by_run(piece: Piece) -> dict[Any, pd.DataFrame]:
    table = pd.read_csv(io.StringIO(piece.csv), dtype={"tx": float, "rx": float}, usecols=COLUMNS[1:])
    return dict(iter(table.groupby(["mode", "method"])))


def _describe(path: Path, scenarios: list[Scenario]) -> dict[str, Any]:
    return {
        "file": path.name,
        "scenarios": len(scenarios),
        "frames": sum(each.frame_count for each in scenarios),
        "signals": sum(each.frame_count * each.channel_count for each in scenarios),
        "simulated": sum(each.simulated for each in scenarios),
        "with_background": sum(each.has_background for each in scenarios),
        "with_calibration": sum(each.has_calibration for each in scenarios),
        "without_extrinsics": sum(each.lacks_extrinsics for each in scenarios),
        "range_bin_m": sorted({round(each.waveform.range_bin_m, 6) for each in scenarios}),
    }


def _settings(scoring: Scoring, scenarios: list[Scenario], split: str, seed: int) -> dict[str, Any]:
    channels = max(each.channel_count for each in scenarios)
    return {
        "methods": scoring.methods,
        "modes": scoring.modes,
        "split": split,
        "antennas": min(scoring.antennas, channels),
        "channels": channels,
        "tolerance_m": scoring.tolerance_m,
        "paper_tolerance_m": sorted({round(paper_tolerance_m(each.waveform), 6) for each in scenarios}),
        "weights": scoring.weights and scoring.weights.name,
        "weights_method": scoring.weights_method,
        "resamples": RESAMPLES,
        "seed": seed,
    }


def _plain(value: Any) -> Any:
    """`value` for JSON, which has no NaN or infinity: they become null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
