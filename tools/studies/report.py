"""Measure the report's intervals and diagnoses, in simulation.

python -m tools.studies.report intervals|diagnoses [--seed N]
"""

import argparse
import json
import shutil
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import halfnorm

from radar_safe import build_dataset, save_extrinsics, simulate
from radar_safe.dataset.file import Dataset
from radar_safe.evaluation.report import intervals
from radar_safe.evaluation.report.matching import Tolerance
from radar_safe.evaluation.report.plan import modes, select
from radar_safe.evaluation.report.rows import Ranged, Scoring, range_stored
from radar_safe.evaluation.report.summary import Results
from radar_safe.lidar.extrinsics import load_extrinsics
from radar_safe.support.tables import csv_text
from tools.studies.tables import print_table

CAMPAIGNS, FRAMES = 1000, 10
CORRELATION = 0.1  # between the misses of two people in one scenario
SHARED_M, OWN_M = 0.015, 0.03  # the deviations of a scenario's error and of a person's


def coverage(seed: int) -> None:
    """Each scenario has 1 to 10 people, and all its frames repeat the same mistakes."""
    rng, deviation_m = np.random.default_rng(seed), np.hypot(SHARED_M, OWN_M)
    rates, strength = (0.01, 0.1, 0.4), 1 / CORRELATION - 1
    truths = np.array([*rates, 0, deviation_m, *halfnorm.ppf([0.5, 0.95], scale=deviation_m), 0.5])

    def is_covered(count: int) -> np.ndarray:
        people = rng.integers(1, 11, count)
        missed = (rng.binomial(people, rng.beta(strength * rate, strength * (1 - rate), count)) for rate in rates)
        owner, labels = np.arange(count).repeat(people), FRAMES * people
        error_m = (rng.normal(0, SHARED_M, count)[owner] + rng.normal(0, OWN_M, len(owner))).repeat(FRAMES)
        owner = owner.repeat(FRAMES)
        scores = [
            *(intervals.rate(FRAMES * each, labels, people) for each in missed),
            intervals.mean(np.bincount(owner, error_m), labels),
            intervals.root_mean_square(np.bincount(owner, error_m**2), labels, people),
            *(intervals.quantile(abs(error_m), owner, people, share, 0.25) for share in (0.5, 0.95)),
            intervals.positive_mean(rng.exponential(0.5, count), np.ones(count)),
        ]
        _, low, high = np.transpose(scores)
        return (low <= truths) & (truths <= high)

    header = ["Scenarios", *(f"Rate {rate:.0%}" for rate in rates), "Bias", "RMSE", "Median", "95th pct.", "NN-RMSE"]
    shares = {count: np.mean([is_covered(count) for _ in range(CAMPAIGNS)], axis=0) for count in (2, 5, 20, 100)}
    print_table(header, ([str(count), *(f"{100 * each:.1f}" for each in row)] for count, row in shares.items()))


def whole_scenarios(seed: int) -> None:
    """A fault loses all people of a scenario, or none."""
    rng, rows = np.random.default_rng([seed, 1]), []
    for count, rate in ((5, 0.2), (10, 0.1), (20, 0.1)):
        covered = np.zeros(2)
        for _ in range(CAMPAIGNS):
            people = rng.integers(1, 11, count)
            missed = people * (rng.random(count) < rate)
            scores = (intervals.rate(missed, people, trials) for trials in (people, np.ones(count)))
            covered += [score.low <= rate <= score.high for score in scores]
        rows.append([str(count), f"{rate:.0%}", *(f"{100 * each / CAMPAIGNS:.1f}" for each in covered)])
    print_table(["Scenarios", "Lost whole", "fnr", "scenario_fnr"], rows)


def faulty_datasets(folder: Path, room: str, seed: int) -> Iterator[tuple[str, Dataset]]:
    """One rig's recordings, built into a dataset as they are and with each of a user's mistakes."""
    standing, walking, out = folder / "standing", folder / "walking", folder / "d.h5"
    simulate(standing, people=(1, 2, 3, 5), frames=2, room=room, seed=seed)
    yield "None", build_dataset(standing, out)
    yield "Mounting", build_dataset(standing, out, upside_down=True)

    pose = load_extrinsics(standing / "calibration/extrinsics.toml")
    changes: dict[str, dict[str, Any]] = {
        "Yaw, by 10 degrees": {"yaw_deg": pose.yaw_deg + 10},
        "Position, by 0.5 m": {"position_m": tuple(np.add(pose.position_m, [0.3, 0.4, 0]).tolist())},
    }
    for name, change in changes.items():
        save_extrinsics(pose.model_copy(update=change), folder / "wrong.toml")
        yield name, build_dataset(standing, out, extrinsics=folder / "wrong.toml")

    swapped = shutil.copytree(standing, folder / "swapped")
    for one, other in (("k02_00", "k03_00"), ("k03_00", "k02_00")):
        shutil.copy(standing / one / "lidar.pcap", swapped / other)
    yield "Two recordings swapped", build_dataset(swapped, out)

    for settings in standing.rglob("*.mmwave.json"):
        content = json.loads(settings.read_bytes())
        for device in content["mmWaveDevices"]:
            for profile in device["rfConfig"]["rlProfiles"]:
                profile["rlProfileCfg_t"]["freqSlopeConst_MHz_usec"] *= 1.03
        settings.write_text(json.dumps(content), encoding="utf-8")
    yield "Slope, by 3 %", build_dataset(standing, out)

    simulate(walking, people=(2, 3), frames=16, loops=16, room=room, speed_m_per_s=1.1, seed=seed)
    for name, offset in (("None, with walkers", "start"), ("Clock, by 0.4 s", "start+0.4")):
        yield name, build_dataset(walking, out, moving=True, frames="2:10:2", clock_offset_s=offset)


def summary_of(dataset: Dataset, methods: tuple[str, ...] = ("safe",)) -> dict[str, Any]:
    """A report's summary, without drawing it."""
    scoring = Scoring(methods, modes(dataset.scenarios, None, False, 0), 0, Tolerance.of(0.25, True), {})
    results = Results(select(dataset, None, []), scoring)
    rows = [(scenario, row) for scenario in dataset for row in range(scenario.frame_count)]
    for frame in results.truth.prepare(Ranged.of(*at, csv_text(range_stored(*at, scoring))) for at in rows):
        results.add(frame)
    return results.summary(dataset, 0)


def causes(dataset: Dataset) -> str:
    return " and ".join(sorted({each["cause"] for each in summary_of(dataset)["diagnoses"]})) or "nothing"


def diagnoses(folder: Path, seed: int) -> None:
    named: dict[str, Counter[str]] = {}
    for number, room in enumerate(("lab", "office", "corridor")):
        for fault, dataset in faulty_datasets(folder / room, room, seed + number):
            named.setdefault(fault, Counter())[causes(dataset)] += 1
    rows = ([fault, ", ".join(f"{cause} in {n}" for cause, n in counts.items())] for fault, counts in named.items())
    print_table(["Fault", "Named, in three rooms"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["intervals", "diagnoses"])
    parser.add_argument("--seed", type=int, default=2027)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        if arguments.study == "intervals":
            coverage(arguments.seed)
            whole_scenarios(arguments.seed)
        else:
            diagnoses(Path(folder), arguments.seed)
    print(f"{time.process_time():.0f} CPU seconds")


if __name__ == "__main__":
    main()
