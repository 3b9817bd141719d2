"""Measure the LiDAR labels and the radar-LiDAR calibration, for docs/results/labels.md.

    python -m tools.studies.lidar [REAL_DATA] [--rooms 150] [--seed 10000]

REAL_DATA holds `indoors/` (a folder for each day, and labels.csv), `people/` (the yard's scans, and labels.csv),
`people_other_view/` and `reflector_pairs/`.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

from radar_safe.lidar.labels import label_scans
from radar_safe.lidar.reflectors import fit_extrinsics
from tests.lidar.scoring import REAL_CASES, real, reflector_pairs, simulated
from tools.studies.tables import print_table


def study_real(data: Path) -> None:
    scores = {case: real(data, case) for case in REAL_CASES}
    print_table(
        ["Real scans", "Boxes", "Found", "Rows a box", "Doubtful, with a box", "Doubtful, without", "Offset, cm", "ms"],
        (
            [case, str(score.people), f"{100 * score.found:.1f} %", f"{score.rows_per_person:.2f}", *score.cells()]
            for case, score in scores.items()
        ),
    )
    print(f"After the LiDAR was tilted: {len(label_scans(data / 'people_other_view', data / 'people'))} labels\n")
    fits = {"As measured": "", "With planted errors": "_with_error"}
    rows = []
    for name, ending in fits.items():
        fit = fit_extrinsics(*reflector_pairs(data / "reflector_pairs", ending))
        rows.append([name, f"{np.sum(~fit.pairs['used'])} of {len(fit.pairs)}", f"{100 * fit.rmse_m:.1f}"])
    print_table(["Reflector pairs", "Left out", "RMSE, cm"], rows)


def study_simulated(seeds: range) -> None:
    scores = {
        "Standing": simulated(seeds),
        "Walking": simulated(seeds, walking=True),
        "Standing, no background": simulated(seeds, subtract=False),
    }
    print_table(
        ["Simulated", "Visible", "Found", "Within 5 cm", "Doubtful, true", "Doubtful, false", "Error, cm", "ms"],
        (
            [
                case,
                str(score.people),
                f"{100 * score.found:.1f} %",
                f"{100 * score.within_target:.1f} %",
                *score.cells(),
            ]
            for case, score in scores.items()
        ),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("real_data", type=Path, nargs="?")
    parser.add_argument("--rooms", type=int, default=150)
    parser.add_argument("--seed", type=int, default=10000, help="the first room's; the settings were chosen below 1000")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.real_data:
        study_real(args.real_data)
    if args.rooms:
        study_simulated(range(args.seed, args.seed + args.rooms))


if __name__ == "__main__":
    main()
