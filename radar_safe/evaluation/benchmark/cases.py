"""The cases that make up each study. A case is one method on one set of simulated signals."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from math import ceil, inf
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

STUDIES = ("snr", "tradeoff", "bound", "pair", "unequal", "ablation")
LOW_SNR_DB = (-10, 0)  # the span over which the paper averages
SNRS_DB = (-20, -15, *range(-10, 1), 3, 6, 10, 15, 20)
BOUND_SNRS_DB = (-20, -16, -14, -12, -10, -8, -6, -5, 0, 10, 20)
GAPS_BINS = (0.125, 0.25, 0.5, 0.75, 1, 2)
LEADS_DB = (0, 10, 20, 30, 50, 70)
ABLATION_SCENES = (("paper", 10), ("pair", 0.5), ("unequal", 50))  # beside the low SNRs, where some stages rest
SENSITIVITIES = (0.25, 0.5, 1, 2, 4)
# The rival's curve is interpolated, and a chord lies above a convex curve: finer steps keep that from flattering SAFE.
RIVAL_SENSITIVITIES = (0.125, 0.25, 0.5, 0.7, 1, 1.4, 2, 4)
SELECTORS_DB = (-12, -9, -6, 0)
_SLOW_CURVES = ("safe-paper", "music", "esprit", "pmcd", "swinfreq", "cvswinfreq")
DEFAULT = "default"  # the variant with a method's own settings
PAIR_SNR_DB = 10.0  # of each tone of a close pair
WEAK_SNR_DB = -5.0  # of the weaker of two unequal tones
UNEQUAL_GAP_BINS = (3.0, 10.0)


@dataclass(frozen=True)
class Case:
    """`level` is the SNR in dB for the scenes "paper" and "lone", the gap in DFT bins for "pair", and the stronger
    tone's lead in dB for "unequal". Every method gets the same signals for one seed, scene and level."""

    method: str
    weights: str | None
    signals: int
    seed: int
    scene: str = "paper"
    level: float = 0.0
    count_known: bool = False
    settings: tuple[tuple[str, Any], ...] = ()
    variant: str = field(default=DEFAULT, compare=False)  # the name of the settings


@dataclass(frozen=True)
class _Example:
    signal: np.ndarray
    frequency: np.ndarray
    snr_db: float  # of the weakest tone


def study_cases(study: str, full: Case, snrs_db: Sequence[float] | None) -> Iterator[Case]:
    """The cases for the method of `full`. The costlier studies take only the first third of its signals."""
    third = replace(full, signals=ceil(full.signals / 3))
    low_snrs_db = [snr for snr in snrs_db or SNRS_DB if LOW_SNR_DB[0] <= snr <= LOW_SNR_DB[1]]
    match study:
        case "snr":
            for known, snr in product((True, False), snrs_db or SNRS_DB):
                yield replace(full, level=snr, count_known=known)
        case "tradeoff":
            for value in RIVAL_SENSITIVITIES if full.method == "nomp" else SENSITIVITIES:
                point = third if full.method in _SLOW_CURVES else full
                if value != 1:
                    point = replace(point, variant=f"sensitivity {value:g}", settings=(("sensitivity", value),))
                yield from (replace(point, level=snr) for snr in low_snrs_db)
        case "bound":
            yield from (replace(full, scene="lone", level=snr, count_known=True) for snr in snrs_db or BOUND_SNRS_DB)
        case "pair":
            yield from (replace(third, scene="pair", level=gap) for gap in GAPS_BINS)
        case "unequal":
            yield from (replace(third, scene="unequal", level=lead) for lead in LEADS_DB)
        case "ablation":
            for name, settings in _ablations(full.method).items():
                variant = replace(third, variant=name, settings=tuple(settings.items()))
                yield from (replace(variant, level=snr) for snr in low_snrs_db)
                yield from (replace(variant, scene=scene, level=level) for scene, level in ABLATION_SCENES)
                yield from (replace(variant, level=snr, count_known=True) for snr in low_snrs_db)


def _ablations(method: str) -> dict[str, dict[str, object]]:
    if method not in ("safe", "safe-paper"):
        return {}
    from radar_safe.tones.safe.estimator import ADDITIONS

    stages = (*ADDITIONS, "network") if method == "safe" else ("chirp-rates", "attention", "network")
    variants: dict[str, dict[str, object]] = {DEFAULT: {}}
    variants |= {f"without {stage}": {"without": frozenset([stage])} for stage in stages}
    variants |= {"network's frequencies alone": {"selector_db": inf}, "PMCD's frequencies alone": {"selector_db": -inf}}
    if method == "safe-paper":
        # The gate drops PMCD's wild roots, and so would hide what the selector is for.
        ungated = {"ungated, PMCD's frequencies alone": -inf} | {
            f"ungated, selector at {db} dB": db for db in SELECTORS_DB
        }
        variants |= {name: {"selector_db": db, "without": frozenset(["gate"])} for name, db in ungated.items()}
    return variants


def score_case(case: Case) -> pd.DataFrame:
    """One row of errors a signal."""
    rng = np.random.default_rng([case.seed, *f"{case.scene} {case.level + 0.0:g}".encode()])
    examples = [_draw(rng, case.scene, case.level) for _ in range(case.signals)]
    counts = [len(example.frequency) if case.count_known else None for example in examples]
    rows: dict[int, dict[str, float]] = {}
    for count in set(counts):
        chosen = [index for index in range(case.signals) if counts[index] == count]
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
