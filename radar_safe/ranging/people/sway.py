"""Without a background, people are what sways between nearby frames."""

from itertools import islice

from radar_safe.ranging.source import FrameSource

NEIGHBOURS, NEIGHBOUR_S = 4, 2.5  # how many frames show a person's sway, and how far off they may be


def neighbours(source: FrameSource, index: int) -> list[int]:
    """The valid frames nearest to one, in which a person has swayed but the room has not drifted."""
    steps = sorted(range(-NEIGHBOURS, NEIGHBOURS + 1), key=abs)[1:]
    others = (index + step for step in steps if 0 <= index + step < len(source.time_s))
    near = (other for other in others if abs(source.time_s[other] - source.time_s[index]) <= NEIGHBOUR_S)
    return list(islice(filter(source.is_valid, near), NEIGHBOURS))
