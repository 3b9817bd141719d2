"""Choosing the model order for the estimators that must be told it."""

from collections.abc import Callable

import numpy as np

from radar_safe.tones.baselines.spectrum import NOISE_FLOOR, most_tones, near_band
from radar_safe.tones.result import Band, atoms

Proposer = Callable[[int], np.ndarray]  # a model order -> that many frequencies, anywhere from 0 to 1
PATIENCE = 4  # orders tried past the best so far


def mdl_order(signal: np.ndarray, propose: Proposer, sensitivity: float, likely: int = 0) -> int:
    """The order of minimum description length, going by the residual of each order's own frequencies.

    The usual form goes by eigenvalues, and takes the overlapping windows of one snapshot to be independent, which they
    are not. The square root of `sensitivity` divides the penalty. The search goes past the order `likely` in any
    case: roots can fit badly until the order is nearly right.
    """
    snapshots, samples = signal.shape
    signal = signal / abs(signal).max()
    penalty = (2 * snapshots + 1) / 2 * np.log(samples) / np.sqrt(sensitivity)
    energy = np.sum(abs(signal) ** 2)
    lengths = [signal.size * np.log(energy)]
    while len(lengths) <= min(most_tones(samples), max(int(np.argmin(lengths)), likely) + PATIENCE):
        left = max(energy - _fitted_energy(signal, propose(len(lengths))), 100 * NOISE_FLOOR * energy)
        lengths.append(signal.size * np.log(left) + penalty * len(lengths))
    return int(np.argmin(lengths))


def order_for_count(propose: Proposer, count: int, band: Band, samples: int) -> int:
    """The least order that puts `count` frequencies in the band: tones outside it use up orders too."""
    order, most = count, max(count, most_tones(samples))
    while order < most and (missing := count - near_band(propose(order), band, samples).sum()) > 0:
        order = min(order + int(missing), most)
    return order


def _fitted_energy(signal: np.ndarray, frequency: np.ndarray) -> float:
    samples = signal.shape[-1]
    basis = atoms(frequency, samples)
    projection = basis.conj() @ signal.T
    gram = (basis.conj() @ basis.T).real + NOISE_FLOOR * samples * np.eye(len(frequency))
    return float(np.vdot(projection, np.linalg.solve(gram, projection)).real)
