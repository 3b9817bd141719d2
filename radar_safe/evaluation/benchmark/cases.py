"""One method on one set of simulated signals: the benchmark's unit of work."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from radar_safe.evaluation.metrics import match_one_to_one, paper_scores
from radar_safe.simulation.tones import (
    PAPER_BAND,
    PAPER_SAMPLE_RATE,
    PAPER_SAMPLES,
    PAPER_TOLERANCE,
    noisy_tones,
    paper_signal,
)
from radar_safe.tones.methods import estimate_each
from radar_safe.tones.result import Tones, cramer_rao_std

PAIR_SNR_DB = 10.0  # of each tone of a close pair
WEAK_SNR_DB = -5.0  # of the weaker of two unequal tones
UNEQUAL_GAP_BINS = (3.0, 10.0)


@dataclass(frozen=True)
class Case:
    """`level` is the SNR in dB for the scenes "paper" and "lone", the gap in DFT bins for "pair", and the stronger
    tone's lead in dB for "unequal". Every method gets the same signals for one seed, scene and level."""

    scene: str
    level: float
    signals: int
    seed: int
    method: str
    count_known: bool = False
    settings: tuple[tuple[str, Any], ...] = ()
    weights: str | None = None


@dataclass(frozen=True)
class _Example:
    signal: np.ndarray
    frequency: np.ndarray
    snr_db: float  # of the weakest tone


def score_case(case: Case) -> pd.DataFrame:
    """One row of errors a signal."""
    rng = np.random.default_rng([case.seed, *f"{case.scene} {case.level + 0.0:g}".encode()])
    examples = [_draw(rng, case.scene, case.level) for _ in range(case.signals)]
    counts = [len(example.frequency) if case.count_known else None for example in examples]
    rows: dict[int, dict[str, float]] = {}
    for count, group in groupby(sorted(range(case.signals), key=lambda i: counts[i] or 0), counts.__getitem__):
        chosen = list(group)
        signals = np.array([examples[index].signal for index in chosen])[:, None]
        found = estimate_each(signals, case.method, count, PAPER_BAND, weights=case.weights, **dict(case.settings))
        rows |= {index: _score(examples[index], tones) for index, tones in zip(chosen, found, strict=True)}
    return pd.DataFrame([{"signal": index, **rows[index]} for index in range(case.signals)])


def _draw(rng: np.random.Generator, scene: str, level: float) -> _Example:
    if scene in ("paper", "lone"):
        signal, frequency = paper_signal(rng, level, 1 if scene == "lone" else None)
        return _Example(signal, frequency, level - 10 * np.log10(len(frequency)))
    if scene == "pair":
        gap_bins, snr_db = level, np.full(2, PAIR_SNR_DB)
    else:
        gap_bins, snr_db = rng.uniform(*UNEQUAL_GAP_BINS), WEAK_SNR_DB + rng.permutation([0, level])
    frequency = rng.uniform(0.02, 0.28) + np.array([0, gap_bins / PAPER_SAMPLES])
    return _Example(noisy_tones(rng, frequency, snr_db), frequency, snr_db.min())


def _score(example: _Example, tones: Tones) -> dict[str, float]:
    truth = example.frequency
    scores = paper_scores(truth, tones.frequency, PAPER_TOLERANCE)
    resolved, _ = match_one_to_one(truth, tones.frequency, np.min(np.diff(truth) / 2, initial=PAPER_TOLERANCE))
    _, matched = match_one_to_one(truth, tones.frequency, PAPER_TOLERANCE)
    return {
        "tones": len(truth),
        "detections": len(tones),
        "tone_snr_db": example.snr_db,
        "fnr": scores.fnr,
        "fpr": scores.fpr,
        "nn_rmse": scores.nn_rmse * PAPER_SAMPLE_RATE,
        "over_bound": scores.nn_rmse / float(cramer_rao_std(10 ** (example.snr_db / 10), PAPER_SAMPLES)),
        "resolved": int(len(resolved) == len(truth)),
        "snr_error_db": np.mean(abs(tones.snr_db[matched] - example.snr_db)) if len(matched) else np.nan,
    }
