"""Measure the LiDAR labels and the radar-LiDAR calibration, for docs/results/labels.md.

    python -m tools.studies.lidar [REAL_DATA] [--rooms 150] [--seed 10000]

REAL_DATA holds `indoors/` (a folder for each day, and labels.csv), `people/` (the yard's scans, and labels.csv),
`people_other_view/` and `reflector_pairs/`.
"""

import argparse
import warnings
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from radar_safe.lidar.labels import label_scans
from radar_safe.lidar.reflectors import fit_extrinsics
from tests.lidar.figures import MAKES, block, figure, scan_of, true_range_m, turn_of
from tests.lidar.scoring import REAL_CASES, TARGET_M, match, real, reflector_pairs, simulated
from tools.studies.tables import print_table

APART_RAD = 0.35  # so that nobody hides another
TORSO_BOX_M, VISIBLE_RETURNS = (0.3, 0.3, 0.17), 5  # half sizes
MOUNTINGS = {  # the tilts, the roll, the heights and the makes
    "Tilted 4 to 30 degrees": ((4, 30), 0, (0.8, 2.4), ["VLP-16"]),
    "Upside down, tilted up to 30": ((0, 30), 180, (0.8, 1.6), ["VLP-16"]),
    "The same, 1.6 to 2.5 m high": ((0, 30), 180, (1.6, 2.5), ["VLP-16"]),
    "Other makes": ((0, 4), 0, (0.8, 1.6), list(MAKES)[1:]),
}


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


def mounted(rng: np.random.Generator, view: dict[str, Any]) -> np.ndarray:
    """Counts for one room with three people and two cupboards: visible, found, within 5 cm, and false labels."""
    while True:
        low_m, high_m = -rng.uniform([1, 1.5], [5, 5]), rng.uniform([5, 2], [14, 6])
        places = rng.uniform(low_m + 0.5, high_m - 0.5, (5, 2)) @ [1, 1j]
        if np.abs(places).min() > 2 and np.diff(np.sort(np.angle(places))).min() > APART_RAD:
            break
    x_m, y_m = (low_m + high_m) / 2
    room = [block(x_m, y_m, (*(high_m - low_m), rng.uniform(2.7, 3.5)))]
    room += [block(at.real, at.imag, (0.6, 1.0, rng.uniform(0.7, 1.9)), rng.uniform(0, np.pi)) for at in places[3:]]
    people = [figure(at.real, at.imag, rng.uniform(0, 2 * np.pi), stature_m=rng.uniform(1.6, 1.9)) for at in places[:3]]
    scan = scan_of([*room, *chain(*people)], step_deg=0.4, **view)
    labels = label_scans([scan], [scan_of(room, step_deg=0.4, seed=1, **view)])

    to_room = turn_of(0, view["tilt_deg"]).T
    truth_m = np.array([person[0].centre_m for person in people])
    from_torso_m = scan.points_m @ to_room + [0, 0, view["height_m"]] - truth_m[:, None]
    visible = np.sum(np.all(np.abs(from_torso_m) < TORSO_BOX_M, axis=2), axis=1) >= VISIBLE_RETURNS
    rows, columns = match(truth_m, labels[["x_m", "y_m", "z_m"]].to_numpy() @ to_room)
    errors_m = labels["range_m"].to_numpy()[columns] - [true_range_m(people[row][0], view["height_m"]) for row in rows]
    within = np.abs(errors_m[visible[rows]]) <= TARGET_M
    return np.array([visible.sum(), len(within), within.sum(), len(labels) - len(rows)])


def study_mountings(rooms: int, seed: int) -> None:
    rng, rows = np.random.default_rng(seed), []
    for name, (tilts_deg, roll_deg, heights_m, makes) in MOUNTINGS.items():
        counts = np.zeros(4, int)
        for room in range(rooms):
            tilt_deg = rng.uniform(*tilts_deg) * np.exp(2j * np.pi * rng.random())
            view = {"tilt_deg": (tilt_deg.real, tilt_deg.imag + roll_deg), "height_m": rng.uniform(*heights_m)}
            counts += mounted(rng, view | {"beams_deg": MAKES[makes[room % len(makes)]]})
        visible, found, within, false = counts
        rows.append(
            [name, str(visible), f"{100 * found / visible:.1f} %", f"{100 * within / visible:.1f} %", str(false)]
        )
    print_table(["LiDAR", "Visible", "Found", "Within 5 cm", "False labels"], rows)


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
        study_mountings(args.rooms // 6, args.seed)


if __name__ == "__main__":
    main()
