"""The quick check for movers when only the still part of a frame is ranged."""

from radar_safe.radar.capture import Capture
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import range_spectra
from radar_safe.ranging.moving.frame import FEWEST_LOOPS, mean_power, on_channels, searched_cells

MOST_CHANNELS = 64  # more would cost time, and show only weaker movers
OVER_NOISE = 2.0  # and more for few channels
OVER_STILL = 0.1  # of the still power at the same range; breathing and phase noise stay far below it
OF_STRONGEST = 1e-4  # of the strongest still echo's power


def something_moves(capture: Capture, frame: Frame) -> bool:
    """Whether the middle loop holds a strong echo that `frame`, the mean over loops, has lost."""
    loops = capture.waveform.loops
    middle = capture.reader.chirps(frame.index, slice(loops // 2, loops // 2 + 1))
    if loops < FEWEST_LOOPS or not len(middle):
        return False
    some = slice(None, None, -(-len(frame.tx) // MOST_CHANNELS))
    mean, searched = frame.samples[some], searched_cells(frame)
    still = mean_power(range_spectra(mean))[searched]
    lost = mean_power(range_spectra(on_channels(middle, *capture.channels, frame)[0, some] - mean))[searched]
    noise = sorted(lost)[len(lost) // 2] * (OVER_NOISE + 6 / len(mean) ** 0.5 + 20 / len(mean))
    return bool((lost > noise + OVER_STILL * still + OF_STRONGEST * still.max()).any())
