import math
from pathlib import Path
from typing import Annotated

import typer

from radar_safe.cli.console import progress_bar, say
from radar_safe.cli.options import Seed


def command(
    context: typer.Context,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The weights to write, as safetensors.")],
    dataset: Annotated[Path | None, typer.Option(metavar="FILE.h5", help="Fine-tune on its training split.")] = None,
    method: Annotated[
        str,
        typer.Option(metavar="NAME", help="safe or safe-paper; with a dataset, also swinfreq, cvswinfreq or people."),
    ] = "safe",
    weights: Annotated[Path | None, typer.Option(metavar="FILE", help="Weights to start from.")] = None,
    steps: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The number of batches, if not the recipe's.")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Train SAFE from simulation, or fine-tune a method on a dataset. Repeat the command to resume a stopped run."""
    from radar_safe.training.people import verdict
    from radar_safe.training.train import train

    with progress_bar("Training") as progress:
        table = train(**context.params, progress=progress, validated=_show)
    if method == "people":
        say(verdict(table))
    say(f"Wrote {out}. Use it with {'--people' if method == 'people' else f'--method {method}'} --weights {out}")


def _show(figures: dict[str, float]) -> None:
    line = f"step {figures['step']:>6}  validation FNR {figures['fnr']:6.1%}  FPR {figures['fpr']:6.1%}"
    if math.isfinite(figures["loss"]):
        line += f"  loss {figures['loss']:.4f}"
    if "senet_error_db" in figures:
        line += f"  SENet {figures['senet_error_db']:.2f} dB"
    if "sensitivity" in figures:
        line += f"  at the chosen threshold (sensitivity {figures['sensitivity']:.3g})"
    say(line)
