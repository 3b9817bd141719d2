"""Rebuild the shipped weights from simulated signals, with fixed seeds.

    python -m tools.train_weights [METHOD ...] [--out FOLDER]

All four take about 80 minutes of one core. `safe` and `safe-paper` resume if the command is repeated.
"""

import argparse
from pathlib import Path

import torch

from radar_safe.cli.console import progress_bar
from radar_safe.tones.methods import TRAINED
from radar_safe.tones.weights_file import SHIPPED
from radar_safe.training.train import train
from tools.train_swin import train_swin

SAFE_STEPS = {"safe": None, "safe-paper": 12_600}  # the whole recipe, and half of the paper's


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("methods", nargs="*", metavar="METHOD", help=f"of {', '.join(TRAINED)}; by default all")
    parser.add_argument("--out", type=Path, default=SHIPPED, metavar="FOLDER")
    arguments = parser.parse_args()
    if unknown := set(arguments.methods) - set(TRAINED):
        parser.error(f"no weights for {', '.join(sorted(unknown))}")
    torch.set_num_threads(1)  # the order of sums, and so the result, depends on the number of threads
    for method in arguments.methods or TRAINED:
        out = arguments.out / f"{method}.safetensors"
        with progress_bar(method) as progress:
            if method in SAFE_STEPS:
                train(out, method=method, steps=SAFE_STEPS[method], progress=progress, validated=print)
            else:
                train_swin(method, out, progress=progress)
        print(f"Wrote {out}")


if __name__ == "__main__":
    main()
