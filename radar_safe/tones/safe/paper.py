"""SAFE as the paper has it: MLTS, TFINet, FR_MUL, OS-CFAR, SENet, PMCD and the selector."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from radar_safe.dsp.cfar import ordered_floor
from radar_safe.dsp.peaks import local_peaks
from radar_safe.dsp.spectra import wrap
from radar_safe.support.files import PathLike
from radar_safe.tones.pmcd import pmcd_frequencies
from radar_safe.tones.result import Band, Tones, into_band, measure_tones
from radar_safe.tones.safe.inference import BATCH, Networks, inference_model, multiply
from radar_safe.tones.safe.views import View, mlts_view

SELECTOR_DB = -6.0  # where PMCD breaks down at N = 300
GATE_BINS = 1.0  # our addition to equation 20: below its breakdown, PMCD's roots land anywhere
_TRAINED_DB = 10.0  # SENet has seen no stronger tone, so above this the fitted SNR is reported
_PLAIN_FACTOR = 4.0  # for FR_MLTS alone, in the ablation without the network


def safe_paper(
    signals: np.ndarray,
    count: int | None,
    band: Band,
    *,
    weights: PathLike | None = None,
    model: Networks | None = None,
    sensitivity: float = 1.0,
    selector_db: float = SELECTOR_DB,
    without: Collection[str] = (),
) -> list[Tones]:
    """`without` names stages to leave out, for ablations: "chirp-rates", "attention", "network" or "gate"."""
    model = model or inference_model("safe-paper", weights)
    factor = (_PLAIN_FACTOR if "network" in without else float(model.cfar_factor)) / sensitivity
    gate_bins, found = np.inf if "gate" in without else GATE_BINS, []
    for start in range(0, len(signals), BATCH):
        batch = signals[start : start + BATCH]
        view = mlts_view(batch, band, frozenset(without))
        log_odds = model.run_tfinet(view, frozenset(without))
        fr_mul = multiply(view.projection, log_odds)
        detections = os_cfar(view, fr_mul, factor, count)
        snr_curves_db = model.run_senet(fr_mul, batch.shape[-1])
        for signal, columns, snr_curve_db in zip(batch, detections, snr_curves_db, strict=True):
            columns = columns[: len(signal.T) // 3]  # the most tones that PMCD can fit
            by_network, snr_db = view.frequency[columns], snr_curve_db[columns]
            by_pmcd = pmcd(signal, by_network, gate_bins) if np.any(snr_db >= selector_db) else by_network
            frequency = select(by_pmcd, by_network, snr_db, selector_db)
            found.append(_measure(signal, into_band(frequency, band), snr_db))
    return found


def os_cfar(view: View, fr_mul: np.ndarray, factor: float, count: int | None) -> Iterator[np.ndarray]:
    """For each signal, the columns of the peaks that pass OS-CFAR, or of the `count` highest; highest first."""
    for curve, passed in zip(fr_mul, cfar_ratio(view, fr_mul) > factor, strict=True):
        is_peak = np.isin(np.arange(len(curve)), local_peaks(curve * view.in_band)[0])
        ranked = np.lexsort((-curve, ~is_peak, ~view.in_band))
        yield ranked[(is_peak & passed)[ranked]] if count is None else ranked[:count]


def cfar_ratio(view: View, fr_mul: np.ndarray) -> np.ndarray:
    """FR_MUL over its OS-CFAR reference; a tenth of FR_MLTS keeps that from vanishing where the network is sure."""
    return fr_mul / ordered_floor(fr_mul + 0.1 * view.projection, reach=96, quantile=0.25, guard=3, step=2)


def pmcd(signal: np.ndarray, detected: np.ndarray, gate_bins: float) -> np.ndarray:
    """PMCD's frequency for each detection, paired one to one; a detection with no root in its gate keeps its own."""
    from scipy.optimize import linear_sum_assignment

    offset = wrap(pmcd_frequencies(signal, len(detected)) - detected[:, None])  # (detection, root)
    gate = gate_bins / signal.shape[-1]
    paired = offset[linear_sum_assignment(np.minimum(abs(offset), gate))]
    return np.where(abs(paired) < gate, detected + paired, detected)


def select(by_pmcd: np.ndarray, by_network: np.ndarray, snr_db: np.ndarray, selector_db: float) -> np.ndarray:
    """Equation 20: PMCD's frequency where SENet reads a high SNR, and the network's elsewhere."""
    return np.where(snr_db >= selector_db, by_pmcd, by_network)


def _measure(signal: np.ndarray, frequency: np.ndarray, senet_db: np.ndarray) -> Tones:
    tones = measure_tones(signal, frequency)
    return replace(tones, snr_db=np.where(tones.snr_db < _TRAINED_DB, senet_db[np.argsort(frequency)], tones.snr_db))
