"""Train the paper's TFINet again without each of its ideas, and print the table of docs/results/benchmark.md.

    python -m tools.studies.retrained_ablations

It takes about ten minutes of one core. Every variant starts from the same seed and sees the same signals.
"""

import numpy as np
import torch

from radar_safe.evaluation.metrics import bootstrap_interval, paper_scores
from radar_safe.simulation.tones import PAPER_TOLERANCE
from radar_safe.tones.safe.model import SafeModel
from radar_safe.tones.safe.paper import safe_paper
from radar_safe.training.examples import Example, paper_batch
from radar_safe.training.loop import Stage, Trainer
from radar_safe.training.losses import tfinet_loss
from radar_safe.training.validation import low_snr_examples
from tools.studies.tables import print_table

VARIANTS = {"All stages": (), "One chirp rate": ("chirp-rates",), "No attention": ("attention",)}
STEPS, SIGNALS, TEST_SEED = 4_000, 1_650, 2027


def scores(without: frozenset[str], examples: list[Example]) -> np.ndarray:
    """FNR and FPR in per cent `(signal, score)`, of the network's own frequencies with K known."""
    torch.manual_seed(0)
    model = SafeModel("safe-paper")

    class Ablated(Trainer):
        def loss(self, stage: Stage, examples: list[Example]) -> torch.Tensor:
            return tfinet_loss(model, examples, without)

    for _ in Ablated(model.method, model, [Stage("tfinet", STEPS, 10, 1e-3)], paper_batch, 0).steps():
        pass
    model, rows = model.folded(), []
    for example in examples:
        signals, count = example.signal[None], len(example.frequency)
        found = safe_paper(signals, count, example.band, model=model, selector_db=np.inf, without=without)[0]
        rows.append(paper_scores(example.frequency, found.frequency, PAPER_TOLERANCE)[:2])
    return 100 * np.array(rows)


def main() -> None:
    torch.set_num_threads(1)
    examples = low_snr_examples(np.random.default_rng(TEST_SEED), SIGNALS)
    results = {name: scores(frozenset(without), examples) for name, without in VARIANTS.items()}
    rows = []
    for name, result in results.items():
        change = result[:, 0] - results["All stages"][:, 0]
        interval = "{:+.1f} ({:+.1f} to {:+.1f})".format(change.mean(), *bootstrap_interval(change))
        rows.append([name, *(f"{mean:.1f}" for mean in result.mean(axis=0)), interval if VARIANTS[name] else ""])
    print_table(["Trained with", "FNR %", "FPR %", "Change in FNR"], rows)


if __name__ == "__main__":
    main()
