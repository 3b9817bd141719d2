from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from radar_safe.cli.console import print_table, progress_bar, say

if TYPE_CHECKING:
    import pandas as pd

PEOPLE = (2, 4, 7)
METHODS = ("safe", "fft-cfar")
REPEATS = 3  # the fewest of which a fifth, rounded, leaves one for testing
ANTENNAS = 2


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path("radar-safe-demo"),
) -> None:
    """Run the whole job on simulated data: simulate, range, build a dataset, report, train and view."""
    from radar_safe.dataset.build import build_dataset
    from radar_safe.evaluation.report.write import write_report
    from radar_safe.ranging.capture import range_capture
    from radar_safe.simulation.campaign import simulate
    from radar_safe.support.tables import write_csv
    from radar_safe.training.people import train_people, verdict
    from radar_safe.view.write import write_view

    scenarios, dataset, weights = out / "scenarios", out / "dataset.h5", out / "people.safetensors"
    with progress_bar("Simulating") as progress:
        truth = simulate(scenarios, people=PEOPLE, repeats=REPEATS, frames=6, progress=progress)
    say(f"1. Simulated {truth['scenario'].nunique()} scenarios and their empty room in {scenarios}")

    name = f"k{PEOPLE[len(PEOPLE) // 2]:02d}_00"
    ranges = range_capture(
        scenarios / name / "radar",
        people=True,
        background=scenarios / "empty" / "radar",
        calibration=scenarios / "calibration" / "board.json",
        room=scenarios / "empty" / "lidar.pcap",
        extrinsics=scenarios / "calibration" / "extrinsics.toml",
    )
    write_csv(ranges, out / "ranges.csv")
    true_m = ", ".join(f"{range_m:.3f}" for range_m in truth.loc[truth["scenario"] == name, "range_m"])
    say(f"2. Ranged {name} into {out / 'ranges.csv'}. Its people stand at {true_m} m, and its last frame gives:")
    print_table(ranges.loc[ranges["frame"] == ranges["frame"].max(), ["range_m", "range_std_m", "azimuth_deg"]])

    with progress_bar("Building scenarios") as progress:
        build_dataset(scenarios, dataset, progress=progress)
    say(f"3. Labelled the scenarios from their LiDAR scans, in {dataset}")

    with progress_bar("Scoring frames") as progress:
        scores = write_report(dataset, out / "report", methods=METHODS, antennas=ANTENNAS, progress=progress)
    say(f"4. Scored them: {_headline(scores)}")

    with progress_bar("Training") as progress:
        folds = train_people(weights, dataset, progress=progress)
    say(f"5. Fitted the people finder to the training scenarios, in {weights}. {verdict(folds)}")

    with progress_bar("Scoring frames") as progress:
        scores = write_report(
            dataset, out / "trained", methods=METHODS[0], antennas=1, weights=weights, progress=progress
        )
    say(f"6. Scored that fit on the test scenarios, in {out / 'trained'}: {_headline(scores)}")

    with progress_bar("Drawing frames") as progress:
        page = write_view(dataset, out / "view.html", progress=progress)
    say(f"7. Drew every frame with its labels in {page.absolute()}")
    say(f"The report is {(out / 'report' / 'index.html').absolute()}")


def _headline(scores: "pd.DataFrame") -> str:
    best = scores.iloc[0]
    return (
        f"{best['method']} missed {best['fnr']:.0%} of the people, {best['fpr']:.0%} of its detections "
        f"were false, and its RMSE was {100 * best['rmse_m']:.1f} cm"
    )
