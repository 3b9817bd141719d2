from pathlib import Path
from typing import Annotated

import typer

from radar_safe.cli.console import print_table, progress_bar, say

PEOPLE = (2, 4, 7)
METHODS = ("safe", "fft-cfar")
REPEATS = 2
ANTENNAS = 2


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path("radar-safe-demo"),
) -> None:
    """Run the whole job on simulated data: simulate, range, build a dataset and write a report."""
    from radar_safe.dataset.build import build_dataset
    from radar_safe.evaluation.report.write import write_report
    from radar_safe.ranging.capture import range_capture
    from radar_safe.simulation.campaign import simulate
    from radar_safe.support.tables import write_csv

    scenarios = out / "scenarios"
    with progress_bar("Simulating") as progress:
        truth = simulate(scenarios, people=PEOPLE, repeats=REPEATS, frames=6, progress=progress)
    say(f"1. Simulated {truth['scenario'].nunique()} scenarios and their empty room in {scenarios}")

    name = f"k{PEOPLE[1]:02d}_00"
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
        build_dataset(scenarios, out / "dataset.h5", progress=progress)
    say(f"3. Labelled the scenarios from their LiDAR scans, in {out / 'dataset.h5'}")

    with progress_bar("Scoring frames") as progress:
        scores = write_report(out / "dataset.h5", out / "report", methods=METHODS, antennas=ANTENNAS, progress=progress)
    best = scores.iloc[0]
    say(
        f"4. Scored them: {best['method']} missed {best['fnr']:.0%} of the people, {best['fpr']:.0%} of its detections "
        f"were false, and its RMSE was {100 * best['rmse_m']:.1f} cm"
    )
    say(f"The report is {(out / 'report' / 'index.html').absolute()}")
