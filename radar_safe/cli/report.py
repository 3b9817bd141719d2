from pathlib import Path
from typing import Annotated, Any

import typer

from radar_safe.cli.console import print_table, progress_bar, say
from radar_safe.cli.options import Jobs, Scheduler, split_list


def command(
    context: typer.Context,
    dataset: Annotated[Path, typer.Argument(metavar="FILE.h5", help="A dataset from `radar-safe dataset`.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for index.html, summary.json and errors.csv.")],
    methods: Annotated[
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
        bool | None, typer.Option(help="Score the people finder too.", show_default="with a background or walkers")
    ] = None,
    track: Annotated[bool, typer.Option("--track", help="Score its tracks too; this needs a run of frames.")] = False,
    antennas: Annotated[
        int, typer.Option(min=0, metavar="N", help="Single antennas to score in each frame; the paper uses all 192.")
    ] = 16,
    tolerance_m: Annotated[
        float, typer.Option("--tolerance", metavar="METRES", help="How far in range a match may be.")
    ] = 0.25,
    by_position: Annotated[
        bool | None,
        typer.Option(
            "--by-position/--by-range",
            help="Whether a match must also lie within 0.5 m of the label's position.",
            show_default="by position, where there are azimuths",
        ),
    ] = None,
    split: Annotated[
        str | None,
        typer.Option(metavar="all|train|test", help="The scenarios.", show_default="all; test with --weights"),
    ] = None,
    weights: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Weights from `radar-safe train`; repeat it for each method, or for people."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Has no effect: nothing in a report is random.")] = 0,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Score methods against a dataset's people, targets or surfaces, and write a report."""
    from radar_safe.evaluation.report.write import METHODS, write_report

    arguments: dict[str, Any] = context.params | {"methods": split_list(methods) if methods else METHODS}
    with progress_bar("Scoring frames") as progress:
        scores = write_report(**arguments, progress=progress)
    print_table(scores, keys=2)
    say(f"The report is {out / 'index.html'}")
