"""Scoring methods on a dataset, and writing the report."""

import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from radar_safe.dataset.file import Scenario, open_dataset
from radar_safe.evaluation.report import plan
from radar_safe.evaluation.report.figures import FIGURES, SUFFIXES, draw_figures
from radar_safe.evaluation.report.page import render_page, run_scores
from radar_safe.evaluation.report.rows import PEOPLE, Ranged, Scoring, range_stored
from radar_safe.evaluation.report.summary import FORMAT, Results, summary_text
from radar_safe.evaluation.report.truth import COLUMNS
from radar_safe.support.errors import RadarSafeError, collect_warnings, warn
from radar_safe.support.files import PathLike
from radar_safe.support.outputs import check_folder, json_kind, marked, output_folder
from radar_safe.support.pictures import PICTURE
from radar_safe.support.resume import Piece, fingerprint, product_fingerprint, resume_folder
from radar_safe.support.tables import csv_text, table_kind
from radar_safe.support.tasks import Progress, run_tasks
from radar_safe.tones.weights_file import weights_by_method

METHODS = ("safe", "safe-paper", "fft-cfar")
_WHOLE_NUMBERS = ("tx", "rx", "doubtful", "track")
# Ranging's advice names options of `range`. For a report, these are given when its dataset is built.
_OPTION_OF_DATASET = re.compile(r"--(room|background|calibration|extrinsics|moving|settings|upside-down)\b")
OUTPUTS = {
    "index.html": marked("a report's page", "<title>Range accuracy:"),
    "summary.json": json_kind("a report's summary", FORMAT),
    "errors.csv": table_kind(COLUMNS),
    **{f"figures/{name}.{suffix}": PICTURE for name in FIGURES for suffix in SUFFIXES},
}

Stored = tuple[Scenario, int]  # a scenario, and the row of one of its frames


def write_report(
    dataset: PathLike,
    out: PathLike,
    *,
    methods: Sequence[str] | str = METHODS,
    people: bool | None = None,
    track: bool = False,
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
    """Score methods against a dataset's truth, and write the report. An interrupted report resumes.

    Where detections and labels disagree, a warning names the likely cause.

    Args:
        dataset: the file that `build_dataset` wrote.
        out: the folder for the page, the summary, the table of errors and the figures.
        methods: the methods to score; the first leads the page.
        people: whether to score the people finder too; by default if the dataset has a background or Doppler bins.
        track: whether to score its tracks too, which needs a run of frames.
        antennas: how many single antennas to score in each frame.
        tolerance_m: how far in range a detection may be from its label. For targets and surfaces it counts from
            their bias, and is at least two range bins.
        by_position: whether it must also lie within 0.5 m of the label's position, where both have azimuths. By
            default it must, except in datasets of version 1, which do not say how the board was mounted.
        split: "all", "train" or "test"; by default "all", or "test" with `weights`.
        weights: a file from `train`, or one for each method and one for people. The scenarios that they have seen
            are left out.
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
    files = weights_by_method(weights, (*names, PEOPLE))
    selection = plan.select(source, split, list(files.values()))
    if PEOPLE in files and people is False:
        raise RadarSafeError(files[PEOPLE], "is a people model, and people are not scored", "Leave out --no-people")
    modes = plan.modes(selection.scenarios, True if PEOPLE in files else people, track, antennas)
    scoring = Scoring(names, modes, antennas, plan.tolerance(source, tolerance_m, by_position), files)
    check_folder(folder, OUTPUTS, [dataset, *files.values()])
    for caution in selection.cautions:
        warn(caution)
    if not any(scenario.most_labels or scenario.most_points for scenario in selection.scenarios):
        warn("has no labels in the scenarios that are scored, so the report can only count false detections", dataset)

    job = fingerprint((product_fingerprint(), scoring), [source.path, *files.values()])
    results = Results(selection, scoring)
    with resume_folder(folder / "errors.csv") as store:
        for abandoned in folder.glob(".radar-safe-*.partial"):  # by a run that was killed
            shutil.rmtree(abandoned, ignore_errors=True)
        stored = [(scenario, row) for scenario in selection.scenarios for row in range(scenario.frame_count)]
        with output_folder(folder, OUTPUTS) as scratch:
            with (scratch / "errors.csv").open("w", encoding="utf-8", newline="") as stream:
                stream.write(",".join(COLUMNS) + "\n")
                work = partial(_range, scoring, store, job)
                pieces = run_tasks(work, stored, jobs=jobs, scheduler=scheduler, progress=progress)
                for frame in results.truth.prepare(_ranged(stored, pieces, results.warnings)):
                    table = results.add(frame)[COLUMNS].astype(dict.fromkeys(_WHOLE_NUMBERS, "Int64"))
                    stream.write(csv_text(table, header=False))
            summary = results.summary(source, seed)
            _write_pages(scratch, summary, results)
    for diagnosis in summary["diagnoses"]:
        warn(diagnosis["message"], dataset)
    return _score_table(summary, results.truth.columns)


def _range(scoring: Scoring, store: Path, job: str, stored: Stored) -> Piece:
    """One frame's rows, unless an interrupted run has left them in `store`. `job` is the report's fingerprint."""
    scenario, row = stored
    key = fingerprint((job, scenario.key, row))
    if piece := Piece.load(store, key):
        return piece
    try:
        with collect_warnings() as warned:
            table = range_stored(scenario, row, scoring)
    except RadarSafeError as error:
        raise RadarSafeError(error.source, f"{error.cause} (in scenario {scenario.name})", error.remedy) from error
    piece = Piece.of(csv_text(table), len(table), warned)
    piece.save(store, key)
    return piece


def _ranged(stored: Sequence[Stored], pieces: Iterable[Piece], warned: dict[str, None]) -> Iterator[Ranged]:
    """The finished frames in order. Each warning is given once, and entered in `warned`."""
    for piece, (scenario, row) in zip(pieces, stored, strict=True):
        for message in (_OPTION_OF_DATASET.sub(r"`dataset \g<0>`", each) for each in piece.warnings):
            if message not in warned:
                warned[message] = None
                warn(message)
        yield Ranged.of(scenario, row, piece.csv)


def _write_pages(folder: Path, summary: dict[str, Any], results: Results) -> None:
    figures = draw_figures(summary, list(results.tallies.values()), results.worst_cases())
    (folder / "figures").mkdir()
    for name, content in figures.items():
        (folder / "figures" / name).write_bytes(content)
    (folder / "summary.json").write_text(summary_text(summary), encoding="utf-8")
    (folder / "index.html").write_text(render_page(summary, figures), encoding="utf-8", errors="replace")


def _score_table(summary: dict[str, Any], names: tuple[str, ...]) -> pd.DataFrame:
    if summary["dataset"]["moving"] and "fnr" in names:
        names = (*names, "velocity_bias_m_per_s", "velocity_rmse_m_per_s")
    return pd.DataFrame(
        {"mode": run["mode"], "method": run["method"]} | {name: run_scores(run)[name]["value"] for name in names}
        for run in summary["runs"]
    )
