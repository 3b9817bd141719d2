"""Figures of a model in training, and the setting of its threshold."""

from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np
from numpy.random import Generator

from radar_safe.evaluation.metrics import paper_scores
from radar_safe.simulation.tones import PAPER_BAND, PAPER_TOLERANCE, paper_signal
from radar_safe.tones.result import Tones
from radar_safe.tones.safe.inference import multiply
from radar_safe.tones.safe.model import SafeModel
from radar_safe.tones.safe.paper import SELECTOR_DB, cfar_ratio
from radar_safe.tones.safe.views import View, mlts_view
from radar_safe.training.examples import Example, paper_example
from radar_safe.training.losses import Batch

NOISE_FALSE_ALARM = 0.3  # the share of pure-noise signals in which `safe-paper` finds a tone
WIDEST_LOG_SENSITIVITY = 8.0  # either way; a threshold that is moved further passes everything or nothing
BISECTIONS = 8  # of that span, which leaves the sensitivity within 3 %

Estimator = Callable[..., list[Tones]]  # `estimate_each` with its method chosen; takes `band` and `sensitivity`


def low_snr_examples(rng: Generator, size: int) -> list[Example]:
    return [paper_example(rng, index % 11 - 10) for index in range(size)]


def detection_figures(estimate: Estimator, examples: Sequence[Example], sensitivity: float = 1.0) -> dict[str, float]:
    """The paper's FNR and FPR with K unknown."""
    pairs = zip(examples, _find_tones(estimate, examples, sensitivity), strict=True)
    scores = [paper_scores(example.frequency, found.frequency, PAPER_TOLERANCE) for example, found in pairs]
    fnr, fpr, _ = np.ma.masked_invalid(scores).mean(axis=0).filled(np.nan)
    return {"fnr": float(fnr), "fpr": float(fpr)}


def break_even_sensitivity(estimate: Estimator, examples: Sequence[Example]) -> float:
    """The sensitivity at which as many tones are found as there are labels, and so as many are false as missed.

    The rule needs no tolerance. The least sum of FNR and FPR would not do, as finding nothing has an FPR of 0.
    """
    labels = sum(len(example.frequency) for example in examples)
    if not labels:
        return 1.0
    log_sensitivity, step = 0.0, WIDEST_LOG_SENSITIVITY
    for _ in range(BISECTIONS):
        found = sum(map(len, _find_tones(estimate, examples, np.exp(log_sensitivity))))
        step /= 2
        log_sensitivity += step * np.sign(labels - found)
    return float(np.exp(log_sensitivity))


def _find_tones(estimate: Estimator, examples: Sequence[Example], sensitivity: float) -> list[Tones]:
    found = []
    for (band, _), alike in groupby(examples, lambda example: (example.band, example.signal.shape)):
        found += estimate(np.array([example.signal for example in alike]), band=band, sensitivity=sensitivity)
    return found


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
