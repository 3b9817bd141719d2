"""Taking a few of many things."""

import math


def spread(count: int, most: int) -> list[int]:
    """At most `most` of `count` positions, at equal steps."""
    return list(range(0, count, math.ceil(count / max(most, 1)) or 1))
