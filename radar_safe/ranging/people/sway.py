"""Without a background, people are what sways between nearby frames."""

from itertools import islice

import numpy as np

from radar_safe.ranging.source import FrameSource

NEIGHBOURS, NEIGHBOUR_S = 4, 2.5  # how many frames show a person's sway, and how far off they may be
# A chest rests for up to about 1.5 s between breaths, and a breath takes 3 to 5 s. So of frames this long before and
# after, at least one finds it elsewhere.
LAGS_S = np.array([-1.6, -0.7, 0.7, 1.6])


def neighbours(source: FrameSource, index: int) -> list[int]:
    """The valid frames nearest to `LAGS_S` from one, in which a person has swayed but the room has not drifted."""
    lag_s = np.asarray(source.time_s) - source.time_s[index]
    others = np.flatnonzero(abs(lag_s) <= NEIGHBOUR_S)
    others = others[others != index]
    # Each lag's first choice, then each one's second: an order that does not depend on which frames are valid.
    choices = others[np.argsort(abs(lag_s[others, None] - LAGS_S).round(6), axis=0, kind="stable")]
    return list(islice(filter(source.is_valid, dict.fromkeys(choices.ravel().tolist())), NEIGHBOURS))
