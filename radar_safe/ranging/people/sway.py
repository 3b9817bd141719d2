"""The nearby frames, which show what is alive: a person breathes and sways, and furniture keeps its phase."""

from itertools import islice

import numpy as np

from radar_safe.ranging.source import FrameSource

NEIGHBOURS, NEIGHBOUR_S = 4, 2.5  # how many frames show a person's sway, and how far off they may be
# A chest rests for up to about 1.5 s between breaths, and a breath takes 3 to 5 s. So of frames this long before and
# after, at least one finds it elsewhere.
LAGS_S = np.array([-1.6, -0.7, 0.7, 1.6])
SHARED_S = 0.4  # neighbours are sought at multiples of this time, so that a run of frames reads the same few


def neighbours(source: FrameSource, index: int) -> list[int]:
    """The valid frames nearest to `LAGS_S` from one, in which a person has swayed but the room has not drifted."""
    time_s = np.asarray(source.time_s)
    wanted_s = SHARED_S * np.rint(((time_s[index] + LAGS_S) / SHARED_S).round(6))
    others = np.flatnonzero(abs(time_s - time_s[index]) <= NEIGHBOUR_S)
    others = others[others != index]
    # Each lag's first choice, then each one's second: an order that does not depend on which frames are valid.
    choices = others[np.argsort(abs(time_s[others, None] - wanted_s).round(6), axis=0, kind="stable")]
    return list(islice(filter(source.is_valid, dict.fromkeys(choices.ravel().tolist())), NEIGHBOURS))
