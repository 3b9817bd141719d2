from pathlib import Path
from typing import Annotated

import typer

from radar_safe.cli.console import print_table, progress_bar
from radar_safe.cli.options import Jobs, Scheduler, Seed, Weights


def command(
    dataset: Annotated[Path, typer.Argument(metavar="FILE.h5", help="A dataset from `radar-safe dataset`.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for index.html, summary.json and errors.csv.")],
    method: Annotated[
        list[str] | None,
        typer.Option(
            "--method",
            "--methods",
            metavar="NAMES",
            help="Methods to score, with commas or repeated; the first leads the page.",
            show_default="safe,safe-paper,fft-cfar",
        ),
    ] = None,
    people: Annotated[
        bool | None, typer.Option(help="Score the people path too.", show_default="if the dataset has a background")
    ] = None,
    antennas: Annotated[
        int, typer.Option(min=0, metavar="N", help="Single antennas to score in each frame; the paper uses all 192.")
    ] = 16,
    tolerance: Annotated[float, typer.Option(metavar="METRES", help="For one-to-one matching.")] = 0.25,
    split: Annotated[
        str | None,
        typer.Option(metavar="all|train|test", help="The scenarios.", show_default="all; test with --weights"),
    ] = None,
    weights: Weights = None,
    seed: Seed = 0,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Score methods against a dataset's LiDAR labels, and write a report."""
    from radar_safe.evaluation.report.write import METHODS, write_report

    with progress_bar("Scoring frames") as progress:
        scores = write_report(
            dataset,
            out,
            methods=",".join(method).replace(",", " ").split() if method else METHODS,
            people=people,
            antennas=antennas,
            tolerance_m=tolerance,
            split=split,
            weights=weights,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    print_table(scores)
    typer.echo(f"The report is {out / 'index.html'}")
