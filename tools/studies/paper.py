"""Run the SAFE paper's experiment with people in simulation, and give the table and figure of docs/results/paper.md.

    python -m tools.studies.paper FOLDER [--seed N] [--steps N] [--only ROW ...]

FOLDER keeps the 0.6 GB of recordings, the weights and each row's scores, so a stopped run resumes.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from radar_safe import build_dataset, open_dataset, simulate, train
from radar_safe.dataset.file import Scenario
from radar_safe.evaluation.metrics import bootstrap_interval, match_one_to_one, paper_scores
from radar_safe.ranging.leakage import is_residue
from radar_safe.ranging.rows import frame_rows
from radar_safe.simulation.tones import PAPER_TOLERANCE
from radar_safe.support.tables import write_csv
from radar_safe.tones.methods import TRAINED, estimate_each
from radar_safe.training.recorded import RecordedExamples, whole_frame
from radar_safe.training.validation import Estimator, break_even_sensitivity
from tools.studies.tables import print_table

CLASSICAL = ("periodogram", "music", "pmcd")
ROWS = (*TRAINED, *CLASSICAL, "safe-shipped", "people")
TOLERANCE_M = 0.25  # that of `report`
VALIDATION_SIGNALS = 330  # as in `train`
PANELS = {"fnr": ("FNR (%)", 100), "fpr": ("FPR (%)", 100), "nn_rmse": ("NN-RMSE (m)", 1)}

Ranger = Callable[[Scenario], list[np.ndarray]]  # the ranges in each of a scenario's signals


def per_antenna(estimate: Estimator, scenario: Scenario) -> list[np.ndarray]:
    frame, waveform = whole_frame(scenario, 0), scenario.waveform
    found = estimate(frame.signal[:, None], band=frame.band)
    return [tones.frequency[~is_residue(tones, waveform)] * waveform.max_range_m for tones in found]


def people(scenario: Scenario) -> list[np.ndarray]:
    options = replace(scenario.range_options(), people=True)
    rows = frame_rows(scenario.source(), scenario.source_index(0), options)
    return [rows["range_m"].to_numpy() + options.range_offset_m]


def ranger(name: str, dataset: Path, steps: int | None) -> Ranger:
    """`train` chooses the threshold of a learned method. The classical ones get theirs by the same rule."""
    if name == "people":
        return people
    if name in TRAINED:
        if not (weights := dataset.with_name(f"{name}.safetensors")).exists():
            train(weights, method=name, dataset=dataset, steps=steps)
        return partial(per_antenna, partial(estimate_each, method=name, weights=weights))
    if name in CLASSICAL:
        examples = RecordedExamples(dataset, 0).check_set(np.random.default_rng([0, 0, 1]), VALIDATION_SIGNALS)
        estimate = partial(estimate_each, method=name)
        return partial(per_antenna, partial(estimate, sensitivity=break_even_sensitivity(estimate, examples)))
    return partial(per_antenna, estimate_each)


def score(scenario: Scenario, ranges: Ranger) -> pd.DataFrame:
    """One row for each signal."""
    max_range_m = scenario.waveform.max_range_m
    true_m = scenario.labels(0)["beat_hz"] / scenario.waveform.sample_rate_hz * max_range_m
    return pd.DataFrame(
        paper_scores(true_m, found_m, PAPER_TOLERANCE * max_range_m)._asdict()
        | {
            "labels": len(true_m),
            "rows": len(found_m),
            "matched": len(match_one_to_one(true_m, found_m, TOLERANCE_M)[0]),
        }
        for found_m in ranges(scenario)
    ).assign(scenario=scenario.name, people=scenario.people)


def interval_over_scenarios(values: pd.Series, scenario: pd.Series) -> tuple[float, float]:
    """The 95 % interval of the mean. The antennas of one scenario are resampled together."""
    sums, counts = values.groupby(scenario).agg(["sum", "count"]).query("count > 0").to_numpy().T
    return bootstrap_interval(np.arange(len(sums)), lambda drawn: sums[drawn].sum() / counts[drawn].sum())


def cells(scores: pd.DataFrame) -> list[str]:
    """Each of the paper's scores has half the width of its 95 % interval over scenarios."""
    texts = []
    for name, (_, scale) in PANELS.items():
        low, high = interval_over_scenarios(scale * scores[name], scores["scenario"])
        decimals = 2 if scale == 1 else 0
        texts.append(f"{scale * scores[name].mean():.{decimals}f}±{(high - low) / 2:.{decimals}f}")
    return texts + [f"{100 - 100 * scores['matched'].sum() / scores[name].sum():.0f}" for name in ("labels", "rows")]


def draw(results: dict[str, pd.DataFrame], path: Path) -> None:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    for axes, (name, (title, scale)) in zip(figure.subplots(1, len(PANELS)), PANELS.items(), strict=True):
        for (label, scores), marker in zip(results.items(), "os^Dv<>PX", strict=False):
            style = "-" if label in (*TRAINED, *CLASSICAL) else "--"
            axes.plot(scale * scores.groupby("people")[name].mean(), style, marker=marker, markersize=4, label=label)
        axes.set(xlabel="People (simulated)", ylabel=title, xticks=range(1, 11), ylim=(0, None))
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=len(results), fontsize=8)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=2031)
    parser.add_argument("--steps", type=int, help="of fine-tuning, in place of the full number")
    parser.add_argument("--only", nargs="+", choices=ROWS, default=ROWS, metavar="ROW")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    folder, results = arguments.folder, {}
    if not (dataset := folder / "campaign.h5").exists():
        simulate(folder / "campaign", people=range(1, 11), repeats=10, seed=arguments.seed)
        build_dataset(folder / "campaign", dataset)
    for name in arguments.only:
        if not (table := folder / f"{name}.csv").exists():
            ranges = ranger(name, dataset, arguments.steps)
            write_csv(pd.concat(score(each, ranges) for each in open_dataset(dataset).select("test")), table)
        results[name] = pd.read_csv(table)
    header = ["Method", "FNR %", "FPR %", "NN-RMSE m", "Missed %", "False %"]
    print_table(header, ([f"`{name}`", *cells(scores)] for name, scores in results.items()))
    draw(results, folder / "paper.png")
    print(f"{time.process_time():.0f} CPU seconds")


if __name__ == "__main__":
    main()
