"""Figures of a model in training, and the setting of the paper's OS-CFAR factor."""

import numpy as np
from numpy.random import Generator

from radar_safe.evaluation.metrics import paper_scores
from radar_safe.simulation.tones import PAPER_BAND, PAPER_TOLERANCE, paper_signal
from radar_safe.tones.methods import estimate_each
from radar_safe.tones.safe.inference import multiply
from radar_safe.tones.safe.model import SafeModel
from radar_safe.tones.safe.paper import SELECTOR_DB, cfar_ratio
from radar_safe.tones.safe.views import View, mlts_view
from radar_safe.training.examples import Example, paper_example
from radar_safe.training.losses import Batch

NOISE_FALSE_ALARM = 0.3  # the share of pure-noise signals in which `safe-paper` finds a tone


def low_snr_examples(rng: Generator, size: int) -> list[Example]:
    return [paper_example(rng, index % 11 - 10) for index in range(size)]


def detection_figures(model: SafeModel, examples: list[Example]) -> dict[str, float]:
    """The paper's FNR and FPR with K unknown."""
    frozen, scores = model.folded(), []
    for example in examples:
        found = estimate_each(example.signal[None], model.method, band=example.band, model=frozen)[0]
        scores.append(paper_scores(example.frequency, found.frequency, PAPER_TOLERANCE))
    rates = np.ma.masked_invalid(scores).mean(axis=0).filled(np.nan)
    return {"fnr": float(rates[0]), "fpr": float(rates[1])}


def _fr_mul(model: SafeModel, view: View) -> np.ndarray:
    return multiply(view.projection, model.run_tfinet(view))


def senet_error_db(model: SafeModel, rng: Generator, size: int) -> float:
    """SENet's mean absolute error on simulated tones within 3 dB of the selector's threshold."""
    counts = rng.integers(1, 11, size)
    examples = [paper_example(rng, SELECTOR_DB + rng.uniform(-3, 3) + 10 * np.log10(k), int(k)) for k in counts]
    batch, frozen = Batch.of(examples, model.method), model.folded()
    estimated_db = frozen.run_senet(_fr_mul(frozen, batch.view), samples=1)
    return float(np.nanmean(abs(estimated_db - batch.snr_db)))


def cfar_factor_on_noise(model: SafeModel, rng: Generator, batches: int) -> float:
    """FR_MUL's cells are neither independent nor exponential, so OS-CFAR's closed form does not hold for it."""
    frozen, highest = model.folded(), []
    for _ in range(batches):
        view = mlts_view(np.array([paper_signal(rng, 0, count=0)[:1] for _ in range(16)]), PAPER_BAND)
        highest.append(cfar_ratio(view, _fr_mul(frozen, view))[:, view.in_band].max(axis=1))
    return float(np.quantile(highest, 1 - NOISE_FALSE_ALARM))
