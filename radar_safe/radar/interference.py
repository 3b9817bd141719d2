"""Finding the samples that another radar's ramps have hit, and putting predicted values in their place.

Such a ramp crosses the receiver's band in a burst, which is short if the two slopes differ much and long if they are
nearly equal. It reaches all receivers at once, and its phase is unrelated from one loop to the next.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from radar_safe.dsp.ranks import median

DEVIATIONS, FLANK_DEVIATIONS = 6.0, 2.5  # noise passes the first once in a billion samples; the second widens a burst
LEAST_FACTOR = 6.0  # over the floor, however many receivers are averaged: no real floor is flatter
LEAST_ENERGY = 300  # of a frame's bursts together, in samples at the floor; less does no harm, and may be chance
LEAST_FLOOR = 1e-5  # of the echoes' power, for samples that have no noise, such as simulated ones
MOST_AT_LIMIT = 0.03  # of the values, in three chirps of four: more are at the upper limit only if echoes clip
WIDEST_SPREAD = 0.4  # one receiver's noise has 0.36; more comes from a mover's rise and fall
MOST_COHERENCE = 0.35  # over two loops; a steady mover has 1, and bursts in 48 chirps reach 0.3 by chance
SETTLING = 0.25  # of the first loop's chirps; on a real chip, their first samples swing 20 dB out of the rest
COUNTED = 2**14  # about half as many values are enough to show their distribution
CLEAN_SHARE = 0.2  # where fewer of a sample's loops, or of all its chirps, seem clean, those are taken to be hit too
SPAN = 256  # loops or samples that are predicted together
ORDER = 24  # of the linear prediction; it can follow nearly as many Doppler or beat frequencies
ROUNDS = 3  # of fitting the predictor and predicting
LOADING = 1e-6  # of the covariance's trace: the precision of its single-precision sums


@dataclass(frozen=True, eq=False)
class Mended:
    chirps: np.ndarray  # (loop, channel, sample)
    hit: np.ndarray  # (loop, tx) True for the chirps that were hit

    def __str__(self) -> str:
        return f"{self.hit.sum()} of {self.hit.size} chirps"


def is_calm(values: np.ndarray) -> bool:
    """A quick test on one receiver's `(loop, tx, sample, I and Q)`: no step between loops is too large for noise."""
    if len(values) == 1:
        return False
    steps = np.diff(values, axis=0)  # 16-bit words may wrap round, but not so that all of a burst's steps are small
    steps[0, :, : int(SETTLING * values.shape[2])] = 0
    smaller, _ = np.array_split(_sorted_sizes(steps), 2)
    deviation = smaller.mean() / 0.325  # the mean size of the smaller half of normal values, in deviations
    return bool(max(float(steps.max()), -float(steps.min())) < DEVIATIONS * deviation)


