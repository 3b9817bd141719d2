import sys
from pathlib import Path
from typing import Annotated

import typer

from radar_safe.cli.console import print_table, progress_bar, say
from radar_safe.cli.options import Jobs, Scheduler, Seed, Weights, split_list
from radar_safe.support.errors import RadarSafeError


def command(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the figures, tables.md, summary.json and errors.csv.")
    ] = Path("benchmark"),
    study: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Of snr, tradeoff, bound, pair, unequal and ablation.", show_default="all"),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option("--method", "--methods", metavar="NAMES", help="Methods to compare.", show_default="all"),
    ] = None,
    snr: Annotated[
        list[str] | None, typer.Option(metavar="DB", help="SNRs, such as -10,-5,0.", show_default="-20 to 20")
    ] = None,
    signals: Annotated[int, typer.Option(metavar="N", help="Signals at each SNR.")] = 150,
    seed: Seed = 2025,
    weights: Weights = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Run the SAFE paper's simulation study against every baseline.

    In full it takes over ten minutes on one core. Give lists with commas, or repeat the option.
    """
    from radar_safe.evaluation.benchmark.markdown import markdown, titled_tables
    from radar_safe.evaluation.benchmark.run import run_benchmark

    try:
        snrs_db = None if snr is None else [float(text) for text in split_list(snr)]
    except ValueError as error:
        raise RadarSafeError("snr", f"is {','.join(snr or ())!r}", "Give numbers, such as -10,-5,0") from error
    with progress_bar("Benchmarking") as progress:
        tables = run_benchmark(
            out,
            studies=study and split_list(study),
            methods=method and split_list(method),
            snrs_db=snrs_db,
            signals=signals,
            seed=seed,
            weights=weights,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    if sys.stdout.isatty():
        for title, table in titled_tables(tables, tables["errors"]).items():
            say(title)
            print_table(table, keys=1 + bool({"K", "Variant"} & set(table)))
            print()
    else:
        print(markdown(tables, tables["errors"]))
    say(f"The figures and each signal's errors are in {out}")
