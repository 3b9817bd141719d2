"""The paper's 8:2 split, by capture. A capture is recognised by its samples, so that copies stay on one side."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Mapping

import numpy as np

from radar_safe.radar.frame import Frame
from radar_safe.support.errors import warn

TEST_SHARE = 0.2
PAPER_TIME_S = 0.5  # the paper uses this frame of each capture; it is the default, and it identifies the capture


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


def nearest_paper_time(time_s: np.ndarray, first_frames: Collection[int]) -> list[int]:
    """All frames, the nearest to the paper's time first. Those that start a recording come last."""
    return sorted(range(len(time_s)), key=lambda index: (index in first_frames, abs(time_s[index] - PAPER_TIME_S)))


def content_id(frame: Frame) -> str:
    """A hash of whether each sample rises or falls, which noise makes unique and rounding does not change."""
    rises = np.diff([frame.samples.real, frame.samples.imag]) > 0
    return hashlib.sha256(np.packbits(rises).tobytes()).hexdigest()[:32]
