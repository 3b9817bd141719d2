"""All estimators behind one interface."""

from collections.abc import Callable
from importlib import import_module
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike
from radar_safe.support.threads import one_thread
from radar_safe.tones.result import Band, Tones
from radar_safe.tones.weights_file import SENSITIVITY, stored_sensitivity

MIN_SAMPLES, MAX_SAMPLES = 16, 8192
_ROUNDING = 3e-7  # in amplitude: snapshots that differ by less are one snapshot, rounded to single precision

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

    Args:
        signal: the complex samples.
        method: the estimator's name, such as "safe", "safe-paper", "nomp" or "fft-cfar".
        count: the number of tones, if it is known.
        band: the span to search, `(low, high)` in cycles per sample.
        weights: a file written by `radar-safe train`, in place of the shipped one.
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
    groups: np.ndarray | None = None,
    **settings: Any,
) -> list[Tones]:
    """`estimate_tones` for a batch of unrelated signals `(signal, snapshot, sample)`, with a method's own settings.

    `groups` `(kind, snapshot)` labels the snapshots that share a frequency offset, for a method that models one.
    """
    check_method(method)
    _check(signals, count, band)
    if weights is not None:
        if method not in TRAINED:
            raise RadarSafeError(weights, f"method {method} has no weights", "Leave the weights out")
        settings |= {"weights": weights, SENSITIVITY: settings.get(SENSITIVITY, 1.0) * stored_sensitivity(weights)}
    if method == "safe":  # it works in single precision where the signals have no more
        signals, settings["groups"] = signals.astype(np.result_type(signals, np.complex64), copy=False), groups
    else:
        signals = np.asarray(signals, complex)
    module, name = METHODS[method].split(":")
    function: Callable[..., list[Tones]] = getattr(import_module(f"radar_safe.tones.{module}"), name)
    with one_thread():
        return function(signals, count, (float(band[0]), float(band[1])), **settings)


def check_method(method: str) -> None:
    if method not in METHODS:
        raise RadarSafeError("method", f"{method!r} is unknown", f"Choose one of {', '.join(METHODS)}")


@one_thread()
def _independent(signal: np.ndarray) -> np.ndarray:
    """Without snapshots that are zero or repeat others: thresholds take each snapshot to bring noise of its own."""
    if len(signal) == 1:
        return signal
    _, strength, mixtures = np.linalg.svd(signal, full_matrices=False)
    rank = int(np.sum(strength > _ROUNDING * strength[0]))
    if rank == len(strength):
        return signal
    return strength[:rank, None] * mixtures[:rank] * np.sqrt(rank / len(signal))


def _check(signals: np.ndarray, count: int | None, band: Band) -> None:
    samples = signals.shape[-1]
    if signals.size == 0:
        raise RadarSafeError("signal", "is empty", "Give recorded samples")
    if not MIN_SAMPLES <= samples <= MAX_SAMPLES:
        remedy = f"Give {MIN_SAMPLES} to {MAX_SAMPLES}, along the last axis"
        raise RadarSafeError("signal", f"has {samples} samples", remedy)
    peaks = abs(signals).max(axis=(1, 2)).astype(float)
    if not np.isfinite(peaks).all():
        raise RadarSafeError("signal", "holds NaN or infinite samples", "Leave out the damaged signals")
    if not peaks.all():
        raise RadarSafeError("signal", "is all zeros", "Check that the channel was recorded")
    if not 1e-100 < peaks.min() <= peaks.max() < 1e100:
        raise RadarSafeError("signal", "is too large or too small to square", "Scale it toward 1")
    if count is not None and not (isinstance(count, Integral) and 0 <= count <= samples // 3):
        remedy = f"Give a whole number from 0 to {samples // 3} (a third of the samples), or None"
        raise RadarSafeError("count", f"is {count!r}", remedy)
    if len(band) != 2 or not (-1 <= band[0] < band[1] <= min(1, band[0] + 1)):
        raise RadarSafeError("band", f"is {band}", "Give (low, high) in cycles per sample, such as (0, 1)")
