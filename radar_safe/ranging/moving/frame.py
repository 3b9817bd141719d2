"""The Doppler FFT of a frame, and the choice of the bins that hold something."""

from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from radar_safe.dsp.cfar import noise_spread, ordered_floor, over_median
from radar_safe.dsp.spectra import TINY, mean_power, squared
from radar_safe.dsp.windows import MAIN_LOBE_BINS, hann
from radar_safe.radar.capture import Capture
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import range_spectra, search_band
from radar_safe.radar.waveform import Waveform
from radar_safe.support.errors import RadarSafeError

FEWEST_LOOPS = 2 * MAIN_LOBE_BINS  # fewer Doppler bins cannot hold the window's main lobe
QUIET_SHARE = 0.25  # the quantile that shows the noise: people, limbs and ghosts can fill over half of the bins
FLOOR_REACH = 24  # range bins to each side; a body is about 10 deep at TI's chirp
DEVIATIONS = 6.0  # normal noise passes this once in a billion cells, and a full frame has 16,000
FAINT_DEVIATIONS = 5.0  # for the few cells of one Doppler bin, and for storing any bin at all
HOLD_DEVIATIONS = 3.5  # to store further bins: a beam finds there what pooled power only hints at
LEAST_FACTOR = 1.6  # over the floor, however many channels are averaged: no receiver's floor is flatter
SKIRT_FACTOR = 50.0  # phase noise is common to all channels, so it is exponential: this is e^-14 over its quartile
MOST_SKIRT = 1e-3  # of a still echo's power: the most that its phase noise is taken to put into a Doppler bin
DYNAMIC_RANGE = 1e-7  # under the strongest mover; TI's errata allow spurs from 55 dB down
ROUNDING = 1e-10  # of the strongest still echo's power: the error of single precision, which no beam averages away


@dataclass(frozen=True)
class DopplerFrame:
    """One frame's still part, and its Doppler bins that hold something. It is uncalibrated, as it was read.

    Both FFTs have a Hann window and unit gain. Doppler phases refer to the middle loop.
    """

    still: Frame  # the mean over loops; under the window if anything moves, which keeps the movers out of it
    bins: np.ndarray  # (bin,) ascending, from -loops / 2, positive away; never 0, and empty if nothing moves
    spectra: np.ndarray  # (bin, channel, cell) complex64: range spectra without the still part, on `still`'s channels
    noise: np.ndarray  # (cell,) the noise power in one bin of one channel
    threshold: np.ndarray  # (cell,) what a mover's power must pass, as a mean over the channels

    @classmethod
    def of_still(cls, frame: Frame) -> "DopplerFrame":
        """With no bin but 0. Give the frame as recorded: its rounding error stays in it through `with_still`."""
        noise = np.full(frame.waveform.samples, ROUNDING * float(squared(frame.samples).mean()) + TINY)
        return cls(frame, np.empty(0, int), np.empty((0, *frame.samples.shape), np.complex64), noise, noise)

    @cached_property
    def waveform(self) -> Waveform:
        """A frame of too few loops counts as one of just enough, in which nothing moves."""
        return replace(self.still.waveform, loops=max(self.still.waveform.loops, FEWEST_LOOPS))

    @cached_property
    def row_of_bin(self) -> np.ndarray:
        """`(bin,)`: where each Doppler bin is in `spectra`, or -1. A signed bin is its own index."""
        rows = np.full(self.waveform.loops, -1)
        rows[self.bins] = np.arange(len(self.bins))
        return rows

    @cached_property
    def still_spectrum(self) -> np.ndarray:
        """`(channel, cell)`."""
        return range_spectra(self.still.samples)

    def with_still(self, still: Frame) -> "DopplerFrame":
        """With another still part, such as one without the background. That may have fewer channels."""
        return replace(self, still=still, spectra=on_channels(self.spectra, self.still.tx, self.still.rx, still))


def read_doppler(capture: Capture, frame: Frame) -> DopplerFrame:
    """The `DopplerFrame` that goes with `frame`, which is `capture.frame(index)`."""
    check_loops(capture)
    return doppler_frame(on_channels(capture.chirps(frame.index), *capture.channels, frame), frame)


def check_loops(capture: Capture, otherwise: str = "use `range` without --moving") -> None:
    """Refuse a capture that has too few loops, or whose file holds only their mean, and say what to do `otherwise`."""
    if (loops := capture.stored_loops) < FEWEST_LOOPS:
        cause = f"has {loops} loop{'s' * (loops != 1)} a frame, too few for a Doppler FFT, so it holds no velocities"
        remedy = f"Record at least {FEWEST_LOOPS} loops (TI's default is 64), or {otherwise}"
        raise RadarSafeError(capture.path, cause, remedy)


