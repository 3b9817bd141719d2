"""The quick check for movers when only the still part of a frame is ranged."""

import numpy as np

from radar_safe.dsp.cfar import ordered_floor
from radar_safe.radar.capture import Capture
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import range_spectra
from radar_safe.ranging.moving.frame import FEWEST_LOOPS, FLOOR_REACH, mean_power, on_channels, searched_cells

DEVIATIONS, RIPPLE = 7.0, 1.1  # of the noise in a mean over channels, and of a real floor about its local median
OVER_STILL = 0.1  # of the still power at the same range; breathing and phase noise stay far below it
OF_STRONGEST = 1e-5  # of the strongest still echo's power, whose phase noise reaches other ranges too


def something_moves(capture: Capture, frame: Frame) -> bool:
    """Whether the middle loop holds an echo that `frame`, the mean over loops, has lost."""
    loops = capture.waveform.loops
    if loops < FEWEST_LOOPS or not len(middle := capture.reader.chirps(frame.index, slice(loops // 2, loops // 2 + 1))):
        return False
    lost = mean_power(range_spectra(on_channels(middle, *capture.channels, frame)[0] - frame.samples))
    floor = ordered_floor(lost, min(FLOOR_REACH, len(lost) // 2), quantile=0.5)
    excess = lost - floor * RIPPLE * (1 + DEVIATIONS / (3 * np.sqrt(len(frame.tx)))) ** 3
    searched = searched_cells(frame)
    if excess[searched].max() <= 0:
        return False
    still = mean_power(range_spectra(frame.samples))[searched]
    return bool((excess[searched] > OVER_STILL * still + OF_STRONGEST * still.max()).any())
