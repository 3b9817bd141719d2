"""One to three tones under one smooth complex envelope, fitted to the eight samples of a zoom."""

import numpy as np

from radar_safe.dsp.spectra import squared
from radar_safe.tones.pmcd import small_pmcd
from radar_safe.tones.safe import thresholds
from radar_safe.tones.safe.least_squares import diagonal, inverse

FIXED = 1e3  # a cost that holds a term of the envelope at zero


def fit_cluster(
    zoomed: np.ndarray, order: int, time: np.ndarray, cost: np.ndarray, ridge: np.ndarray | float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The tones in `(cluster, block, snapshot)`: their offsets in bins, ascending, and the energy left.

    The envelope's logarithm has three terms: a damping, and a curvature each of amplitude and of phase. `cost`
    `(cluster, term)` is the share of the energy that a term of 1 adds to what is left. `ridge` `(cluster,)` weighs a
    prior against large amplitudes that cancel.

    PMCD gives the start, and as many Gauss-Newton steps as there are tones refine it.
    """
    count, blocks, _ = zoomed.shape
    most, shapes = thresholds.MOST_DAMPING, np.array([time, time**2, 1j * time**2])
    exponents = np.log(small_pmcd(zoomed.mT, order, rounds=min(order, 2)) + 1e-30) / (time[1] - time[0])
    bins = exponents.imag / (2 * np.pi)
    envelope = np.outer(exponents.real.mean(axis=1).clip(-most, most), [1, 0, 0]) * (cost < FIXED)
    energy = squared(zoomed).sum(axis=(1, 2))
    cost, left = cost * energy[:, None], np.zeros(count)
    for remaining in reversed(range(order + 1)):
        basis = np.exp((envelope @ shapes)[..., None] + 2j * np.pi * time[:, None] * bins[:, None])
        gram = basis.conj().mT @ basis
        diagonal(gram)[:] += (ridge * blocks * left / energy)[:, None]
        analysis = inverse(gram) @ basis.conj().mT
        amplitude = analysis @ zoomed
        model = basis @ amplitude
        left = squared(zoomed - model).sum(axis=(1, 2))
        if not remaining:
            break
        by_tone = 2j * np.pi * (time * basis.mT)[..., None] * amplitude[:, :, None]
        derivatives = np.concatenate([by_tone, shapes[..., None] * model[:, None]], axis=1)
        slopes = ((np.eye(blocks) - basis @ analysis)[:, None] @ derivatives).reshape(count, order + len(shapes), -1)
        derivatives = derivatives.reshape(slopes.shape)
        hessian = (derivatives.conj() @ slopes.mT).real
        gradient = np.vecdot(derivatives, (zoomed - model).reshape(count, 1, -1)).real
        diagonal(hessian)[:, order:] += cost
        gradient[:, order:] -= cost * envelope
        change = (inverse(hessian) @ gradient[..., None])[..., 0]
        bins = bins + change[:, :order].clip(-thresholds.STEP_BINS, thresholds.STEP_BINS)
        envelope = (envelope + change[:, order:]).clip(-most, most)
    return np.sort(bins), left + np.sum(cost * envelope**2, axis=1)
