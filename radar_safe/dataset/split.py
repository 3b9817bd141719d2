"""The paper's 8:2 split, by scenario."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping

TEST_SHARE = 0.2


def split_scenarios(people: Mapping[str, int], seed: int) -> dict[str, str]:
    """The side, train or test, for each scenario's name, given its number of people.

    Within each number, a fifth (rounded) are for testing. Names are ranked by a seeded hash, so the draw depends
    neither on the order of the list nor on a library's random generator.
    """
    groups = defaultdict(list)
    for name, count in people.items():
        groups[count].append(name)
    split = {}
    for names in groups.values():
        names.sort(key=lambda name: hashlib.sha256(f"{seed}:{name}".encode(errors="replace")).digest())
        tests = round(TEST_SHARE * len(names))
        split.update({name: "test" if rank < tests else "train" for rank, name in enumerate(names)})
    return split
