"""Scoring methods on a dataset, and writing the report."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from radar_safe.dataset.file import Scenario, open_dataset
from radar_safe.evaluation.report import plan
from radar_safe.evaluation.report.figures import FIGURES, SUFFIXES, draw_figures
from radar_safe.evaluation.report.matching import ADDED_MEASURES, Tolerance
from radar_safe.evaluation.report.page import render_page
from radar_safe.evaluation.report.rows import COLUMNS, FIRST_COLUMNS, PEOPLE, PER_ANTENNA, POOLED, Scoring, score_frame
from radar_safe.evaluation.report.summary import FORMAT, Results, summary_text
from radar_safe.evaluation.report.tally import SCORES, VELOCITY_SCORES
from radar_safe.support.errors import RadarSafeError, collect_warnings, warn
from radar_safe.support.files import PathLike
from radar_safe.support.outputs import check_folder, json_kind, marked, output_folder
from radar_safe.support.pictures import FIGURE
from radar_safe.support.resume import Piece, PieceStore, fingerprint, product_fingerprint, resume_folder
from radar_safe.support.tables import table_kind
from radar_safe.support.tasks import Progress, run_tasks

METHODS = ("safe", "safe-paper", "fft-cfar")
OUTPUTS = {
    "index.html": marked("a report's page", "<title>Range accuracy:"),
    "summary.json": json_kind("a report's summary", FORMAT),
    "errors.csv": table_kind(FIRST_COLUMNS, ADDED_MEASURES),
    **{f"figures/{name}.{suffix}": FIGURE for name in FIGURES for suffix in SUFFIXES},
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
    by_position: bool | None = None,
    split: str | None = None,
    weights: Sequence[PathLike] | PathLike | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Score methods against a dataset's labels, and write the report. An interrupted report resumes.

    Where detections and labels disagree, a warning names the likely cause.

    Args:
        dataset: the file that `build_dataset` wrote.
        out: the folder for the page, the summary, the table of errors and the figures.
        methods: the methods to score; the first leads the page.
        people: whether to score the people path too; by default if the dataset has a background or Doppler bins.
        antennas: how many single antennas to score in each frame.
        tolerance_m: how far in range a detection may be from its label.
        by_position: whether it must also lie within 0.5 m of the label's position, where both have azimuths. By
            default it must, except in datasets of version 1, which do not say how the board was mounted.
        split: "all", "train" or "test"; by default "all", or "test" with `weights`.
        weights: a file from `train`, or one for each method. The scenarios that they have seen are left out.
        seed: only stored in the summary; nothing in a report is random.
        jobs: how many processes to use.
        scheduler: the address of a Dask cluster to use instead.
        progress: called with the frames done and their total.

    Returns:
        The scores, with one row for each mode and method.
    """
    source, folder = open_dataset(dataset), Path(out).absolute()
    plan.check_limits(antennas, tolerance_m)
    names = plan.method_names(methods)
    files = plan.weights_by_method(weights, names)
    selection = plan.select(source, split, list(files.values()))
    if people is None:
        people = any(scenario.has_background or scenario.moving for scenario in selection.scenarios)
    if by_position is None:
        by_position = source.settings["format_version"] > 1
    modes = (*[PEOPLE] * people, POOLED, *[PER_ANTENNA] * (antennas > 0))
    scoring = Scoring(names, modes, antennas, Tolerance.of(tolerance_m, by_position), files)
    check_folder(folder, OUTPUTS, [dataset, *files.values()])
    for caution in selection.cautions:
        warn(caution)
    if not any(scenario.most_labels for scenario in selection.scenarios):
        warn("has no labels in the scenarios that are scored, so the report can only count false detections", dataset)

    job = fingerprint((product_fingerprint(), scoring), [source.path, *files.values()])
    results = Results(selection, scoring)
    with resume_folder(folder / "errors.csv") as resume:
        for abandoned in folder.glob(".radar-safe-*.partial"):  # by a run that was killed
            shutil.rmtree(abandoned, ignore_errors=True)
        store = PieceStore(resume)
        tasks = [
            _Task(each, row, scoring, store, job) for each in selection.scenarios for row in range(each.frame_count)
        ]
        with output_folder(folder, OUTPUTS) as scratch:
            with (scratch / "errors.csv").open("w", encoding="utf-8", newline="") as stream:
                stream.write(",".join(COLUMNS) + "\n")
                pieces = run_tasks(_score, tasks, jobs=jobs, scheduler=scheduler, progress=progress)
                for piece, task in zip(pieces, tasks, strict=True):
                    stream.write(piece.csv.partition("\n")[2])
                    results.add(task.scenario, task.row, piece)
            summary = results.summary(source, seed)
            _write_pages(scratch, summary, results)
        store.clear()
    for diagnosis in summary["diagnoses"]:
        warn(diagnosis["message"], dataset)
    return _score_table(summary)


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


def _write_pages(folder: Path, summary: dict[str, Any], results: Results) -> None:
    figures = draw_figures(summary, list(results.tallies.values()), results.worst_cases())
    (folder / "figures").mkdir()
    for name, content in figures.items():
        (folder / "figures" / name).write_bytes(content)
    (folder / "summary.json").write_text(summary_text(summary), encoding="utf-8")
    (folder / "index.html").write_text(render_page(summary, figures), encoding="utf-8", errors="replace")


def _score_table(summary: dict[str, Any]) -> pd.DataFrame:
    names = (*SCORES, *VELOCITY_SCORES) if summary["dataset"]["moving"] else SCORES
    return pd.DataFrame(
        {"mode": run["mode"], "method": run["method"]} | {name: run["overall"][name]["value"] for name in names}
        for run in summary["runs"]
    )