def _sorted_sizes(values: np.ndarray) -> np.ndarray:
    """An even choice of them. The stride is odd, so that it takes I and Q, and all samples of a chirp."""
    return np.sort(np.abs(values.ravel(order="K")[:: 1 + 2 * (values.size // COUNTED)], dtype=np.float32))


def find_bursts(chirps: np.ndarray, slots: int) -> np.ndarray:
    """`(loop, tx, sample)` True where `chirps` `(loop, channel, sample)` jump away from the loops before and after."""
    cube = chirps.reshape(len(chirps), slots, -1, chirps.shape[-1])
    step = cube - np.roll(cube, 1, axis=0) if len(cube) > 1 else cube  # still echoes cancel
    jump = _power(step)
    jump = np.minimum(jump, np.roll(jump, -1, axis=0))
    floor, spread = _floor(jump)
    floor = max(floor, LEAST_FLOOR * float(median(_power(cube[0]).ravel())), 1e-30)
    threshold = floor * max((1 + DEVIATIONS * spread) ** 3, LEAST_FACTOR)
    nothing = np.zeros(jump.shape, bool)
    if jump.max() <= threshold or _echoes_clip(cube):
        return nothing

    # The echoes of a long mover add up at the same samples of every chirp, but keep their phase from loop to loop.
    products = (step * np.roll(step, 2, axis=0).conj()).mean(axis=2)  # two steps apart share no sample
    steady = abs(np.sign(products).mean(axis=(0, 1))) > MOST_COHERENCE
    envelope = median(jump.reshape(-1, cube.shape[-1]).T)
    jump[..., steady] *= floor / np.maximum(envelope[steady], floor)

    # A burst adds power. A sample that the recorder has lost does not, nor does a clean one between two that are hit.
    power = _power(cube)
    jump *= 2 * power > np.minimum(np.roll(power, 1, axis=0), np.roll(power, -1, axis=0))
    if len(cube) > 2:  # that one is also like the loops beyond them
        leap = _power(cube - np.roll(cube, 2, axis=0))
        jump = np.minimum(jump, 2 * np.minimum(leap, np.roll(leap, -2, axis=0)))

    peaks = jump > threshold
    settled = peaks.copy()
    settled[0, :, : int(SETTLING * cube.shape[-1])] = False
    is_glint = len(cube) > 3 and abs(products[settled].sum()) > MOST_COHERENCE * _power(step)[settled].sum()
    if is_glint or jump[settled].sum() <= LEAST_ENERGY * floor:
        return nothing

    from scipy import ndimage

    along_chirp = np.ones((1, 1, 3), bool)
    flanks = jump > floor * (1 + FLANK_DEVIATIONS * spread) ** 3
    return ndimage.binary_dilation(ndimage.binary_propagation(peaks, along_chirp, flanks), along_chirp)


def _echoes_clip(cube: np.ndarray) -> bool:
    """Clipped samples do not change from loop to loop, so the others would all stand out."""
    values = cube.view(np.float32)
    return bool(np.quantile((values == values.max()).mean(axis=(2, 3)), 1 / 4) > MOST_AT_LIMIT)


def _power(cube: np.ndarray) -> np.ndarray:
    """`(..., rx, sample)` to its mean power `(..., sample)`."""
    power = np.abs(cube) ** 2
    return power[..., 0, :] if power.shape[-2] == 1 else power.mean(axis=-2)


def _floor(power: np.ndarray) -> tuple[float, float]:
    """The median of the clean samples' power, and the relative spread of its cube root, which is close to normal.

    Both are extrapolated from the 10th and 30th percentiles, so that over half of the samples may be hit.
    """
    some = _sorted_sizes(power)
    lower, upper = np.cbrt(some[[len(some) // 10, 3 * len(some) // 10]]).tolist()
    deviation = (upper - lower) / 0.757  # those percentiles lie 1.281 and 0.524 deviations under the median
    middle = upper + 0.524 * deviation
    return middle**3, min(deviation / (middle + 1e-30), WIDEST_SPREAD)


def mend(chirps: np.ndarray, hit: np.ndarray) -> Mended:
    """Overwrite the samples `hit` `(loop, tx, sample)`. Zeros in their place would spread each echo over the map.

    A sample is predicted from the same sample of the other loops, or from the rest of its chirp if they are all hit.
    """
    loops, slots, samples = hit.shape
    cube = chirps.reshape(loops, slots, -1, samples)
    always = 1 - np.maximum(hit.mean(axis=0), hit.mean(axis=(0, 1))) < CLEAN_SHARE
    clean = ~(hit | always)[:, :, None]
    still = cube.sum(axis=0, where=clean) / np.maximum(clean.sum(axis=0), 1).astype(np.float32)
    _predict(still.swapaxes(1, 2), always)
    np.copyto(cube, still, where=~clean)
    cube -= still
    _predict(cube.transpose(1, 3, 0, 2), (hit & ~always).transpose(1, 2, 0))
    _predict(cube.swapaxes(2, 3), np.broadcast_to(always, hit.shape))
    cube += still
    return Mended(chirps, hit.max(axis=2))


def _predict(series: np.ndarray, missing: np.ndarray) -> None:
    """Fill `series` `(..., time, rx)` where `missing` `(..., time)`, so that linear prediction leaves the least error.

    The predictor is fitted to all series together, and then again with the filled values (Janssen's method).
    """
    for span in np.array_split(np.arange(missing.shape[-1]), -(-missing.shape[-1] // SPAN)):
        part, gaps = series[..., span[0] : span[-1] + 1, :], missing[..., span[0] : span[-1] + 1]
        rows = gaps.any(axis=-1)
        if not rows.any():
            continue
        values, gaps = part[rows], gaps[rows]
        for _ in range(ROUNDS):
            precision = _precision(values)
            for one, gap in zip(values, gaps, strict=True):
                own = precision[gap]
                one[gap] -= np.linalg.solve(own[:, gap], own @ one)
        part[rows] = values


def _precision(values: np.ndarray) -> np.ndarray:
    """The inverse covariance `(time, time)` of stationary series `(series, time, rx)`, from their short stretches."""
    length = values.shape[1]
    order = min(ORDER, length // 2 + 1)
    columns = values.swapaxes(0, 1).reshape(length, -1)
    stretches = sliding_window_view(columns @ columns.conj().T, (order, order)).diagonal()
    covariance = stretches.mean(axis=-1, dtype=complex)
    covariance = covariance / (covariance.trace().real + 1e-30) + LOADING * np.eye(order)
    inverse, precision = np.linalg.inv(covariance), np.zeros((length, length), complex)
    for start in range(length - order + 1):
        precision[start : start + order, start : start + order] += inverse
    return precision
