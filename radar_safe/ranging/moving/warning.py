"""The quick check for movers when only the still part of a frame is ranged."""

import numpy as np

from radar_safe.dsp.spectra import mean_power
from radar_safe.radar.capture import Capture
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import range_spectra
from radar_safe.ranging.moving.frame import FEWEST_LOOPS, floor_along_range, on_channels, searched_cells

DEVIATIONS = 7.0  # of the noise, which must not pass in thousands of frames
OVER_STILL = 0.1  # of the still power at the same range; breathing and phase noise stay far below it
OF_STRONGEST = 1e-5  # of the strongest still echo's power, whose phase noise reaches other ranges too


def something_moves(capture: Capture, frame: Frame) -> bool:
    """Whether the middle loop holds an echo that `frame`, the mean over loops, has lost."""
    if capture.waveform.loops < FEWEST_LOOPS:
        return False
    middle = slice(capture.waveform.loops // 2, capture.waveform.loops // 2 + 1)
    loop = capture.reader.chirps(frame.index, middle)  # it is empty if the file holds only the mean
    if not (len(loop) and _holds_more(loop, capture, frame)):
        return False
    mended = capture.mended(frame.index)  # interference is no mover
    return mended is None or _holds_more(mended.chirps[middle], capture, frame)


def _holds_more(loop: np.ndarray, capture: Capture, frame: Frame) -> bool:
    """`loop` is `(1, channel, sample)`."""
    lost = mean_power(range_spectra(on_channels(loop, *capture.channels, frame)[0] - frame.samples))
    searched = searched_cells(frame)
    excess = (lost - floor_along_range(lost, len(frame.tx), DEVIATIONS)[1])[searched]
    if excess.max() <= 0:
        return False
    still = mean_power(range_spectra(frame.samples))[searched]
    return bool((excess > OVER_STILL * still + OF_STRONGEST * still.max()).any())