def on_channels(values: np.ndarray, tx: np.ndarray, rx: np.ndarray, frame: Frame) -> np.ndarray:
    """`values` `(any, channel, any)` of the channels `tx` and `rx`, on only those that `frame` has kept."""
    return values if len(tx) == len(frame.tx) else values.compress(frame.has(tx, rx), axis=1)


def doppler_frame(chirps: np.ndarray, mean: Frame) -> DopplerFrame:
    """From `chirps` `(loop, channel, sample)`, whose plain mean over loops is `mean`.

    `chirps` is overwritten: fresh memory of its size would cost as much time as one of the FFTs.
    """
    import scipy.fft

    cube = np.require(chirps, np.complex64, ["C", "W"])
    loops, _, samples = cube.shape
    bins, zero = np.arange(loops) - loops // 2, loops // 2
    centring = np.exp(2j * np.pi * zero * np.arange(loops) / loops)  # puts zero Doppler in the middle
    to_middle_loop = np.exp(1j * np.pi * bins * (loops - 1) / loops).astype(np.complex64)
    cube *= np.outer(_doppler_window(loops) * centring, hann(samples)).astype(np.complex64)[:, None]
    cube = scipy.fft.fft(cube, axis=0, overwrite_x=True)
    still = cube[zero] * (1 / hann(samples))
    cube = scipy.fft.fft(cube, overwrite_x=True)
    for beside in (zero - 1, zero + 1):  # the window puts half of the still part there
        cube[beside] -= cube[zero] * (to_middle_loop[beside].conj() / 2)

    power, moving = mean_power(cube), np.flatnonzero(bins)
    noise, spread, spurs = _background(power[moving], power[zero])
    threshold = noise * max(over_median(DEVIATIONS, spread), LEAST_FACTOR) + spurs
    highest = ((power[moving] - spurs) / noise)[:, searched_cells(mean)].max(axis=1)
    first, others = (highest > over_median(deviations, spread) for deviations in (FAINT_DEVIATIONS, HOLD_DEVIATIONS))
    if not first.any():
        return DopplerFrame(mean, bins[:0], cube[:0].copy(), noise, threshold)
    held = moving[others | np.roll(others, 1) | np.roll(others, -1)]
    for place, row in enumerate(held):
        np.multiply(cube[row], to_middle_loop[row], out=cube[place])
    return DopplerFrame(replace(mean, samples=still), bins[held], cube[: len(held)], noise, threshold)


def fold(doppler: np.ndarray, loops: int) -> np.ndarray:
    """Doppler bins, or differences of them, as the FFT shows them: within half the loops of zero."""
    return (doppler + loops / 2) % loops - loops / 2


def searched_cells(frame: Frame) -> np.ndarray:
    """`(cell,)` True where a range bin is clear of the leakage."""
    low, high = search_band(frame.waveform)
    frequency = np.arange(frame.waveform.samples) / frame.waveform.samples
    return (frequency >= low) & (frequency <= high)


def floor_along_range(
    power: np.ndarray, channels: int, deviations: float, least: np.ndarray | float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The noise under `power` `(cell,)`, which is a mean over `channels`, and the threshold for that power."""
    spread = noise_spread(channels)
    noise = np.maximum(_low_along_range(power) / over_median(NormalDist().inv_cdf(QUIET_SHARE) - spread, spread), least)
    return noise, noise * max(over_median(deviations, spread), LEAST_FACTOR)


def _doppler_window(loops: int) -> np.ndarray:
    """The Hann window with a period of one frame, which keeps a still echo within one bin of zero. Its sum is 1."""
    return np.sin(np.pi * (np.arange(loops) + 0.5) / loops) ** 2 * 2 / loops


def _background(power: np.ndarray, still_power: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """From `power` `(bin, cell)`: the noise `(cell,)`, the spread of its cube root, and a bound on spurs `(cell,)`."""
    quiet = np.sort(power, axis=0)[int(QUIET_SHARE * len(power))]
    floor = np.maximum(_low_along_range(quiet), ROUNDING * still_power.max() + TINY)

    # Movers spoil only the upper half of the distribution. A single channel has the widest spread.
    ordered = np.sort((power / floor).astype(np.float32), axis=None)
    low, median = ordered[[int(NormalDist().cdf(-1) * len(ordered)), len(ordered) // 2]].tolist()
    spread = min(1 - np.cbrt(low / median), noise_spread(1)) if median > 0 else 0.0
    noise = floor * max(median, 1)

    skirt = np.minimum(SKIRT_FACTOR * np.maximum(quiet - noise, 0), MOST_SKIRT * still_power)
    return noise, spread, skirt + DYNAMIC_RANGE * power.max()


def _low_along_range(power: np.ndarray) -> np.ndarray:
    return ordered_floor(power, min(FLOOR_REACH, len(power) // 2), QUIET_SHARE)
