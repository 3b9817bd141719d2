"""Running the benchmark and saving what it found."""

import json
from collections.abc import Collection, Sequence
from pathlib import Path

import pandas as pd

from radar_safe import __version__
from radar_safe.evaluation.benchmark.cases import STUDIES, Case, score_case, study_cases
from radar_safe.evaluation.benchmark.markdown import markdown
from radar_safe.evaluation.benchmark.summary import summarise
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike
from radar_safe.support.outputs import Kind, check_folder, head, json_kind, output_folder
from radar_safe.support.pictures import PICTURE
from radar_safe.support.tables import table_kind, write_csv
from radar_safe.support.tasks import Progress, run_tasks
from radar_safe.tones.methods import METHODS, TRAINED
from radar_safe.tones.weights_file import weights_by_method

FORMAT, FORMAT_VERSION = "radar-safe benchmark", 1
MAX_SIGNALS, MAX_SNR_DB = 100_000, 100
OUTPUTS = {
    "summary.json": json_kind("a benchmark's summary", FORMAT),
    "tables.md": Kind("a text", lambda path: b"\0" not in head(path)),
    "errors.csv": table_kind([]),  # its columns are known when it is written
    **{f"{name}.png": PICTURE for name in ("count_known", "count_unknown", "tradeoff", "bound", "pair", "unequal")},
}


def run_benchmark(
    out: PathLike | None = None,
    *,
    studies: Sequence[str] | None = None,
    methods: Sequence[str] | None = None,
    snrs_db: Sequence[float] | None = None,
    signals: int = 150,
    seed: int = 2025,
    weights: PathLike | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> dict[str, pd.DataFrame]:
    """Run the simulation studies. Returns the summary's tables by name, and under "errors" one row a signal.

    Rates are fractions.

    Args:
        out: a folder for errors.csv, summary.json, tables.md and the figures.
        studies: some of "snr", "tradeoff", "bound", "pair", "unequal" and "ablation"; by default all.
        methods: the estimators' names; by default all.
        snrs_db: the SNRs to simulate, in place of each study's own.
        signals: how many signals at each SNR; the costlier studies take a third as many.
        seed: the same seed gives every method the same signals.
        weights: a file written by `radar-safe train`, for the method that it was trained for.
        jobs: how many processes to use.
        scheduler: the address of a Dask scheduler to run on.
        progress: called with the number of finished tasks and their total.
    """
    studies, methods = _choose("study", studies, STUDIES), _choose("method", methods, METHODS)
    snrs_db = None if snrs_db is None else sorted({float(snr) for snr in snrs_db})
    _check(snrs_db, signals, seed)
    trained = [method for method in methods if method in TRAINED]
    files = {method: str(path.resolve()) for method, path in weights_by_method(weights, trained).items()}
    full = [Case(method, files.get(method), signals, seed) for method in methods]
    entries = [(study, case) for study in studies for each in full for case in study_cases(study, each, snrs_db)]
    if not entries:
        remedy = "The ablations need safe or safe-paper, and the tradeoff an SNR from -10 to 0 dB"
        raise RadarSafeError("study", "has nothing to run with these methods and SNRs", remedy)
    if out is not None:
        check_folder(out, OUTPUTS, [weights])
    cases = list(dict.fromkeys(case for _, case in entries))  # a case that two studies share is scored once
    results = run_tasks(score_case, cases, jobs=jobs, scheduler=scheduler, progress=progress)
    scored = dict(zip(cases, results, strict=True))
    names = ["study", "method", "variant", "count_known", "scene", "level"]
    frames = {(study, c.method, c.variant, c.count_known, c.scene, float(c.level)): scored[c] for study, c in entries}
    errors = pd.concat(frames, names=names).reset_index(names).reset_index(drop=True)
    tables = summarise(errors)
    if out is not None:
        _save(Path(out), {"seed": seed, "signals": signals, "weights": files}, tables, errors)
    return tables | {"errors": errors}


def _choose(kind: str, given: Sequence[str] | None, known: Collection[str]) -> list[str]:
    chosen = list(known) if given is None else [given] if isinstance(given, str) else list(dict.fromkeys(given))
    for name in chosen or [""]:
        if name not in known:
            raise RadarSafeError(kind, f"{name!r} is unknown", f"Choose from {', '.join(known)}")
    return chosen


def _check(snrs_db: Sequence[float] | None, signals: int, seed: int) -> None:
    if snrs_db is not None and not (snrs_db and all(abs(snr) <= MAX_SNR_DB for snr in snrs_db)):
        raise RadarSafeError("snr", f"is {snrs_db}", f"Give decibels from -{MAX_SNR_DB} to {MAX_SNR_DB}")
    if not 1 <= signals <= MAX_SIGNALS:
        raise RadarSafeError("signals", f"is {signals}", f"Give 1 to {MAX_SIGNALS}")
    if seed < 0:
        raise RadarSafeError("seed", f"is {seed}", "Give 0 or more")


def _save(folder: Path, settings: dict[str, object], tables: dict[str, pd.DataFrame], errors: pd.DataFrame) -> None:
    from radar_safe.evaluation.benchmark.figures import write_figures

    summary = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "radar_safe_version": __version__,
        **settings,
        "tables": {name: json.loads(table.to_json(orient="records")) for name, table in tables.items()},
    }
    with output_folder(folder, OUTPUTS | {"errors.csv": table_kind(list(errors))}) as scratch:
        write_csv(errors, scratch / "errors.csv")
        (scratch / "summary.json").write_text(json.dumps(summary, indent=1), encoding="utf-8")
        (scratch / "tables.md").write_text(markdown(tables, errors), encoding="utf-8")
        write_figures(tables, scratch)
