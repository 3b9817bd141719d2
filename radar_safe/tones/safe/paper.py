"""SAFE as the paper has it: MLTS, TFINet, FR_MUL, OS-CFAR, SENet, PMCD and the selector."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from radar_safe.dsp.cfar import local_peaks, ordered_floor
from radar_safe.support.files import PathLike
from radar_safe.tones.pmcd import pmcd_frequencies
from radar_safe.tones.result import Band, Tones, into_band, measure_tones
from radar_safe.tones.safe.model import BATCH, SafeModel, inference_model
from radar_safe.tones.safe.views import View, paper_view

SELECTOR_DB = -6.0  # where PMCD breaks down at N = 300
_TRAINED_DB = 10.0  # SENet has seen no stronger tone, so above this the fitted SNR is reported
_PLAIN_FACTOR = 4.0  # for FR_MLTS alone, in the ablation without the network


def safe_paper(
    signals: np.ndarray,
    count: int | None,
    band: Band,
    *,
    weights: PathLike | None = None,
    model: SafeModel | None = None,
    sensitivity: float = 1.0,
    selector_db: float = SELECTOR_DB,
    without: Collection[str] = (),
) -> list[Tones]:
    """`without` names stages to leave out, for ablations: "chirp-rates", "attention" or "network"."""
    model = model or inference_model("safe-paper", weights)
    factor = (_PLAIN_FACTOR if "network" in without else float(model.cfar_factor)) / sensitivity
    found = []
    for start in range(0, len(signals), BATCH):
        batch = signals[start : start + BATCH]
        view = paper_view(batch, band, frozenset(without))
        curves = model.curves(view, batch.shape[-1], frozenset(without))
        ratios = cfar_ratio(view, curves.fr_mul)
        for signal, fr_mul, ratio, snr_db in zip(batch, curves.fr_mul, ratios, curves.snr_db, strict=True):
            column = _detect(fr_mul, ratio > factor, view.in_band, count)[: signal.shape[-1] // 3]
            frequency = _select(signal, view.frequency[column], snr_db[column] >= selector_db)
            frequency = into_band(frequency, band)
            tones, by_senet = measure_tones(signal, frequency), snr_db[column][np.argsort(frequency)]
            found.append(replace(tones, snr_db=np.where(tones.snr_db < _TRAINED_DB, by_senet, tones.snr_db)))
    return found


def cfar_ratio(view: View, fr_mul: np.ndarray) -> np.ndarray:
    """FR_MUL over its OS-CFAR reference; a tenth of FR_MLTS keeps that from vanishing where the network is sure."""
    return fr_mul / ordered_floor(fr_mul + 0.1 * view.projection, reach=96, quantile=0.25, guard=3, step=2)


def _detect(fr_mul: np.ndarray, passed: np.ndarray, in_band: np.ndarray, count: int | None) -> np.ndarray:
    """The columns of the peaks that pass OS-CFAR, or of the `count` highest; highest first."""
    is_peak = np.zeros(len(fr_mul), bool)
    is_peak[local_peaks(fr_mul * in_band)[0]] = True
    ranked = np.lexsort((-fr_mul, ~is_peak, ~in_band))
    return ranked[(is_peak & passed)[ranked]] if count is None else ranked[:count]


def _select(signal: np.ndarray, detected: np.ndarray, strong: np.ndarray) -> np.ndarray:
    """Equation 20. Below its breakdown PMCD's roots land anywhere, so each pairs with one detection within a bin."""
    from scipy.optimize import linear_sum_assignment

    if not strong.any():
        return detected
    offset = (pmcd_frequencies(signal, len(detected)) - detected[:, None] + 0.5) % 1 - 0.5  # (detection, root)
    gate = 1 / signal.shape[-1]
    paired = offset[linear_sum_assignment(np.minimum(abs(offset), gate))]
    return np.where(strong & (abs(paired) < gate), detected + paired, detected)
