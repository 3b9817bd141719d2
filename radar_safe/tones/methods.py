"""All estimators behind one interface."""

from collections.abc import Callable
from importlib import import_module
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike
from radar_safe.support.threads import one_thread
from radar_safe.tones.result import Band, Tones

MIN_SAMPLES, MAX_SAMPLES = 16, 8192

# Each is called as `function(signals, count, band, **settings)` with signals `(signal, snapshot, sample)`, and returns
# one `Tones` a signal. They are imported when asked for, because some need torch.
METHODS = {
    "safe": "safe.estimator:safe",
    "safe-paper": "safe.paper:safe_paper",
    "periodogram": "baselines.periodogram:periodogram",
    "music": "baselines.subspace:music",
    "esprit": "baselines.subspace:esprit",
    "pmcd": "baselines.subspace:pmcd",
    "swinfreq": "baselines.learned:swinfreq",
    "cvswinfreq": "baselines.learned:cvswinfreq",
    "nomp": "baselines.nomp:nomp",
    "fft-cfar": "baselines.fft_cfar:fft_cfar",
}
# These check their own tones against the floor, and can split a pair further when given an array's beams.
SELF_CHECKING = ("safe",)
TRAINED = ("safe", "safe-paper", "swinfreq", "cvswinfreq")


def estimate_tones(
    signal: ArrayLike,
    method: str = "safe",
    count: int | None = None,
    band: Band = (0.0, 1.0),
    *,
    weights: PathLike | None = None,
) -> Tones:
    """The tones in a complex signal, `(sample,)` or `(snapshot, sample)` with the same tones in each snapshot.

    `count` is the number of tones when it is known, and `band` the span to search, in cycles per sample.
    `weights` is a file written by `radar-safe train`, in place of the shipped one.
    """
    try:
        array = np.asarray(signal, complex)
    except (TypeError, ValueError) as error:
        raise RadarSafeError("signal", "is not an array of numbers", "Give complex samples") from error
    if array.ndim not in (1, 2):
        raise RadarSafeError("signal", f"has shape {array.shape}", "Give (sample,) or (snapshot, sample)")
    array = np.atleast_2d(array)
    _check(array[None], count, band)
    return estimate_each(_independent(array)[None], method, count, band, weights=weights)[0]


def estimate_each(
    signals: np.ndarray,
    method: str = "safe",
    count: int | None = None,
    band: Band = (0.0, 1.0),
    *,
    weights: PathLike | None = None,
    **settings: object,
) -> list[Tones]:
    """`estimate_tones` for a batch of unrelated signals `(signal, snapshot, sample)`, with a method's own settings."""
    check_method(method)
    _check(signals, count, band)
    if weights is not None:
        if method not in TRAINED:
            raise RadarSafeError(weights, f"method {method} has no weights", "Leave the weights out")
        settings["weights"] = weights
    module, name = METHODS[method].split(":")
    function: Callable[..., list[Tones]] = getattr(import_module(f"radar_safe.tones.{module}"), name)
    with one_thread():
        return function(np.asarray(signals, complex), count, (float(band[0]), float(band[1])), **settings)


def split_pairs(method: str, signal: np.ndarray, tones: Tones, weights: np.ndarray, shift_bins: Callable) -> Tones:
    """`tones`, with the close pairs that `method` can split given an array's beams; see `split_steered`."""
    if method not in SELF_CHECKING:
        return tones
    return import_module("radar_safe.tones.safe.steered").split_steered(signal, tones, weights, shift_bins)


def check_method(method: str) -> None:
    if method not in METHODS:
        raise RadarSafeError("method", f"{method!r} is unknown", f"Choose one of {', '.join(METHODS)}")


@one_thread()
def _independent(signal: np.ndarray) -> np.ndarray:
    """Without snapshots that are zero or repeat others: thresholds take each snapshot to bring noise of its own."""
    snapshots, samples = signal.shape
    if not 1 < snapshots <= samples:
        return signal
    gram = signal @ signal.conj().T
    power = np.linalg.eigvalsh(gram)
    rank = int(np.sum(power > 1e-13 * power[-1]))
    if rank == snapshots:
        return signal
    return np.linalg.eigh(gram)[1][:, -rank:].conj().T @ signal * np.sqrt(rank / snapshots)


def _check(signals: np.ndarray, count: int | None, band: Band) -> None:
    samples = signals.shape[-1]
    if signals.size == 0:
        raise RadarSafeError("signal", "is empty", "Give recorded samples")
    if not MIN_SAMPLES <= samples <= MAX_SAMPLES:
        remedy = f"Give {MIN_SAMPLES} to {MAX_SAMPLES}, along the last axis"
        raise RadarSafeError("signal", f"has {samples} samples", remedy)
    if not np.isfinite(signals).all():
        raise RadarSafeError("signal", "holds NaN or infinite samples", "Leave out the damaged signals")
    if not signals.any(axis=(1, 2)).all():
        raise RadarSafeError("signal", "is all zeros", "Check that the channel was recorded")
    peaks = abs(signals).max(axis=(1, 2)).astype(float)
    if not 1e-100 < peaks.min() <= peaks.max() < 1e100:
        raise RadarSafeError("signal", "is too large or too small to square", "Scale it toward 1")
    if count is not None and not (isinstance(count, Integral) and 0 <= count <= samples // 3):
        remedy = f"Give a whole number from 0 to {samples // 3} (a third of the samples), or None"
        raise RadarSafeError("count", f"is {count!r}", remedy)
    if len(band) != 2 or not (-1 <= band[0] < band[1] <= min(1, band[0] + 1)):
        raise RadarSafeError("band", f"is {band}", "Give (low, high) in cycles per sample, such as (0, 1)")
