"""The paper's 8:2 split, by capture."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping

from radar_safe.support.errors import warn

TEST_SHARE = 0.2


def split_scenarios(people: Mapping[str, int], content_ids: Mapping[str, str], seed: int) -> dict[str, str]:
    """The side, train or test, for each scenario's name, given its number of people and its capture's identity.

    Within each number, a fifth (rounded) are for testing. Names are ranked by a seeded hash, so the draw depends
    neither on the order of the list nor on a library's random generator. Copies of a capture count once.
    """
    copies = defaultdict(list)
    for name in sorted(people):
        copies[content_ids[name]].append(name)
    groups = defaultdict(list)
    for names in copies.values():
        groups[people[names[0]]].append(names)
        if len(names) > 1:
            warn(f"scenarios {', '.join(names)} hold the same radar capture, so they stay on one side of the split")
    split: dict[str, str] = {}
    for captures in groups.values():
        captures.sort(key=lambda names: hashlib.sha256(f"{seed}:{names[0]}".encode(errors="replace")).digest())
        tests = round(TEST_SHARE * len(captures))
        for rank, names in enumerate(captures):
            split |= dict.fromkeys(names, "test" if rank < tests else "train")
    return split
